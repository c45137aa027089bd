"""Sudden changes: whether outliers last, and what a lasting one means for the baseline."""

import math

from msgspec import Struct

from pipedrift.config.alerts import AlertSettings
from pipedrift.notation.times import DAY_MS

_START_DEVIATIONS, _GO_ON_DEVIATIONS = 4.0, 2.5
_SMALLEST = 0.01
_FEWEST_SAMPLES = 3
_GROUP_MS = DAY_MS
_DEFAULT_THRESHOLD = 0.03


class Step(Struct, frozen=True, gc=False):
    size: float  # relative
    since: int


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
        elif surprise > _START_DEVIATIONS and deviations > 3 and abs(residual) > _SMALLEST:
            self.count, self.size, self.since = 1, residual, time
        else:
            self.count = 0
        return self.count > 0

    def confirmed(self, window: float, delay: float) -> Step | None:
        if self.count < _FEWEST_SAMPLES or self.count * window < delay:
            return None
        self.count = 0
        return Step(max(self.size, -0.95), self.since)


class StepGroup(Struct, gc=False):
    """Restarts close in time are one event: a pig takes hours to cross a section."""

    total: float = 0.0  # of ln(1 + size), not yet reported
    since: int = 0
    time: int = 0
    raised: float = 0.0  # the same, of reported rises that still stand

    def add(self, time: int, step: Step, rules: AlertSettings) -> Step | None:
        """The event, once it is large enough to report."""
        self.total *= math.exp(-(time - self.time) / _GROUP_MS)
        if abs(self.total) < _SMALLEST / 2:
            self.since = step.since
        self.total, self.time = self.total + math.log1p(step.size), time
        size = math.expm1(self.total)
        if abs(size) < step_threshold(rules):
            return None
        self.total = 0.0
        return Step(size, self.since)

    def needs_new_baseline(self, event: Step, rules: AlertSettings) -> bool:
        """A fall does, unless it only undoes a rise, as when a valve is opened again."""
        undoes = self.raised > 0 or event.size > 0
        after = self.raised + math.log1p(event.size)
        self.raised = after if after > step_threshold(rules) / 2 else 0.0
        return not undoes or after < -step_threshold(rules)


def step_threshold(rules: AlertSettings) -> float:
    """Steps are followed even where their alert is off."""
    return rules.resistance_step or _DEFAULT_THRESHOLD
