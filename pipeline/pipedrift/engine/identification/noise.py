"""How far samples stray from the curve within hours. Variances are relative to λ²."""

import math

from msgspec import Struct

from pipedrift.notation.times import DAY_MS, HOUR_MS

WANDER_MS = 6 * HOUR_MS  # branch shares follow the day's demand, so about a quarter of it
# Floors that no real instrument gets below, and a ceiling beyond which `scatter.py` takes over.
_LEAST_WHITE, _LEAST_WANDER, _MOST_WANDER = 0.0003**2, 0.004**2, 0.15**2
# Memories that give each variance to about a tenth, and the weight of the starting values.
_MEMORY_SAMPLES, _MEMORY_DAYS, _PRIOR_SAMPLES = 1000, 20.0, 4
_CLIP = 4.0**2  # a step, which shows in one difference alone, must not pass for noise
_ROUGH = 0.02**2  # several times the error of good meters at the usual flow
_NEIGHBOUR_WINDOWS = 4  # samples further apart than this are not compared
_LEAST_KEPT = 0.3  # of the wander, from one sample to the next, for their product to measure it
_ABSORBED = 1.3  # the curve takes up part of the wander; measured on the simulator's branches
_BIAS_DAYS = 1.0  # a whole cycle of demand
_BIAS_DEVIATIONS = 2.5  # the accuracy benchmark's balance of lag against false alerts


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
        self, time: int, window: float, residual: float, errors: "Errors", fitted: bool
    ) -> None:
        """Take a sample's residual from the slow curve."""
        before, gap = self.last_residual, time - self.last_time
        self.last_residual, self.last_time = residual, time
        farthest = _NEIGHBOUR_WINDOWS * window * 1000
        days = min(gap, farthest) / DAY_MS
        # A sample that is known to be rough, as at a trickle, says little about the others.
        heed = min(max(self.white, _ROUGH) / (errors.white + errors.lasting + 1e-12), 1.0) ** 2
        if fitted:
            self.bias -= heed * math.expm1(-days / _BIAS_DAYS) * (residual - self.bias)
        if gap > farthest:
            return
        kept, wander = math.exp(-gap / WANDER_MS), self.lasting(errors)
        explained = errors.white + wander * (1 - kept)
        seen = min((residual - before) ** 2 / 2, _CLIP * (explained + self.white))
        self.count += 1
        weight = heed / min(self.count + _PRIOR_SAMPLES, _MEMORY_SAMPLES)
        self.white = max(self.white + weight * (seen - explained - self.white), _LEAST_WHITE)
        if fitted and kept > _LEAST_KEPT:
            most = _CLIP * (wander + errors.white + self.white)
            lasting = _ABSORBED * max(min(residual * before, most), -most) / kept
            lasting = (lasting - errors.lasting) / errors.share**2
            self.days += days
            self.wander += heed * days / min(self.days + 1, _MEMORY_DAYS) * (lasting - self.wander)
            self.wander = min(max(self.wander, _LEAST_WANDER), _MOST_WANDER)

    @property
    def is_wild(self) -> bool:
        """Whether the wander is near its ceiling, which no line of the simulator comes close to."""
        return self.wander > _MOST_WANDER / 2

    def lasting(self, errors: "Errors") -> float:
        """The variance of all in a sample that lasts for hours."""
        return self.wander * errors.share**2 + errors.lasting

    def lag(self, window: float, errors: "Errors") -> float:
        """The bias, where it is too large for chance: the curve is then behind the pipe."""
        memory = _BIAS_DAYS * DAY_MS
        variance = self.lasting(errors) * WANDER_MS / (WANDER_MS + memory)
        variance += (errors.white + self.white) * min(window * 1000 / (2 * memory), 1.0)
        return abs(self.bias) if self.bias**2 > _BIAS_DEVIATIONS**2 * variance else 0.0


class Errors(Struct, gc=False):
    """What is known beforehand of one sample's error."""

    white: float  # the variance that its sensors' noise explains
    lasting: float  # and that of compression and rounding, which does not average out
    share: float  # of the line's wander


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
