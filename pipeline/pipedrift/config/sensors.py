"""`[section.sensors]`: where each of a section's quantities comes from.

A role is one field of `Sensors`. Its class says which units it takes and what it can read.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from types import MappingProxyType
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    InstanceOf,
    StringConstraints,
    ValidationInfo,
    field_validator,
    model_validator,
)

from pipedrift.config.fields import Period, Table
from pipedrift.config.units import Kind, Quantity, Unit, parse_quantity, parse_unit

Interpolation = Literal["step", "linear", "mean-before", "mean-after"]

FLOW_KINDS: tuple[Kind, ...] = ("volume flow", "mass flow", "standard flow")
_FLOW_OF_COUNTER: dict[Kind, Kind] = {
    "volume": "volume flow",
    "mass": "mass flow",
    "standard volume": "standard flow",
}
_USUAL_CRUDE = 860.0  # kg/m³, at which a difference in API gravity is converted


class Sensor(Table):
    """Either `{ tag, unit }` or a constant `{ value }`."""

    # The kinds of unit that it takes, each with the SI range beyond which no instrument on a
    # pipeline is telling the truth.
    possible: ClassVar[Mapping[Kind, tuple[float, float]]]
    kinds: ClassVar[tuple[Kind, ...]]  # of its tag's unit: those, and a counter's for a flow

    tag: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = None
    unit: InstanceOf[Unit] | None = None
    value: InstanceOf[Quantity] | None = None
    accuracy: InstanceOf[Quantity] | None = None
    min: InstanceOf[Quantity] | None = None
    max: InstanceOf[Quantity] | None = None
    max_age: Period = 3600.0
    interpolation: Interpolation = "step"
    deadband: InstanceOf[Quantity] | None = None

    @property
    def is_counter(self) -> bool:
        """Whether its readings are running totals, whose rise is the flow."""
        return self.unit is not None and self.unit.kind in _FLOW_OF_COUNTER

    @property
    def scale(self) -> Unit:
        """The unit of what it measures: that of its readings or constant; a counter's, per hour."""
        unit = self.value.unit if self.value else self.unit
        assert unit is not None
        return _per_hour(unit) if unit.kind in _FLOW_OF_COUNTER else unit

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        own = getattr(cls, "possible", {})
        cls.kinds = (*own, *(total for total, flow in _FLOW_OF_COUNTER.items() if flow in own))

    @field_validator("unit", mode="before")
    @classmethod
    def _read_unit(cls, spelling: Any) -> Unit:
        return parse_unit(str(spelling), *cls.kinds)

    @field_validator("value", "min", "max", mode="before")
    @classmethod
    def _read_quantity(cls, text: Any) -> Quantity:
        return parse_quantity(text, *cls.possible)

    @field_validator("accuracy", "deadband", mode="before")
    @classmethod
    def _read_difference(cls, text: Any, info: ValidationInfo) -> Quantity:
        kinds = cls.possible if info.field_name == "accuracy" else cls.kinds
        difference = parse_quantity(text, *kinds, "fraction")
        if difference.number <= 0:
            raise ValueError("must be above zero")
        return difference

    @model_validator(mode="after")
    def _tag_or_constant(self) -> Self:
        if (self.tag is None) == (self.value is None):
            raise ValueError("give either { tag, unit } or a constant { value }")
        if self.tag is not None and self.unit is None:
            raise ValueError(f"tag {self.tag!r} needs the unit of its readings")
        if self.value is not None and self.unit is not None:
            raise ValueError(f'a constant carries its unit, as in value = "{self.value}"')
        for limit in (self.min, self.max):
            if limit and (limit.unit.kind, limit.unit.absolute) != (
                self.scale.kind,
                self.scale.absolute,
            ):
                raise ValueError(f"give min and max in {self.scale.symbol}, like the readings")
        if self.min and self.max and self.min.si >= self.max.si:
            raise ValueError("min must be below max")
        if self.deadband or self.interpolation != "step":
            self._check_archiving()
        return self

    def _check_archiving(self) -> None:
        if self.unit is None:
            raise ValueError("interpolation and deadband belong to a tag, not to a constant")
        if self.is_counter and self.interpolation.startswith("mean"):
            raise ValueError(
                f"a unit of {self.unit.symbol} makes this a counter, whose readings are totals and "
                "no means; leave interpolation out, or give the unit of a flow"
            )
        if not self.deadband or self.deadband.unit.kind == self.unit.kind:
            return
        if self.deadband.unit.kind != "fraction" or self.is_counter:
            raise ValueError(f"give the deadband in {self.unit.symbol}, like the readings")
        if not self.max:
            raise ValueError(f"a deadband in % of span needs max; or give it in {self.unit.symbol}")

    @property
    def reading_deadband(self) -> float:
        """The deadband in the unit of the readings; 0 if there is none."""
        if not (self.deadband and self.unit):
            return 0.0
        if self.deadband.unit.kind != self.unit.kind:
            assert self.max
            bottom = self.unit.from_si(self.min.si) if self.min else 0.0
            return self.deadband.si * abs(self.unit.from_si(self.max.si) - bottom)
        if self.deadband.unit.reciprocal == self.unit.reciprocal:
            return self.deadband.number * self.deadband.unit.scale / self.unit.scale
        in_si = self.deadband.unit.span_to_si(self.deadband.number, _USUAL_CRUDE)
        return in_si / self.unit.span_to_si(1.0, _USUAL_CRUDE)


