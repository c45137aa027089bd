"""The stored form of `SamplingState`. Field names and their order are part of the format."""

import math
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
    longest_gap: float
    moves_followed: int
    ignores_flow: bool
    flat_for: float
    repeats: float
    missed_a_move: bool
    fault: str | None
    faulty_for: float
    sound_for: float
    is_well: bool


class SensorNoise(Record):
    white: float
    jitter: float
    studies: int
    quantum: float
    least_step: float
    last_trend: float


class Steadiness(Record):
    noise: dict[str, SensorNoise]
    flow: float
    flow_trend: float
    last_end: int
    settled_at: int


NormalSums = tuple[float, float, float, float, float]


class Mismatch(Record):
    sums: NormalSums
    first: NormalSums | None
    learned_ms: int
    time: int
    gain: float
    zero: float


class ImbalanceEvent(Record):
    since: int
    windows: int
    size: float
    lost: float
    grown: int
    located: int
    moment: float
    weight: float
    loss_variance: float
    exponent: float


class Balance(Record):
    forward: Mismatch
    reverse: Mismatch | None
    windows: int
    variance: float
    slow: float
    slow_variance: float
    storage_variance: float
    drift: float
    flow: float
    flow_trend: float
    residual: float
    evidence: float
    confirmed: bool
    spell: ImbalanceEvent | None
    void: float


class Signal(Record):
    mean: float
    trend: float
    scatter: float
    noise: float
    least_step: float
    coverage: float
    count: float
    changes: float
    gap: float
    out_of_range: float


class Streak(Record):
    lead: int
    since: int
    until: int
    lowest: float
    highest: float
    misfits: int


class Clocks(Record):
    lead: int
    recent: list[tuple[int, dict[str, float]]]
    early: list[tuple[int, dict[str, Signal]]]
    streaks: list[Streak]
    last_resistance: float


class SamplingState(Record):
    heard_until: int
    judged_until: int
    was_covered: bool
    flows: tuple[float, float]
    values: dict[str, float]
    quiet: dict[str, float]
    rested_at: int
    instruments: dict[str, Instrument]
    steadiness: Steadiness
    balance: Balance
    clocks: Clocks
    is_excluded: bool = False


class SavedChannel(Record):
    time_steps: bytes
    values: bytes
    second_newest: int


def store(state: working.SamplingState) -> SamplingState:
    """The record of a working state."""
    return recast(state, SamplingState)


def load(stored: SamplingState) -> working.SamplingState:
    """The inverse of `store`."""
    return recast(stored, working.SamplingState)


def from_v1(state: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept lists in the order of its roles. What it did not learn is learned anew."""
    old, heard_until = state["steadiness"], state["heard_until"]
    noises = zip(_V1_ROLES, old["noise"], old["learned"], strict=False)
    flow = sum(old["means"][2:4]) / 2 if old["means"] else math.nan
    unseen = {"jitter": 0.0, "quantum": 0.0, "least_step": math.inf, "last_trend": 0.0}
    return {
        "heard_until": heard_until,
        "judged_until": heard_until,
        "was_covered": state["was_covered"],
        "flows": state["flows"],
        "values": {},
        "quiet": {},
        "rested_at": 0,
        "instruments": {
            role: each | {"longest_gap": 0.0, "is_well": False}
            for role, each in zip(_V1_ROLES, state["instruments"], strict=False)
        },
        "steadiness": {
            "noise": {role: unseen | {"white": sd, "studies": n} for role, sd, n in noises},
            "flow": flow,
            "flow_trend": 0.0,
            "last_end": old["last_end"],
            "settled_at": old["settled_at"],
        },
        "balance": _balance_from_v1(state["balance"], 0.0 if math.isnan(flow) else flow),
        "clocks": {
            "lead": 0,
            "recent": [],
            "early": [],
            "streaks": [],
            "last_resistance": math.nan,
        },
    }


def _balance_from_v1(old: dict[str, Any], flow: float) -> dict[str, Any]:
    spell = None
    if old["count"]:
        sensitivity = old["exponent"] * old["size"]
        is_placed = math.isfinite(old["loss_variance"])
        located = old["count"] if is_placed else 0
        spell = {
            "since": old["time"],
            "windows": old["count"],
            "size": old["size"],
            "lost": old["size"] * (old["flow"] or flow),
            "grown": 0,
            "located": located,
            "moment": located * sensitivity * (old["loss_excess"] + sensitivity / 2),
            "weight": located * sensitivity**2,
            "loss_variance": old["loss_variance"] if is_placed else 0.0,
            "exponent": old["exponent"],
        }
    kept = ("windows", "variance", "slow", "slow_variance", "evidence", "confirmed")
    unseen = ("storage_variance", "drift", "flow_trend", "residual", "void")
    forward = {"sums": old["sums"], "first": None, "learned_ms": 0, "time": old["time"]}
    forward |= {"gain": 0.0, "zero": 0.0}
    return (
        {name: old[name] for name in kept}
        | dict.fromkeys(unseen, 0.0)
        | {"forward": forward, "reverse": None, "flow": flow, "spell": spell}
    )


def channels_from_v1(snapshot: dict[str, Any]) -> dict[str, Any]:
    """The buffered readings, by role."""
    definition = snapshot["definition"]
    tagged = [role for role in _V1_ROLES if role in definition and definition[role][0]]
    return dict(zip(tagged, snapshot["channels"], strict=True))
