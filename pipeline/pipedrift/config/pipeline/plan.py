"""The inputs of a cleaning plan: `cleaning_limits`, `events` and `[[line]]`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, InstanceOf, field_validator, model_validator

from pipedrift.config.fields import Fraction, Length, Period, PlainName, Table
from pipedrift.config.units import Quantity, parse_positive

Id = Annotated[str, Field(max_length=200, coerce_numbers_to_str=True), PlainName]
EventKind = Literal["cleaning", "recalibration", "pig_launch"]


class Event(Table):
    """An operator's action, which explains a step in the readings."""

    kind: EventKind
    time: AwareDatetime
    note: str = Field(default="", max_length=1000)


class CleaningLimits(Table):
    """Clean before one of these is passed."""

    deposit: Length | None = None
    resistance: Fraction | None = None
    throughput_loss: Annotated[Fraction, Field(lt=1)] | None = None
    inlet_pressure: InstanceOf[Quantity] | None = None
    interval: Period | None = None

    @field_validator("inlet_pressure", mode="before")
    @classmethod
    def _read_pressure(cls, text: Any) -> Quantity:
        return parse_positive(text, "pressure", "head")


class Line(Table):
    """Sections in a row, from the inlet on, that one cleaning covers."""

    id: Id
    sections: tuple[Id, ...] = Field(min_length=1)
    cleaning_cost: float | None = Field(default=None, ge=0)  # else the sum of its sections'
    cleaning_limits: CleaningLimits = CleaningLimits()
    events: tuple[Event, ...] = ()

    @model_validator(mode="after")
    def _lists_each_section_once(self) -> Self:
        for name in self.sections:
            if self.sections.count(name) > 1:
                raise ValueError(f"the section {name!r} is listed twice")
        return self
