"""`[[section]]`: one stretch of pipe between two sets of instruments."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, InstanceOf, PrivateAttr, field_validator, model_validator

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.fields import (
    Acceleration,
    Distance,
    Duration,
    DynamicViscosity,
    Fraction,
    Height,
    KinematicViscosity,
    Length,
    MolarMass,
    Period,
    PlainName,
    Pressure,
    Table,
    Temperature,
    Velocity,
)
from pipedrift.config.sensors import FLOW_KINDS, Sensors
from pipedrift.config.units import Quantity, Unit, parse_quantity, parse_unit
from pipedrift.hydraulics.friction import law_name, roughness_law
from pipedrift.hydraulics.pipe import Pipe


class Branch(Table):
    at: Distance
    share: float = Field(gt=0)


class ProfilePoint(Table):
    at: Distance
    elevation: Height


class ViscosityPoint(Table):
    temperature: Temperature
    viscosity: KinematicViscosity


class Gas(Table):
    molar_mass: MolarMass
    viscosity: DynamicViscosity
    compressibility: float = Field(default=1.0, gt=0.1, lt=2)
    acceleration: bool = True


class Event(Table):
    """Something that an operator did, and that the readings should not be blamed for."""

    kind: Literal["cleaning", "recalibration"]
    time: AwareDatetime
    note: str = Field(default="", max_length=1000)


class Section(Table):
    id: Annotated[str, Field(max_length=200, coerce_numbers_to_str=True), PlainName]
    length: Length
    diameter: Length
    fluid: Literal["water", "liquid", "gas"]
    sensors: Sensors
    inlet_elevation: Height = 0.0
    outlet_elevation: Height = 0.0
    profile: tuple[ProfilePoint, ...] = ()
    branches: tuple[Branch, ...] = ()
    beta: float | None = Field(default=None, ge=0, le=1)
    gas: Gas | None = None
    viscosity_curve: tuple[ViscosityPoint, ...] = ()
    vapour_pressure: Pressure | None = None
    mean_pressure_correction: bool = False
    gravity: Acceleration = 9.80665
    atmospheric_pressure: Pressure = 101325.0
    window: Period = 900.0
    settling_time: Duration | None = None
    standstill_velocity: Velocity = 0.03
    friction_law: str = "colebrook"
    k: float | None = Field(default=None, gt=0)
    minor_losses: Fraction = 0.05
    reference_flow: InstanceOf[Quantity] | None = None
    reference_temperature: Temperature | None = None
    baseline_friction_factor: float | None = Field(default=None, gt=0)
    baseline_period: Period = 86400.0
    pump_efficiency: Annotated[Fraction, Field(le=1)] = 1.0
    energy_price: float | None = Field(default=None, ge=0)  # for a kWh
    cleaning_cost: float | None = Field(default=None, ge=0)
    lateness: Duration | None = None  # overrides `input.lateness`
    events: tuple[Event, ...] = ()
    alerts: AlertSettings = AlertSettings()

    # As the length and the diameter were written, for messages and reports.
    _units: tuple[Unit, Unit] = PrivateAttr()

    @model_validator(mode="wrap")
    @classmethod
    def _remember_units(cls, given: Any, build: Callable[[Any], Self]) -> Self:
        section = build(given)
        if isinstance(given, Mapping):
            along, across = (
                parse_quantity(given[k], "length").unit for k in ("length", "diameter")
            )
            section._units = (
                along,
                parse_unit("in" if across.symbol in ("in", "ft") else "mm", "length"),
            )
        return section

    @property
    def distance_unit(self) -> Unit:
        return self._units[0]

    @property
    def thickness_unit(self) -> Unit:
        return self._units[1]

    @cached_property
    def pipe(self) -> Pipe:
        return Pipe(
            length=self.length,
            diameter=self.diameter,
            rise=self.outlet_elevation - self.inlet_elevation,
            gravity=self.gravity,
            branches=tuple(sorted((branch.at, branch.share) for branch in self.branches)),
            given_beta=self.beta,
        )

    @cached_property
    def elevations(self) -> tuple[list[float], list[float]]:
        """Positions and elevations of the profile, from the inlet to the outlet."""
        points = {point.at: point.elevation for point in self.profile}
        points |= {0.0: self.inlet_elevation, self.length: self.outlet_elevation}
        positions = sorted(points)
        return positions, [points[at] for at in positions]

    @field_validator("reference_flow", mode="before")
    @classmethod
    def _read_flow(cls, text: Any) -> Quantity:
        flow = parse_quantity(text, *FLOW_KINDS)
        if flow.number <= 0:
            raise ValueError("must be above zero")
        return flow

    @field_validator("friction_law")
    @classmethod
    def _law_depends_on_roughness(cls, name: str) -> str:
        roughness_law(name)
        return law_name(name)

    @model_validator(mode="after")
    def _geometry_fits(self) -> Self:
        if self.diameter >= self.length:
            raise ValueError("the diameter exceeds the length; check their units")
        if self.window < 1:
            raise ValueError("window must be at least 1 s")
        if self.branches and self.beta is not None:
            raise ValueError("give branches or beta, not both")
        for place in (*(b.at for b in self.branches), *(p.at for p in self.profile)):
            if place > self.length:
                raise ValueError(
                    f"at = {place:g} m lies beyond the length of {self.length:g} m; "
                    "measure positions from the section's inlet"
                )
        ends = {0.0: self.inlet_elevation, self.length: self.outlet_elevation}
        if any(abs(ends.get(p.at, p.elevation) - p.elevation) > 1 for p in self.profile):
            raise ValueError("the profile's ends differ from inlet_elevation and outlet_elevation")
        if self.pipe.has_branches and not (self.sensors.inlet_flow and self.sensors.outlet_flow):
            raise ValueError("a section with branches needs both inlet_flow and outlet_flow")
        return self

    @model_validator(mode="after")
    def _fluid_is_described(self) -> Self:
        sensors = self.sensors
        if self.fluid != "liquid" and (
            sensors.density or sensors.viscosity or self.viscosity_curve
        ):
            raise ValueError('density, viscosity and viscosity_curve belong to fluid = "liquid"')
        if (self.fluid == "gas") != (self.gas is not None):
            raise ValueError(
                'fluid = "gas" goes with gas = { molar_mass = "17 g/mol", viscosity = "0.011 cP" }'
            )
        if sensors.temperature is None and (self.fluid != "liquid" or self.viscosity_curve):
            raise ValueError(
                'add a temperature sensor, or a constant: temperature = { value = "10 degC" }'
            )
        if self.fluid == "liquid" and not sensors.density:
            raise ValueError('fluid = "liquid" needs a density sensor or constant')
        if self.fluid == "liquid" and bool(sensors.viscosity) == bool(self.viscosity_curve):
            raise ValueError('fluid = "liquid" needs either sensors.viscosity or viscosity_curve')
        curve = sorted((point.temperature, point.viscosity) for point in self.viscosity_curve)
        if len(curve) == 1 or any(a[0] == b[0] or a[1] <= b[1] for a, b in pairwise(curve)):
            raise ValueError("viscosity_curve needs two or more points that fall with temperature")
        return self

    @model_validator(mode="after")
    def _units_suit_the_fluid(self) -> Self:
        units = [sensor.scale for _, sensor in self.sensors.given()]
        units += [self.reference_flow.unit] if self.reference_flow else []
        for unit in units:
            if self.fluid == "gas" and unit.kind in ("volume flow", "head"):
                raise ValueError(
                    f"{unit.symbol} does not suit a gas; give flow as mass (kg/s) or standard "
                    "volume (Sm3/h), and pressure as such (bara, barg)"
                )
            if self.fluid != "gas" and unit.kind == "standard flow":
                raise ValueError(f"{unit.symbol} is for gas; give a liquid's flow as m3/h or t/h")
        return self
