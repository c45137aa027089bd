"""Results do not depend on batch cuts, duplicates, order within the lateness, or restarts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipedrift import Engine, Readings, load_settings
from pipedrift.engine.results import Results
from pipedrift.errors import CheckpointError, InputError
from pipedrift.notation.times import DAY_MS
from tests.support.records import Fleet, kinds

FLEET = Fleet(days=2, interval=180)
EXPECTED = FLEET.expected()


def rows(results):
    tables = (results.windows, results.samples, results.estimates, results.alerts)
    return [sorted(map(repr, table)) for table in tables], results.verdicts


def restarted(engine, configuration=FLEET.settings):
    fresh = Engine(configuration)
    for section in engine.section_ids:
        assert fresh.restore(section, engine.snapshot(section)) == ([], Results())
    return fresh


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    cuts=st.integers(0, 150),
    duplicates=st.floats(0, 1),
    delay=st.sampled_from([0, 30_000, 299_000]),
    restarts=st.floats(0, 0.3),
)
def test_any_delivery_gives_the_same_results(seed, cuts, duplicates, delay, restarts):
    random, readings = np.random.default_rng(seed), FLEET.readings
    readings = Readings.concatenate([readings, readings[random.random(len(readings)) < duplicates]])
    arrival = readings.time + random.uniform(0, delay, len(readings))
    order, engine, results = np.argsort(arrival), Engine(FLEET.settings), Results()
    for batch in np.split(order, np.sort(random.integers(0, len(order), cuts))):
        results.extend(engine.process(readings[batch]))
        if engine.newest_time:
            results.extend(engine.advance(engine.newest_time - 300_000))
        if random.random() < restarts:
            engine = restarted(engine)
    results.extend(engine.finish())
    assert len(kinds(EXPECTED)) >= 6
    assert rows(results) == rows(EXPECTED)


def test_a_section_gives_the_same_alone_as_in_a_fleet():
    engine, readings = Engine(FLEET.settings, ["s1"]), FLEET.readings
    own = readings[readings.tag >= 5]
    results = engine.process(Readings(own.tag - 5, own.time, own.value, own.good))
    results.extend(engine.finish())
    assert results.estimates == [each for each in EXPECTED.estimates if each.section == "s1"]


def test_a_row_uses_nothing_later_than_its_time():
    cut = FLEET.readings.time[0] + DAY_MS
    early = FLEET.expected(FLEET.readings[FLEET.readings.time < cut])
    assert early.estimates == [each for each in EXPECTED.estimates if each.time <= cut]


def test_one_reading_from_the_future_makes_no_other_late():
    readings, engine = FLEET.readings, Engine(FLEET.settings)
    future = Readings(np.arange(10), np.full(10, 4_070_908_800_000), np.ones(10), np.ones(10, bool))
    results = engine.process(Readings.concatenate([readings[:3000], future]))
    results.extend(engine.process(readings[3000:]))
    results.extend(engine.finish())
    assert rows(results) == rows(EXPECTED)
    assert results.dropped == EXPECTED.dropped + type(results.dropped)(stray_time=10)


def test_late_readings_are_counted():
    engine = Engine(FLEET.settings)
    engine.process(FLEET.readings)
    assert engine.process(FLEET.readings[:7]).dropped == {"late": 7}


def test_a_dead_tag_cannot_fill_the_memory():
    small = load_settings({"section": FLEET.tables[:1], "limits": {"buffered_readings": 500}})
    engine, readings = Engine(small), FLEET.readings[FLEET.readings.tag < 4]
    for start in range(0, len(readings), 200):
        engine.process(readings[start : start + 200])
        assert len(engine.snapshot("s0")) < 500 * 16


def test_a_new_threshold_keeps_the_state():
    engine = Engine(FLEET.settings)
    engine.process(FLEET.readings[: len(FLEET.readings) // 2])
    same = [table | {"length": "30000 m"} for table in FLEET.tables]
    kept = restarted(engine, load_settings({"section": same, "alerts": {"deposit": "9 mm"}}))
    assert kept.latest_estimate("s0") == engine.latest_estimate("s0") is not None


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda data: data[:-9], "damaged"),
        (lambda data: b"", "damaged"),
        (lambda data: data[:3] + b"\x09" + data[4:], "newer release"),
    ],
)
def test_a_spoilt_snapshot_is_refused(spoil, reason):
    engine = Engine(FLEET.settings)
    with pytest.raises(CheckpointError, match=reason):
        engine.restore("s0", spoil(engine.snapshot("s0")))


def test_a_tag_out_of_range_is_refused():
    with pytest.raises(InputError, match="0 to 9"):
        Engine(FLEET.settings).process(Readings([10], [0], [1.0], [True]))
