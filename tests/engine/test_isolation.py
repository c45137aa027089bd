"""An error in one section stops that section alone."""

import numpy as np
import pytest

from pipedrift import Engine, Readings, load_settings
from pipedrift.offline.simulation.line import START_MS

MINUTES, POISONED_FROM = 1200, 600


def oil_line(name):
    sensors = {
        "inlet_pressure": {"tag": f"{name}.p1", "unit": "bar"},
        "outlet_pressure": {"tag": f"{name}.p2", "unit": "bar"},
        "inlet_flow": {"tag": f"{name}.q", "unit": "t/h"},
        "density": {"tag": f"{name}.d", "unit": "kg/m3", "min": "0 kg/m3"},
        "viscosity": {"value": "5 cP"},
    }
    pipe = {"length": "20 km", "diameter": "400 mm", "fluid": "liquid"}
    return {"id": name, **pipe, "sensors": sensors}


def run(poisoned, batch):
    noise = np.random.default_rng(0).normal(1, 0.0005, (MINUTES, 8))
    values = np.tile([9.0, 3.0, 500.0, 850.0], 2) * noise
    if poisoned:
        values[POISONED_FROM : POISONED_FROM + 60, 3] = 0.0
    tag = np.tile(np.arange(8), MINUTES)
    time = START_MS + 60_000 * np.repeat(np.arange(MINUTES), 8)
    readings = Readings(tag, time, values.ravel(), tag >= 0)
    engine = Engine(load_settings({"section": [oil_line("a"), oil_line("b")]}))
    results = engine.process(readings[:0])
    for start in range(0, len(readings), batch):
        results.extend(engine.process(readings[start : start + batch]))
    return results


@pytest.mark.parametrize("batch", [500, 8 * MINUTES])
def test_a_density_of_zero_stops_its_own_section_from_that_window_on(batch):
    healthy, found = run(False, batch), run(True, batch)
    assert (list(found.failures), healthy.failures) == (["a"], {})
    assert found.tracebacks["a"].startswith("Traceback")
    cut = START_MS + 60_000 * POISONED_FROM
    expected = [each for each in healthy.estimates if each.section == "b" or each.time <= cut]
    assert {each.section for each in expected} == {"a", "b"}
    assert found.estimates == expected
