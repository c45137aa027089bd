"""Slack flow: where the grade line falls to the vapour pressure, the pipe runs part full."""

import numpy as np

from pipedrift.config.section import Section
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.hydraulics import water

# Covers a transmitter's zero and the survey; about a metre of water.
SLACK_MARGIN = 1e4


def lowest_margin(section: Section, point: OperatingPoint) -> tuple[float, float]:
    """The least pressure above vapour pressure along the profile, in Pa, and its position."""
    positions, elevations = map(np.array, section.elevations)
    lost = positions / section.length
    if section.branches and min(point.inlet_flow, point.outlet_flow) > 0:
        _, weights = section.pipe.reaches(point.inlet_flow, point.outlet_flow)
        ends = np.append(0, np.cumsum(section.pipe.reach_lengths))
        lost = np.interp(lost, ends, np.append(0, np.cumsum(weights)) / weights.sum())
    climb = point.density * section.gravity * (elevations - section.inlet_elevation)
    fall = point.inlet_pressure - point.outlet_pressure - climb[-1]
    pressure = point.inlet_pressure + section.atmospheric_pressure - climb - fall * lost
    lowest = int(pressure.argmin())
    vapour = section.vapour_pressure or 0.0
    if section.vapour_pressure is None and section.fluid == "water" and point.temperature:
        vapour = float(water.vapour_pressure(point.temperature))
    return float(pressure[lowest]) - vapour, float(positions[lowest])
