"""The engine's output. Field names are the column names; values are SI, and None is unknown.

Every `time`, and every field that ends in `_time`, is in milliseconds since 1970 in UTC.
"""

from collections import Counter
from typing import Literal, Self

from msgspec import Struct, field

from pipedrift.config.pipeline.alerts import Severity as Severity
from pipedrift.engine.costs.cycle import Cycle, Outlook

Verdict = Literal[
    "steady",
    "no_data",
    "sensor_fault",
    "maintenance",
    "excluded",
    "standstill",
    "reverse_flow",
    "unsteady",
    "settling",
    "unknown_liquid",
    "laminar",
    "transitional",
    "dead_end",
    "slack_flow",
    "flow_imbalance",
    "outlier",
]
Status = Literal["learning", "ok", "implausible"]
AlertKind = Literal[
    "resistance_drift",
    "resistance_step",
    "deposit",
    "flow_imbalance",
    "sensor_fault",
    "no_data",
    "slack_flow",
    "implausible",
    "baseline_reset",
    "section_fault",
    "data_loss",
    "cleaning_due",
]

VERDICT_MEANINGS: dict[Verdict, str] = {
    "steady": "steady flow, used in the fit",
    "no_data": "a sensor had no good reading for part of the window",
    "sensor_fault": "a sensor was frozen or out of range",
    "maintenance": "inside a maintenance window",
    "excluded": "a condition of only_when did not hold",
    "standstill": "the line stood still",
    "reverse_flow": "the two ends flowed against each other",
    "dead_end": "one end was still, and only beta is given; list the branches",
    "unsteady": "flow or pressure was changing",
    "settling": "too soon after a change",
    "unknown_liquid": "the liquid in the line entered during a gap in the readings",
    "laminar": "Reynolds number below 2300",
    "transitional": "Reynolds number from 2300 to 4000, where no friction law holds",
    "slack_flow": "the line may have run part full",
    "flow_imbalance": "the flow meters disagreed more than usual",
    "outlier": "far from the fitted curve, and no lasting change confirmed",
}


class Window(Struct, gc=False):
    """What became of one window. Pressures are gauge."""

    time: int
    section: str
    verdict: Verdict
    inlet_flow_m3s: float | None
    outlet_flow_m3s: float | None
    inlet_pressure_pa: float | None
    outlet_pressure_pa: float | None
    temperature_k: float | None = None
    density_kgm3: float | None = None


class Sample(Struct, gc=False):
    """A steady, flowing window. For a gas, volumes are at the line's mean density."""

    time: int
    section: str
    inlet_flow_m3s: float
    outlet_flow_m3s: float
    pressure_loss_pa: float
    reynolds: float
    friction_factor: float
    temperature_k: float | None
    density_kgm3: float
    viscosity_m2s: float
    implied_flow_m3s: float | None = None  # inlet flow from the pressures and the curve so far
    flow_residual_m3s: float | None = None  # metered minus implied
    fitted: bool = True


