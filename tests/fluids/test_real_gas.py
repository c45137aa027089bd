"""Gas lines against CoolProp, a numerical integration, and a transient solver."""

import math
from dataclasses import replace

import numpy as np
import pytest
from CoolProp import CoolProp
from fluids.friction import Clamond
from scipy.integrate import solve_ivp

from pipedrift import load_settings
from pipedrift.config.units import parse_quantity
from pipedrift.engine.identification.prediction import Curve, predict
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.engine.sampling.fluids.base import FluidState
from pipedrift.engine.stored import fluids as stored
from pipedrift.errors import InputError
from pipedrift.hydraulics import real_gas
from pipedrift.offline.simulation.gas_line import GasLine
from pipedrift.offline.simulation.historian import Archive
from pipedrift.offline.simulation.line import Leak
from tests.support.fluids import (
    PERFECT_INSTRUMENTS,
    follow,
    reynolds_and_friction,
    section_of,
    steady_point,
    windows_of,
)

RICH = {"methane": 0.85, "ethane": 0.07, "propane": 0.03, "nitrogen": 0.02, "carbon_dioxide": 0.03}
VISCOSITY, ROUGHNESS, KELVIN = 1.2e-5, 3e-5, 285.0
HILLS = ((0, 0), (20e3, 600), (55e3, 450), (90e3, 100))
BORES = ((30e3, 0.6, 1), (40e3, 0.4, 2), (20e3, 0.5, 1))
UNITS = {"inlet_pressure": "Paa", "outlet_pressure": "Paa", "inlet_flow": "Sm3/s"}
UNITS |= {"outlet_flow": "kg/s", "temperature": "K", "hydrogen": "mol%"}


def coolprop(shares, hydrogen=0.0):
    """A function from pressure and temperature to the density."""
    shares = {name: share * (1 - hydrogen) for name, share in shares.items()}
    shares |= {"hydrogen": hydrogen} if hydrogen else {}
    state = CoolProp.AbstractState("HEOS", "&".join(n.title().replace("_", "") for n in shares))
    state.set_mole_fractions(list(shares.values()))
    state.specify_phase(CoolProp.iphase_gas)

    def density(pressure, kelvin):
        state.update(CoolProp.PT_INPUTS, pressure, kelvin)
        return state.rhomass()

    return density


def outlet_pressure(density, inlet, flow, bores, hills):
    """Momentum with friction, weight and acceleration, integrated along each bore."""
    pressure, start = inlet, 0.0
    places, heights = np.transpose(hills)
    for length, bore, pipes in bores:
        flux = flow / (pipes * math.pi * bore**2 / 4)
        friction = Clamond(flux * bore / VISCOSITY, ROUGHNESS / bore)

        def gradient(x, p, flux=flux, friction=friction, bore=bore):
            rho = density(p[0], KELVIN)
            swell = (density(p[0] + 100, KELVIN) - rho) / 100
            slope = np.diff(np.interp([x - 1, x + 1], places, heights))[0] / 2
            pull = friction * flux**2 / (2 * bore * rho) + rho * 9.80665 * slope
            return [-pull / (1 - flux**2 * swell / rho**2)]

        span = (start, start := start + length)
        pressure = solve_ivp(gradient, span, [pressure], rtol=1e-7, max_step=2000).y[0, -1]
    return pressure


def gas_section(bores, hills):
    return section_of(
        UNITS,
        length="90 km",
        diameter="500 mm",
        fluid="gas",
        gas={"composition": RICH, "viscosity": "12 µPa.s"},
        outlet_elevation=f"{hills[-1][1]} m",
        profile=[{"at": f"{x} m", "elevation": f"{z} m"} for x, z in hills[1:-1]],
        reaches=[{"length": f"{x} m", "diameter": f"{d} m", "pipes": n} for x, d, n in bores],
    )


def wall_friction(bores, flow):
    """λ on 500 mm of the same pipes, laid level."""
    return sum(
        Clamond(4 * flow / (n * math.pi * d * VISCOSITY), ROUGHNESS / d) * x / d**5 / n**2
        for x, d, n in bores
    ) / (90e3 / 0.5**5)


@pytest.mark.parametrize("hydrogen", [0, 0.037, 0.2])
def test_densities_agree_with_coolprop(hydrogen):
    composition, density = tuple(RICH.items()), coolprop(RICH, hydrogen)
    mass = real_gas.blended_molar_mass(real_gas.molar_mass(composition), hydrogen)
    for pressure, kelvin in ((101325, 288.15), (20e5, 275), (70e5, 283), (120e5, 320)):
        z = real_gas.compressibility(composition, pressure, kelvin, hydrogen)
        found = pressure * mass / (z * real_gas.GAS_CONSTANT * kelvin)
        assert found == pytest.approx(density(pressure, kelvin), rel=0.0025)


