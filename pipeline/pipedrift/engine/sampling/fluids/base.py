"""What the rest of the engine asks of a fluid."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

from msgspec import Struct

from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import PRESSURES
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.fluids.linefill import LineFill
from pipedrift.engine.sampling.fluids.linepack import LinePack
from pipedrift.engine.sampling.fluids.units import gauge_terms

# Each configured role's value in the SI unit of its kind; NaN where its sensor gave none.
RoleValues = Mapping[str, float]


class FluidState(Struct):
    """What a fluid remembers between windows. Plain water needs neither."""

    line_fill: LineFill | None = None
    line_pack: LinePack | None = None

    @property
    def is_assumed(self) -> bool:
        """Whether part of the line still holds what it was guessed to hold at the start."""
        return self.line_fill is not None and self.line_fill.assumed > 0

    @property
    def is_unknown(self) -> bool:
        """Whether part of the line holds what entered it unmeasured."""
        return self.line_fill is not None and self.line_fill.unknown > 0


class Fluid(ABC):
    """Turns one section's sensor values into operating points."""

    def __init__(self, section: Section) -> None:
        self.section, sensors = section, section.sensors
        elevations = section.inlet_elevation, section.outlet_elevation, 0.0
        self._gauges = [
            (place, role, *gauge_terms(section, gauge.scale, elevations[place]))
            for place, role in enumerate(PRESSURES)
            if (gauge := getattr(sensors, role))
        ]
        self._offtakes = section.offtakes
        # A single meter stands for both ends.
        self._inlet_meter = "inlet_flow" if sensors.inlet_flow else "outlet_flow"
        self._outlet_meter = "outlet_flow" if sensors.outlet_flow else "inlet_flow"

    def _pressures(
        self, values: RoleValues, densities: tuple[float, float, float] = (0.0, 0.0, 0.0)
    ) -> tuple[float, float, float]:
        """The gauge pressures at both ends, and their difference. The densities are for heads."""
        found = [math.nan] * len(PRESSURES)
        for place, role, zero, is_head in self._gauges:
            weight = densities[place] * self.section.gravity if is_head else 1.0
            found[place] = (values[role] - zero) * weight
        (inlet, outlet, difference), sensors = found, self.section.sensors
        if not sensors.differential_pressure:
            return inlet, outlet, inlet - outlet
        if sensors.inlet_pressure:
            return inlet, inlet - difference, difference
        return outlet + difference, outlet, difference

    def _end_flows(self, inlet: float, outlet: float, taken: float) -> tuple[float, float]:
        """An end without a meter has the other's flow, but for what is `taken` between them."""
        if self._inlet_meter != self._outlet_meter:
            return inlet, outlet
        if self._inlet_meter == "inlet_flow":
            return inlet, inlet - taken
        return outlet + taken, outlet

    @abstractmethod
    def point(self, values: RoleValues) -> OperatingPoint:
        """The point of a steady line at these values. NaN goes through to what depends on it."""

    def follow(self, state: FluidState, end: int, values: RoleValues) -> OperatingPoint:
        """The point of the window that ends at `end`. Call it once for each window, in order."""
        return self.point(values)

    @abstractmethod
    def properties_at(
        self, temperature: float, usual_temperature: float | None, density: float, viscosity: float
    ) -> tuple[float, float]:
        """The usual density and kinematic viscosity at another temperature."""

    @abstractmethod
    def wave_speed(self, point: OperatingPoint) -> float:
        """Of a pressure wave, in m/s."""
