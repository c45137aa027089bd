"""The keys that describe instruments, in TOML and in a section table."""

import pytest
from scipy import constants

from pipedrift import load_settings
from pipedrift.config.files.starter import starter
from pipedrift.config.units import find_unit, parse_quantity
from pipedrift.errors import ConfigError
from tests.support.layouts import METERED, section

DP = {"tag": "DP", "unit": "bar"}
NO_ENDS = {"inlet_pressure": None, "outlet_pressure": None}
GAS = {"fluid": "gas", "gas": {"molar_mass": "17 g/mol", "viscosity": "0.011 cP"}}


def meter(**keys):
    return {"inlet_flow": {"unit": "m3/h", **keys}}


@pytest.mark.parametrize(
    ("text", "si"),
    [
        ("1 atm", constants.atm),
        ("1 at", constants.g * 1e4),
        ("1 lbf/in²", constants.psi),
        ("1 mL/s", 1e-6),
        ("1 ml/s", 1e-6),
    ],
)
def test_units(text, si):
    assert parse_quantity(text, "pressure", "volume flow").si == pytest.approx(si)


def test_megalitres_a_second_are_not_taken_for_millilitres():
    assert find_unit("ML/s") is None


@pytest.mark.parametrize(
    ("sensors", "keys", "said"),
    [
        (meter(tags="A + B"), {}, "tags: must be a list"),
        (meter(tags=["A"], tag="B"), {}, "either tag or tags"),
        (meter(minus=["A"]), {}, "either tag or tags"),
        (meter(tags=["A", "B"], minus=["A"]), {}, "'A' stands twice"),
        (meter(tags=["A", "P1"]), {}, "'P1' is given in"),
        (meter(tag="A", scale=0), {}, "scale of 0"),
        (meter(tag="A", scale="2 * 3"), {}, "scale: should be a valid number"),
        (meter(tag="A", scal=2), {}, "did you mean 'scale'"),
        (meter(tag="A", unit="m3", offset=2), {}, "leave offset out"),
        ({"temperature": {"value": "9 degC", "scale": 2}}, {}, "not to a constant"),
        ({"outlet_pressure": None}, {}, "add outlet_pressure, or differential_pressure"),
        ({"differential_pressure": DP}, {}, "remove one"),
        (NO_ENDS | {"differential_pressure": DP | {"unit": "bara"}}, {}, "not in bar\\(a\\)"),
        (NO_ENDS | {"differential_pressure": DP}, GAS, "a gas needs the pressure itself"),
        ({}, {"branches": [METERED[0] | {"share": 1}]}, "either share, or its meter"),
        ({"outlet_flow": None}, {"branches": [METERED[0], {"at": "9 km", "share": 1}]}, "both"),
        ({}, {"branches": [{"at": "1 km", "flow": {"tag": "B", "unit": "Sm3/h"}}]}, "is for gas"),
        ({}, {"only_when": [{"tag": "XV"}]}, "give either equals"),
        ({}, {"only_when": [{"tag": "XV", "above": 5, "below": 1}]}, "exchange them"),
        ({}, {"window_timezone": "Europe/Berlin"}, 'goes with window = "1 d"'),
    ],
)
def test_a_wrong_description_is_refused_with_its_mend(sensors, keys, said):
    with pytest.raises(ConfigError, match=said):
        load_settings(section(sensors, **keys))


def test_a_section_table_says_the_same_as_toml(tmp_path):
    (path := tmp_path / "sections.csv").write_text(
        "id;length [km];diameter [mm];differential_pressure [bar];inlet_flow.tags [m3/h];"
        "inlet_flow.minus;inlet_flow.scale;branches;only_when\n"
        'main;12;400;DP;A 1,0|B;C;0,5;"3,5 km: S:FT 3.10 [L/s]";"XV 1.0 = Half open; N > 0,5"\n'
    )
    defaults = {"fluid": "water", "sensors": {"temperature": {"value": "12 degC"}}}
    (found,) = load_settings({"section_table": str(path), "defaults": defaults}).section
    sensors = NO_ENDS | meter(tags=["A 1,0", "B"], minus=["C"], scale=0.5) | defaults["sensors"]
    (expected,) = load_settings(
        section(
            sensors | {"differential_pressure": DP, "outlet_flow": None},
            branches=[{"at": "3.5 km", "flow": {"tag": "S:FT 3.10", "unit": "L/s"}}],
            only_when=[{"tag": "XV 1.0", "equals": "Half open"}, {"tag": "N", "above": 0.5}],
        )
    ).section
    for key in ("sensors", "branches", "only_when"):
        assert getattr(found, key) == getattr(expected, key)


def test_a_sum_replaces_a_default_tag():
    config = section(meter(tags=["A", "B"])) | {"defaults": {"sensors": meter(tag="F0")}}
    assert {"A", "B", "F0"} & set(load_settings(config).tags) == {"A", "B"}


def test_init_takes_a_differential_in_place_of_the_pressures_that_a_file_lacks():
    lines = starter({"PDT-7": "mbar", "FT-7": "L/s"}).splitlines()
    assert 'differential_pressure = { tag = "PDT-7", unit = "mbar" }' in lines
    assert not [line for line in lines if line.startswith(("inlet_pressure", "outlet_pressure"))]
