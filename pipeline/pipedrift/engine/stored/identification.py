"""The stored form of the current fit."""

from pipedrift.engine.stored.packing import Array, Record


class CurveFilter(Record):
    mean: Array
    covariance: Array
    anchor: float
    scale: float
    laminar_reynolds: float
    held_flow: float
    held_weight: float
    held_friction: float
    held_dose: list[float]


class Reference(Record):
    flow: float
    temperature: float | None
    density: float
    viscosity: float
    reynolds: float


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


class Noise(Record):
    white: float
    wander: float
    count: int
    days: float
    bias: float
    last_residual: float
    last_time: int


class Quality(Record):
    count: int
    mean: float
    variance: float
    squared_error: float


class Scatter(Record):
    days: list[int]
    levels: list[float]
    flows: list[float]
    first_day: int
    day: int
    total: float
    flow_total: float
    weight: float
    short: float
    short_count: int
    long: float
    long_count: int
    swing: float
    memory: float
    restless: bool


class Step(Record):
    kind: str
    size: float
    since: int


class Suspicion(Record):
    count: int
    size: float
    since: int


class StepGroup(Record):
    total: float
    since: int
    time: int
    raised: float


class Dip(Record):
    since: int
    before: float
    after: float


class Raised(Record):
    since: int
    before: float


class ZeroWatch(Record):
    step: float
    loss_per_friction: float
    time: int
    offset: float
    variance: float
    shift: float


class Follower(Record):
    curve: CurveFilter
    time: int
    offset_sd: float
    usage: Usage
    noise: Noise
    quality: Quality
    scatter: Scatter
    zero: ZeroWatch
    flow: float
    has_stood_still: bool
    lag: float
    agile_until: int
    usual_row: list[float]
    usual_loss: float


class Tracker(Record):
    follower: Follower | None
    reference: Reference | None
    suspicion: Suspicion
    came_with_flow: bool
    step_group: StepGroup
    dip: Dip | None
    slide: Dip | None
    raised: Raised | None
    excused: int
    excused_after: int
    last_fall: int
    returns_until: int
    held_baseline: int | None
    wanted_baseline: int | None
    learning_since: int
    learning_samples: int


class ResistanceWatch(Record):
    cycle_start: int
    ratio: float
    before_step: float
    raised: float
    step_time: int
    queued: Step | None


class Progress(Record):
    time: int
    applied: list[tuple[int, str]]
    after_event: bool
    duty: float
    windows: int
