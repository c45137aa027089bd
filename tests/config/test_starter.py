"""`init` proposes a tag only on evidence."""

import tomllib

import pytest

from pipedrift.config.files.starter import starter


def proposed(tags, correlation=0.0):
    units = dict(tag if isinstance(tag, tuple) else (tag, None) for tag in tags)
    sensors = tomllib.loads(starter(units, lambda *_: correlation))["section"][0]["sensors"]
    return {role: each["tag"] for role, each in sensors.items() if each.get("tag", "?") != "?"}


def test_the_loss_rises_with_the_flow_from_inlet_to_outlet():
    tags = ["PT-101", "PT-201", "FT-101", "FT-201"]
    assert list(proposed(tags, 0.9).values()) == tags
    assert list(proposed(tags, -0.9).values()) == ["PT-201", "PT-101", "FT-201", "FT-101"]
    assert proposed(tags, 0.2) == {}


def test_names_give_the_ends():
    assert proposed(["Pout", "InletPressure", "Q", "Water temp", "Air temp", "PDT-1"]) == {
        "inlet_pressure": "InletPressure",
        "outlet_pressure": "Pout",
        "inlet_flow": "Q",
        "temperature": "Water temp",
    }


@pytest.mark.parametrize(
    "tags",
    [
        ["compressor_speed", "precipitation", "overflow_count", "attempts"],
        ["PT-1", "PT-2", "PT-3"],
        ["Suction pressure", "Discharge pressure"],
        ["Pump inlet pressure", "Pump outlet pressure"],
        ["Inlet pressure A", "Inlet pressure B", "Flow setpoint"],
        [("Inlet length", "m"), ("Tank", "m3"), ("Motor", "degC")],
    ],
)
def test_a_doubt_is_left_as_a_gap(tags):
    assert proposed(tags, 0.9) == {}
