"""Dates against a calculation by hand on the simulated truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipedrift import load_settings, replay
from pipedrift.errors import ConfigError
from pipedrift.notation.times import DAY_MS
from pipedrift.offline.simulation.chain import Chain
from pipedrift.offline.simulation.gas_line import GasLine
from pipedrift.offline.simulation.line import START_MS, Leak, Line
from tests.support.cycles import day_of
from tests.support.histories import Life, event, jump, line_with
from tests.support.records import P_IN, fired, kinds

GROWTH = 1e-4  # m a day
FOULING = Line(
    days=90, interval=900, deposit=((0, 0.0), (90, 90 * GROWTH)), section={"window": "1 h"}
)
DAYS = np.arange(0, 90, 0.05)
RISE = FOULING.friction_factor(DAYS) / FOULING.friction_factor(0)


def day_of_throughput(lost):
    """When the fouled pipe loses as much at the reference flow as the clean one at more."""
    more = 1 / (1 - lost)
    ratio = FOULING.friction_factor(0, more * FOULING.reference_flow) * more**2
    return np.interp(ratio / FOULING.friction_factor(0), RISE, DAYS)


def day_of_pressure(bar):
    """At the highest pump setting, as the simulator's own readings reach it."""
    time, table = replace(FOULING, flow_range=(1.25, 1.25), stops=0.0).record()
    late = time > START_MS + DAY_MS
    slope, start = np.polyfit((time[late] - START_MS) / DAY_MS, table[P_IN][late], 1)
    return (bar - start) / slope


@pytest.mark.parametrize(
    ("key", "limit", "truth"),
    [
        ("deposit", "6 mm", lambda: 0.006 / GROWTH),
        ("resistance", "10 %", lambda: np.interp(1.1, RISE, DAYS)),
        ("throughput_loss", "5 %", lambda: day_of_throughput(0.05)),
        ("inlet_pressure", "13.3 bar", lambda: day_of_pressure(13.3)),
        ("interval", "50 d", lambda: 50),
    ],
)
def test_each_limit_is_dated_without_prices_and_is_due_once_passed(key, limit, truth):
    life, day = Life(FOULING, cleaning_limits={key: limit}).until(35), truth()
    e = life.latest
    assert 45 < day < 80
    assert (e.planned_cleaning_reason, e.cleaning_outlook) == (key, "planned")
    # An even layer's resistance grows a little faster than the straight line of the forecast. A
    # pump's setting scatters by 1 %, which is worth ten days of this fouling.
    assert day_of(e.planned_cleaning_time) == pytest.approx(day, abs=12 if "pressure" in key else 4)
    assert day_of(e.planned_cleaning_low_time) <= day <= day_of(e.planned_cleaning_high_time)
    assert life.until(day + 8).latest.cleaning_outlook == "due"


def test_the_earliest_wins_and_the_alerts_limit_counts():
    keys = {"energy_price": 0.2, "cleaning_cost": 9000, "cleaning_limits": {"interval": "200 d"}}
    life = Life(FOULING, **keys).until(30)
    assert life.latest.planned_cleaning_reason == "cost"
    assert life.latest.planned_cleaning_time == life.latest.best_cleaning_time
    e = life.restart(alerts={"resistance_limit": "8 %"}).until(32).latest
    assert e.planned_cleaning_reason == "resistance"
    assert e.planned_cleaning_time == e.limit_time < e.best_cleaning_time


def test_cleaning_due_fires_once_a_cycle_by_its_notice():
    line = line_with([(0, 0.0), *jump(30, 0.09, 0.0), (60, 0.09)], days=60)
    keys = {"cleaning_limits": {"resistance": "6 %"}, "alerts": {"cleaning_notice": "5 d"}}
    due = [
        each for each in Life(line, **keys).until(60).results.alerts if each.kind == "cleaning_due"
    ]
    assert [each.state for each in due] == ["firing", "resolved", "firing"]
    assert [day_of(each.time) for each in due] == pytest.approx([15, 31, 45], abs=1.5)
    assert not fired(
        Life(line, cleaning_limits={"resistance": "6 %"}).until(25).results, "cleaning_due"
    )


@pytest.mark.parametrize("line", [FOULING, GasLine(days=40, interval=900, deposit=FOULING.deposit)])
def test_the_deposit_alert_fires_on_the_layer_that_would_explain_the_rise(line):
    (alert,) = fired(
        Life(line, window="1 h", alerts={"deposit": "2 mm"}).until(35).results, "deposit"
    )
    assert day_of(alert.time) * GROWTH == pytest.approx(0.002, rel=0.15)
    assert "would explain the whole rise" in alert.message


def test_an_obstruction_passes_no_limit():
    life = Life(line_with([*jump(10, 0.0, 0.3)], days=20), cleaning_limits={"resistance": "10 %"})
    assert life.until(20).latest.obstruction == pytest.approx(0.3, abs=0.01)
    assert life.latest.planned_cleaning_time is None


HALF = replace(FOULING, days=40, length=15e3, deposit=((0, 0.0), (40, 0.001)))
CHAIN = Chain(HALF, ((0, 0.0), (40, 0.007)))
PRICE = {"energy_price": 0.2}


def replayed(chain=CHAIN, alerts=None, **keys):
    """The line of two sections, and beside it the same pipe as one."""
    time, table = chain.record()
    frame = pd.DataFrame(table.T, pd.to_datetime(time, unit="ms", utc=True), chain.tags)
    whole = replace(chain.half, length=30e3, rise=2 * chain.half.rise).section_table("whole") | keys
    sections = [each | PRICE for each in (*chain.section_tables(("a", "b")), whole)]
    line = {"id": "line", "sections": ["a", "b"], **keys}
    return replay({"section": sections, "line": [line], "alerts": alerts or {}}, frame)


