"""A section's keys that must agree with one another."""

import pytest

from pipedrift import load_settings
from pipedrift.errors import ConfigError
from pipedrift.offline.simulation.gas_line import GasLine
from pipedrift.offline.simulation.line import Line
from pipedrift.offline.simulation.oil_line import OilLine

WATER, GAS, OIL = Line(), GasLine(), OilLine()
PPM, PERCENT = {"tag": "X", "unit": "ppm"}, {"tag": "X", "unit": "mol%"}
KELVIN, LEVEL = {"tag": "X", "unit": "K"}, {"tag": "X", "unit": "mAOD"}


def load(line, sensors=(), **keys):
    table = line.section_table() | keys
    table["sensors"] |= dict(sensors)
    return load_settings({"section": [table]}).section[0]


def gas(**keys):
    return {"gas": {"viscosity": "0.012 cP", **keys}}


def reach(length, diameter="600 mm", **keys):
    return {"length": length, "diameter": diameter, **keys}


@pytest.mark.parametrize(
    ("line", "keys", "told"),
    [
        (WATER, {"sensors": {"hydrogen": PERCENT}}, "sensors.hydrogen needs"),
        (GAS, {"sensors": {"hydrogen": PERCENT}, **gas(molar_mass="17 g/mol")}, "gas.composition"),
        (GAS, {"sensors": {"drag_reducer": PPM}}, "sensors.drag_reducer is for liquids"),
        (WATER, gas(composition={"methane": 1}), 'gas.composition goes with fluid = "gas"'),
        (WATER, {"sensors": {"ground_temperature": KELVIN}}, "ground_temperature needs outlet_"),
        (
            OIL,
            {"viscosity_curve": [], "sensors": {"viscosity": {"value": "8 cSt"}}},
            "outlet_temperature and ground_temperature need viscosity_curve",
        ),
        (GAS, gas(composition={"methane": 0.9, "ethane": 0.06}), "composition: .* sum to 0.96"),
        (GAS, gas(composition={"methane": 94, "ethane": 6}), "composition: .* 92 % as 0.92"),
        (GAS, gas(composition={}), "composition: .* sum to 0"),
        (GAS, gas(composition={"methane": 1.1, "ethane": -0.1}), "ethane must not be negative"),
        (GAS, gas(composition={"metane": 1}), "composition: .*did you mean 'methane'"),
        (GAS, gas(composition={"methane": 1}, compressibility=0.9), "compressibility follows from"),
        (GAS, gas(composition={"methane": 1}, molar_mass="16 g/mol"), "molar_mass follows from"),
        (GAS, gas(), "give composition"),
        (GAS, {"sensors": {"inlet_flow": {"tag": "X", "unit": "m3"}}}, "sensors.inlet_flow: m3"),
        (WATER, {"reaches": [reach("10 km"), reach("19 km")]}, "reaches sum to 29000 m"),
        (WATER, {"reaches": [reach("30 km", "600 m")]}, "reaches: a diameter of 600 m"),
        (WATER, {"reaches": [reach("30 km", pipes=0)]}, r"reaches\[1\].pipes"),
        (WATER, {"reaches": [reach("30 km")], "beta": 0.5}, "reaches flow leaves; give branches"),
        (WATER, {"profile": [{"at": "31 km", "elevation": "5 m"}]}, "profile: at = 31000 m"),
        (WATER, {"sensors": {"inlet_pressure": LEVEL}}, "give inlet_elevation and outlet_"),
    ],
)
def test_a_key_that_does_not_fit_is_named(line, keys, told):
    with pytest.raises(ConfigError, match=told):
        load(line, **keys)


def test_a_rounded_analysis_in_other_spellings_is_taken():
    found = load(GAS, **gas(composition={"Methane": 0.901, "n-butane": 0.05, "CO2": 0.051})).gas
    assert [name for name, _ in found.components] == ["carbon_dioxide", "methane", "n_butane"]
    assert sum(found.composition.values()) == pytest.approx(1)
    grams = (0.901 * 16.043 + 0.05 * 58.122 + 0.051 * 44.010) / 1.002
    assert found.molar_mass == pytest.approx(grams / 1000, rel=1e-4)


def test_rounded_reaches_are_stretched_to_the_length():
    layout = load(WATER, reaches=[reach("9.99 km")] * 3).pipe.layout
    assert [each.length for each in layout] == pytest.approx([10e3] * 3)
