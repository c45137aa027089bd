"""The flow balance: no leak is missed, none is made up, and instruments are not taken for one."""

from dataclasses import replace

import numpy as np
import pytest

from pipedrift.engine.sampling.detectors.imbalance import Balance, BalanceWindow, ImbalanceEvent
from tests.support.mains import Main, daily, deadband, every, keep, swinging_door
from tests.support.records import day_of, fired, kinds

SOUND = Main(days=6)
LEAKING = replace(SOUND, leak=(4.4, 99, 24, 0.3))


def polled(main):
    return {tag: every(series, 5) for tag, series in main.record().items()}


def scaled(series, factor):
    return series[0], series[1] * factor(series[0])


def hours_to_alert(results, since):
    (alert,) = fired(results, "flow_imbalance")
    return (day_of(alert) - since) * 24


def feed(balance, mismatches, start=0, inverse_velocity=1.0, direction=1, **more):
    """Whether each window of a quarter of an hour was confirmed to be out of balance."""
    found = []
    for number, mismatch in enumerate(mismatches, start + 1):
        flows = BalanceWindow(
            number * 900_000, 900.0, 1.0, inverse_velocity, direction, mismatch, **more
        )
        balance.check(flows, 0.005)
        found.append(balance.confirmed)
    return found


def learned(usual=0.01):
    balance = Balance()
    feed(balance, np.random.default_rng(0).normal(usual, 0.002, 400))
    return balance


def test_a_year_of_noise_about_a_usual_mismatch_confirms_nothing():
    balance = learned()
    assert not any(feed(balance, np.random.default_rng(1).normal(0.01, 0.003, 35_000), 400))
    assert balance.usual_mismatch == pytest.approx(0.01, abs=0.0005)


def test_one_wild_window_neither_confirms_nor_ends_an_imbalance():
    mismatches = [0.9, 0.01, 0.01, 0.05, 0.05, 0.05, 0.01, 0.05]
    assert feed(learned(), mismatches, 400) == [False] * 4 + [True] * 4


def test_a_suspicion_the_other_way_does_not_delay_a_leak():
    assert feed(learned(), [0.003, 0.5, 0.5], 400) == [False, False, True]


def test_disturbed_windows_do_not_end_an_imbalance():
    balance = learned()
    feed(balance, [0.04] * 4, 400)
    assert all(feed(balance, [0.01] * 50, 404, error=0.2))


def test_a_meters_zero_is_no_leak_at_a_low_flow():
    balance = Balance()
    for day, inverse_velocity in enumerate([1.0, 2.0, 1.0]):
        feed(balance, [0.004 * inverse_velocity] * 96, 96 * day, inverse_velocity)
    assert not any(feed(balance, [0.004 * 8] * 96, 288, 8.0))


def test_what_ran_out_of_a_slack_line_may_run_back_in_but_no_more():
    balance = learned(0.0)
    assert not any(feed(balance, [-0.5] * 8, 400, drainable=1e5))
    assert feed(balance, [0.5] * 12, 408) == [False] * 9 + [True] * 3


@pytest.mark.parametrize(("inlet", "outlet"), [(1.02, 0.98), (2.1, -0.1), (0.98, 1.02)])
def test_the_place_follows_from_the_loss_whatever_the_size_and_direction(inlet, outlet):
    event, loss = ImbalanceEvent(0), 0.3 * inlet * abs(inlet) + 0.7 * outlet * abs(outlet)
    event.add_loss(inlet - outlet, loss - 1, 1e-8, 2.0)
    assert event.place(0.0)[0] == pytest.approx(0.3)


@pytest.mark.parametrize("dead", [(), ("T",), ("T", "P1", "P2")])
def test_a_leak_under_a_daily_demand_is_reported_whatever_else_has_died(dead):
    record = polled(LEAKING)
    record["T"] = record["P1"][0], np.full(len(record["P1"][0]), 12.0)
    record["F2"] = scaled(record["F2"], lambda day: 0.9995)
    record |= {tag: keep(record[tag], record[tag][0] < 3) for tag in dead}
    results = LEAKING.run(record, F2={"unit": "t/h"})
    assert 0 < hours_to_alert(results, 4.4) < 1.1
    if not dead:
        assert fired(results)[0].position_m == pytest.approx(3600, abs=1200)


def test_a_burst_that_reverses_the_outlet_is_reported_and_located():
    burst = replace(
        SOUND, demand=lambda d: np.where(d < 4.4, daily(d), -0.1), leak=(4.4, 9, 1200, 0.6)
    )
    results = burst.run(polled(burst))
    assert 0 < hours_to_alert(results, 4.4) < 1
    assert fired(results)[0].position_m == pytest.approx(7200, abs=600)