class Estimate(Struct, kw_only=True, gc=False):
    """A section's fitted curve. `_low` and `_high` bound 95 % intervals."""

    time: int | None  # None from `fit`, whose points have no times
    section: str
    status: Status
    samples: int
    reynolds: float | None = None
    friction_factor: float | None = None
    friction_factor_low: float | None = None
    friction_factor_high: float | None = None
    k: float | None = None
    k_low: float | None = None
    k_high: float | None = None
    roughness_m: float | None = None
    roughness_low_m: float | None = None
    roughness_high_m: float | None = None
    deposit_m: float | None = None
    deposit_low_m: float | None = None
    deposit_high_m: float | None = None
    separable: bool = False
    resistance_change: float | None = None
    pressure_offset_pa: float | None = None
    rmse: float | None = None  # of the friction factor
    reason: str | None = None  # why the status is not ok
    advice: str | None = None  # the flows that would tell K from roughness
    r_squared: float | None = None
    resistance_change_low: float | None = None
    resistance_change_high: float | None = None
    resistance_rate_per_year: float | None = None
    resistance_rate_low_per_year: float | None = None
    resistance_rate_high_per_year: float | None = None
    limit_time: int | None = None  # when the resistance reaches `alerts.resistance_limit`
    limit_low_time: int | None = None
    limit_high_time: int | None = None
    hazen_williams_c: float | None = None
    effective_bore_m: float | None = None
    power_loss_w: float | None = None  # against the baseline, at the reference point
    baseline_friction_factor: float | None = None
    baseline_k: float | None = None
    baseline_roughness_m: float | None = None
    friction_law: str = "colebrook"
    reference_flow_m3s: float | None = None
    reference_temperature_k: float | None = None
    reference_density_kgm3: float | None = None
    reference_viscosity_m2s: float | None = None
    outlet_flow_ratio: float | None = None  # the usual outlet flow over inlet flow
    reynolds_min: float | None = None  # the range that the samples cover
    reynolds_max: float | None = None
    # Away from the reference, at x = ln(Re / reynolds), ln λ has the variance
    # s² + 2·x·s·slope_sd·slope_correlation + (x·slope_sd)², where s is its deviation at x = 0.
    slope_sd: float | None = None
    slope_correlation: float | None = None
    cycle_start_time: int | None = None
    throughput_loss: float | None = None  # a share, at the same end pressures
    throughput_loss_low: float | None = None
    throughput_loss_high: float | None = None
    power_loss_low_w: float | None = None
    power_loss_high_w: float | None = None
    energy_loss_j_per_day: float | None = None  # at the flows that the line really runs
    energy_loss_low_j_per_day: float | None = None
    energy_loss_high_j_per_day: float | None = None
    cost_per_day: float | None = None
    cost_low_per_day: float | None = None
    cost_high_per_day: float | None = None
    deposit_growth_m: float | None = None  # since the cycle began
    deposit_growth_low_m: float | None = None
    deposit_growth_high_m: float | None = None
    deposit_growth_m3: float | None = None
    deposit_growth_low_m3: float | None = None
    deposit_growth_high_m3: float | None = None
    efficiency_factor: float | None = None  # of a gas line
    efficiency_factor_low: float | None = None
    efficiency_factor_high: float | None = None
    best_cleaning_time: int | None = None
    best_cleaning_low_time: int | None = None
    best_cleaning_high_time: int | None = None
    cleaning_outlook: Outlook | None = None
    # Against the cleanest state that the line has held. Empty where the record starts fouled.
    clean_friction_factor: float | None = None
    excess_resistance: float | None = None
    excess_resistance_low: float | None = None
    excess_resistance_high: float | None = None
    excess_cost_per_day: float | None = None
    excess_throughput_loss: float | None = None
    obstruction: float | None = None  # the share by which λ has risen suddenly, and is no fouling
    planned_cleaning_time: int | None = None
    planned_cleaning_low_time: int | None = None
    planned_cleaning_high_time: int | None = None
    planned_cleaning_reason: str | None = None  # "cost", or the key of a limit
    # At the highest usual flow, with today's λ.
    peak_flow_m3s: float | None = None
    peak_inlet_pressure_pa: float | None = None
    peak_outlet_pressure_pa: float | None = None
    peak_loss_pa: float | None = None
    pig_position_m: float | None = None
    pig_arrival_time: int | None = None


class LineEstimate(Estimate):
    """Of a `[[line]]`, whose id is its `section`. It has costs and dates, and no curve."""


class Alert(Struct, gc=False):
    """One change of an alert's state. Its firing and its resolution share an id."""

    time: int
    section: str
    kind: AlertKind
    state: Literal["firing", "resolved"]
    severity: Severity
    id: str
    message: str
    position_m: float | None = None
    sensor: str | None = None  # the tag of a sensor_fault


def is_time_column(name: str) -> bool:
    return name == "time" or name.endswith("_time")


class Results(Struct):
    """What one call to the engine produced. Each section's rows are in time order."""

    windows: list[Window] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)
    estimates: list[Estimate] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    # By section. Windows without any reading are counted here and have no row in `windows`.
    verdicts: Counter[tuple[str, Verdict]] = field(default_factory=Counter)
    # Readings set aside, by reason. A tag that serves two sections counts in each.
    dropped: Counter[str] = field(default_factory=Counter)
    # Sections that an error stopped, each with its reason. They stay inert until restored.
    failures: dict[str, str] = field(default_factory=dict)
    # Each replaces the earlier row of its section and start.
    cycles: list[Cycle] = field(default_factory=list)
    # Of the `failures`, for the log.
    tracebacks: dict[str, str] = field(default_factory=dict)
    # An engine gives none, as it may hold only a part of a line.
    lines: list[LineEstimate] = field(default_factory=list)

    def extend(self, later: Self) -> None:
        self.windows += later.windows
        self.samples += later.samples
        self.estimates += later.estimates
        self.alerts += later.alerts
        self.verdicts.update(later.verdicts)
        self.dropped.update(later.dropped)
        self.cycles += later.cycles
        self.failures |= later.failures
        self.tracebacks |= later.tracebacks
        self.lines += later.lines
