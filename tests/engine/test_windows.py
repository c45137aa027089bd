"""Which windows become samples."""

from dataclasses import replace

import numpy as np
import pytest

from pipedrift import load_settings
from pipedrift.offline.simulation.line import START_MS, Line, as_readings
from tests.support.records import P_IN, P_OUT, Q_IN, Q_OUT, day_of, run_engine, run_line

CALM = Line(days=2, flow_range=(1, 1), hours_between_changes=500, stops=0)


def verdicts(results, since, until):
    return {each.verdict for each in results.windows if since < day_of(each) <= until}


def test_samples_hold_the_true_friction_and_transients_stay_out():
    line = Line(days=10, offsets=(0, 0), gains=(0, 0), hours_between_changes=3, stops=0.15)
    results = run_line(line)
    counts = {verdict: n for (_, verdict), n in results.verdicts.items()}
    assert {"steady", "unsteady", "settling", "standstill"} <= counts.keys()
    assert sum(counts.values()) == 960
    assert counts["steady"] > 600
    for sample in results.samples:
        truth = line.friction_factor(0, sample.inlet_flow_m3s, sample.temperature_k)
        assert sample.friction_factor == pytest.approx(truth, rel=0.015)
    implied = np.array([(s.implied_flow_m3s, s.flow_residual_m3s) for s in results.samples[200:]])
    assert np.abs(implied[:, 1] / implied[:, 0]).max() < 0.006


@pytest.mark.parametrize(
    ("factors", "verdict"), [((0.001, 0.001), "standstill"), ((1, -1), "reverse_flow")]
)
def test_regimes_without_friction_one_way_are_named(factors, verdict):
    def change(day, table):
        table[[Q_IN, Q_OUT]] *= np.where(day >= 1, np.c_[list(factors)], 1)

    results = run_line(CALM, change, {"standstill_velocity": "0.003 m/s"})
    assert (verdicts(results, 0, 1), verdicts(results, 1.02, 2)) == ({"steady"}, {verdict})


def test_steadiness_is_judged_against_each_signals_own_noise():
    noisy = run_line(replace(CALM, flow_noise=0.02, pressure_noise=8000))
    assert len(noisy.samples) > 0.9 * 192

    def surge(day, table):
        table[[Q_IN, Q_OUT]] *= 1 + 0.05 * np.sin(day * 1440) * (day > 1)

    assert verdicts(run_line(CALM, surge), 1, 2) == {"unsteady"}


def test_a_step_value_is_weighted_by_time_and_ended_by_bad_quality():
    time = START_MS + 1000 * np.array([0, 810, 820, 830, 900, 1000, 2700, 3600])
    table = np.array([[8.0] * 8, [3.0] * 8, [1000.0] * 8, [1000.0] * 8, [10.0] * 8])
    table[P_IN, 1:], table[P_OUT, 5] = 8.01, np.nan
    settings = load_settings({"section": [CALM.section_table()]})
    results = run_engine(settings, as_readings(time, table))
    assert results.windows[0].inlet_pressure_pa == pytest.approx(0.9 * 8e5 + 0.1 * 8.01e5)
    assert [(each.time - START_MS) // 1000 for each in results.samples] == [900, 3600, 4500]
    assert results.verdicts["main", "no_data"] == 2


def test_single_spikes_are_removed_quietly():
    def spikes(day, table):
        table[P_IN, 7::45] *= 3
        table[Q_OUT, 20::45] = 0

    clean, spiked = run_line(CALM), run_line(CALM, spikes)
    assert (spiked.dropped["spike"], spiked.alerts) == (128, [])
    assert [s.friction_factor for s in spiked.samples] == pytest.approx(
        [s.friction_factor for s in clean.samples], rel=0.002
    )


def test_one_tag_serves_two_sections():
    first, second = CALM.section_table("a"), CALM.section_table("b") | {"length": "60 km"}
    results = run_engine(load_settings({"section": [first, second]}), as_readings(*CALM.record()))
    a, b = ([s.friction_factor for s in results.samples if s.section == n] for n in "ab")
    assert a == pytest.approx([2 * each for each in b], rel=1e-3)  # inertia differs too
    assert len(a) == 192


@pytest.mark.parametrize(
    ("role", "unit", "convert"),
    [
        (P_IN, "psia", lambda bar: (bar + 1.01325) * 14.503774),
        (P_IN, "kgf/cm2", lambda bar: bar / 0.980665),
        (P_OUT, "ft", lambda bar: bar * 1e5 / (999.69 * 9.80665 * 0.3048)),
        (Q_IN, "MGD", lambda m3h: m3h * 24 / 3785.411784),
        (Q_IN, "t/h", lambda m3h: m3h * 0.99969),
        (4, "°F", lambda celsius: celsius * 1.8 + 32),
    ],
)
def test_other_units_give_the_same_samples(role, unit, convert):
    def change(day, table):
        table[role] = convert(table[role])

    sensors = CALM.section_table()["sensors"]
    list(sensors.values())[role]["unit"] = unit
    found, expected = run_line(CALM, change, {"sensors": sensors}), run_line(CALM)
    assert [s.friction_factor for s in found.samples] == pytest.approx(
        [s.friction_factor for s in expected.samples], rel=2e-4
    )
