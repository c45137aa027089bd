"""What the rest of the engine asks of a fluid."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from msgspec import Struct, field

from pipedrift.config.section import Section
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.fluids.linefill import LineFill
from pipedrift.engine.sampling.fluids.units import gauge_pressure, volume_flow

# Each configured role's value in the SI unit of its kind; NaN where its sensor gave none.
RoleValues = Mapping[str, float]


class FluidState(Struct):
    """What a fluid remembers between windows."""

    line_fill: LineFill = field(default_factory=LineFill)

    @property
    def is_assumed(self) -> bool:
        """Whether part of the line still holds what it was guessed to hold at the start."""
        return bool(self.line_fill.volumes) and self.line_fill.assumed > 0

    @property
    def is_unknown(self) -> bool:
        """Whether part of the line holds what entered it unmeasured."""
        return self.line_fill.unknown > 0


class Fluid(ABC):
    """Turns one section's sensor values into operating points."""

    def __init__(self, section: Section) -> None:
        self.section = section

    @abstractmethod
    def point(self, values: RoleValues) -> OperatingPoint:
        """The point of a line at rest in these values. NaN goes through to what depends on it."""

    def follow(self, state: FluidState, end: int, values: RoleValues) -> OperatingPoint:
        """The point of the window that ends at `end`, given the windows before it."""
        return self.point(values)

    @abstractmethod
    def properties_at(
        self, temperature: float, usual_temperature: float | None, density: float, viscosity: float
    ) -> tuple[float, float]:
        """The usual density and kinematic viscosity at another temperature."""

    @abstractmethod
    def wave_speed(self, point: OperatingPoint) -> float:
        """Of a pressure wave, in m/s."""

    def pack_per_pascal(self, point: OperatingPoint) -> float:
        """The m³ more that the line holds when its mean pressure rises by 1 Pa."""
        return 0.0

    def _pressures(
        self, values: RoleValues, inlet_density: float, outlet_density: float
    ) -> tuple[float, float]:
        section, sensors = self.section, self.section.sensors
        inlet, outlet = values["inlet_pressure"], values["outlet_pressure"]
        return (
            gauge_pressure(section, sensors.inlet_pressure.scale, inlet, inlet_density),
            gauge_pressure(section, sensors.outlet_pressure.scale, outlet, outlet_density),
        )

    def _flows(
        self, values: RoleValues, inlet_density: float, outlet_density: float
    ) -> tuple[float, float]:
        """Both end flows. A single meter stands for both."""
        section, flows = self.section, []
        if meter := section.sensors.inlet_flow:
            flows.append(volume_flow(section, meter.scale, values["inlet_flow"], inlet_density))
        if meter := section.sensors.outlet_flow:
            flows.append(volume_flow(section, meter.scale, values["outlet_flow"], outlet_density))
        return flows[0], flows[-1]
