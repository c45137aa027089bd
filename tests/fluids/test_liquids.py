"""Cooling, doses and batches along a liquid line, against sums by `fluids`."""

import math

import numpy as np
import pytest
from fluids.friction import Clamond

from pipedrift.config.units import parse_quantity
from pipedrift.engine.identification.prediction import Curve, predict
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.conditions import flow_regime
from pipedrift.engine.sampling.fluids.base import FluidState
from pipedrift.engine.stored import fluids as stored
from pipedrift.engine.stored.packing import recast
from pipedrift.errors import InputError
from pipedrift.hydraulics import cooling, water
from pipedrift.offline.simulation.oil_line import OilLine
from tests.support.fluids import (
    PERFECT_INSTRUMENTS,
    follow,
    reynolds_and_friction,
    section_of,
    steady_point,
    windows_of,
)

AREA = math.pi * 0.5**2 / 4
OIL = {"length": "18 km", "diameter": "500 mm", "fluid": "liquid"}
ENDS = {"inlet_pressure": "Pa", "outlet_pressure": "Pa", "inlet_flow": "m3/s"}
CONSTANT = {"density": {"value": "860 kg/m3"}, "viscosity": {"value": "8 cSt"}}
COOLING = dict.fromkeys(("temperature", "outlet_temperature", "ground_temperature"), "K")
# At 1 m/s, a window moves the oil by a twentieth of the line.
RUNNING = {"inlet_pressure": 5e5, "outlet_pressure": 1e5, "inlet_flow": AREA}


def walther(kelvin, thickness=9.55):
    """In m²/s: 62 cSt at 10 °C and 7 cSt at 60 °C, unless `thickness` is raised."""
    return 1e-6 * (10**10 ** (thickness - 3.79 * np.log10(kelvin)) - 0.7)


def cooling_section(thickness=9.55, roles=COOLING):
    curve = [
        {"temperature": f"{kelvin} K", "viscosity": f"{walther(kelvin, thickness)} m2/s"}
        for kelvin in (283, 333)
    ]
    return section_of(ENDS | roles | {"density": CONSTANT["density"]}, **OIL, viscosity_curve=curve)


def cooled_point(section, speed, loss=1.0):
    ends = [335, 281 + 54 * math.exp(-2)][:: 1 if speed > 0 else -1]
    temperatures = dict(zip(COOLING, (*ends, 281), strict=True))
    return steady_point(
        section, inlet_pressure=loss, outlet_pressure=0, inlet_flow=speed * AREA, **temperatures
    )


ALONG = 281 + 54 * np.exp(-2 * (np.arange(500) + 0.5) / 500)


@pytest.mark.parametrize("speed", [0.8, 2.0, -1.2])
def test_a_cooling_line_has_the_friction_of_its_local_viscosities(speed):
    local = [Clamond(abs(speed) * 0.5 / each, 1e-4) for each in walther(ALONG)]
    loss = np.mean(local) * 36e3 * 860 * speed * abs(speed) / 2
    section = cooling_section()
    point = cooled_point(section, speed, loss)
    (reynolds,), (friction,) = reynolds_and_friction(section, [point])
    assert friction == pytest.approx(Clamond(reynolds, 1e-4), rel=0.002)
    assert walther(point.temperature) == pytest.approx(point.viscosity, rel=0.002)


def test_a_laminar_cooling_line_has_its_mean_viscosity():
    point = cooled_point(section := cooling_section(9.8), 0.1)
    assert point.viscosity == pytest.approx(walther(ALONG, 9.8).mean(), rel=0.005)
    assert point.viscosity * point.thinnest > walther(335, 9.8)
    assert flow_regime(section, point) is None


def test_a_laminar_estimate_predicts_hagen_and_poiseuilles_loss():
    section = section_of(ENDS | CONSTANT, **OIL)
    known = {"friction_law": "laminar", "k": 1.1, "outlet_flow_ratio": 1, "reference_flow_m3s": 0.1}
    known |= {"reference_density_kgm3": 900, "reference_viscosity_m2s": 3e-4}
    known |= {"friction_factor": 0.083, "friction_factor_low": 0.08, "friction_factor_high": 0.086}
    estimate = Estimate(**dict.fromkeys(Estimate.__struct_fields__) | known)
    assert Curve.of(section, estimate) is None
    curve = Curve.of(section, estimate, laminar=True)
    loss = predict(curve, parse_quantity("0.2 m3/s", "volume flow")).pressure_loss_pa
    assert loss == pytest.approx(1.1 * 128 * 0.27 * 18e3 * 0.2 / (math.pi * 0.5**4))
    with pytest.raises(InputError, match="laminar flow"):
        predict(curve, parse_quantity("0.3 m3/s", "volume flow"))


