"""Gateways that are away, tags that are silent in health, and readings from the future."""

from dataclasses import replace

import numpy as np
import pytest

from pipedrift import Readings
from pipedrift.notation.times import HOUR_MS
from pipedrift.offline.simulation import historian
from pipedrift.offline.simulation.historian import Archive
from pipedrift.offline.simulation.line import Leak, Line
from tests.support.live import Live, at, record_of, stored_until
from tests.support.records import P_IN, P_OUT, Q_IN, Q_OUT, TEMPERATURE, fired

LINE = Line(days=1.25, interval=60, stops=0, hours_between_changes=4)
LEAKING = replace(LINE, hours_between_changes=100, leak=Leak(21 / 24, 2, 0.04, 20e3))
OUTLET, ALL = (P_OUT, Q_OUT), range(5)
MINUTE_MS = 60_000


def reported(live):
    return [(alert.kind, alert.state) for _, alert in live.reported]


@pytest.mark.parametrize(
    ("tags", "sent", "kinds"),
    [
        (OUTLET, 23, ["sensor_fault"] * 2),
        (OUTLET, 24.5, ["sensor_fault"] * 2),
        (ALL, 23, ["no_data"]),
        (ALL, 24.5, ["no_data"]),
    ],
    ids=["one end", "one end, live first", "both ends", "both ends, live first"],
)
def test_a_gateway_that_is_away_for_hours_changes_no_sample(tags, sent, kinds):
    live, readings = Live(LINE), record_of(LINE)
    arrivals = stored_until(readings, tags, 19.5, 23, sent)
    live.run(readings, arrivals, 22.9)
    assert reported(live) == [(kind, "firing") for kind in kinds]
    assert all(when - alert.time <= 15 * MINUTE_MS for when, alert in live.reported)
    assert live.results.samples[-1].time <= at(19.5)
    live.run(readings, arrivals, 23.5)
    live.restart()
    live.run(readings, arrivals, 30)
    assert live.shard.engine.closed_until[0] >= at(29.5)
    assert reported(live)[len(kinds) :] == [(kind, "resolved") for kind in kinds]
    assert live.shard.open_alerts("main") == []
    live.finish()
    assert not live.assert_as_replayed(readings).alerts
    assert not live.late


def test_what_comes_later_still_is_counted_and_kept():
    live, readings = Live(LINE, kafka={"backfill_wait": "1 h"}), record_of(LINE)
    arrivals = stored_until(readings, OUTLET, 20, 23)
    live.run(readings, arrivals, 30)
    live.finish()
    late = Readings.concatenate(live.late)
    assert set(late.tag) == set(OUTLET)
    assert (late.time.min(), len(late)) == (at(20), live.results.dropped["late"])
    assert at(21.5) < late.time.max() < at(22)


def test_a_sensor_that_stays_dead_is_told_once_and_as_in_a_replay():
    live, readings = Live(LINE), record_of(LINE)
    readings = readings[(readings.tag != P_OUT) | (readings.time < at(15))]
    live.run(readings, readings.time, 30)
    assert live.shard.engine.closed_until[0] >= at(23.5)
    live.finish()
    (alert,) = live.assert_as_replayed(readings).alerts
    assert [each for _, each in live.reported] == [alert]
    assert live.reported[0][0] - alert.time <= 15 * MINUTE_MS


def test_a_leak_is_told_at_once_while_the_pressures_are_away():
    live, readings = Live(LEAKING), record_of(LEAKING)
    live.run(readings, stored_until(readings, (P_IN, P_OUT, TEMPERATURE), 20, 25), 30)
    live.finish()
    (leak,) = fired(live.assert_as_replayed(readings), "flow_imbalance")
    when, first = next(each for each in live.reported if each[1].kind == "flow_imbalance")
    assert when <= leak.time + 30 * MINUTE_MS
    assert first.state == "firing"
    assert live.shard.open_alerts("main") == [leak]


def test_the_held_flow_of_a_silent_gateway_is_no_leak():
    """With a reading to each window, the engine cannot tell this silence from a steady flow."""
    line = replace(LINE, interval=900, hours_between_changes=100)
    live, readings = Live(line), record_of(line)
    flows = np.isin(readings.tag, (Q_IN, Q_OUT)) & (readings.time >= at(20))
    readings.value[flows] *= 1.03
    live.run(readings, stored_until(readings, OUTLET, 19.5, 23), 30)
    assert "flow_imbalance" not in {kind for kind, _ in reported(live)}
    assert "sensor_fault" in {kind for kind, _ in reported(live)}


