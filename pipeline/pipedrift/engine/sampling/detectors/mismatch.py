"""The usual mismatch of a section's flow meters, and its drift.

    mismatch = gain + zero / velocity

is fitted by least squares with exponential forgetting and normal priors on both terms.
"""

import math

from msgspec import Struct

from pipedrift.notation.times import DAY_MS

# Long beside the hours in which a leak is confirmed, and short enough that a meter which drifts
# by 1 % a month is followed within 0.1 %.
MEMORY_MS = 3 * DAY_MS
_GAIN_SD, _ZERO_SD = 1.0, 0.003  # priors: the gain may be anything, the zero is a few mm/s
_REVERSE_GAIN_SD = 0.01  # how far a meter's gain backwards may differ from its gain forwards
_LEAST_VARIANCE = 1e-10  # keeps the equations regular where readings have no noise at all

# The weighted sums of 1, s, s², m and m·s, for a mismatch m at s = 1 / velocity.
NormalSums = tuple[float, float, float, float, float]


class Mismatch(Struct, gc=False):
    """The fit of (inlet - outlet) / |flow| in one direction of flow."""

    sums: NormalSums = (0.0, 0.0, 0.0, 0.0, 0.0)
    first: NormalSums | None = None  # `sums` after the first three days; drift is measured from it
    learned_ms: int = 0
    time: int = 0
    gain: float = 0.0  # the solution of `sums`
    zero: float = 0.0

    @property
    def mean(self) -> float:
        weight, _, _, total, _ = self.sums
        return total / weight if weight else 0.0

    def mirrored(self, variance: float) -> "Mismatch":
        """A first guess for the other direction, where one window has this variance."""
        weight = variance / _REVERSE_GAIN_SD**2 if self.sums[0] else 0.0
        return Mismatch((weight, 0.0, 0.0, -self.mean * weight, 0.0))

    def learn(
        self, time: int, mismatch: float, inverse_velocity: float, weight: float, variance: float
    ) -> None:
        """Add a window. A long stop, or a long time in reverse, counts as six hours."""
        elapsed = min(time - self.time, DAY_MS // 4) if self.time else 0
        kept = math.exp(-elapsed / MEMORY_MS)
        count, first, second, total, moment = self.sums
        weighted = weight * inverse_velocity
        self.sums = (
            kept * count + weight,
            kept * first + weighted,
            kept * second + weighted * inverse_velocity,
            kept * total + weight * mismatch,
            kept * moment + weighted * mismatch,
        )
        self.time, self.gain = time, expected(self.sums, 0.0, variance)[0]
        self.zero = expected(self.sums, 1.0, variance)[0] - self.gain
        if self.first is None:
            self.learned_ms += elapsed
            if self.learned_ms >= MEMORY_MS:
                self.first = self.sums

    def drift(self, variance: float) -> tuple[float, float]:
        """The change since the start at the usual flow, and its standard deviation."""
        if self.first is None:
            return 0.0, 0.0
        inverse_velocity = self.sums[1] / self.sums[0]
        now, before = (
            expected(sums, inverse_velocity, variance) for sums in (self.sums, self.first)
        )
        return now[0] - before[0], math.sqrt(now[1] + before[1])


def expected(sums: NormalSums, inverse_velocity: float, variance: float) -> tuple[float, float]:
    """The usual mismatch at this 1 / velocity, and its variance. One window has `variance`."""
    weight, first, second, total, moment = sums
    variance += _LEAST_VARIANCE
    # A = [[Σ1 + σ²/σ_gain², Σs], [Σs, Σs² + σ²/σ_zero²]]
    weight += variance / (_GAIN_SD * _GAIN_SD)
    second += variance / (_ZERO_SD * _ZERO_SD)
    # h = A⁻¹ (1, s);  mean = h · (Σm, Σms);  variance = σ² h · (1, s)
    determinant = weight * second - first * first
    of_total = (second - first * inverse_velocity) / determinant
    of_moment = (weight * inverse_velocity - first) / determinant
    mean = of_total * total + of_moment * moment
    return mean, variance * (of_total + of_moment * inverse_velocity)
