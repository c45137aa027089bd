"""Cleanings of every pace are found in simulated lines, and begin the right baseline."""

import numpy as np
import pytest
from scipy.signal import lfilter

from pipedrift.engine.stored import snapshot
from pipedrift.engine.tuning import RESTLESS
from tests.support.histories import CLEAN, FOULING, Life, event, fouled_life, jump, line_with
from tests.support.records import P_IN, P_OUT, day_of, fired

STATIC_BAR = 0.98  # of the line's rise


def is_restless(life):
    return snapshot.decode(life.engine.snapshot("main")).state.history.unrest > RESTLESS


@pytest.mark.parametrize(("fouled", "days"), [(0.1, 0.01), (0.1, 3), (0.3, 10), (0.08, 80)])
def test_a_baseline_from_a_fouled_pipe_gives_way_to_the_clean_state(fouled, days):
    clean_from = 15 + days + 25
    course = [(0, fouled), (15, fouled), (15 + days, 0.0), (clean_from, 0), (clean_from + 20, 0.06)]
    life = Life(line_with(course, days=clean_from + 24)).until(clean_from + 24)
    assert life.latest.baseline_friction_factor == pytest.approx(
        CLEAN.friction_factor(0), rel=0.016
    )
    assert life.open_alerts == ["resistance_drift"]
    told = {(each.kind, each.severity) for each in fired(life.results)[:-1]}
    assert told == {("baseline_reset" if days > 30 else "resistance_step", "info")}


def pigged(rise, weeks):
    course = [point for week in range(weeks) for point in jump(7 * week + 7.4, rise, 0.0)]
    return line_with([(0.4, 0.0), *course], days=7 * weeks + 3)


def test_weekly_pigging_for_a_year():
    life = Life(pigged(0.05, 52)).until(367)
    found = [day for day, origin in life.cycles if origin == "detected"]
    assert found == pytest.approx([7.4 + 7 * week for week in range(52)], abs=0.5)
    assert not is_restless(life)
    assert "withdrawn" not in {row.state for row in life.results.cycles}
    starts = [row.start_friction_factor for row in life.engine.cycles("main")[4:]]
    assert np.array(starts) == pytest.approx(CLEAN.friction_factor(0), rel=0.007)


def test_pigging_too_slight_to_be_found_gives_cycles_when_it_is_declared():
    events = [event("cleaning", 7.4 + 7 * week) for week in range(10)]
    life = Life(pigged(0.025, 10), events=events).until(73)
    assert life.origins == ["record"] + 10 * ["declared"]
    assert not is_restless(life)
    assert life.results.alerts == []


def test_a_line_that_recovers_less_each_time():
    left = 0.03 * np.arange(4)
    course = [p for n in (1, 2, 3) for p in jump(20 * n, 1.1 * (1 + left[n - 1]) - 1, left[n])]
    rows = Life(line_with([(2, 0.0), *course], days=66)).until(66).engine.cycles("main")[1:]
    assert [row.residual_change for row in rows] == pytest.approx(left[1:], abs=0.008)
    shares = 1 - left[1:] / (1.1 * (1 + left[:-1]) - 1)
    assert [row.recovered_share for row in rows] == pytest.approx(shares, abs=0.06)


@pytest.fixture(scope="module", params=[0, 1])
def restless(request):
    """Its loss swings by 5 % for five days at a time. It fouls by 90 %, and is cleaned, twice."""

    def swing(day, table):
        kept, kicks = np.exp(-1 / 20), np.random.default_rng(request.param).standard_normal(1500)
        swings = lfilter([np.sqrt(1 - kept**2)], [1, -kept], kicks)
        loss = table[P_IN] - table[P_OUT] - STATIC_BAR
        table[P_IN] += loss * np.expm1(0.05 * np.interp(day, np.arange(1500) / 4, swings))

    course = [(60, 0.0), *jump(150, 0.9, 0.0), (200, 0.0), *jump(290, 0.9, 0.0)]
    line = line_with(course, days=340, seed=request.param, section={"window": "2 h"})
    return Life(line, swing).until(340)


def test_a_restless_lines_cleanings_are_found_among_few_false_alerts(restless):
    assert is_restless(restless)
    assert [day for day, _ in restless.cycles] == pytest.approx([0, 150, 290], abs=4)
    spans = {
        "resistance_drift": [(60, 150), (200, 290)],
        "resistance_step": [(150, 170), (290, 310)],
    }
    true = [
        next((span for span in spans.get(each.kind, []) if span[0] < day_of(each) < span[1]), None)
        for each in fired(restless.results)
    ]
    assert set(true) - {None} == {span for each in spans.values() for span in each}
    assert len(true) <= 4 + 2
    assert min(each.resistance_change_low or 0 for each in restless.results.estimates) > -1


def test_a_restless_lines_cycles_begin_clean(restless):
    starts = [row.start_friction_factor for row in restless.engine.cycles("main")]
    assert starts == pytest.approx(3 * [CLEAN.friction_factor(0)], rel=0.15)


@pytest.mark.parametrize("is_declared", [False, True])
def test_a_stuck_pig_is_an_alert_that_stays_and_no_baseline(is_declared):
    line = line_with([*FOULING, *jump(42, 0.1, 0.0), *jump(42 + 7 / 24, 0.0, 0.3)], days=110)
    life = fouled_life(line).declare(*[event("cleaning", 42)] * is_declared).until(110)
    (step,) = (each for each in life.engine.open_alerts("main") if each.kind == "resistance_step")
    assert (step.severity, day_of(step) < 43) == ("warning", True)
    assert life.latest.excess_resistance == pytest.approx(0.3, abs=0.015)
    assert life.latest.baseline_friction_factor < 1.11 * CLEAN.friction_factor(0)


@pytest.mark.parametrize("window", ["15 min", "1 h", "6 h"])
def test_the_conclusions_are_the_same_at_any_window(window):
    valve = [*jump(20, 0.04, 0.15), *jump(27, 0.165, 0.055)]
    course = [(0, 0.0), *valve, (40, 0.08), (40.4, 0.0), (50, 0.02)]  # a pig crosses in ten hours
    line = line_with(course, days=50, interval=300, section={"window": window})
    life = Life(line).until(50)
    assert life.cycles == [(0, "record"), (pytest.approx(40.4, abs=0.5), "detected")]
    told = [(each.kind, each.severity) for each in fired(life.results)]
    step = "resistance_step"
    assert told == [("resistance_drift", "warning"), (step, "warning"), (step, "info")]
    assert life.open_alerts == []
    assert life.latest.resistance_change == pytest.approx(0.02, abs=0.006)
    assert np.nanmax(life.changes) < 0.18


@pytest.mark.parametrize("is_declared", [False, True])
def test_cycles_may_be_as_short_as_a_day(is_declared):
    days = [1.1 + n for n in range(16)]
    course = [(0.1, 0.0), *(point for day in days for point in jump(day, 0.06, 0.0)), (18.1, 0.12)]
    # Without stops, since only a log can date a cleaning while the line stands still.
    line = line_with(course, days=18, interval=300, stops=0, section={"window": "15 min"})
    life = Life(line, events=[event("cleaning", day) for day in days] * is_declared).until(18)
    assert [day for day, _ in life.cycles[1:17]] == pytest.approx(days, abs=0.1)