@pytest.mark.parametrize("method", ["deadband", "swinging-door"])
def test_compressed_tags_raise_nothing_but_a_prompt_leak_alert(method):
    line = replace(LEAKING, archive=Archive(method, 0.015))
    live, readings = Live(line), record_of(line)
    assert len(readings) < len(record_of(LEAKING)) / 2
    live.run(readings, readings.time, 30)
    assert live.shard.engine.closed_until[0] >= at(28.5)
    live.finish()
    (leak,) = fired(live.assert_as_replayed(readings), "flow_imbalance")
    assert {kind for kind, _ in reported(live)} == {"flow_imbalance"}
    assert live.reported[0][0] <= leak.time + 15 * MINUTE_MS
    assert [alert.id for alert in live.shard.open_alerts("main")] == [leak.id]


def seldom_archived(line, method, monkeypatch):
    """Its pressures and flows may be silent for eight hours."""
    monkeypatch.setattr(historian, "_LONGEST_SILENCE_MS", 8 * HOUR_MS)
    line = replace(line, archive=Archive(method, 0.008), flow_noise=0.001, pressure_noise=100)
    sensors = {role: s | {"max_age": "9 h"} for role, s in line.section_table()["sensors"].items()}
    return Live(replace(line, section={"sensors": sensors})), record_of(line)


def test_a_sudden_leak_does_not_wait_for_the_next_corner_of_a_linear_tag(monkeypatch):
    live, readings = seldom_archived(LEAKING, "swinging-door", monkeypatch)
    live.run(readings, readings.time, 22.5)
    assert live.shard.engine.closed_until[0] <= at(21.25)
    assert reported(live) == [("flow_imbalance", "firing")]


@pytest.mark.parametrize("method", ["deadband", "swinging-door"])
def test_ramps_and_pump_changes_behind_a_silent_gateway_are_no_leak(method, monkeypatch):
    line = replace(LINE, days=2, daily_swing=0.2, hours_between_changes=2)
    live, readings = seldom_archived(line, method, monkeypatch)
    live.run(readings, stored_until(readings, OUTLET, 36, 41), 48)
    assert "flow_imbalance" not in {kind for kind, _ in reported(live)}


def test_a_reading_ahead_of_the_clock_closes_no_window_early():
    live, readings = Live(LINE), record_of(LINE)
    early = (readings.time == at(20) + 8 * MINUTE_MS) | (readings.time == at(20) + 7 * MINUTE_MS)
    arrivals = np.where(early, at(20) - 6 * MINUTE_MS, readings.time)
    live.run(readings, arrivals, 19.9)
    assert live.shard.engine.closed_until[0] <= live.now - 5 * MINUTE_MS
    live.run(readings, arrivals, 30)
    live.finish()
    live.assert_as_replayed(readings)
    assert not live.late


def test_a_logger_that_uploads_once_a_day_needs_only_its_own_lateness():
    line = replace(LINE, days=3, interval=300, section={"lateness": "25 h"})
    live, readings = Live(line), record_of(line)
    day = 24 * HOUR_MS
    uploads = at(0) + ((readings.time - at(0)) // day + 1) * day
    live.run(readings, np.where(np.isin(readings.tag, OUTLET), uploads, readings.time), 72.5)
    live.finish()
    live.assert_as_replayed(readings)
    assert not live.reported


def test_running_until_idle_leaves_the_windows_open_for_a_gateway_that_is_away_now():
    live, readings = Live(LINE), record_of(LINE)
    arrivals = stored_until(readings, OUTLET, 20, 23)
    live.run(readings, arrivals, 22)
    live.finish(live.now)
    live.restart()
    live.run(readings, arrivals, 30)
    live.finish()
    live.assert_as_replayed(readings)


def test_records_lost_to_retention_raise_an_alert_for_an_hour():
    live, readings = Live(LINE), record_of(LINE)
    live.send(readings[:0], live.now, lost=1234)
    live.restart()
    (alert,) = live.shard.open_alerts("main")
    assert "1,234 records of readings[0]" in alert.message
    live.run(readings, readings.time, 1.5)
    assert reported(live) == [("data_loss", "firing"), ("data_loss", "resolved")]
