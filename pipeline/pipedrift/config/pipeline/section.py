"""`[[section]]`: one stretch of pipe between two sets of instruments."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, InstanceOf, PrivateAttr, field_validator, model_validator

from pipedrift.config.connections.input import Zone
from pipedrift.config.fields import (
    Acceleration,
    Bore,
    Distance,
    Duration,
    Efficiency,
    Fraction,
    Height,
    KinematicViscosity,
    Length,
    Period,
    Pressure,
    Roughness,
    Table,
    Temperature,
    Velocity,
)
from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.gas import Gas as Gas
from pipedrift.config.pipeline.only_when import Condition
from pipedrift.config.pipeline.plan import CleaningLimits, Id
from pipedrift.config.pipeline.plan import Event as Event
from pipedrift.config.pipeline.sensors import FLOW_KINDS, OFFTAKE, FlowSensor, Sensor, Sensors
from pipedrift.config.units import Quantity, Unit, parse_positive, parse_quantity, parse_unit
from pipedrift.hydraulics.friction import law_name, roughness_law
from pipedrift.hydraulics.pipe import Pipe

_LENGTHS_TOLERANCE = 0.002  # of the length: reaches rounded to 0.1 km on a line of 50 km
_ENDS_TOLERANCE = 1.0  # m between the profile and the elevation of a gauge on the pipe
_MAX_PIPES = 100
_MAX_BORE_RATIO = 20.0  # beyond it, inches or millimetres were taken for another unit
_SHORTEST_WINDOW, _DAY = 1.0, 86400.0  # s


class Branch(Table):
    """An offtake, with either its `share` of the unmetered flow or its own `flow` meter."""

    at: Distance
    share: float | None = Field(default=None, gt=0)
    flow: FlowSensor | None = None

    @model_validator(mode="after")
    def _is_metered_or_shared(self) -> Self:
        if (self.share is None) == (self.flow is None):
            raise ValueError("give either share, or its meter as flow = { tag, unit }")
        return self


class Reach(Table):
    """A stretch of one bore, with `pipes` identical pipes in parallel."""

    length: Length
    diameter: Bore
    pipes: int = Field(default=1, ge=1, le=_MAX_PIPES)


class ProfilePoint(Table):
    at: Distance
    elevation: Height


class ViscosityPoint(Table):
    temperature: Temperature
    viscosity: KinematicViscosity


class Section(Table):
    id: Id
    length: Length
    diameter: Bore
    fluid: Literal["water", "liquid", "gas"]
    sensors: Sensors
    inlet_elevation: Height = 0.0
    outlet_elevation: Height = 0.0
    profile: tuple[ProfilePoint, ...] = ()
    reaches: tuple[Reach, ...] = ()
    branches: tuple[Branch, ...] = ()
    beta: float | None = Field(default=None, ge=0, le=1)
    gas: Gas | None = None
    viscosity_curve: tuple[ViscosityPoint, ...] = ()
    vapour_pressure: Pressure | None = None
    mean_pressure_correction: bool = False
    gravity: Acceleration = 9.80665
    atmospheric_pressure: Pressure = 101325.0
    window: Period = 900.0
    window_timezone: Zone | None = None  # at whose midnights windows of a day begin
    only_when: tuple[Condition, ...] = ()
    settling_time: Duration | None = None
    standstill_velocity: Velocity = 0.03
    friction_law: str = "colebrook"
    k: float | None = Field(default=None, gt=0)
    minor_losses: Fraction = 0.05
    reference_flow: InstanceOf[Quantity] | None = None
    reference_temperature: Temperature | None = None
    baseline_friction_factor: float | None = Field(default=None, gt=0)
    baseline_period: Period = 86400.0
    clean_roughness: Roughness | None = None
    pump_efficiency: Annotated[Efficiency, Field(le=1)] = 1.0
    energy_price: float | None = Field(default=None, ge=0)  # for a kWh
    cleaning_cost: float | None = Field(default=None, ge=0)
    cleaning_limits: CleaningLimits = CleaningLimits()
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
        """The unit in which the length was written."""
        return self._units[0]

    @property
    def thickness_unit(self) -> Unit:
        """Inches where the diameter was written in inches or feet, else millimetres."""
        return self._units[1]

    @property
    def offtakes(self) -> dict[str, FlowSensor]:
        """The branches' meters by role, from the inlet on."""
        meters = (each.flow for each in self._branches_in_order() if each.flow)
        return {
            f"{OFFTAKE}{n} ({each.tag or 'constant'})": each for n, each in enumerate(meters, 1)
        }

    def roles(self) -> list[tuple[str, Sensor]]:
        """Each sensor with its role, those of branches too."""
        given = self.sensors.given()
        return [*given, *self.offtakes.items()] if self.branches else given

    @property
    def tags(self) -> tuple[str, ...]:
        """Every tag that it reads, once."""
        measured = [tag for _, sensor in self.roles() for tag, _ in sensor.terms]
        return tuple(dict.fromkeys(measured + [each.tag for each in self.only_when]))

    @property
    def has_unmetered_branches(self) -> bool:
        return self.beta is not None or any(each.share for each in self.branches)

    def _branches_in_order(self) -> list[Branch]:
        return sorted(self.branches, key=lambda each: (each.at, each.share or 0.0))

    @cached_property
    def pipe(self) -> Pipe:
        """The section's geometry."""
        branches = self._branches_in_order()
        # Without readings, as in a twin, a metered branch gets the mean share of the others.
        shares = [each.share for each in branches if each.share] or [1.0]
        usual = sum(shares) / len(shares)
        profile = zip(*self.elevations, strict=True) if self.profile else ()
        return Pipe(
            length=self.length,
            diameter=self.diameter,
            rise=self.outlet_elevation - self.inlet_elevation,
            gravity=self.gravity,
            branches=tuple((each.at, each.share or usual) for each in branches),
            metered=tuple(n for n, each in enumerate(branches) if each.flow),
            given_beta=self.beta,
            bores=tuple((each.length, each.diameter, each.pipes) for each in self.reaches),
            profile=tuple((at, elevation - self.inlet_elevation) for at, elevation in profile),
        )

    @cached_property
    def elevations(self) -> tuple[list[float], list[float]]:
        """Positions and elevations of the profile, from the inlet to the outlet."""
        points = {point.at: point.elevation for point in self.profile}
        points |= {0.0: self.inlet_elevation, self.length: self.outlet_elevation}
        positions = sorted(points)
        return positions, [points[at] for at in positions]

    @cached_property
    def viscosity_points(self) -> tuple[tuple[float, float], ...]:
        """The viscosity curve's temperatures and viscosities, in rising temperature."""
        return tuple(sorted((each.temperature, each.viscosity) for each in self.viscosity_curve))

    @field_validator("reference_flow", mode="before")
    @classmethod
    def _read_flow(cls, text: Any) -> Quantity:
        return parse_positive(text, *FLOW_KINDS)

    @field_validator("friction_law")
    @classmethod
    def _law_depends_on_roughness(cls, name: str) -> str:
        roughness_law(name)
        return law_name(name)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.diameter >= self.length:
            raise ValueError("the diameter exceeds the length; check their units")
        if self.window < _SHORTEST_WINDOW:
            raise ValueError(f"window must be at least {_SHORTEST_WINDOW:g} s")
        if self.window_timezone and self.window != _DAY:
            raise ValueError('window_timezone goes with window = "1 d"')
        if not self.sensors.end_pressures and (self.gas or self.mean_pressure_correction):
            raise ValueError(
                f"{'a gas' if self.gas else 'mean_pressure_correction'} needs the pressure itself; "
                "add inlet_pressure or outlet_pressure to differential_pressure"
            )
        if self.cleaning_limits.inlet_pressure and not self.sensors.end_pressures:
            raise ValueError(
                "a limit on inlet_pressure needs an end pressure beside differential_pressure"
            )
        if self.branches or self.beta is not None:
            self._check_branches()
        if self.profile:
            self._check_profile()
        if self.reaches:
            self._check_reaches()
        self._check_fluid()
        self._check_units()
        return self

    def _check_position(self, key: str, place: float) -> None:
        if place > self.length:
            raise ValueError(
                f"{key}: at = {place:g} m lies beyond the length of {self.length:g} m; "
                "measure positions from the section's inlet"
            )

    def _check_branches(self) -> None:
        if self.branches and self.beta is not None:
            raise ValueError("give branches or beta, not both")
        for branch in self.branches:
            self._check_position("branches", branch.at)
        if self.has_unmetered_branches and not (
            self.sensors.inlet_flow and self.sensors.outlet_flow
        ):
            raise ValueError(
                "a section with branches needs both inlet_flow and outlet_flow, unless each "
                "branch has its own flow"
            )

    def _check_profile(self) -> None:
        ends = {0.0: self.inlet_elevation, self.length: self.outlet_elevation}
        for point in self.profile:
            self._check_position("profile", point.at)
            if abs(ends.get(point.at, point.elevation) - point.elevation) > _ENDS_TOLERANCE:
                raise ValueError(
                    "the profile's ends differ from inlet_elevation and outlet_elevation"
                )

    def _check_reaches(self) -> None:
        total = sum(reach.length for reach in self.reaches)
        if abs(total / self.length - 1) > _LENGTHS_TOLERANCE:
            raise ValueError(
                f"the reaches sum to {total:g} m and the length is {self.length:g} m; "
                "list every reach from the inlet to the outlet"
            )
        if self.beta is not None:
            raise ValueError("beta does not say in which of the reaches flow leaves; give branches")
        for reach in self.reaches:
            if not 1 / _MAX_BORE_RATIO < reach.diameter / self.diameter < _MAX_BORE_RATIO:
                raise ValueError(
                    f"reaches: a diameter of {reach.diameter:g} m is far from the section's "
                    f"{self.diameter:g} m; check their units"
                )

    def _check_fluid(self) -> None:
        sensors, fluid = self.sensors, self.fluid
        if fluid != "liquid" and (sensors.density or sensors.viscosity or self.viscosity_curve):
            raise ValueError('density, viscosity and viscosity_curve belong to fluid = "liquid"')
        if (fluid == "gas") != (self.gas is not None):
            if self.gas:
                key = "gas.composition" if self.gas.composition else "gas"
                raise ValueError(f'{key} goes with fluid = "gas", and this section carries {fluid}')
            raise ValueError(
                'fluid = "gas" goes with gas = { composition = { methane = 0.95, ethane = 0.05 }, '
                'viscosity = "0.011 cP" }, or with molar_mass = "17 g/mol" for the composition'
            )
        if sensors.temperature is None and (fluid != "liquid" or self.viscosity_curve):
            raise ValueError(
                'add a temperature sensor, or a constant: temperature = { value = "10 degC" }'
            )
        if fluid == "liquid":
            self._check_liquid()
        if sensors.hydrogen and not (self.gas and self.gas.composition):
            raise ValueError('sensors.hydrogen needs fluid = "gas" with gas.composition')
        if sensors.drag_reducer and fluid == "gas":
            raise ValueError('sensors.drag_reducer is for liquids, not for fluid = "gas"')
        if sensors.ground_temperature and not sensors.outlet_temperature:
            raise ValueError(
                "sensors.ground_temperature needs outlet_temperature, which shows how fast the "
                "line cools"
            )

    def _check_liquid(self) -> None:
        sensors = self.sensors
        if not sensors.density:
            raise ValueError('fluid = "liquid" needs a density sensor or constant')
        if bool(sensors.viscosity) == bool(self.viscosity_curve):
            raise ValueError('fluid = "liquid" needs either sensors.viscosity or viscosity_curve')
        if not self.viscosity_curve:
            if sensors.outlet_temperature or sensors.ground_temperature:
                raise ValueError(
                    "sensors.outlet_temperature and ground_temperature need viscosity_curve in "
                    "place of sensors.viscosity, to give the viscosity along the line"
                )
            return
        curve = sorted((point.temperature, point.viscosity) for point in self.viscosity_curve)
        if len(curve) == 1 or any(a[0] == b[0] or a[1] <= b[1] for a, b in pairwise(curve)):
            raise ValueError("viscosity_curve needs two or more points that fall with temperature")

    def _check_units(self) -> None:
        sensors, is_gas = self.sensors, self.fluid == "gas"
        units = [(f"sensors.{role}", each.scale) for role, each in sensors.given()]
        units += [("branches.flow", each.flow.scale) for each in self.branches if each.flow]
        if self.reference_flow:
            units.append(("reference_flow", self.reference_flow.unit))
        for key, unit in units:
            if is_gas and unit.kind in ("volume flow", "head"):
                raise ValueError(
                    f"{key}: {unit.symbol} does not suit a gas; give flow as mass (kg/s) or "
                    "standard volume (Sm3/h), and pressure as such (bara, barg)"
                )
            if not is_gas and unit.kind == "standard flow":
                raise ValueError(
                    f"{key}: {unit.symbol} is for gas; give a liquid's flow as m3/h or t/h"
                )
        # Between two levels above a datum the elevations cancel, unless true pressures matter.
        levels = [unit for _, unit in units if unit.above_datum]
        if len(levels) == 1 or (levels and (self.profile or self.mean_pressure_correction)):
            symbol = levels[0].symbol
            if not {"inlet_elevation", "outlet_elevation"} <= self.model_fields_set:
                raise ValueError(
                    f"{symbol} is a level above a datum; give inlet_elevation and "
                    "outlet_elevation above the same datum"
                )
