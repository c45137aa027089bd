"""Each cause gives its own alert, once, and no other."""

from dataclasses import replace

import numpy as np
import pytest

from pipedrift.notation.times import DAY_MS, rfc3339
from pipedrift.offline.simulation.line import START_MS, Leak, Line
from tests.support.records import P_IN, P_OUT, Q_IN, Q_OUT, day_of, fired, kinds, run_line

LINE = Line(days=16, interval=120)


def episode(kind):
    return [(kind, "firing"), (kind, "resolved")]


def on_day(day):
    return rfc3339(START_MS + round(day * DAY_MS))


def stepped(*layers):
    """A line whose deposit jumps to each (day, thickness)."""
    deposit = [(0, 0.005)]
    for day, thickness in layers:
        deposit += [(day, deposit[-1][1]), (day + 0.001, thickness)]
    return replace(LINE, deposit=tuple(deposit))


def fitted_between(results, since, until):
    return [s for s in results.samples if s.fitted and since < day_of(s) < until]


def test_a_healthy_line_is_silent_through_the_seasons():
    line = replace(LINE, days=400, interval=300, branches=((9e3, 0.6), (21e3, 0.4)))
    results = run_line(line)
    assert results.alerts == []
    assert max(abs(e.resistance_change or 0) for e in results.estimates[1000:]) < 0.02


def test_fouling_is_a_drift_and_a_cleaning_ends_it_with_a_new_baseline():
    line = replace(LINE, days=40, deposit=((5, 0.005), (30, 0.0095), (30.01, 0.002)))
    results = run_line(line)
    drift, step = fired(results)
    assert (drift.kind, step.kind, step.severity) == ("resistance_drift", "resistance_step", "info")
    assert 0.028 < line.friction_factor(day_of(drift)) / line.friction_factor(0) - 1 < 0.04
    assert "kW" in drift.message
    assert 30 < day_of(step) < 30.5
    assert sorted(kinds(results)) == episode("resistance_drift") + episode("resistance_step")
    assert {a.id for a in results.alerts} == {drift.id, step.id}
    last = results.estimates[-1]
    assert last.baseline_friction_factor == pytest.approx(line.friction_factor(40), rel=0.005)


def test_a_sudden_rise_is_a_step_and_keeps_its_baseline():
    results = run_line(stepped((6, 0.01), (11, 0.005)))
    assert kinds(results) == episode("resistance_step")
    assert [day_of(a) for a in results.alerts] == pytest.approx([6.25, 11.35], abs=0.25)
    assert "rose suddenly by 9." in results.alerts[0].message
    assert results.estimates[-1].resistance_change == pytest.approx(0, abs=0.005)


def test_a_configured_baseline_shows_fouling_that_came_before_the_record():
    clean = float(LINE.friction_factor(0)) / 1.1
    results = run_line(LINE, section={"baseline_friction_factor": clean})
    assert kinds(results) == [("resistance_drift", "firing")]
    assert results.estimates[-1].resistance_change == pytest.approx(0.1, abs=0.005)


def test_a_deposit_alert_is_off_until_a_limit_is_set():
    line = replace(LINE, deposit=((0, 0.03),))
    assert run_line(line).alerts == run_line(LINE, alerts={"deposit": "20 mm"}).alerts == []
    assert kinds(run_line(line, alerts={"deposit": "20 mm"})) == [("deposit", "firing")]


@pytest.mark.parametrize("position", [5e3, 15e3, 26e3])
def test_a_leak_is_sized_placed_and_kept_out_of_the_fit(position):
    results = run_line(replace(LINE, leak=Leak(8, 11, 0.03, position)))
    assert kinds(results) == episode("flow_imbalance")
    alert = results.alerts[0]
    assert day_of(alert) < 8 + 2 / 24
    assert float(alert.message.split(" %")[0]) == pytest.approx(3, abs=0.3)
    assert alert.position_m == pytest.approx(position, abs=2500)
    assert fitted_between(results, 8.03, 11) == []


def test_the_meters_usual_mismatch_is_no_leak():
    assert run_line(replace(LINE, gains=(0.015, -0.01))).alerts == []


@pytest.mark.parametrize(
    ("row", "tag", "value", "finding"),
    [
        (P_OUT, "PT-201", None, "has stood at"),
        (Q_IN, "FT-101", None, "has stood at"),
        (P_IN, "PT-101", -9999, "out of range"),
        (Q_OUT, "FT-201", np.nan, "lacked good readings"),
        (P_IN, "PT-101", np.inf, "lacked good readings"),
    ],
)
def test_a_failed_sensor_is_named_and_kept_out_of_the_fit(row, tag, value, finding):
    def fail(day, table):
        table[row, (day > 8) & (day < 10)] = value or table[row, day > 8][0]

    results = run_line(LINE, fail)
    assert kinds(results) == episode("sensor_fault")
    assert results.alerts[0].sensor == tag
    assert finding in results.alerts[0].message
    assert fitted_between(results, 8.03, 10) == []


