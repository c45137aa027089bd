"""The stored form of what a fluid remembers."""

from typing import Any

from pipedrift.engine.sampling.fluids import base as working
from pipedrift.engine.stored.packing import Record, recast


class LineFill(Record):
    volumes: list[float]
    densities: list[float]
    roots: list[float]
    assumed: float
    unknown: float
    flow: float
    time: int


class FluidState(Record):
    line_fill: LineFill


def store(state: working.FluidState) -> FluidState:
    return recast(state, FluidState)


def load(stored: FluidState) -> working.FluidState:
    return recast(stored, working.FluidState)


def from_v1(state: dict[str, Any]) -> dict[str, Any]:
    return {"line_fill": state["line_fill"]}
