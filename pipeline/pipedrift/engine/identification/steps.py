"""Sudden changes: whether outliers last, and whether a change that lasts is worth telling."""

import math
from typing import Literal

from msgspec import Struct

from pipedrift.config.alerts import AlertSettings
from pipedrift.notation.times import DAY_MS

# In standard deviations. Noise starts a run once in 15,000 samples and keeps it up once in 160,
# so that it never reaches _FEWEST_SAMPLES in a pipe's life.
_START_SURPRISE, _START_DEVIATIONS, _GO_ON_DEVIATIONS = 4.0, 3.0, 2.5
_FEWEST_SAMPLES = 3
_SMALLEST = 0.01  # the filter follows less than this without a restart
_DEEPEST_FALL = -0.95  # keeps the logarithm finite where the loss vanishes
_GROUP_MS = DAY_MS  # a pig at walking pace crosses 100 km in that time
_DEFAULT_THRESHOLD = 0.03  # that of `alerts.resistance_step`
_DIP_MS = 30 * DAY_MS  # a bypass may be forgotten for weeks
_COMES_BACK = 2 / 3  # of the fall

# `return`: the last fall has come back. `shift`: an edit of the configuration explains it.
StepKind = Literal["rise", "fall", "return", "shift"]


class Step(Struct, frozen=True, gc=False):
    kind: StepKind
    size: float  # relative
    since: int

    @classmethod
    def of(cls, size: float, since: int) -> "Step":
        return cls("rise" if size > 0 else "fall", max(size, _DEEPEST_FALL), since)


class Suspicion(Struct, gc=False):
    """A run of samples that lie far to one side of the curve."""

    count: int = 0
    size: float = 0.0
    since: int = 0

    def holds(self, time: int, residual: float, deviations: float, surprise: float) -> bool:
        """Whether this sample is an outlier.

        `deviations` is its distance from the slow curve, and `surprise` from what the last
        samples led to expect, both in standard deviations.
        """
        if self.count and residual * self.size > 0 and deviations > _GO_ON_DEVIATIONS:
            self.count += 1
            self.size += (residual - self.size) / self.count
        elif (
            surprise > _START_SURPRISE
            and deviations > _START_DEVIATIONS
            and abs(residual) > _SMALLEST
        ):
            self.count, self.size, self.since = 1, residual, time
        else:
            self.count = 0
        return self.count > 0

    def confirmed(self, window: float, delay: float) -> Step | None:
        """The step, once the run has lasted for `delay` seconds of samples."""
        if self.count < _FEWEST_SAMPLES or self.count * window < delay:
            return None
        self.count = 0
        return Step.of(self.size, self.since)


class StepGroup(Struct, gc=False):
    """Restarts close in time are one step."""

    total: float = 0.0  # of ln(1 + size), not yet reported
    since: int = 0
    time: int = 0
    raised: float = 0.0  # the same, of reported rises that still stand

    def add(self, time: int, step: Step, threshold: float) -> Step | None:
        """The step that they make together, once it is large enough to report."""
        self.total *= math.exp(-(time - self.time) / _GROUP_MS)
        if abs(self.total) < _SMALLEST / 2:
            self.since = step.since
        self.total, self.time = self.total + math.log1p(step.size), time
        size = math.expm1(self.total)
        if abs(size) < threshold:
            return None
        self.total = 0.0
        return Step.of(size, self.since)

    def is_news(self, step: Step, threshold: float) -> bool:
        """A fall is none if it only undoes a rise, as when a valve is opened again."""
        stood, after = self.raised, self.raised + math.log1p(step.size)
        self.raised = after if after > threshold / 2 else 0.0
        return step.size > 0 or not stood or after < -threshold


class Dip(Struct, gc=False):
    """The last fall, between these levels, while it may still come back."""

    since: int
    before: float
    after: float

    def comes_back(self, time: int, level: float) -> Step | None:
        won_back = level - self.after > _COMES_BACK * (self.before - self.after)
        if time - self.since > _DIP_MS or not won_back:
            return None
        return Step("return", self.before / max(self.after, self.before / 20) - 1, self.since)


def step_threshold(rules: AlertSettings) -> float:
    """Steps are followed even where their alert is off."""
    return rules.resistance_step or _DEFAULT_THRESHOLD