def test_a_shifted_zero_is_blamed_on_the_transmitters():
    def shift(day, table):
        table[P_IN, day > 8] += 0.35

    results = run_line(LINE, shift)
    assert fired(results, "sensor_fault")[0].sensor == "PT-101 - PT-201"
    assert len(fired(results)) - sum(a.state == "resolved" for a in results.alerts) == 1
    assert results.estimates[-1].resistance_change == pytest.approx(0, abs=0.01)


def test_reports_by_exception_and_long_stops_are_no_faults():
    def by_exception(day, table):
        for row, deadband in zip(table, (0.02, 0.02, 12, 12, 0.3), strict=True):
            last, age = np.inf, 0
            for n, value in enumerate(row):
                age += 1
                if abs(value - last) > deadband or age >= 25:
                    last, age = value, 0
                else:
                    row[n] = np.inf

    def long_stop(day, table):
        table[:4, (day > 8) & (day < 11)] = [[3.98], [3.0], [0.0], [0.0]]

    for change in (by_exception, long_stop):
        results = run_line(LINE, change)
        assert results.alerts == []
        assert results.estimates[-1].friction_factor == pytest.approx(LINE.friction_factor(0), 0.01)


def test_silence_is_no_data_and_no_sensors_fault():
    def silence(day, table):
        table[:, (day >= 8) & (day < 9)] = np.inf

    results = run_line(LINE, silence)
    assert kinds(results) == episode("no_data")
    assert [day_of(a) for a in results.alerts] == pytest.approx([8 + 1 / 24, 9 + 1 / 96])


def test_a_high_point_runs_slack_when_the_pressure_is_lowered():
    def lower(day, table):
        table[[P_IN, P_OUT]] -= 2.9 * ((day > 8) & (day < 10))

    line = replace(LINE, flow_range=(0.9, 1.1), stops=0)
    results = run_line(line, lower, {"profile": [{"at": "28 km", "elevation": "38 m"}]})
    assert kinds(results) == episode("slack_flow")
    assert results.alerts[0].position_m == 28e3
    assert fitted_between(results, 8.03, 10) == []


def test_maintenance_shelves_alerts_and_keeps_its_windows_out():
    def silence(day, table):
        table[:, (day >= 8.5) & (day < 8.8)] = np.inf

    shelved = {"maintenance": [{"start": on_day(7.9), "end": on_day(9.1)}]}
    results = run_line(replace(LINE, leak=Leak(8, 9, 0.1, 1e4)), silence, alerts=shelved)
    assert results.alerts == fitted_between(results, 7.9, 9.1) == []


def test_a_declared_cleaning_begins_a_new_baseline_without_an_alert():
    line = stepped((8, 0.0))
    results = run_line(line, section={"events": [{"kind": "cleaning", "time": on_day(8)}]})
    assert results.alerts == []
    last = results.estimates[-1]
    assert last.baseline_friction_factor == pytest.approx(line.friction_factor(16), rel=0.005)


def test_a_declared_recalibration_is_neither_leak_nor_step():
    def recalibrate(day, table):
        table[Q_OUT, day >= 8] *= 0.95

    assert fired(run_line(LINE, recalibrate), "flow_imbalance")
    declared = {"events": [{"kind": "recalibration", "time": on_day(8)}]}
    assert run_line(LINE, recalibrate, declared).alerts == []


def test_a_resistance_that_hovers_at_the_threshold_fires_once():
    hover = [(12 + n, 0.00665 + 0.0002 * (-1) ** n) for n in range(0, 28, 3)]
    results = run_line(replace(LINE, days=40, deposit=((3, 0.005), *hover)))
    assert kinds(results) == [("resistance_drift", "firing")]


def test_off_switches_off_every_alert_of_its_kind():
    def shift_a_zero_and_freeze_a_meter(day, table):
        table[P_IN, day >= 8] += 0.3
        table[Q_OUT, day >= 12] = 900.0

    assert len(fired(run_line(LINE, shift_a_zero_and_freeze_a_meter), "sensor_fault")) == 2
    silent = run_line(LINE, shift_a_zero_and_freeze_a_meter, alerts={"sensor_fault": "off"})
    assert not fired(silent, "sensor_fault")
