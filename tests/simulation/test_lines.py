"""The simulator's own truth, against `fluids` and what each archive promises."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fluids.compressible import isothermal_gas

from pipedrift import load_settings
from pipedrift.hydraulics import real_gas
from pipedrift.offline.simulation.fouling import cycles
from pipedrift.offline.simulation.gas_line import GasLine
from pipedrift.offline.simulation.historian import Archive
from pipedrift.offline.simulation.line import Line
from pipedrift.offline.simulation.oil_line import OilLine
from tests.support.fluids import PERFECT_INSTRUMENTS


def test_a_gas_line_that_hardly_swings_follows_the_isothermal_equation():
    line = GasLine(days=1, rise=0, daily_swing=0, pressure_swing=0, **PERFECT_INSTRUMENTS)
    inlet, outlet, *flows, celsius = line.record()[1][:, 100:].mean(axis=1)
    inlet, outlet, kelvin = inlet * 1e5 + 101325, outlet * 1e5 + 101325, celsius + 273.15

    def density(pressure, kelvin):
        z = real_gas.compressibility(line.composition, pressure, kelvin)
        return pressure * real_gas.molar_mass(line.composition) / (z * 8.314462618 * kelvin)

    mean, flow = (inlet + outlet) / 2, np.mean(flows) / 3600
    shape = {"L": line.length, "D": line.diameter, "fd": line.friction_factor(0, flow)}
    mass = isothermal_gas(density(mean, kelvin) * inlet / mean, P1=inlet, P2=outlet, **shape)
    assert flow * density(101325, 288.15) == pytest.approx(mass, rel=0.002)


def test_a_gas_line_conserves_its_gas_across_the_spans_that_are_solved_apart():
    table = GasLine(days=3, **PERFECT_INSTRUMENTS).record()[1]
    stored = np.cumsum(table[2] - table[3]) * 300 / 3600
    pressure = table[0] + table[1]
    fitted = np.polyval(np.polyfit(pressure, stored, 1), pressure)
    assert np.abs(stored - fitted).max() < 0.06 * np.ptp(stored)
    assert np.abs(np.diff(table[1], 3)[24:]).max() < 0.002


def test_oil_leaves_as_warm_as_shukhovs_law_says():
    line = OilLine(days=4, flow_range=(1, 1), **PERFECT_INSTRUMENTS)
    *_, inlet, outlet, ground = line.record()[1][:, 288:].mean(axis=1)
    kept = math.exp(-line.length / line.velocity / 3600 / line.cooling_hours)
    assert outlet == pytest.approx(ground + (inlet - ground) * kept, abs=0.3)


def test_a_drag_reducer_acts_as_it_fills_the_line():
    plain = OilLine(days=2, inlet_temperature=None, flow_range=(1, 1), **PERFECT_INSTRUMENTS)
    losses = [
        np.subtract(*each.record()[1][:2]) for each in (plain, replace(plain, doses=((1, 12),)))
    ]
    saved, transit = 1 - losses[1] / losses[0], round(plain.length / plain.velocity / 300)
    assert not saved[:288].any()
    assert 0.2 < saved[-1] < 0.3
    assert saved[288 + transit // 2] == pytest.approx(saved[-1] / 2, rel=0.1)


def test_a_line_that_reverses_loses_the_other_way():
    table = Line(days=6, reversals=0.5, stops=0, rise=0).record()[1]
    assert 0.2 < (table[2] < 0).mean() < 0.8
    assert (np.sign(table[0] - table[1]) == np.sign(table[2])).mean() > 0.98
    assert np.percentile(table[:2], 1) > 2


@pytest.mark.parametrize("method", ["deadband", "swinging-door", "mean"])
def test_an_archive_keeps_less_and_stays_within_what_its_configuration_says(method):
    line = Line(days=2, daily_swing=0.2, stops=0, archive=Archive(method, deviation=0.02))
    (kept,), (time, table) = line.batches(), line.record()
    sensor = load_settings({"section": [line.section_table()]}).section[0].sensors.inlet_flow
    times, values = kept.time[kept.tag == 2], kept.value[kept.tag == 2]
    assert len(times) < len(time) / 5
    if method == "mean":
        assert sensor.interpolation == "mean-before"
        assert (times[0] - time[0], values[0]) == (900_000, pytest.approx(table[2, :15].mean()))
        return
    held = values[np.searchsorted(times, time, side="right") - 1]
    read = np.interp(time, times, values) if sensor.interpolation == "linear" else held
    assert 0.9 < np.abs(read - table[2]).max() / sensor.reading_deadband < 1.001


def test_meters_at_their_default_rating_err_by_about_that_much():
    lines = [Line(days=0.2, seed=seed).at_default_rating() for seed in range(150)]
    assert 0.9 < np.mean([abs(gain) < 0.01 for each in lines for gain in each.gains]) < 0.99


def test_a_cleaning_takes_the_layer_back():
    line = Line(deposit=cycles((40, 80), 100, 1e-4, left=0.001, levelling_days=60))
    grown = 0.001 + 60e-4 * (1 - math.exp(-40 / 60))
    assert line.deposit_on(np.array([0, 40, 40.02, 80])) == pytest.approx(
        [0.001, grown, 0.001, grown], rel=0.001
    )
