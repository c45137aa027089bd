"""What the rest of the engine asks of a fluid."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from msgspec import Struct

from pipedrift.config.section import Section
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
        self._gauges = (
            *gauge_terms(section, sensors.inlet_pressure.scale, section.inlet_elevation),
            *gauge_terms(section, sensors.outlet_pressure.scale, section.outlet_elevation),
        )
        # A single meter stands for both ends.
        self._inlet_meter = "inlet_flow" if sensors.inlet_flow else "outlet_flow"
        self._outlet_meter = "outlet_flow" if sensors.outlet_flow else "inlet_flow"

    @abstractmethod
    def point(self, values: RoleValues) -> OperatingPoint:
        """The point of a line at rest in these values. NaN goes through to what depends on it."""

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