@pytest.mark.parametrize("state", [(0, 280), (math.nan, 280), (1e9, 280), (1e6, 20), (1e6, 280, 2)])
def test_a_state_beyond_the_equation_has_no_z(state):
    assert math.isnan(real_gas.compressibility(tuple(RICH.items()), *state))


LINES = [
    (((90e3, 0.5, 1),), ((0, 0), (90e3, 0)), 0.0),
    (((90e3, 0.5, 1),), HILLS, 0.1),
    (BORES, HILLS, 0.0),
]


@pytest.mark.parametrize(("bores", "hills", "hydrogen"), LINES)
def test_a_steady_line_gives_its_walls_friction(bores, hills, hydrogen):
    density, section = coolprop(RICH, hydrogen), gas_section(bores, hills)
    point = steady_point(
        section,
        inlet_pressure=80e5,
        outlet_pressure=outlet_pressure(density, 80e5, 75, bores, hills),
        inlet_flow=75 / density(101325, 288.15),
        outlet_flow=75,
        temperature=KELVIN,
        hydrogen=100 * hydrogen,
    )
    assert point.inlet_flow * point.density == pytest.approx(75, rel=1e-4)
    reynolds, friction = reynolds_and_friction(section, [point])
    assert reynolds == pytest.approx(4 * 75 / (math.pi * 0.5 * VISCOSITY), rel=1e-4)
    assert friction == pytest.approx(wall_friction(bores, 75), rel=0.004)


@pytest.mark.parametrize(("bores", "hills", "hydrogen"), LINES)
def test_a_prediction_takes_z_at_the_pressures_asked_for(bores, hills, hydrogen):
    density, section = coolprop(RICH, hydrogen), gas_section(bores, hills)
    blank = dict.fromkeys(Estimate.__struct_fields__)
    known = {"friction_law": "colebrook", "reference_temperature_k": KELVIN}
    known |= dict.fromkeys(("friction_factor", "friction_factor_low", "friction_factor_high"), 0.01)
    curve = Curve(section, Estimate(**blank | known), 1, ROUGHNESS, 1, 70, VISCOSITY / 70, 1)
    asked = {
        "flow": parse_quantity(f"{50 / density(101325, 288.15)} Sm3/s", "standard flow"),
        "hydrogen": parse_quantity(f"{100 * hydrogen} mol%", "fraction"),
    }
    drop = predict(curve, **asked, inlet_pressure=parse_quantity("50 bara", "pressure"))
    truth = 50e5 - outlet_pressure(density, 50e5, 50, bores, hills)
    assert drop.pressure_drop_pa == pytest.approx(truth, rel=0.004)
    with pytest.raises(InputError, match="cannot carry"):
        predict(curve, **asked, inlet_pressure=parse_quantity("10 bara", "pressure"))


def test_the_usual_density_moves_with_the_temperature_as_a_real_gas_does():
    density, fluid = coolprop(RICH), fluid_of(gas_section(*LINES[0][:2]))
    found, _ = fluid.properties_at(305.0, 280.0, density(70e5, 280), 1.0)
    assert found == pytest.approx(density(70e5, 305), rel=0.001)


def swinging(without=None, **keys):
    """Errors of λ, and imbalances with and without the pack, after a first half day."""
    line = GasLine(days=2.5, **PERFECT_INSTRUMENTS, **keys)
    section, windows = windows_of(line, without)
    points = follow(section, windows)[48:]
    reynolds, friction = reynolds_and_friction(section, points)
    usual = 4 * line.reference_flow / (math.pi * line.diameter * line._viscosity(line.temperature))
    truth = line.friction_factor(0, line.reference_flow * reynolds / usual)
    raw = np.array([1 - p.outlet_flow / p.inlet_flow for p in points])
    return friction / truth - 1, raw - [p.storage / p.inlet_flow for p in points], raw


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"reaches": ((30e3, 0.7, 1), (20e3, 0.45, 2), (30e3, 0.55, 1)), "rise": 200},
        {"hydrogen": ((1, 0), (1.1, 0.2), (1.8, 0.2), (2, 0.05))},
    ],
)
def test_line_pack_and_a_front_of_hydrogen_are_neither_friction_nor_a_leak(keys):
    errors, imbalance, raw = swinging(**keys)
    assert np.abs(raw).max() > 0.04
    assert np.abs(imbalance).max() < 0.005
    assert np.abs(errors).max() < 0.008