@pytest.mark.parametrize(
    "keys",
    [
        {"cleaning_cost": 4000},
        {"cleaning_limits": {"resistance": "12 %"}},
        {"cleaning_limits": {"inlet_pressure": "14.4 bar"}},
    ],
    ids=str,
)
def test_a_line_has_the_date_and_cost_of_the_same_pipe_as_one_section(keys):
    found = replayed(**keys)
    line, last = found.lines.iloc[-1], found.estimates.groupby("section").last()
    whole = last.loc["whole"]
    ages = [(each.planned_cleaning_time - each.cycle_start_time).days for each in (line, whole)]
    assert ages[0] == pytest.approx(ages[1], rel=0.1)
    assert ages[1] > 45
    assert line.planned_cleaning_reason == whole.planned_cleaning_reason
    for name in ("cost_per_day", "excess_resistance", "throughput_loss"):
        assert line[name] == pytest.approx(whole[name], rel=0.05)
    assert last.planned_cleaning_time[["a", "b"]].isna().all()
    assert set(found.ranking.section) == set(found.plan.section) == {"line", "whole"}


def test_a_lines_wax_limit_goes_by_its_worst_section_and_is_told_once():
    found = replayed(alerts={"cleaning_notice": "3 d"}, cleaning_limits={"deposit": "5 mm"})
    planned = found.lines.planned_cleaning_time.iloc[-1].timestamp() * 1000
    assert day_of(planned) == pytest.approx(40 * 5 / 7, abs=2)
    (message,) = found.alerts.query("kind == 'cleaning_due' and section == 'a'").message
    assert "of the line line" in message


def test_a_leak_that_the_sections_share_is_one_alert():
    half = replace(HALF, days=8, leak=Leak(5, 7, 0.03, 7e3))
    leaks = replayed(Chain(half, half.deposit)).alerts.query("kind == 'flow_imbalance'")
    assert list(leaks.section[leaks.state == "firing"]) == ["a", "whole"]


def test_a_pig_is_launched_once_and_passes_each_section_in_turn():
    half = replace(HALF, days=12, flow_range=(1.0, 1.0), stops=0.0)
    found = replayed(Chain(half, half.deposit), events=[event("pig_launch", 10)])
    starts = found.cycles.groupby("section").start_time.last()
    hours = (starts - pd.Timestamp(event("pig_launch", 10).time)) / pd.Timedelta("1 h")
    assert list(hours) == pytest.approx(np.array([15e3, 30e3, 30e3]) / 1.1 / 3600, rel=0.02)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ({"sections": ["a", "bb"]}, "no section 'bb'; did you mean 'b'"),
        ({"sections": ["a", "a"]}, "'a' is listed twice"),
        ({"id": "a"}, "has that id"),
        ({"cleaning_limits": {"deposit": 3}}, "needs a unit"),
        ({"cleaning_limits": {"inlet_pressure": 60}}, "needs a unit"),
    ],
)
def test_a_wrong_line_is_a_clear_error(line, reason):
    tables = {"section": CHAIN.section_tables(("a", "b"))}
    with pytest.raises(ConfigError, match=reason):
        load_settings(tables | {"line": [{"id": "line", "sections": ["a", "b"]} | line]})


@pytest.mark.parametrize("owner", ["section", "line"])
def test_a_pressure_limit_needs_more_than_a_differential(owner):
    section = HALF.section_table("a")
    del section["sensors"]["inlet_pressure"], section["sensors"]["outlet_pressure"]
    section["sensors"]["differential_pressure"] = {"tag": "PDT", "unit": "bar"}
    tables = {"section": [section], "line": [{"id": "line", "sections": ["a"]}]}
    tables[owner][0]["cleaning_limits"] = {"inlet_pressure": "9 bar"}
    with pytest.raises(ConfigError, match="needs an end pressure"):
        load_settings(tables)


def pigged(*course):
    """Its transit of 30 km at 1.1 m/s takes 0.316 days."""
    keys = {
        "flow_range": (1.0, 1.0),
        "stops": 0.0,
        "interval": 300,
        "section": {"window": "15 min"},
    }
    return Life(
        line_with([(0, 0.0), (10, 0.02), *course], days=14, **keys),
        events=[event("pig_launch", 10)],
    )


def test_a_pigs_transit_is_followed_and_not_judged():
    drag = jump(10, 0.02, 0.08)[1:]  # of a third of a bar
    life = pigged(*drag, *jump(10.31, 0.06, 0.0)).until(10.17)
    e = life.latest
    assert e.pig_position_m == pytest.approx((day_of(e.time) - 10) * 86400 * 1.1, rel=0.02)
    assert day_of(e.pig_arrival_time) == pytest.approx(10.316, abs=0.005)
    life.restart().until(14)
    assert life.cycles == [(0, "record"), (pytest.approx(10.316, abs=0.005), "declared")]
    assert (life.results.alerts, life.latest.pig_position_m) == ([], None)
    assert np.nanmax(life.changes) < 0.03
    assert life.engine.cycles("main")[-1].recovered_share == pytest.approx(1.0, abs=0.25)


def test_a_rise_with_a_pig_in_the_line_is_critical_names_its_place_and_stays():
    life = pigged(*jump(10.1, 0.015, 0.25)).until(14)
    assert kinds(life.results) == [("resistance_step", "firing")]
    (alert,) = life.results.alerts
    assert (alert.severity, day_of(alert.time) < 10.15) == ("critical", True)
    assert alert.position_m == pytest.approx(0.1 * 86400 * 1.1, abs=900 * 1.1)
