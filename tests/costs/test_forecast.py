import math

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support.cycles import CLEAN, FLOW, PRICE, SHAPES, Sampled, day_of, loss, mean_costs
from tests.support.histories import event

COST = 9000
STRAIGHT = SHAPES["straight"]


def advice(line):
    """The outlook, then the best day to clean on and its range."""
    e = line.latest
    times = e.best_cleaning_time, e.best_cleaning_low_time, e.best_cleaning_high_time
    return e.cleaning_outlook, *map(day_of, times)


def cheapest_day(*arguments):
    day, costs = mean_costs(*arguments)
    return day[costs.argmin()]


@pytest.mark.parametrize("efficiency", [1.0, 0.6])
def test_straight_growth_gives_the_closed_form(efficiency):
    cost_per_day_squared = PRICE * 24 * loss(CLEAN * 0.002, FLOW) * FLOW / 1000 / efficiency
    exact = math.sqrt(2 * COST / cost_per_day_squared)
    line = Sampled(STRAIGHT, cleaning_cost=COST, pump_efficiency=f"{100 * efficiency} %")
    for age, outlook in (30, "planned"), (60, "planned"), (200, "due"):
        found, best, low, high = advice(line.until(age))
        assert (found, best) == (outlook, pytest.approx(exact, rel=0.03))
        assert 0.75 * exact < low < exact < high < 1.35 * exact


@pytest.mark.parametrize("shape", SHAPES)
def test_cleaning_when_it_is_due_costs_little_more_than_the_best_day(shape):
    day, costs = mean_costs(SHAPES[shape], COST)
    line = Sampled(SHAPES[shape], noise=0.003, cleaning_cost=COST).until(day[costs.argmin()] * 1.5)
    due = next(e for e in line.results.estimates if e.cleaning_outlook == "due")
    assert np.interp(day_of(due.time), day, costs) < 1.01 * costs.min()


def test_the_date_follows_the_flows_that_the_line_really_runs():
    def slow_weekends(day):
        return np.where(day % 7 < 5, FLOW, FLOW / 2)

    best = advice(Sampled(STRAIGHT, slow_weekends, cleaning_cost=COST).until(84))[1]
    assert best == pytest.approx(cheapest_day(STRAIGHT, COST, slow_weekends), rel=0.05)


def test_the_flows_to_come_follow_last_years_seasons():
    def seasons(day):
        return FLOW * (0.8 - 0.3 * np.cos(2 * np.pi * day / 365))

    line = Sampled(lambda day: STRAIGHT(np.maximum(day - 365, 0)), seasons, cleaning_cost=COST)
    line.until(365).monitor.declare([event("cleaning", 365)])
    _, best, low, high = advice(line.until(365 + 50))
    exact = 365 + cheapest_day(STRAIGHT, COST, seasons)
    assert low < exact < high
    assert best == pytest.approx(exact, abs=8)


@pytest.mark.parametrize(
    ("outlook", "keys", "shape", "age"),
    [
        ("no_prices", {}, STRAIGHT, 50),
        ("too_early", {"cleaning_cost": COST}, STRAIGHT, 4),
        ("too_early", {"cleaning_cost": 1000 * COST}, STRAIGHT, 50),
        ("no_clear_rise", {"cleaning_cost": COST}, lambda day: 0.0 * day, 50),
        ("no_clear_rise", {"cleaning_cost": COST}, lambda day: -0.001 * day, 50),
        ("not_worthwhile", {"cleaning_cost": COST}, lambda day: -0.05 * np.expm1(-day / 15), 150),
        ("not_worthwhile", {"cleaning_cost": COST, "energy_price": 0}, STRAIGHT, 50),
    ],
)
def test_no_date_is_given_where_the_record_cannot_support_one(outlook, keys, shape, age):
    assert advice(Sampled(shape, **keys).until(age)) == (outlook, *[math.inf] * 3)


def test_an_obstruction_costs_energy_and_makes_no_cleaning_due():
    line = Sampled(lambda day: 0.3 * (day > 31), cleaning_cost=100).until(120)
    assert advice(line) == ("no_clear_rise", *[math.inf] * 3)
    kwh_a_day = loss(0.3 * CLEAN, FLOW) * FLOW / 1000 * 24
    assert line.latest.cost_per_day == pytest.approx(PRICE * kwh_a_day, rel=0.02)


def test_a_line_that_only_wanders_is_seldom_due():
    outlooks = []
    for seed in range(4):
        kept, kicks = np.exp(-1 / 10), np.random.default_rng(seed).standard_normal(301)
        swings = 0.02 * lfilter([np.sqrt(1 - kept**2)], [1, -kept], kicks)
        line = Sampled(lambda day, s=swings: np.interp(day, range(301), s), cleaning_cost=COST)
        outlooks += [each.cleaning_outlook for each in line.until(300).results.estimates]
    assert outlooks.count("due") <= 0.025 * len(outlooks)


def test_a_gap_of_weeks_leaves_the_date_where_it_was():
    line = Sampled(STRAIGHT, cleaning_cost=COST).until(15).until(45, seen=False).until(60)
    assert advice(line)[1] == pytest.approx(cheapest_day(STRAIGHT, COST), rel=0.04)
