"""All that a section remembers between windows. `stored` says how it is saved."""

from typing import Any, NamedTuple

from msgspec import Struct, field

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.alerting.resistance import Reported
from pipedrift.engine.assessment import Assessment
from pipedrift.engine.following import CurveInForce, FlowDeadband
from pipedrift.engine.history.memory import History
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.conditions import Judgement, OperatingPoint
from pipedrift.engine.sampling.fluids.base import FluidState
from pipedrift.engine.sampling.state import SamplingState


class LossExcess(NamedTuple):
    """The loss over the expected one, minus 1, its variance, and d ln loss / d ln flow."""

    size: float
    variance: float
    exponent: float


class FitStatistics(Struct, gc=False):
    """Running moments of the recent samples' λ, and of their residuals.

    Attributes:
        lag: The mean residual of the last hours: what the level may have yet to follow.
    """

    count: int = 0
    mean: float = 0.0
    variance: float = 0.0
    squared_error: float = 0.0
    lag: float = 0.0


class Tracking(Struct, gc=False):
    """The fit in force, and what has come since. All of it can be had again from the history.

    Attributes:
        fitted_at: The end of the last window that the fit had.
        fresh: The samples since.
        evidence: The samples that the fit had of the present state, after its last change.
        suspects: The rows of a run of samples that lie far to one side of the curve, `side`.
        cuts: Times at which rows must not be merged, around the cleanest states.
    """

    curve: CurveInForce | None = None
    assessment: Assessment | None = None
    fitted_at: int = 0
    fresh: int = 0
    evidence: float = 0.0
    suspects: list[list[Any]] = field(default_factory=list)
    side: float = 0.0
    cuts: list[int] = field(default_factory=list)
    deadband: FlowDeadband = field(default_factory=FlowDeadband)
    statistics: FitStatistics = field(default_factory=FitStatistics)
    gain_sd: float = 0.0


class SectionState(Struct):
    """`history` is kept for ever. The rest can be learned again.

    Attributes:
        time: The end of the last window.
    """

    alerts: OpenAlerts
    history: History = field(default_factory=History)
    sampling: SamplingState = field(default_factory=SamplingState)
    fluid: FluidState = field(default_factory=FluidState)
    tracking: Tracking = field(default_factory=Tracking)
    reported: Reported = field(default_factory=Reported)
    estimate: Estimate | None = None
    time: int = 0

    def loss_excess(self, section: Section, point: OperatingPoint) -> LossExcess | None:
        """How a point compares with the curve in force, for the checks."""
        if not (curve := self.tracking.curve):
            return None
        scatter, exact = self.history.scatter, Judgement("steady", 0.0, 0.0, 0.0)
        seen = FlowDeadband(doses=self.tracking.deadband.doses).observe(
            section, point.forward(), exact, 0.0
        )
        residual = curve.compare(seen, scatter, 1.0)
        return LossExcess(residual.size, residual.variance, residual.exponent)
