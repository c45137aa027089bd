"""Slack flow: where the grade line falls to the vapour pressure, the pipe runs part full."""

from functools import lru_cache

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.hydraulics import water

# Covers a transmitter's zero and the survey; about a metre of water.
SLACK_MARGIN = 1e4


class Profile:
    """A liquid line's surveyed points."""

    def __init__(self, section: Section) -> None:
        self._section = section
        self._positions, elevations = np.array(section.elevations)
        self._climb = section.gravity * (elevations - section.inlet_elevation)
        self._lost = section.pipe.loss_share(self._positions)

    def lowest_margin(self, point: OperatingPoint) -> tuple[float, float]:
        """The least pressure above vapour pressure along the line, in Pa, and its position."""
        section, lost = self._section, self._lost
        if section.branches:
            lost = section.pipe.loss_share(self._positions, point.inlet_flow, point.outlet_flow)
        climb = point.density * self._climb
        drop = climb + (point.inlet_pressure - point.outlet_pressure - climb[-1]) * lost
        lowest = int(drop.argmax())
        vapour = section.vapour_pressure or 0.0
        if section.vapour_pressure is None and section.fluid == "water" and point.temperature:
            vapour = _vapour_pressure(round(point.temperature, 1))
        pressure = point.inlet_pressure + section.atmospheric_pressure - float(drop[lowest])
        return pressure - vapour, self._positions[lowest]


@lru_cache(maxsize=2048)
def _vapour_pressure(temperature: float) -> float:
    return float(water.vapour_pressure(temperature))