def test_a_line_whose_cold_end_is_laminar_is_not_turbulent():
    point = cooled_point(section := cooling_section(9.75), 2.0)
    assert 2.0 * 0.5 / walther(ALONG[-1], 9.75) < 2300
    assert section.pipe.reynolds(point.inlet_flow, point.viscosity) > 4000
    assert flow_regime(section, point) == "transitional"


@pytest.mark.parametrize(
    ("keys", "tolerance"),
    [
        ({"hours_between_changes": 8, "stops": 0.2, "flow_range": (0.6, 1.3)}, 0.005),
        (
            {
                "reaches": ((20e3, 0.45, 1), (20e3, 0.3, 2), (20e3, 0.36, 1)),
                "branches": ((25e3, 1),),
                "share_wander": 0,
            },
            0.012,
        ),
    ],
)
def test_oil_that_cooled_at_another_flow_is_followed(keys, tolerance):
    line = OilLine(days=6, interval=60, **PERFECT_INSTRUMENTS, **keys)
    section, windows = windows_of(line)
    points = follow(section, windows)[96:]
    flows = np.array([p.inlet_flow for p in points])
    even = np.abs(np.gradient(flows)) < 0.002 * flows
    points = [p for p, is_even in zip(points, even, strict=True) if is_even and p.inlet_flow > 0.05]
    reynolds, friction = reynolds_and_friction(section, points)
    usual = line.velocity * line.diameter / line._viscosity(line.temperature)
    truth = line.friction_factor(0, line.reference_flow * reynolds / usual)
    assert len(points) > 300
    assert np.percentile(np.abs(friction / truth - 1), 95) < tolerance


@pytest.mark.parametrize("ends", [(330, 290), (290, 330), (300, 275), (280, 284), (280, 280)])
def test_the_mean_temperature_is_that_of_the_profile(ends):
    places = (np.arange(2000) + 0.5) / 2000
    profile = cooling.steady_temperature(places, *ends, 280.0)
    assert cooling.mean_temperature(*ends, 280.0) == pytest.approx(profile.mean(), abs=1e-4)
    assert cooling.steady_temperature(np.array([0, 1]), *ends, 280.0) == pytest.approx(ends)


def test_hot_water_has_the_mean_of_its_two_thermometers():
    units = ENDS | {"temperature": "degC", "outlet_temperature": "degC"}
    section = section_of(units, **OIL | {"fluid": "water"})
    point = steady_point(section, **RUNNING, temperature=90, outlet_temperature=80)
    assert point.viscosity == pytest.approx(water.viscosity(358.15))


def dosed(section, doses, state=None):
    return follow(section, [RUNNING | {"drag_reducer": dose} for dose in doses], state)


def test_a_dose_travels_down_the_line():
    section = section_of(ENDS | CONSTANT | {"drag_reducer": "ppm"}, **OIL)
    points = dosed(section, [-0.1] * 30 + [10] * 30)
    reached = np.clip((np.arange(60) - 29.5) / 20, 0, 1)
    assert [p.dose for p in points] == pytest.approx(10e-6 * reached, abs=1e-12)
    shares, doses = points[34].dose_profile
    assert shares.sum() == pytest.approx(1)
    assert shares @ np.sqrt(doses) == pytest.approx(reached[34] * math.sqrt(10e-6))


def test_a_dose_counts_by_the_loss_of_the_reaches_that_it_has_filled():
    reaches = [{"length": "9 km", "diameter": f"{bore} mm"} for bore in (500, 400)]
    section = section_of(ENDS | CONSTANT | {"drag_reducer": "ppm"}, **OIL, reaches=reaches)
    wide = 0.5**-5 / (0.5**-5 + 0.4**-5)
    assert dosed(section, [0] * 30 + [10] * 10)[-1].dose == pytest.approx(0.95 * wide * 10e-6)


