"""What the three estimators take and give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
from msgspec import Struct

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.identification.reference import Reference
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.hydraulics.pipe import Pipe
from pipedrift.hydraulics.types import Floats, Values

Z95 = 1.959964  # standard deviations to either side that hold 95 %


class Interval(NamedTuple):
    """A value and the bounds of its 95 % interval, where the method gives them."""

    value: float
    low: float | None = None
    high: float | None = None

    def times(self, factor: float) -> "Interval":
        low, high = (each and each * factor for each in (self.low, self.high))
        return Interval(self.value * factor, low, high)


@dataclass(frozen=True)
class OperatingPoints:
    """Steady, turbulent points of one section, as rows and as SI columns."""

    rows: Sequence[OperatingPoint]
    inlet_flow: Floats
    outlet_flow: Floats
    loss: Floats
    density: Floats
    viscosity: Floats

    @classmethod
    def of(cls, rows: Sequence[OperatingPoint]) -> Self:
        names = ("inlet_flow", "outlet_flow", "loss", "density", "viscosity")
        return cls(rows, *(np.array([getattr(row, name) for row in rows], float) for name in names))

    def equivalent(self, pipe: Pipe) -> tuple[Floats, Floats]:
        """Re and λ of each point, whichever way it flows."""
        return self.equivalent_at(pipe, self.loss)

    def equivalent_at(self, pipe: Pipe, loss: Values) -> tuple[Floats, Floats]:
        """The same, were this the loss from the inlet to the outlet."""
        sign = np.sign(self.inlet_flow + self.outlet_flow)
        flows = sign * self.inlet_flow, sign * self.outlet_flow
        return pipe.equivalent_point(*flows, sign * loss, self.density, self.viscosity)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[OperatingPoint]:
        return iter(self.rows)


class Fit(Struct, kw_only=True, gc=False):
    """A curve λ = k × law(Re, roughness / D), with λ at the reference point. None is unknown."""

    friction_factor: Interval | None = None
    k: Interval | None = None
    roughness: Interval | None = None
    deposit: Interval | None = None
    separable: bool = False
    pressure_offset: float | None = None
    slope_sd: float | None = None
    slope_correlation: float | None = None
    law: str | None = None  # where it is not the section's
    advice: str | None = None  # why K and roughness are not told apart, and what would do it
    problem: str | None = None  # why no real pipe gives these points


class Estimator(Protocol):
    """Takes points in any number of calls, and can be asked for its fit between them."""

    def __init__(self, section: Section) -> None: ...

    def update(self, points: OperatingPoints) -> None: ...

    def fit(self, reference: Reference) -> Fit: ...