@cache
def _per_hour(total: Unit) -> Unit:
    kind = _FLOW_OF_COUNTER[total.kind]
    return replace(total, symbol=f"{total.symbol}/h", kind=kind, scale=total.scale / 3600)


class PressureSensor(Sensor):
    possible = MappingProxyType({"pressure": (-1.5e5, 1e8), "head": (-25.0, 1e4)})

    @model_validator(mode="after")
    def _accuracy_has_a_span(self) -> Self:
        if self.accuracy and self.accuracy.unit.kind == "fraction" and not self.max:
            raise ValueError('an accuracy in % of span needs max; or write it as "5 kPa"')
        return self


class FlowSensor(Sensor):
    # For each m² of bore. The fastest penstocks run at about half of 20 m/s.
    possible = MappingProxyType(
        {"volume flow": (-20.0, 20.0), "mass flow": (-1e5, 1e5), "standard flow": (-1e5, 1e5)}
    )

    @model_validator(mode="after")
    def _accuracy_is_relative(self) -> Self:
        if self.accuracy and self.accuracy.unit.kind != "fraction":
            raise ValueError('give the accuracy as a share of the reading, as in "0.5 %"')
        return self


class PropertySensor(Sensor):
    @model_validator(mode="after")
    def _constant_is_positive(self) -> Self:
        if self.value and self.value.si <= 0:
            raise ValueError(f"{self.value} is impossible")
        return self


class TemperatureSensor(PropertySensor):
    possible = MappingProxyType({"temperature": (80.0, 800.0)})


class DensitySensor(PropertySensor):
    possible = MappingProxyType({"density": (20.0, 2e4)})


class ViscositySensor(PropertySensor):
    possible = MappingProxyType(
        {"kinematic viscosity": (1e-9, 1.0), "dynamic viscosity": (1e-6, 1e3)}
    )


class AdditiveSensor(Sensor):
    """What is added at the inlet. It may be none for months, and then reads a little below zero."""

    @model_validator(mode="after")
    def _constant_is_possible(self) -> Self:
        if self.value and not 0 <= self.value.si <= self.possible["fraction"][1]:
            raise ValueError(f"{self.value} is impossible")
        return self


class DoseSensor(AdditiveSensor):
    possible = MappingProxyType({"fraction": (-5e-6, 2e-3)})


class BlendSensor(AdditiveSensor):
    possible = MappingProxyType({"fraction": (-0.01, 1.0)})


class Sensors(Table):
    inlet_pressure: PressureSensor
    outlet_pressure: PressureSensor
    inlet_flow: FlowSensor | None = None
    outlet_flow: FlowSensor | None = None
    temperature: TemperatureSensor | None = None
    density: DensitySensor | None = None
    viscosity: ViscositySensor | None = None
    outlet_temperature: TemperatureSensor | None = None
    ground_temperature: TemperatureSensor | None = None
    drag_reducer: DoseSensor | None = None
    hydrogen: BlendSensor | None = None

    def given(self) -> list[tuple[str, Sensor]]:
        """Each configured sensor, with its role."""
        return [(role, sensor) for role, sensor in self.__dict__.items() if sensor is not None]

    @property
    def tags(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(sensor.tag for _, sensor in self.given() if sensor.tag))

    @model_validator(mode="after")
    def _enough_to_measure(self) -> Self:
        if self.inlet_flow is None and self.outlet_flow is None:
            raise ValueError("add inlet_flow or outlet_flow")
        if not self.tags:
            raise ValueError("every sensor is a constant; give at least one a tag")
        if self.inlet_pressure.tag and self.inlet_pressure.tag == self.outlet_pressure.tag:
            raise ValueError("inlet_pressure and outlet_pressure name the same tag")
        return self


ROLES: tuple[str, ...] = tuple(Sensors.model_fields)
