"""Lines that are never steady for a whole window."""

import numpy as np
import pytest

from tests.support.mains import DENSITY, Main, every, keep
from tests.support.records import day_of, fired


def cycling(minutes, duty):
    return lambda day: 1.0 * (day * 1440 % minutes < duty * minutes)


def test_inertia_is_taken_out_of_the_loss_of_a_demand_that_never_rests():
    main = Main(days=2, noise=0, diameter=1.2, flow=1200)
    results = main.run(main.record())
    assert len(results.samples) > 185
    # Of the loss at the steepest, by the simulated column's own equation.
    speeding = np.abs(np.gradient(main.flow / 3600 * main.demand(np.arange(96) / 96), 900))
    assert (DENSITY * main.length / main.area * speeding).max() > 0.02 * 1e5 * main.loss(main.flow)
    assert np.abs(main.errors(results)[2:]).max() < 0.002


@pytest.mark.parametrize(("minutes", "duty", "step"), [(23, 0.4, 60), (7, 0.5, 10)])
def test_a_cycling_pump_gives_its_plateaus_and_its_rests_give_the_offset(minutes, duty, step):
    main = Main(days=2, length=2500, diameter=0.25, flow=230, demand=cycling(minutes, duty))
    record = main.record(step)
    del record["F2"]
    record["P1"] = record["P1"][0], record["P1"][1] + 0.06
    results = main.run(record)
    assert (len(results.samples) > 100, fired(results)) == (True, [])
    assert [s.inlet_flow_m3s * 3600 for s in results.samples] == pytest.approx(
        [230] * len(results.samples), rel=0.01
    )
    assert {each.verdict for each in results.windows} <= {"steady", "standstill", "unsteady"}
    last = results.estimates[-1]
    assert last.pressure_offset_pa == pytest.approx(6000, abs=600)
    assert last.friction_factor == pytest.approx(main.friction_factor(230 / 3600), rel=0.005)
    # The windows themselves still say what passed.
    mean = np.mean([each.inlet_flow_m3s for each in results.windows]) * 3600
    assert mean == pytest.approx(record["F1"][1].mean(), rel=0.02)


def test_a_plateau_shorter_than_the_settling_time_is_not_used():
    main = Main(days=1, length=80e3, demand=cycling(20, 0.5))
    assert main.run(main.record()).samples == []


@pytest.mark.parametrize(("window", "speed"), [("6 h", 23), ("6 h", 9), ("1 h", 9)])
def test_a_spike_after_a_gap_is_not_fitted(window, speed):
    main = Main(days=6, demand=np.ones_like)
    record = {tag: every(series, 60) for tag, series in main.record().items() if tag != "F2"}
    record = {tag: keep(s, (s[0] < 3) | (s[0] >= 4)) for tag, s in record.items()}
    record["F1"][1][72] = speed * main.area * 3600
    results = main.run(record, {"window": window})
    assert max(each.inlet_flow_m3s for each in results.samples) < 1.01 * 600 / 3600
    assert day_of(results.samples[-1]) > 5.9


def test_a_record_that_begins_inside_a_long_window_blames_no_sensor():
    main = Main(days=3, demand=np.ones_like)
    record = {t: keep(every(s, 60), slice(5, None)) for t, s in main.record().items()}
    results = main.run(record, {"window": "6 h"})
    assert (results.windows[0].verdict, results.alerts) == ("no_data", [])


def test_a_column_that_coasts_to_a_stop_gives_no_sample():
    def demand(day):
        return 1 / (1 + np.maximum(day % 1 - 0.5, 0) * 86400 / 120) * (day % 1 < 0.75)

    main = Main(days=3, length=30e3, demand=demand)
    samples = main.run(main.record()).samples
    assert len(samples) > 100
    assert min(each.friction_factor for each in samples) > 0.5 * main.friction_factor(
        main.flow / 3600
    )
