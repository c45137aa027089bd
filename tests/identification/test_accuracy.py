"""What constants do to the intervals, against the friction that their errors really cause."""

import math

import pytest
from CoolProp.CoolProp import PropsSI
from fluids.friction import Clamond

from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.reference import Usage
from tests.support.fluids import section_of

ENDS = {"inlet_pressure": "bar", "outlet_pressure": "bar"}
ENDS |= {"inlet_flow": {"tag": "F", "unit": "kg/s", "accuracy": "0.001 %"}}
USAGE = Usage(temperature=286.15, density=900.0, viscosity=1e-5, outlet_ratio=1.0, loss=2e5)


def section(fluid="water", keys=(), **roles):
    return section_of(ENDS | roles, length="9 km", diameter="300 mm", fluid=fluid, **dict(keys))


def water_friction(celsius, roughness):
    state = ("T", celsius + 273.15, "P", 3e5, "Water")
    return Clamond(0.3 * PropsSI("D", *state) / PropsSI("V", *state), roughness)


def change_sd(described, wall_slope, days):
    growth, most = accuracy.seasons(described, USAGE, wall_slope)
    return min(growth * days * 86_400_000, most)


def slope(roughness):
    return math.log(Clamond(2.6e5, roughness) / Clamond(2.4e5, roughness)) / math.log(2.6 / 2.4)


@pytest.mark.parametrize("roughness", [1e-5, 3e-4, 2e-3])
def test_a_guessed_temperature_allows_for_the_seasons_as_far_as_the_wall_feels_them(roughness):
    guessed = section(temperature={"value": "13 degC"})
    swing = math.log(water_friction(5, roughness) / water_friction(21, roughness))
    assert swing < 2 * change_sd(guessed, slope(roughness), 90) < 1.3 * swing
    level = accuracy.level_sd(guessed, USAGE, 0.0, slope(roughness))
    assert 2 * level == pytest.approx(math.hypot(swing / 2, 0.0022), rel=0.1)


def test_the_wander_grows_from_nothing_and_levels_off():
    guessed = section(temperature={"value": "13 degC"})
    day_0, week, season, years = (change_sd(guessed, -0.15, days) for days in (0, 7, 100, 1000))
    assert day_0 == 0 < week < season / 8
    assert season == years


def test_a_stated_accuracy_narrows_it_and_a_thermometer_removes_it():
    guess, stated, measured = (
        change_sd(section(temperature=sensor), -0.15, 90)
        for sensor in ({"value": "13 degC"}, {"value": "13 degC", "accuracy": "1.8 degF"}, "degC")
    )
    assert (stated, measured) == (pytest.approx(guess / 8), 0)


@pytest.mark.parametrize(
    ("density", "viscosity"), [("2 %", "10 %"), ("18 kg/m3", "1 cSt"), ("0.018 g/cm3", "0.9 cP")]
)
def test_density_counts_in_full_and_viscosity_by_the_slope(density, viscosity):
    oil = section(
        "liquid",
        density={"value": "900 kg/m3", "accuracy": density},
        viscosity={"value": "10 cSt", "accuracy": viscosity},
    )
    for exponent in (0.25, 1.0):
        bound = math.hypot(0.02, exponent * 0.1)
        assert 2 * accuracy.level_sd(oil, USAGE, 0, -exponent) == pytest.approx(bound, rel=0.005)


def test_a_gas_whose_z_is_not_stated_holds_that_of_methane():
    usage = Usage(temperature=283.15, outlet_ratio=1.0, inlet_pressure_max=69e5)
    gas = {"molar_mass": "16.04 g/mol", "viscosity": "0.012 cP"}
    unstated, stated = (
        2 * accuracy.level_sd(section("gas", {"gas": gas | z}, temperature="K"), usage, 0.0)
        for z in ({}, {"compressibility": 0.86})
    )
    assert stated < 0.02 < -math.log(PropsSI("Z", "T", 283.15, "P", 70e5, "Methane")) < unstated