BATCHES = ENDS | {"density": "kg/m3", "viscosity": "cSt"}
LIGHT, HEAVY = {"density": 800, "viscosity": 3}, {"density": 900, "viscosity": 30}


def test_a_batch_weighs_where_it_climbs_and_where_it_falls():
    profile = [{"at": "4.5 km", "elevation": "200 m"}, {"at": "9 km", "elevation": "-100 m"}]
    section = section_of(BATCHES, **OIL, profile=profile)
    points = follow(section, [RUNNING | LIGHT] * 25 + [RUNNING | HEAVY] * 25)[25:]
    front = np.interp(900 * (np.arange(25) + 0.5), [0, 4500, 9000, 18000], [0, 200, -100, 0])
    assert [p.loss for p in points] == pytest.approx(4e5 - 100 * 9.80665 * front)


def test_a_batch_that_is_pumped_back_leaves_the_line_as_it_was():
    section, back = section_of(BATCHES, **OIL), RUNNING | {"inlet_flow": -AREA}
    windows = [RUNNING | LIGHT] * 45 + [RUNNING | HEAVY] * 6 + [back | HEAVY] * 6
    densities = [p.density for p in follow(section, [*windows, back | LIGHT])[45:]]
    assert densities[:6] == pytest.approx(800 + 5 * (np.arange(6) + 0.5))
    assert densities[6:] == pytest.approx([*densities[5::-1], 800], abs=2.6)


def test_a_line_that_only_flows_backwards_does_not_stay_a_guess():
    section, state = section_of(BATCHES, **OIL), FluidState()
    follow(section, [RUNNING | {"inlet_flow": -AREA} | LIGHT] * 21, state)
    assert not state.is_assumed
    assert not state.is_unknown


@pytest.mark.parametrize(
    ("gap", "after", "unknown"), [(2, HEAVY, False), (2, LIGHT, True), (8, HEAVY, True)]
)
def test_a_gap_hides_a_batch_only_if_it_is_long_or_the_liquid_changes(gap, after, unknown):
    section, state = section_of(BATCHES, **OIL), FluidState()
    windows = [RUNNING | LIGHT] * 25 + [RUNNING | HEAVY] * 5 + [None] * gap + [RUNNING | after]
    follow(section, windows, state)
    assert state.is_unknown == unknown
    follow(section, [RUNNING | after] * 20, state, len(windows))
    assert not state.is_unknown


def test_the_line_fill_stays_small_at_any_flow():
    section, state = section_of(BATCHES, **OIL), FluidState()
    follow(section, [RUNNING | {"inlet_flow": AREA / 9} | LIGHT] * 1500, state)
    assert state.line_fill.parcels.shape[1] <= 260


def test_a_line_fill_of_the_first_format_continues():
    old = {"volumes": [30 * 900 * AREA, 4 * 900 * AREA], "densities": [800.0, 900.0]}
    old |= {"roots": [3e-6**0.25, 30e-6**0.25], "assumed": 0.0, "unknown": 0.0}
    old |= {"flow": AREA, "time": 1_743_465_600_000}
    state = stored.load(recast(stored.from_v1({"line_fill": old}), stored.FluidState))
    section = section_of(BATCHES, **OIL)
    (point,) = follow(section, [RUNNING | HEAVY], state)
    expected = follow(section, [RUNNING | LIGHT] * 30 + [RUNNING | HEAVY] * 5)[-1]
    assert (point.density, point.viscosity) == pytest.approx((822.5, expected.viscosity))


def test_a_level_above_datum_is_a_head_plus_the_gauges_elevation():
    keys = OIL | {"inlet_elevation": "85 m", "outlet_elevation": "20 m"}
    points = []
    for unit, inlet, outlet in (("m", 15, 60), ("mAOD", 100, 80)):
        units = ENDS | CONSTANT | {"inlet_pressure": unit, "outlet_pressure": unit}
        readings = {"inlet_pressure": inlet, "outlet_pressure": outlet, "inlet_flow": AREA}
        points.append(steady_point(section_of(units, **keys), **readings))
    assert points[0] == points[1]
    assert points[1].loss == pytest.approx(20 * 860 * 9.80665)
