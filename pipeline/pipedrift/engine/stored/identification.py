"""The stored form of the current fit."""

from pipedrift.engine.stored.packing import Array, Record


class CurveFilter(Record):
    mean: Array
    covariance: Array
    anchor: float
    scale: float
    held_flow: float
    held_weight: float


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


class Step(Record):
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


class ZeroWatch(Record):
    step: float
    loss_per_friction: float
    time: int
    offset: float
    variance: float
    shift: float


class Tracker(Record):
    curve: CurveFilter | None
    usage: Usage
    noise: Noise
    quality: Quality
    suspicion: Suspicion
    step_group: StepGroup
    zero: ZeroWatch
    reference: Reference | None
    time: int
    lag: float
    offset_sd: float
    agile_until: int
    epoch: int
    has_baseline: bool
    learning_since: int
    learning_samples: int


class Baseline(Record):
    epoch: int
    since: int
    friction_factor: float
    deviation: float
    fixed: bool
    k: float | None
    roughness: float | None
    learned_friction: float


class ResistanceWatch(Record):
    epoch: int
    ratio: float
    before_step: float
    raised: float
    step_time: int
    queued: Step | None
