"""How far samples stray from the curve when nothing is wrong. Variances are relative to λ²."""

import math

from msgspec import Struct

from pipedrift.notation.times import DAY_MS, HOUR_MS

WANDER_MS = 6 * HOUR_MS
_LEAST_WHITE, _LEAST_WANDER, _MOST_WANDER = 0.0003**2, 0.004**2, 0.15**2
_MEMORY_SAMPLES, _PRIOR_SAMPLES = 1000, 4
_MEMORY_DAYS = 20.0
_CLIP = 16.0
_ABSORBED = 1.3  # the curve itself takes up part of the wander, which the residuals then lack
_BIAS_DAYS, _BIAS_DEVIATIONS = 1.0, 2.5


class Noise(Struct, gc=False):
    """White noise beyond what the sensors' own explains, and a wander that lasts for hours.

    A sample's wander is the learned one times its `share`, which grows with the branch flow.
    """

    white: float = 0.003**2
    wander: float = 0.02**2
    count: int = 0
    days: float = 0.0
    bias: float = 0.0  # the mean residual of about the last day
    last_residual: float = 0.0
    last_time: int = 0

    def learn(
        self, time: int, window: float, residual: float, known: float, share: float, fitted: bool
    ) -> None:
        """Take a sample's residual from the slow curve, and the variance its sensors explain."""
        before, gap = self.last_residual, time - self.last_time
        self.last_residual, self.last_time = residual, time
        days = min(gap / DAY_MS, 4 * window / 86400)
        if fitted:
            self.bias += -math.expm1(-days / _BIAS_DAYS) * (residual - self.bias)
        if gap > 4000 * window:
            return
        kept, wander = math.exp(-gap / WANDER_MS), self.wander * share**2
        explained = known + wander * (1 - kept)
        # Clipped, so that a step, which shows in one difference alone, does not pass for noise.
        seen = min((residual - before) ** 2 / 2, _CLIP * (explained + self.white))
        self.count += 1
        weight = 1 / min(self.count + _PRIOR_SAMPLES, _MEMORY_SAMPLES)
        self.white = max(self.white + weight * (seen - explained - self.white), _LEAST_WHITE)
        if fitted and kept > 0.3:
            most = _CLIP * (wander + known + self.white)
            lasting = _ABSORBED * max(min(residual * before, most), -most) / (kept * share**2)
            self.days += days
            self.wander += days / min(self.days + 1, _MEMORY_DAYS) * (lasting - self.wander)
            self.wander = min(max(self.wander, _LEAST_WANDER), _MOST_WANDER)

    def lag(self, window: float, known: float, share: float) -> float:
        """The bias, where it is too large for chance: the curve is then behind the pipe."""
        memory = _BIAS_DAYS * DAY_MS
        variance = self.wander * share**2 * WANDER_MS / (WANDER_MS + memory)
        variance += (known + self.white) * min(window * 1000 / (2 * memory), 1.0)
        return abs(self.bias) if self.bias**2 > _BIAS_DEVIATIONS**2 * variance else 0.0


class Quality(Struct, gc=False):
    """How well the curve has matched the recent samples' friction factors."""

    count: int = 0
    mean: float = 0.0
    variance: float = 0.0
    squared_error: float = 0.0

    def add(self, measured: float, residual: float) -> None:
        self.count += 1
        share, distance = 1 / min(self.count, _MEMORY_SAMPLES), measured - self.mean
        self.mean += share * distance
        self.variance = (1 - share) * (self.variance + share * distance * distance)
        self.squared_error += share * (residual * residual - self.squared_error)

    def figures(self) -> tuple[float | None, float | None]:
        """RMSE and R². A single sample has neither."""
        if self.count < 2:
            return None, None
        explained = 1 - self.squared_error / self.variance if self.variance > 1e-20 else None
        return math.sqrt(self.squared_error), explained
