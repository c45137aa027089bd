"""A section's fluid model on its own, without windows, checks or an estimator."""

import math

import numpy as np

from pipedrift import load_settings
from pipedrift.engine.sampling.conditions import constants
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.engine.sampling.fluids.base import FluidState
from pipedrift.offline.simulation.line import START_MS

PERFECT_INSTRUMENTS = {"flow_noise": 0, "pressure_noise": 0, "offsets": (0, 0), "gains": (0, 0)}


def section_of(units, **keys):
    """Each role of `units` has a tag of its own name, unless it is given as a table."""
    sensors = {
        role: {"tag": role, "unit": unit} if isinstance(unit, str) else unit
        for role, unit in units.items()
    }
    return load_settings({"section": [{"id": "line", "sensors": sensors, **keys}]}).section[0]


def values_of(section, readings):
    """By role and in SI, from a reading for each tag."""
    given = section.sensors.given()
    return constants(section) | {
        r: s.scale.to_si(float(readings[s.tag])) for r, s in given if s.tag
    }


def steady_point(section, **readings):
    return fluid_of(section).point(values_of(section, readings))


def follow(section, windows, state=None, first=0):
    """The points of consecutive windows, each given by its mean readings or as None for a gap."""
    fluid, state = fluid_of(section), state or FluidState()
    return [
        fluid.follow(state, START_MS + 900_000 * number, values_of(section, readings))
        for number, readings in enumerate(windows, first + 1)
        if readings
    ]


def windows_of(line, without=None):
    """A simulated line's section, less one sensor, and the mean readings of each window."""
    table, (_, record) = line.section_table(), line.record()
    table["sensors"].pop(without, None)
    means = record.reshape(len(record), -1, round(900 / line.interval)).mean(axis=2)
    windows = [dict(zip(line.tags, each, strict=True)) for each in means.T]
    return load_settings({"section": [table]}).section[0], windows


def reynolds_and_friction(section, points):
    """Of each point, as the estimator sees it."""
    pipe, found = section.pipe, []
    for point in points:
        loading = point.loading(pipe)
        friction = point.forward().loss / (pipe.resistance(point.density) * loading.weight)
        found.append((pipe.reynolds(math.exp(loading.mean), point.viscosity), friction))
    return np.transpose(found)
