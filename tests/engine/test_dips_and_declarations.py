"""A main that is 10 % fouled keeps its baseline through dips, and through what is declared."""

import pytest

from tests.support.histories import (
    FOULED,
    FOULING,
    Life,
    assert_still_fouled,
    event,
    fouled_life,
    jump,
    line_with,
    rescaled,
)
from tests.support.records import P_IN, Q_IN, Q_OUT, fired, kinds

CLEANED_ON = 42.85
CLEANED = line_with([*FOULING, *jump(CLEANED_ON, 0.1, 0.0)])


def dipping(depth, days, return_days=0.01):
    low = 1.1 * (1 - depth) - 1
    return line_with(
        [*FOULING, *jump(42, 0.1, low), (42 + days, low), (42 + days + return_days, 0.1)]
    )


def assert_baseline_is_back(life):
    assert life.cycles == [(0, "record")]
    assert life.open_alerts == ["resistance_drift"]
    assert life.latest.resistance_change == pytest.approx(0.1, abs=0.006)


@pytest.mark.parametrize("depth", [0.05, 0.1])
def test_a_dip_of_twelve_hours_is_no_cleaning(depth):
    life = fouled_life(dipping(depth, 0.5)).until(48)
    assert_baseline_is_back(life)
    assert kinds(life.results) == [("resistance_step", "firing"), ("resistance_step", "resolved")]
    assert {row.start_time for row in life.results.cycles} == {life.earlier[0].start_time}


@pytest.mark.parametrize("depth", [0.05, 0.1])
@pytest.mark.parametrize(("days", "return_days"), [(7, 0.01), (2, 3), (1, 6)])
def test_a_longer_dip_is_a_cycle_until_it_comes_back(depth, days, return_days):
    life = fouled_life(dipping(depth, days, return_days)).until(43.5)
    assert life.origins == ["record", "detected"]
    assert_baseline_is_back(life.until(64))
    assert [row.state for row in life.results.cycles].count("withdrawn") == 1
    # A return by 3 % a day is as sudden as a step.
    told = [each.severity for each in fired(life.results, "resistance_step")]
    assert told == ["info"] or (told, depth / return_days) == (["info", "warning"], 0.1 / 3)


def test_fouling_again_at_the_old_pace_undoes_no_cleaning():
    life = fouled_life(line_with([*FOULING, *jump(42, 0.1, 0.0), (64, 0.09)])).until(64)
    assert life.origins == ["record", "detected"]


@pytest.fixture(params=["configured", "declared"])
def record(request):
    if request.param == "configured":
        return lambda life, *events: life.restart(events=events)
    return lambda life, *events: life.declare(*events)


@pytest.mark.parametrize("kind", ["cleaning", "recalibration"])
def test_an_event_from_before_the_record_changes_nothing(record, kind):
    assert_still_fouled(record(fouled_life(), event(kind, -900)).until(46), within=0.004)


@pytest.mark.parametrize("day", [3, 20])
def test_a_cleaning_of_long_ago_takes_its_baseline_from_then(record, day):
    life = record(fouled_life(), event("cleaning", day)).until(46)
    # A baseline is the level of a day or two later.
    truth = FOULED.friction_factor(46) / FOULED.friction_factor(day + 1) - 1
    assert life.changes == pytest.approx(truth, abs=0.006)
    assert life.cycles == [(0, "record"), (day, "declared")]
    assert life.results.alerts == []


def test_a_cleaning_dated_yesterday_begins_a_cycle_and_can_be_withdrawn(record):
    life = record(fouled_life(), event("cleaning", 39)).until(44)
    assert life.cycles == [(0, "record"), (39, "declared")]
    before, after = life.engine.cycles("main")
    assert before.resistance_change == pytest.approx(0.1, abs=0.006)
    assert after.recovered_share_low < 0 < after.recovered_share_high < 0.2
    assert_baseline_is_back(record(life).until(46))


def test_a_cleaning_that_is_withdrawn_at_once_leaves_no_trace(record):
    life = record(record(fouled_life(), event("cleaning", 39)))
    assert_still_fouled(life.until(46), within=0.004)


@pytest.mark.parametrize("told_on", [40, 58], ids=["beforehand", "afterwards"])
@pytest.mark.parametrize(
    "logged", [42, 43, 37, 49, 56], ids=["day", "next day", "its week", "next week", "works end"]
)
def test_a_cleaning_that_is_both_seen_and_logged_is_one_cycle(logged, told_on):
    life = fouled_life(CLEANED).until(told_on).declare(event("cleaning", logged)).until(60)
    assert life.cycles == [(0, "record"), (pytest.approx(CLEANED_ON, abs=0.9), "declared")]
    clean = CLEANED.friction_factor(60)
    assert life.latest.baseline_friction_factor == pytest.approx(clean, rel=0.005)
    assert life.open_alerts == []


def test_a_logged_cleaning_with_a_fall_of_its_own_is_another():
    line = line_with([(0, 0.0), (6, 0.0), (36, 0.1), *jump(42, 0.1, 0.05), *jump(50, 0.05, 0.0)])
    life = fouled_life(line).declare(event("cleaning", 50)).until(56)
    assert life.origins == ["record", "detected", "declared"]


def drifting(rows, gain=0.0, shift=0.0):
    """An error that grows evenly until it is removed, on day 42.5."""

    def change(day, table):
        share = day / 42.5 * (day < 42.5)
        table[rows] = table[rows] * (1 + gain * share) + shift * share

    return change


DRIFTS = {
    "both meters read more": drifting([Q_IN, Q_OUT], 0.02),
    "both meters read less": drifting([Q_IN, Q_OUT], -0.02),
    "one meter": drifting([Q_IN], 0.015),
    "a zero": drifting([P_IN], shift=0.03),
}


@pytest.mark.parametrize("told_on", [40, 50], ids=["beforehand", "afterwards"])
@pytest.mark.parametrize("name", DRIFTS)
def test_a_recalibration_takes_the_instruments_drift_out_of_the_fouling(name, told_on):
    life = Life(change=DRIFTS[name]).until(told_on).declare(event("recalibration", 42.5))
    assert_baseline_is_back(life.until(60))
    assert told_on > 42.5 or not fired(life.results, "resistance_step")


@pytest.mark.parametrize(
    "change",
    [
        *(rescaled([Q_IN, Q_OUT], gain, since=42.5) for gain in (0.98, 1.02)),
        *(rescaled([P_IN], shift=shift, since=42.5) for shift in (-0.15, 0.15)),
    ],
)
def test_the_interval_holds_where_a_recalibration_brought_an_error(change):
    life = fouled_life(change=change).declare(event("recalibration", 42.5)).until(60)
    assert (life.results.alerts, life.cycles) == ([], [(0, "record")])
    assert life.latest.resistance_change_low < 0.1 < life.latest.resistance_change_high


def test_a_recalibration_during_a_cleaning_does_not_hide_what_that_won():
    events = event("recalibration", CLEANED_ON), event("cleaning", CLEANED_ON)
    life = fouled_life(CLEANED).declare(*events).until(50)
    assert life.engine.cycles("main")[-1].recovered_share == pytest.approx(1.0, abs=0.1)
    assert life.latest.resistance_change == pytest.approx(0.0, abs=0.005)