def test_a_line_that_takes_hours_to_settle_is_followed():
    errors, imbalance, raw = swinging(length=250e3, velocity=3.3)
    assert raw.std() > 0.1
    assert imbalance.std() < 0.005
    assert errors.std() < 0.005


@pytest.mark.parametrize("without", ["inlet_flow", "outlet_flow"])
def test_one_meter_is_enough_under_a_swing(without):
    assert np.abs(swinging(without)[0]).max() < 0.006


def test_branches_are_distinguished_from_the_pack():
    errors, _, _ = swinging(branches=((15e3, 1), (60e3, 2)), share_wander=0)
    assert np.abs(errors).max() < 0.006


def test_a_fixed_z_still_gives_the_pack_of_a_real_gas():
    line = GasLine(days=1.5, **PERFECT_INSTRUMENTS)
    fixed = {"molar_mass": "17.12 g/mol", "compressibility": 0.855, "viscosity": "0.012 cP"}
    section, windows = windows_of(replace(line, section={"gas": fixed}))
    points = follow(section, windows)[24:]
    metered = np.array([p.inlet_flow - p.outlet_flow for p in points])
    assert np.polyfit(metered, [p.storage for p in points], 1)[0] == pytest.approx(1, abs=0.03)


def test_a_leak_stands_out_of_the_swing():
    _, imbalance, _ = swinging(leak=Leak(1.5, 9, 0.04, 40e3))
    assert np.abs(imbalance[:95]).max() < 0.002
    assert imbalance[100:] == pytest.approx(0.04, abs=0.004)


def test_the_storage_is_unknown_after_a_gap_or_a_jump():
    section, windows = windows_of(GasLine(days=0.5, **PERFECT_INSTRUMENTS))
    windows[10:16] = [None] * 6
    windows[20] = None  # one missing window is bridged
    for each in windows[30:]:
        each["PT-101"] += 3
        each["PT-201"] += 3
    unknown = [n for n, point in enumerate(follow(section, windows)) if math.isnan(point.storage)]
    assert unknown == [0, 16 - 6, 30 - 7, 31 - 7]


@pytest.mark.parametrize("first_part", [1.0, 0.5])
def test_a_small_step_that_the_meters_do_not_show_is_within_the_storages_error(first_part):
    section, windows = windows_of(GasLine(days=0.5, **PERFECT_INSTRUMENTS))
    resting = windows[0] | {"FT-201": windows[0]["FT-101"]}
    steps = [0] * 10 + [0.1 * first_part] + [0.1] * 20
    raised = [resting | {tag: resting[tag] + bar for tag in ("PT-101", "PT-201")} for bar in steps]
    points = follow(section, raised)[1:]
    assert max(p.storage / p.inlet_flow for p in points) > 0.02
    assert all(abs(p.storage) <= p.storage_error + 1e-9 for p in points)
    assert points[-1].storage_error < 1e-4 * points[-1].inlet_flow


def test_hourly_means_give_the_hours_storage_to_each_of_its_windows():
    line = GasLine(days=2, **PERFECT_INSTRUMENTS, archive=Archive("mean", span=3600))
    section, windows = windows_of(line)
    hours = [
        {tag: np.mean([each[tag] for each in windows[start : start + 4]]) for tag in line.tags}
        for start in range(0, len(windows), 4)
    ]
    points = follow(section, [hour for hour in hours for _ in range(4)])[24:]
    imbalance = [(p.inlet_flow - p.outlet_flow - p.storage) / p.inlet_flow for p in points]
    assert np.abs(imbalance).max() < 0.005


def test_a_stored_state_continues_alike():
    section, windows = windows_of(GasLine(days=1, hydrogen=((0.3, 0), (0.4, 0.1))))
    state = FluidState()
    follow(section, windows[:40], state)
    restored = stored.load(stored.store(state))
    assert follow(section, windows[40:], restored, 40) == follow(section, windows, None)[40:]


def test_a_gas_without_a_composition_keeps_its_fixed_z_and_ideal_standard_volume():
    table = GasLine().section_table()
    table["gas"] = {"molar_mass": "17 g/mol", "viscosity": "0.012 cP", "compressibility": 0.9}
    readings = {"PT-101": 49, "PT-201": 49, "FT-101": 3600, "FT-201": 3600, "TT-101": 15}
    point = steady_point(load_settings({"section": [table]}).section[0], **readings)
    ideal = 0.017 / (8.314462618 * 288.15)
    assert point.density == pytest.approx(ideal * 50.01325e5 / 0.9)
    assert point.inlet_flow * point.density == pytest.approx(ideal * 101325)
