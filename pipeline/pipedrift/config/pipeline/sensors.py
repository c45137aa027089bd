"""`[section.sensors]`: where each of a section's quantities comes from.

A role is one field of `Sensors`. Its class says which units it takes and what it can read.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from types import MappingProxyType
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, InstanceOf, ValidationInfo, field_validator, model_validator

from pipedrift.config.fields import Period, Table, Tag
from pipedrift.config.units import Kind, Quantity, Unit, parse_positive, parse_quantity, parse_unit

Interpolation = Literal["step", "linear", "mean-before", "mean-after"]

FLOW_KINDS: tuple[Kind, ...] = ("volume flow", "mass flow", "standard flow")
PRESSURES = ("inlet_pressure", "outlet_pressure", "differential_pressure")
OFFTAKE = "offtake "  # begins the role of a branch's meter
FLOW_OF_COUNTER: dict[Kind, Kind] = {
    "volume": "volume flow",
    "mass": "mass flow",
    "standard volume": "standard flow",
}
_USUAL_CRUDE = 860.0  # kg/m³, at which a difference in API gravity is converted


class Sensor(Table):
    """Either `{ tag, unit }`, a sum `{ tags, minus, unit }`, or a constant `{ value }`.

    A sum's `tag` is its name in messages, as "A+B-C". Its other keys apply to each part.
    """

    # The kinds of unit that it accepts, each with the SI range outside which a reading is
    # physically impossible.
    possible: ClassVar[Mapping[Kind, tuple[float, float]]]
    kinds: ClassVar[tuple[Kind, ...]]  # those of `possible`, and for a flow also a totaliser's

    tag: Tag | None = None
    tags: tuple[Tag, ...] = ()
    minus: tuple[Tag, ...] = ()
    unit: InstanceOf[Unit] | None = None
    factor: float = Field(default=1.0, alias="scale")
    offset: float = 0.0
    value: InstanceOf[Quantity] | None = None
    accuracy: InstanceOf[Quantity] | None = None
    min: InstanceOf[Quantity] | None = None
    max: InstanceOf[Quantity] | None = None
    max_age: Period = 3600.0
    interpolation: Interpolation = "step"
    deadband: InstanceOf[Quantity] | None = None

    @property
    def terms(self) -> list[tuple[str, float]]:
        """Each tag that it reads, with its sign."""
        if not self.tags:
            return [(self.tag, 1.0)] if self.tag else []
        return [*((tag, 1.0) for tag in self.tags), *((tag, -1.0) for tag in self.minus)]

    @property
    def parts(self) -> list[Self]:
        """A sensor for each of its `terms`."""
        if not self.tags:
            return [self] if self.tag else []
        return [self.model_copy(update={"tag": t, "tags": (), "minus": ()}) for t, _ in self.terms]

    @property
    def is_scaled(self) -> bool:
        return self.factor != 1 or self.offset != 0

    @property
    def reading_unit(self) -> Unit:
        """The unit of its readings as they come, before `factor` and `offset`."""
        unit = self.unit or self.scale
        if not self.is_scaled:
            return unit
        offset = unit.offset + self.offset * unit.scale
        return replace(unit, scale=unit.scale * self.factor, offset=offset)

    @property
    def is_counter(self) -> bool:
        """Whether it is a totaliser, from whose increase the flow is computed."""
        return self.unit is not None and self.unit.kind in FLOW_OF_COUNTER

    @property
    def scale(self) -> Unit:
        """The unit of the measured quantity. For a totaliser, its unit per hour."""
        unit = self.value.unit if self.value else self.unit
        assert unit is not None
        return _per_hour(unit) if unit.kind in FLOW_OF_COUNTER else unit

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        own = getattr(cls, "possible", {})
        cls.kinds = (*own, *(total for total, flow in FLOW_OF_COUNTER.items() if flow in own))

    @field_validator("unit", mode="before")
    @classmethod
    def _read_unit(cls, spelling: Any) -> Unit:
        return parse_unit(str(spelling), *cls.kinds)

    @field_validator("tags", "minus", mode="before")
    @classmethod
    def _read_tags(cls, tags: Any) -> Any:
        if not isinstance(tags, list | tuple):
            raise ValueError('must be a list, as in ["FT-101", "FT-102"]')
        return tags

    @field_validator("value", "min", "max", mode="before")
    @classmethod
    def _read_quantity(cls, text: Any) -> Quantity:
        return parse_quantity(text, *cls.possible)

    @field_validator("accuracy", "deadband", mode="before")
    @classmethod
    def _read_difference(cls, text: Any, info: ValidationInfo) -> Quantity:
        kinds = cls.possible if info.field_name == "accuracy" else cls.kinds
        return parse_positive(text, *kinds, "fraction")

    @model_validator(mode="after")
    def _tag_or_constant(self) -> Self:
        if self.tags or self.minus:
            self._name_sum()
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
        if self.is_scaled:
            self._check_scaling()
        return self

    def _name_sum(self) -> None:
        if bool(self.tag) == bool(self.tags):
            raise ValueError("give the tags to add as either tag or tags")
        added = (self.tag,) if self.tag else self.tags
        every = added + self.minus
        if twice := [tag for tag in every if every.count(tag) > 1]:
            raise ValueError(f"the tag {twice[0]!r} stands twice in the sum")
        if self.unit and self.unit.reciprocal:
            raise ValueError(f"readings in {self.unit.symbol} cannot be added")
        object.__setattr__(self, "tag", "-".join(("+".join(added), *self.minus)))
        object.__setattr__(self, "tags", added if len(every) > 1 else ())

    def _check_scaling(self) -> None:
        if self.value:
            raise ValueError("scale and offset belong to a tag, not to a constant")
        if not self.factor:
            raise ValueError("a scale of 0 leaves nothing of the readings")
        if self.is_counter and self.offset:
            raise ValueError("only a counter's rise counts, so leave offset out")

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
    kind = FLOW_OF_COUNTER[total.kind]
    return replace(total, symbol=f"{total.symbol}/h", kind=kind, scale=total.scale / 3600)


class PressureSensor(Sensor):
    possible = MappingProxyType({"pressure": (-1.5e5, 1e8), "head": (-25.0, 1e4)})

    @model_validator(mode="after")
    def _accuracy_has_a_span(self) -> Self:
        if self.accuracy and self.accuracy.unit.kind == "fraction" and not self.max:
            raise ValueError('an accuracy in % of span needs max; or write it as "5 kPa"')
        return self


class DifferentialSensor(PressureSensor):
    """The inlet's pressure less the outlet's."""

    possible = MappingProxyType({"pressure": (-1e8, 1e8), "head": (-1e4, 1e4)})

    @model_validator(mode="after")
    def _is_a_measured_difference(self) -> Self:
        if self.value:
            raise ValueError("a constant difference tells nothing; give { tag, unit }")
        if self.scale.absolute or self.scale.above_datum:
            raise ValueError(f"a difference is not in {self.scale.symbol}; use kPa, bar or m")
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
    """An additive dosed at the inlet. While dosing is off it may read slightly below zero."""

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
    inlet_pressure: PressureSensor | None = None
    outlet_pressure: PressureSensor | None = None
    differential_pressure: DifferentialSensor | None = None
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
        """The tags of these roles. `Section.tags` has those of offtakes and conditions too."""
        return tuple(dict.fromkeys(tag for _, each in self.given() for tag, _ in each.terms))

    @property
    def end_pressures(self) -> list[PressureSensor]:
        """The inlet and outlet pressure sensors that are configured."""
        return [each for each in (self.inlet_pressure, self.outlet_pressure) if each]

    @property
    def loss_gauges(self) -> list[PressureSensor]:
        """The differential pressure sensor, or else the inlet and outlet ones."""
        return [self.differential_pressure] if self.differential_pressure else self.end_pressures

    @model_validator(mode="after")
    def _enough_to_measure(self) -> Self:
        if self.inlet_flow is None and self.outlet_flow is None:
            raise ValueError("add inlet_flow or outlet_flow")
        given = {role: gauge for role in PRESSURES if (gauge := getattr(self, role))}
        if len(given) == len(PRESSURES):
            raise ValueError("differential_pressure takes the place of an end's; remove one")
        if len(given) < 2 and not self.differential_pressure:
            lacking = " and ".join(role for role in PRESSURES[:2] if role not in given)
            raise ValueError(f"add {lacking}, or differential_pressure")
        if not any(sensor.tag for _, sensor in self.given()):
            raise ValueError("every sensor is a constant; give at least one a tag")
        tags = [gauge.tag for gauge in given.values() if gauge.tag]
        if len(set(tags)) < len(tags):
            raise ValueError(f"{' and '.join(given)} name the same tag")
        return self


ROLES: tuple[str, ...] = tuple(Sensors.model_fields)


def is_role(name: str) -> bool:
    """Whether it names one of `Sensors`, or a branch's meter."""
    return name in ROLES or name.startswith(OFFTAKE)
