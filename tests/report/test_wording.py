import pytest

from pipedrift.engine.results import Alert, Estimate
from pipedrift.notation.times import DAY_MS
from pipedrift.report.wording import condition

LEAK = Alert(0, "main", "flow_imbalance", "firing", "critical", "id", "")
DATED = {"planned_cleaning_time": 40 * DAY_MS, "planned_cleaning_low_time": 31 * DAY_MS}
UNPRICED = {"cost_per_day": None, "throughput_loss": 0.047, "energy_loss_j_per_day": 7.2e8}


@pytest.mark.parametrize(
    ("known", "alerts", "ending"),
    [
        (DATED, [], "costs 60.0 a day in energy; clean around 1970-02-10 (1970-02-01 or later)."),
        (DATED, [LEAK], "disagree, then clean around 1970-02-10 (1970-02-01 or later)."),
        ({"cleaning_outlook": "not_worthwhile"}, [], "pays only if its gain lasts 50.0 days."),
        (
            UNPRICED | {"cleaning_outlook": "no_prices"},
            [],
            "costs 4.7 % of the throughput, or 200 kWh a day; "
            "set energy_price and cleaning_cost to get a date for cleaning.",
        ),
        ({"resistance_change_low": -0.01}, [], "as the data can tell; there is nothing to do."),
    ],
)
def test_the_sentence_says_what_it_costs_and_what_to_do(known, alerts, ending):
    change = {"resistance_change": 0.1, "resistance_change_low": 0.09, "resistance_change_high": 1}
    figures = change | {"cost_per_day": 60.0} | known
    estimate = Estimate(time=0, section="main", status="ok", samples=1, **figures)
    assert condition(estimate, alerts, 3000).endswith(ending)


def test_the_sentence_leads_with_what_a_partial_cleaning_left():
    known = {"resistance_change": 0.0, "resistance_change_low": -0.01, "resistance_change_high": 1}
    known |= {"excess_resistance": 2.0, "excess_resistance_low": 1.8, "excess_cost_per_day": 40.0}
    estimate = Estimate(time=0, section="main", status="ok", samples=1, **known)
    assert condition(estimate, [], None) == (
        "The resistance is 200 % above clean and +0.0 % in this cycle, which costs 40.0 a day in "
        "energy; a more thorough cleaning may win that back."
    )
