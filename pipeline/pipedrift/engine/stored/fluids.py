"""The stored form of `FluidState`. Field names and their order are part of the format."""

from typing import Any

import numpy as np

from pipedrift.engine.sampling.fluids import base as working
from pipedrift.engine.stored.packing import Array, Record, plain, recast


class LineFill(Record):
    parcels: Array
    assumed: float
    unknown: float
    flow: float
    time: int


class LinePack(Record):
    time: int
    resting: float
    slope: float
    lag: float
    metered: float
    rate: float
    change: float
    disturbed: bool
    storage: float
    error: float
    tilt: float
    mass_flow: float
    speeding: float


class FluidState(Record):
    line_fill: LineFill | None
    line_pack: LinePack | None


def store(state: working.FluidState) -> FluidState:
    """The record of a working state."""
    return recast(state, FluidState)


def load(stored: FluidState) -> working.FluidState:
    """The inverse of `store`."""
    return recast(stored, working.FluidState)


def from_v1(state: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept batches only: oldest first, and with the fourth root of their viscosity."""
    old, fill = state["line_fill"], None
    if old["volumes"]:
        parcels = np.array([old["volumes"], old["densities"], np.power(old["roots"], 4)])
        fill = {name: old[name] for name in ("assumed", "unknown", "flow", "time")}
        fill["parcels"] = plain(parcels[:, ::-1])
    return {"line_fill": fill, "line_pack": None}
