"""The stored form of a section's history, and of what its alerts have reported."""

from msgspec import field

from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.stored.packing import Record


class Change(Record):
    start: int
    end: int
    is_zero: bool
    origin: str
    prior_sd: float
    size: float
    size_sd: float
    confirmed: int
    cause: str
    is_pig: bool = False


class Pig(Record):
    launched: int
    time: int
    pumped: float
    flow: float
    entered: int
    arrived: int
    lowest: float | None
    calm_at: float
    is_rising: bool


class Scatter(Record):
    white: float
    wander: float
    swing: float
    zero_swing: float
    unevenness: float
    level_walk: float
    rate_walk: float


class Usage(Record):
    count: int
    flow: float
    temperature: float | None
    density: float
    viscosity: float
    outlet_ratio: float
    loss: float
    log_reynolds: float
    log_reynolds_variance: float
    reynolds_min: float
    reynolds_max: float
    inlet_pressure_max: float
    outlet_pressure_max: float
    direction: float
    magnification: float = 1.0


class Reference(Record):
    flow: float
    temperature: float | None
    density: float
    viscosity: float
    reynolds: float


class Duty(Record):
    daily: list[float]
    day: int
    total: float
    count: int
    time: int
    work: float
    weight: float


class History(Record):
    rows: bytes  # little-endian, as `record.ROW`; a new column there needs a new version
    changes: list[Change]
    scatter: Scatter
    unrest: float
    fitted: int
    shape: list[float]
    usage: Usage
    reference: Reference | None
    duty: Duty
    began: int
    origin: str
    cleanest: float | None
    cycles: list[Cycle]
    configured: list[tuple[int, str]]
    declared: list[tuple[int, str]]
    recalibrated: int
    has_baseline: bool
    plausible_until: int
    pigs: list[Pig] = field(default_factory=list)
    peaks: list[tuple[int, float, float, float, float, float]] = field(default_factory=list)


class Reported(Record):
    step: Change | None
    cycle_start: int
    lowered: int
    due: int = 0
