"""Whatever the sensors read, a fluid gives a point or says that it is not known."""

import math

import numpy as np
import pytest

from pipedrift import load_settings
from pipedrift.engine.sampling.conditions import flow_regime
from pipedrift.engine.sampling.fluids.base import FluidState
from pipedrift.offline.simulation.gas_line import GasLine
from pipedrift.offline.simulation.line import Line
from pipedrift.offline.simulation.oil_line import OilLine
from tests.support.fluids import follow, windows_of

SHAPE = {"days": 1, "length": 9e3, "diameter": 0.5}
BRANCHED = {"branches": ((0, 1), (4e3, 1), (9e3, 1)), "reaches": ((3e3, 0.5, 1), (6e3, 0.4, 2))}
BATCHES = {"density": {"tag": "D", "unit": "kg/m3"}, "inlet_flow": {"tag": "FT-101", "unit": "t/h"}}


# A ResourceWarning here would be about an earlier test's garbage, which Hypothesis collects.
@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize("keys", [{}, {"beta": 0.4}, BRANCHED])
@pytest.mark.parametrize(
    ("line", "sensors"),
    [
        (Line(**SHAPE), {"outlet_temperature": {"tag": "TT-201", "unit": "degC"}}),
        (GasLine(**SHAPE, hydrogen=((0, 0.1),)), {}),
        (OilLine(**SHAPE, doses=((0, 9),)), BATCHES),
    ],
)
def test_wild_readings_raise_nothing_and_are_forgotten(line, sensors, keys):
    table = line.section_table() | {key: keys[key] for key in keys.keys() & {"beta"}}
    if "branches" in keys:
        shaped = Line(**SHAPE, **keys).section_table()
        table |= {key: shaped[key] for key in keys}
    table["sensors"] |= sensors
    section = load_settings({"section": [table]}).section[0]
    usual = {"D": 860, "TT-201": 12} | windows_of(line)[1][0]
    random, state = np.random.default_rng(0), FluidState()

    def wild(tag, value):
        flow = tag.startswith("FT")
        choices = [0, -1, -1e-9, 1e-9, 30] if flow else [0, -0.5, 0.5, 2] * (tag != "D") + [1.1]
        return value * random.choice([math.nan, *choices]) if random.random() < 0.25 else value

    windows = [
        {tag: wild(tag, value) for tag, value in usual.items()} if random.random() < 0.9 else None
        for _ in range(600)
    ]
    for point in follow(section, windows, state):
        if point.is_known and flow_regime(section, point) is None:
            assert point.loading(section.pipe).weight > 0
            assert point.density > 0 < point.viscosity
    after = follow(section, [usual] * 60, state, len(windows))[-1]
    fresh = follow(section, [usual] * 60)[-1]
    assert not state.is_unknown
    for name in ("loss", "density", "viscosity", "dose"):
        assert getattr(after, name) == pytest.approx(getattr(fresh, name), rel=1e-4)
