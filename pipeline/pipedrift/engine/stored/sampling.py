"""The stored form of what sampling remembers."""

from typing import Any

from pipedrift.engine.sampling import state as working
from pipedrift.engine.stored.packing import Record, recast

_V1_ROLES = (
    *("inlet_pressure", "outlet_pressure", "inlet_flow", "outlet_flow"),
    *("temperature", "density", "viscosity"),
)


class Instrument(Record):
    windows: int
    readings_per_window: float
    change_share: float
    flat_share: float
    longest_flat: float
    moves_followed: int
    ignores_flow: bool
    flat_for: float
    repeats: float
    missed_a_move: bool
    fault: str | None
    faulty_for: float
    sound_for: float


class Steadiness(Record):
    noise: dict[str, float]
    learned: dict[str, int]
    means: dict[str, float]
    last_end: int
    settled_at: int


class Balance(Record):
    windows: int
    time: int
    sums: tuple[float, float, float, float, float]
    variance: float
    slow: float
    slow_variance: float
    evidence: float
    confirmed: bool
    count: int
    size: float
    flow: float
    loss_excess: float
    loss_variance: float
    exponent: float


class SamplingState(Record):
    heard_until: int
    was_covered: bool
    flows: tuple[float, float]
    instruments: dict[str, Instrument]
    steadiness: Steadiness
    balance: Balance


class SavedChannel(Record):
    time_steps: bytes
    values: bytes
    second_newest: int


def store(state: working.SamplingState) -> SamplingState:
    return recast(state, SamplingState)


def load(stored: SamplingState) -> working.SamplingState:
    return recast(stored, working.SamplingState)


def from_v1(state: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept lists in the order of its roles."""

    def by_role(values: list[Any]) -> dict[str, Any]:
        return dict(zip(_V1_ROLES, values, strict=False))

    steadiness = state["steadiness"]
    return {name: state[name] for name in ("heard_until", "was_covered", "flows", "balance")} | {
        "instruments": by_role(state["instruments"]),
        "steadiness": steadiness
        | {name: by_role(steadiness[name]) for name in ("noise", "learned", "means")},
    }


def channels_from_v1(snapshot: dict[str, Any]) -> dict[str, Any]:
    definition = snapshot["definition"]
    tagged = [role for role in _V1_ROLES if role in definition and definition[role][0]]
    return dict(zip(tagged, snapshot["channels"], strict=True))
