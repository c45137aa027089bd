"""An estimate's change against its baseline, and where the trend leads. All is in ln λ."""

import math

from pipedrift.engine.history.trend import Level
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.identification.follower import OFFSET_NOISE
from pipedrift.engine.identification.posterior import Posterior
from pipedrift.engine.results import Estimate
from pipedrift.notation.times import DAY_MS, YEAR_DAYS

_FARTHEST_DAYS = 100 * YEAR_DAYS  # no pipe is planned for longer


def live_deviation(found: Posterior) -> float:
    """Against the baseline that the filter still holds, with which it shares most errors."""
    now, then = found.friction_sd / found.friction_factor, found.baseline_sd / found.baseline
    shared = found.friction_sd**2 + found.baseline_sd**2 - found.change_sd**2
    return math.sqrt(abs(now**2 + then**2 - shared / (found.friction_factor * found.baseline)))


def recorded_deviation(now: Level, then: Level, offset_sd: float, loss: float) -> float:
    """Against a recorded level. `loss` is that at the reference point, in Pa.

    Doubt about the offset cancels while the same offset is assumed and cannot have drifted far.
    """
    drift = OFFSET_NOISE * offset_sd * math.sqrt(max(now.time - then.time, 0) / DAY_MS)
    moved = math.hypot(now.offset - then.offset, drift) / loss
    offset = min(moved, math.hypot(now.offset_part, then.offset_part))
    return math.hypot(now.deviation, then.deviation, offset)


def add_rate(estimate: Estimate, found: Posterior, baseline: float) -> None:
    """Fill in the rate of fouling, as a share of the baseline."""
    rate, spread = found.rate * YEAR_DAYS / baseline, Z95 * found.rate_sd * YEAR_DAYS / baseline
    estimate.resistance_rate_per_year = rate
    estimate.resistance_rate_low_per_year = rate - spread
    estimate.resistance_rate_high_per_year = rate + spread


def add_limit_time(estimate: Estimate, limit: float) -> None:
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
