import math

import numpy as np
import pytest
from pipedrift.engine.costs.appraisal import appraise

from pipedrift.notation.times import DAY_MS
from tests.support.cycles import CLEAN, DUTY, PRICE, SHAPES, cheapest_day, history, section

COST = 6000
SECTION = section(cleaning_cost=COST)


def days(own, trend, starts):
    """The outlook, then the best age to clean at and its range."""
    outlook, *times = appraise(own, trend, starts).forecast
    return outlook, *(math.inf if t is None else (t - starts[-1].time) / DAY_MS for t in times)


@pytest.mark.parametrize("efficiency", [1.0, 0.6])
@pytest.mark.parametrize(("age", "outlook"), [(20, "planned"), (50, "planned"), (200, "due")])
def test_straight_growth_gives_the_closed_form(age, outlook, efficiency):
    cost_per_day_squared = PRICE * 24 * DUTY / 1000 * CLEAN * 0.002 / efficiency
    exact = math.sqrt(2 * COST / cost_per_day_squared)
    own = section(cleaning_cost=COST, pump_efficiency=f"{100 * efficiency} %")
    found, best, low, high = days(own, *history(SHAPES["straight"], [age]))
    assert (found, best) == (outlook, pytest.approx(exact, rel=0.015))
    assert 0.8 * exact < low < exact < high < 1.3 * exact


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_agrees_with_brute_force_from_half_way(shape):
    exact = cheapest_day(SHAPES[shape], COST)
    found = np.array(
        [
            days(
                SECTION,
                *history(SHAPES[shape], [100, 100, round(exact / 2)], 0.003, seed, memory=3),
            )[1:]
            for seed in range(40)
        ]
    )
    assert np.median(found[:, 0]) == pytest.approx(exact, rel=0.05)
    assert np.mean((found[:, 1] < exact) & (exact < found[:, 2])) >= 0.9
    assert np.median(found[:, 2] / found[:, 1]) < 1.6


def test_earlier_cycles_foretell_a_bend_that_this_one_has_not_reached():
    def shape(day):
        return 0.0005 * day + 0.006 * np.maximum(day - 50, 0)

    exact = cheapest_day(shape, COST)
    alone = days(SECTION, *history(shape, [35], 0.001))[1]
    guided = days(SECTION, *history(shape, [100, 100, 35], 0.001))[1]
    assert abs(guided - exact) < 0.5 * abs(alone - exact)


def test_a_cycle_that_differs_from_the_earlier_ones_goes_its_own_way():
    earlier, starts = history(SHAPES["quickening"], [100, 100, 50], 0.001)
    earlier.friction[200:] = CLEAN * (1 + SHAPES["slowing"](np.arange(1, 51)))
    exact = cheapest_day(SHAPES["slowing"], COST)
    assert days(SECTION, earlier, starts)[1] == pytest.approx(exact, rel=0.05)


def test_the_date_follows_the_flows_that_the_line_really_runs():
    def weekdays_at_half_flow(day):
        return DUTY / 8 * (day % 7 < 5)

    shape = SHAPES["straight"]
    exact = cheapest_day(shape, COST, lambda day: np.full(len(day), DUTY / 8 * 5 / 7))
    found = days(SECTION, *history(shape, [140], duty=weekdays_at_half_flow))
    assert found[1] == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    ("outlook", "keys", "shape", "age"),
    [
        ("no_prices", {}, SHAPES["straight"], 50),
        ("too_early", {"cleaning_cost": COST}, SHAPES["straight"], 4),
        ("too_early", {"cleaning_cost": 1000 * COST}, SHAPES["straight"], 50),
        ("no_clear_rise", {"cleaning_cost": COST}, lambda day: 0.0 * day, 50),
        ("no_clear_rise", {"cleaning_cost": COST}, lambda day: -0.001 * day, 50),
        ("not_worthwhile", {"cleaning_cost": COST}, lambda day: -0.05 * np.expm1(-day / 15), 90),
        ("not_worthwhile", {"cleaning_cost": COST}, lambda day: 0.08 * (day > 31), 90),
        ("not_worthwhile", {"cleaning_cost": COST, "energy_price": 0}, SHAPES["straight"], 50),
    ],
)
def test_no_date_is_given_where_the_record_cannot_support_one(outlook, keys, shape, age):
    assert days(section(**keys), *history(shape, [age], 0.001)) == (outlook, *[math.inf] * 3)


def test_a_line_that_only_wanders_seldom_gets_a_date():
    found = [
        days(SECTION, *history(lambda day: 0.0 * day, [age], 0.02, seed, memory=10))[1]
        for seed in range(50)
        for age in (20, 100, 400)
    ]
    assert np.isfinite(found).mean() <= 0.025


def test_a_gap_of_weeks_leaves_the_date_where_it_was():
    trend, starts = history(SHAPES["straight"], [60], 0.001)
    kept = np.r_[0:15, 45:60]
    gapped = type(trend)(*(getattr(trend, name)[kept] for name in trend.__slots__))
    exact = cheapest_day(SHAPES["straight"], COST)
    assert days(SECTION, gapped, starts)[1] == pytest.approx(exact, rel=0.04)


def test_the_last_appraisal_saves_work_and_changes_nothing():
    trend, starts = history(SHAPES["slowing"], [30, 30, 200], 0.003)
    last, bases = None, []
    for now in trend.time.tolist():
        if now == trend.time[250]:
            trend.friction[40] *= 1.1  # as when the past is thinned or converted
        known = trend.between(0, now), [each for each in starts if each.time < now]
        last = appraise(SECTION, *known, last)
        assert last[:3] == appraise(SECTION, *known)[:3]
        bases.append(last.forecast_basis)
    assert len(set(bases)) < len(bases)