@pytest.mark.parametrize("leak_from", [3.75, 99])
def test_a_leak_is_seen_while_the_line_runs_backwards(leak_from):
    main = replace(SOUND, demand=lambda day: np.where(day % 1 < 0.5, 1.0, -0.8))
    main = replace(main, leak=(leak_from, 99, 20, 0.5))
    record = polled(main)
    record["F1"] = scaled(record["F1"], lambda day: 1.012)
    alerts = fired(main.run(record))
    assert [a.severity for a in alerts if day_of(a) < 3.8] == ["critical"] * len(alerts)
    assert len(alerts) == (leak_from < 99)


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("compress", [deadband, swinging_door])
def test_compression_hides_no_leak_and_makes_none(compress, declared):
    record = {t: compress(s, 5 if t[0] == "F" else 0.05) for t, s in LEAKING.record().items()}
    keys = {tag: {"max_age": "8.5 h"} for tag in record}
    for tag, each in keys.items():
        each["interpolation"] = "step" if compress is deadband else "linear"
        each |= {"deadband": "5 m3/h" if tag[0] == "F" else "0.05 bar"} if declared else {}
    assert 0 < hours_to_alert(LEAKING.run(record, **keys), 4.4) < 2


def test_a_leak_is_seen_on_the_plateaus_of_a_cycling_pump():
    main = replace(LEAKING, length=3e3, demand=lambda day: 1.0 * (day * 1440 % 27 < 13))
    assert 0 < hours_to_alert(main.run(main.record()), 4.4) < 2


def test_a_meter_in_the_wrong_unit_from_the_start_is_reported_as_implausible():
    record = polled(main := Main(days=3))
    results = main.run(record, F1={"unit": "gpm"})
    assert [each.kind for each in fired(results)] == ["implausible"]


def test_a_leak_that_doubles_is_reported_again():
    record = polled(replace(SOUND, leak=(3.5, 99, 12, 0.3)))
    record["F1"] = record["F1"][0], record["F1"][1] + 60 * (record["F1"][0] > 5)
    first, second = fired(SOUND.run(record), "flow_imbalance")
    assert (3.5 < day_of(first) < 3.6, 5 < day_of(second) < 5.1) == (True, True)


@pytest.mark.parametrize("place", [0.0, 0.9])
def test_the_fit_resumes_a_week_into_an_imbalance_without_taking_it_for_resistance(place):
    main = Main(days=13, leak=(4, 99, 40, place))
    results = main.run(polled(main))
    assert kinds(results) == [("flow_imbalance", "firing")]
    assert not [each for each in results.samples if 4.05 < day_of(each) < 11]
    last = results.estimates[-1]
    assert (day_of(last), last.resistance_change) == pytest.approx((13, 0), abs=0.01)


@pytest.mark.parametrize(("tag", "kind"), [("F1", "sensor_fault"), ("F2", "flow_imbalance")])
def test_a_drifting_meter_is_named_once_and_is_no_fouling(tag, kind):
    main = Main(days=40)
    record = main.record(300)
    record[tag] = scaled(record[tag], lambda day: 1 - 0.025 * np.clip((day - 5) / 35, 0, 1))
    results = main.run(record)
    ((alert,), last) = results.alerts, results.estimates[-1]
    assert (alert.kind, alert.sensor, day_of(last)) == (kind, "flow meters", 40)
    assert last.resistance_change_low < 0 < last.resistance_change_high


def test_a_drift_that_is_repaired_resolves_and_raises_nothing():
    main = Main(days=30)
    record = main.record(300)
    record["F2"] = scaled(
        record["F2"], lambda d: 1 - 0.015 * np.clip(d / 20 - 0.2, 0, 1) * (d < 28)
    )
    assert kinds(main.run(record)) == [("flow_imbalance", "firing"), ("flow_imbalance", "resolved")]


@pytest.mark.parametrize("meters", [("F1", "F2"), ("F1",)])
@pytest.mark.parametrize(("shift", "word"), [(12, "later"), (-12, "earlier")])
def test_a_clock_an_hour_off_is_named_and_its_readings_are_realigned(meters, shift, word):
    main = Main(days=8)
    record = {t: s for t, s in main.record(300).items() if t[0] == "P" or t in meters}
    for tag in {"P2", "F2"} & record.keys():
        day, value = record[tag]
        record[tag] = day, np.where((day >= 4) & (day < 6), np.roll(value, shift), value)
    results = main.run(record)
    fault, over = (each for each in results.alerts if each.kind != "flow_imbalance")
    assert (fault.sensor, f"1 h {word}" in fault.message, over.state) == (
        "clocks",
        True,
        "resolved",
    )
    assert (4 < day_of(fault) < 4.3, 6 < day_of(over) < 6.3) == (True, True)
    assert len(fired(results)) == len(results.alerts) / 2 <= 3
    realigned = [4.4 < day_of(each) < 6 for each in results.samples]
    assert sum(realigned) > 145
    assert np.abs(main.errors(results)[realigned]).max() < 0.025


@pytest.mark.parametrize("record", ["polled", "deadband"])
def test_no_sample_and_no_leak_rests_on_a_silent_gateway(record):
    keys = {}
    if record == "polled":
        record = polled(SOUND)
    else:
        record = {t: deadband(s, 2 if t[0] == "F" else 0.01) for t, s in SOUND.record().items()}
        keys = {
            t: {"max_age": "8 h", "deadband": "2 m3/h" if t[0] == "F" else "0.01 bar"}
            for t in record
        }
    for tag in ("P2", "F2"):
        record[tag] = keep(record[tag], (record[tag][0] < 4.2) | (record[tag][0] > 4.4))
    results = SOUND.run(record, **keys)
    assert [each for each in results.samples if 4.2 + 1 / 96 < day_of(each) < 4.4] == []
    assert fired(results, "flow_imbalance") == []
