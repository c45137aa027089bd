"""Compressed, averaged and counted readings give the true friction factor, or an honest error."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipedrift import Engine, Readings, load_settings
from pipedrift.engine.checks.screening import Screening
from pipedrift.engine.results import Results
from pipedrift.errors import ConfigError
from pipedrift.notation.times import DAY_MS, HOUR_MS
from pipedrift.offline.simulation.line import START_MS
from tests.support.mains import (
    Main,
    counter,
    daily,
    deadband,
    every,
    keep,
    means,
    readings_of,
    swinging_door,
)
from tests.support.records import day_of, fired

EXACT, NOISY = Main(days=2, noise=0), Main(days=3)
BANDS = {"P1": (0.05, "bar"), "P2": (0.05, "bar"), "F1": (5, "m3/h"), "F2": (5, "m3/h")}


def compressed(record, compress, **keys):
    record = {tag: compress(series, BANDS[tag][0]) for tag, series in record.items()}
    return record, {
        tag: {"deadband": "{} {}".format(*BANDS[tag]), "max_age": "8.5 h", **keys} for tag in record
    }


@pytest.fixture
def judgements(monkeypatch):
    found, judge = [], Screening.judge

    def spy(*arguments):
        verdict, evidence = judge(*arguments)
        if verdict == "steady":
            found.append(evidence.judgement)
        return verdict, evidence

    monkeypatch.setattr(Screening, "judge", spy)
    return found


def test_a_line_joins_its_corners_and_waits_for_the_next_one():
    record = {tag: every(series, 5) for tag, series in EXACT.record().items()}
    record["P1"] = np.array([0, 0.25, 0.5]), np.array([8.0, 8.6, 8.0])
    engine = Engine(EXACT.settings(record, P1={"interpolation": "linear", "max_age": "7 h"}))
    readings = readings_of(record, engine.tags)
    early = readings.time < START_MS + 6 * HOUR_MS
    engine.process(readings[early])
    assert engine.advance(START_MS + 5 * HOUR_MS).windows == []
    windows = engine.process(readings[~early]).windows + engine.finish().windows
    expected = np.interp([day_of(each) - 1 / 192 for each in windows[:48]], *record["P1"])
    assert [each.inlet_pressure_pa / 1e5 for each in windows[:48]] == pytest.approx(expected)
    assert {each.verdict for each in windows[48:]} == {"no_data"}


def test_waiting_for_a_corner_does_not_fill_the_memory():
    record = EXACT.record() | {"P1": (np.zeros(1), np.full(1, 8.0))}
    table = EXACT.table(record, P1={"interpolation": "linear", "max_age": "30 d"})
    engine = Engine(load_settings({"section": [table], "limits": {"buffered_readings": 600}}))
    readings = readings_of(record, engine.tags)
    for start in range(0, len(readings), 200):
        engine.process(readings[start : start + 200])
        assert engine.buffered_readings[0] < 900


@pytest.mark.parametrize(("key", "at_end"), [("mean-before", True), ("mean-after", False)])
def test_means_and_spot_values_of_different_rates_meet_on_one_span(key, at_end):
    record = {
        tag: means(series, 15, at_end) if tag[0] == "F" else every(series, 5)
        for tag, series in EXACT.record().items()
    }
    results = EXACT.run(record, F1={"interpolation": key}, F2={"interpolation": key})
    assert len(results.samples) > 185
    errors = np.abs(EXACT.errors(results))
    is_early = np.array([day_of(each) <= 3 / 24 for each in results.samples])
    # As steps, the pressures would lag by two and a half minutes, which is 2 % in the morning.
    assert errors[~is_early].max() < 0.003
    # In the first three hours the flow's trend is within the noise learned so far, so inertia is
    # not taken out. On this main, ρ (L / A) dQ/dt is at most 0.45 % of the loss.
    assert errors[is_early].max() < 0.0045


def test_step_values_of_different_rates_are_brought_to_one_age():
    record = {t: every(each, 1 if t[0] == "P" else 5) for t, each in EXACT.record().items()}
    # Left as they are, flows two minutes older than the pressures are 2 % off in the morning.
    assert np.abs(EXACT.errors(EXACT.run(record))[2:]).max() < 0.004


def test_hourly_means_are_corrected_for_the_square_of_a_changing_flow():
    record = {tag: means(series, 60) for tag, series in EXACT.record().items()}
    keys = {tag: {"interpolation": "mean-before"} for tag in record}
    results = EXACT.run(record, {"window": "1 h"}, **keys)
    assert len(results.samples) >= 45
    assert abs(EXACT.errors(results)[2:].mean()) < 0.0005


@pytest.mark.parametrize("modulus", [1e4, 2**16])
def test_a_counter_rolls_over_without_a_loss_and_a_reset_costs_one_window(modulus):
    record = {t: (counter if t[0] == "F" else every)(s, 15) for t, s in EXACT.record().items()}
    day, total = record["F1"]
    record["F1"] = day, (total + modulus - 5000) % modulus
    record["F2"] = day, total - total[100] * (day > day[100])
    record["F2"][1][101:] -= 60
    results = EXACT.run(record, F1={"unit": "m3"}, F2={"unit": "m3"})
    lost = [round(day_of(each) * 96) for each in results.windows if each.verdict != "steady"]
    # A counter's first flow has no trend to explain that of the loss, so the first window is
    # unsteady and the second is settling. The reset is in window 101.
    assert (lost, results.alerts) == ([1, 2, 101], [])
    flows = [each.inlet_flow_m3s for each in results.windows]
    assert flows == pytest.approx(np.diff(total)[: len(flows)] / 900)


def test_a_counter_that_runs_backwards_is_reversed_flow():
    main = Main(days=0.5, noise=0, demand=lambda day: -np.ones_like(day))
    record = main.record()
    record["F1"] = counter(record["F1"], 5, start=1e5)
    flows = [each.inlet_flow_m3s for each in main.run(record, F1={"unit": "m3"}).samples]
    assert np.abs(flows) == pytest.approx([600 / 3600] * 47)


@pytest.mark.parametrize(
    ("compress", "keys"), [(deadband, {}), (swinging_door, {"interpolation": "linear"})]
)
def test_compression_is_a_lasting_error_of_the_size_that_is_stated(compress, keys, judgements):
    record, sensors = compressed(NOISY.record(), compress, **keys)
    results = NOISY.run(record, **sensors)
    assert (len(results.samples) > 0.85 * 288, fired(results)) == (True, [])
    stated = [
        np.hypot(
            j.lasting_loss_error / s.pressure_loss_pa, 2 * j.lasting_flow_error / s.inlet_flow_m3s
        )
        for j, s in zip(judgements, results.samples, strict=True)
    ]
    assert 0.4 < np.std(NOISY.errors(results) / stated) < 1.2


def test_rounding_is_found_and_is_neither_spike_nor_fault(judgements):
    record = {tag: every(series, 5) for tag, series in NOISY.record().items()}
    NOISY.run(record)
    assert np.median([each.lasting_loss_error for each in judgements]) < 200
    record |= {tag: (record[tag][0], record[tag][1].round(1)) for tag in ("P1", "P2")}
    results = NOISY.run(record)
    assert (results.dropped, fired(results, "sensor_fault")) == ({}, [])
    both_rounded = np.sqrt(2 / 12) * 1e4
    found = np.median([each.lasting_loss_error for each in judgements[-96:]])
    assert found == pytest.approx(both_rounded, rel=0.05)


def test_a_reading_exactly_max_age_old_counts():
    record = {tag: every(series, 60) for tag, series in EXACT.record().items()}
    results = EXACT.run(record, {"window": "3 h"}, **{tag: {"max_age": "1 h"} for tag in record})
    assert "no_data" not in {each.verdict for each in results.windows}
    record = {tag: means(series, 60) for tag, series in EXACT.record().items()}
    keys = {tag: {"max_age": "1 h", "interpolation": "mean-before"} for tag in record}
    assert len(EXACT.run(record, **keys).samples) > 180


def test_api_gravity_is_converted_reading_by_reading():
    table = EXACT.table(record := EXACT.record()) | {"fluid": "liquid"}
    table["sensors"] |= {"density": {"tag": "D", "unit": "API"}, "viscosity": {"value": "5 cSt"}}
    record["D"] = record["P1"][0], np.full(2880, 35.0)
    engine = Engine(load_settings({"section": [table]}))
    sample = engine.process(readings_of(record, engine.tags)).samples[-1]
    assert sample.density_kgm3 == pytest.approx(141.5 / 166.5 * 999.016)


def test_a_sections_own_lateness_waits_for_its_daily_upload():
    record = {tag: every(series, 5) for tag, series in NOISY.record().items()}
    engine = Engine(NOISY.settings(record, {"lateness": "25 h"}))
    readings, results = readings_of(record, engine.tags), Results()
    day = (readings.time - START_MS) // DAY_MS
    for each in range(3):
        upload = readings[day == each]
        for newest_first in (upload[len(upload) // 2 :], upload[: len(upload) // 2]):
            results.extend(engine.process(newest_first))
    results.extend(engine.finish())
    assert (results.samples, results.dropped) == (NOISY.run(record).samples, {})


def test_duplicates_that_disagree_are_counted_apart():
    engine = Engine(EXACT.settings(record := EXACT.record()))
    readings = readings_of(record, engine.tags)[:400]
    other = Readings(readings.tag[:3], readings.time[:3], readings.value[:3] + 1e-3, [True] * 3)
    results = engine.process(Readings.concatenate([readings, readings[10:20], other]))
    assert results.dropped == {"duplicate": 10, "conflicting_duplicate": 3}


@pytest.mark.parametrize(
    ("sensor", "mend"),
    [
        ({"unit": "m3", "interpolation": "mean-before"}, "leave interpolation out"),
        ({"deadband": "0.5 %"}, "needs max"),
        ({"deadband": "5 t/h"}, "give the deadband in m3/h"),
        ({"deadband": "0 m3/h"}, "above zero"),
        ({"interpolation": "spline"}, "mean-before"),
    ],
)
def test_keys_that_make_no_sense_name_their_mend(sensor, mend):
    with pytest.raises(ConfigError, match=mend):
        EXACT.settings(["P1", "P2", "F1"], F1=sensor)


def test_a_deadband_may_be_in_another_unit_or_a_share_of_the_span():
    keys = {"P1": {"deadband": "5 kPa"}, "F1": {"deadband": "0.5 %", "max": "1000 m3/h"}}
    sensors = EXACT.settings(["P1", "P2", "F1"], **keys).section[0].sensors
    assert sensors.inlet_pressure.reading_deadband == pytest.approx(0.05)
    assert sensors.inlet_flow.reading_deadband == pytest.approx(5)


@pytest.fixture(scope="module")
def mixed():
    """With a pump that cycles, a rollover, an outage, and then a clock that changes."""
    main = Main(days=2, length=3e3, demand=lambda d: np.where(d < 0.3, d * 50 % 1 < 0.5, daily(d)))
    record = main.record()
    for tag in ("P2", "F2"):
        day, value = record[tag]
        record[tag] = day, np.where(day > 1.2, np.roll(value, 60), value)
    day, total = counter(record["F1"], 2)
    record |= {"F1": (day, total.round(1) % 1e4), "F2": means(record["F2"], 1)}
    record |= {"P1": swinging_door(record["P1"], 0.02, 0.1), "P2": every(record["P2"], 2)}
    record = {t: keep(s, (s[0] < 0.5) | (s[0] > 0.62)) for t, s in record.items()}
    linear = {"interpolation": "linear", "deadband": "0.02 bar", "max_age": "3 h"}
    keys = {"P1": linear, "F1": {"unit": "m3"}, "F2": {"interpolation": "mean-before"}}
    configuration = main.settings(record, **keys)
    return configuration, readings_of(record, configuration.tags), main.run(record, **keys)


@settings(max_examples=8, deadline=None)
@given(seed=st.integers(0, 2**32), cuts=st.integers(1, 150), restarts=st.floats(0, 0.5))
def test_any_delivery_of_archived_data_gives_the_same_results(mixed, seed, cuts, restarts):
    (configuration, readings, expected), random = mixed, np.random.default_rng(seed)
    readings = Readings.concatenate([readings, readings[random.random(len(readings)) < 0.1]])
    order = np.argsort(readings.time + random.uniform(0, 299_000, len(readings)))
    engine, results = Engine(configuration), Results()
    for batch in np.split(order, np.sort(random.integers(0, len(order), cuts))):
        results.extend(engine.process(readings[batch]))
        if engine.newest_time:
            results.extend(engine.advance(engine.newest_time - 300_000))
        if random.random() < restarts:
            saved, engine = engine.snapshot("main"), Engine(configuration)
            engine.restore("main", saved)
    results.extend(engine.finish())
    assert "clocks" in {alert.sensor for alert in expected.alerts}
    assert (results.windows, results.samples) == (expected.windows, expected.samples)
    assert sorted(map(repr, results.alerts)) == sorted(map(repr, expected.alerts))
    assert results.verdicts == expected.verdicts
