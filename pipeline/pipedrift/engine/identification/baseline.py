"""The friction factor that later ones are compared with, and where the trend leads."""

import math

from msgspec import Struct

from pipedrift.config.section import Section
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.identification.estimates import add_baseline, friction_sd
from pipedrift.engine.identification.posterior import Posterior
from pipedrift.engine.results import Estimate
from pipedrift.notation.times import DAY_MS, YEAR_DAYS

_WELL_KNOWN, _REFINING_MS = 0.0025, 7 * DAY_MS
# Where a trend has just begun, the curve is further behind than the last day's mean shows.
_LAG_PER_BIAS = 2.0
_FARTHEST_DAYS = 100 * YEAR_DAYS


class Baseline(Struct, gc=False):
    """λ at the end of the learning period. Later samples refine it until it is well known."""

    epoch: int = -1
    since: int = 0
    friction_factor: float = 0.0
    deviation: float = 0.0
    fixed: bool = False
    k: float | None = None
    roughness: float | None = None
    learned_friction: float = 0.0  # the λ to which k and roughness belong

    def apply(
        self, section: Section, estimate: Estimate, found: Posterior, epoch: int, bias: float
    ) -> None:
        """Fill in an estimate's change and rate. `bias` is the last day's mean residual."""
        time, friction = estimate.time or 0, estimate.friction_factor
        if not friction:
            return
        if epoch != self.epoch:
            self.epoch, self.since, self.fixed, self.k = epoch, time, False, None
        change_sd = math.hypot(found.friction_sd, self.deviation)
        if not self.fixed:
            self.friction_factor, self.deviation = found.baseline, found.baseline_sd
            change_sd = found.change_sd
            if self.k is None or abs(friction - found.baseline) < 0.005 * friction:
                self.k, self.roughness = estimate.k, estimate.roughness_m
                self.learned_friction = friction
            known = self.deviation < _WELL_KNOWN * self.friction_factor
            self.fixed = known and time - self.since > _REFINING_MS
        baseline = section.baseline_friction_factor or self.friction_factor
        if section.baseline_friction_factor:
            # A learned baseline shares the meters' errors with the present; a given one does not.
            change_sd = friction * friction_sd(estimate)
        add_baseline(section, estimate, baseline, change_sd, _LAG_PER_BIAS * bias)
        if estimate.resistance_change is None or self.k is None:
            return
        estimate.baseline_k = self.k * baseline / self.learned_friction
        estimate.baseline_roughness_m = self.roughness
        rate, spread = found.rate * YEAR_DAYS / baseline, Z95 * found.rate_sd * YEAR_DAYS / baseline
        estimate.resistance_rate_per_year = rate
        estimate.resistance_rate_low_per_year = rate - spread
        estimate.resistance_rate_high_per_year = rate + spread


def forecast(estimate: Estimate, limit: float) -> None:
    """Fill in when the change reaches a limit, if it is surely rising and is not yet there."""
    now, slowest = estimate.time, estimate.resistance_rate_low_per_year
    if now is None or not slowest or slowest < 0 or (estimate.resistance_change or 0) >= limit:
        return

    def reached(change: float | None, rate: float | None) -> int | None:
        days = max(limit - (change or 0), 0) / (rate or slowest) * YEAR_DAYS
        return now + round(days * 86400) * 1000 if days < _FARTHEST_DAYS else None

    estimate.limit_time = reached(estimate.resistance_change, estimate.resistance_rate_per_year)
    estimate.limit_low_time = reached(
        estimate.resistance_change_high, estimate.resistance_rate_high_per_year
    )
    estimate.limit_high_time = reached(estimate.resistance_change_low, slowest)
