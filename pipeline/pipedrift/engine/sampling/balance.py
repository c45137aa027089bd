"""Whether the two meters of a section without branches disagree more than they usually do."""

import math

from msgspec import Struct

from pipedrift.notation.times import DAY_MS

_LEARNING_WINDOWS = 24
_MEMORY_MS = 60 * DAY_MS
_NOISE_MEMORY = 500
_SLOW_WINDOWS = 8
_SUSPECT, _CONFIRMED, _MOST_PER_WINDOW = 2.0, 5.0, 3.0
_GAIN_SD, _ZERO_SD = 1.0, 0.003  # priors: the gain may be anything, the zero is a few mm/s


class Balance(Struct, gc=False):
    """The usual mismatch, gain + zero / velocity, and a cumulative-sum test on the rest."""

    windows: int = 0
    time: int = 0
    # Normal equations of the mismatch, which forget slowly.
    sums: tuple[float, float, float, float, float] = (0.0, 0.0, 0.0, 0.0, 0.0)
    variance: float = 0.003**2
    slow: float = 0.0
    slow_variance: float = 0.0
    evidence: float = 0.0
    confirmed: bool = False
    # The present spell of imbalance.
    count: int = 0
    size: float = 0.0
    flow: float = 0.0
    loss_excess: float = 0.0
    loss_variance: float = math.inf
    exponent: float = 2.0

    @property
    def usual_mismatch(self) -> float:
        """The mean of (inlet - outlet) / flow."""
        weight, _, _, total, _ = self.sums
        return total / weight if weight else 0.0

    @property
    def _share(self) -> float:
        """A spell's first window holds only part of it, so the second replaces it in the means."""
        return 1 / max(self.count - 1, 1)

    def check(self, time: int, mismatch: float, velocity: float, threshold: float | None) -> bool:
        """Take one steady window's (inlet - outlet) / flow. True if it is out of balance."""
        expected, uncertainty = self._expected(1 / velocity)
        residual = mismatch - expected
        if threshold is not None and self.windows >= _LEARNING_WINDOWS:
            deviation = math.sqrt(self.variance + uncertainty) + 1e-5
            allowance = max(threshold, 1.5 * deviation, 4 * math.sqrt(self.slow_variance))
            if self.confirmed:
                allowance *= 0.6
            signed = residual * math.copysign(1, self.size) if self.evidence else abs(residual)
            # Bounded both ways: one wild window neither fires nor resolves.
            gain = min(max((signed - allowance) / deviation, -_MOST_PER_WINDOW), _MOST_PER_WINDOW)
            if self.confirmed and abs(residual) > allowance:
                gain = max(gain, 0.0)
            self.evidence = min(max(self.evidence + gain, 0.0), 2 * _CONFIRMED)
            self.confirmed = self.evidence >= _CONFIRMED or (self.confirmed and self.evidence > 0)
        else:
            self.evidence, self.confirmed = 0.0, False
        if self.evidence:
            self.count += 1
            self.size += (residual - self.size) * self._share
        else:
            self.count = 0
        if self.evidence >= _SUSPECT or self.confirmed:
            return True
        self._learn(time, mismatch, 1 / velocity, residual, uncertainty)
        return False

    def note_loss(self, flow: float, excess: float, variance: float, exponent: float) -> None:
        """Take the same window's flow, and its loss over the one expected at the mean flow.

        The loss goes with the flow to the power `exponent`.
        """
        if self.count:
            self.flow += (flow - self.flow) * self._share
            self.loss_excess += (excess - self.loss_excess) * self._share
            self.loss_variance, self.exponent = variance, exponent

    def position(self) -> tuple[float, float]:
        """Where one leak would explain the loss, as a share of the length, and its deviation.

        The flow is higher upstream of a leak, so the further down it lies the more the line loses.
        """
        sensitivity = self.exponent * self.size
        return (
            0.5 + self.loss_excess / sensitivity,
            math.sqrt(self.loss_variance + self.variance * self._share) / abs(sensitivity),
        )

    def _expected(self, slowness: float) -> tuple[float, float]:
        """The usual mismatch at 1 / velocity, and the variance of that estimate."""
        weight, first, second, total, moment = self.sums
        variance = self.variance + 1e-10
        weight += variance / _GAIN_SD**2
        second += variance / _ZERO_SD**2
        determinant = weight * second - first * first
        of_total = (second - first * slowness) / determinant
        of_moment = (weight * slowness - first) / determinant
        return of_total * total + of_moment * moment, variance * (of_total + of_moment * slowness)

    def _learn(
        self, time: int, mismatch: float, slowness: float, residual: float, uncertainty: float
    ) -> None:
        kept = math.exp(-min(time - self.time, DAY_MS) / _MEMORY_MS)
        weight, first, second, total, moment = self.sums
        self.sums = (
            kept * weight + 1,
            kept * first + slowness,
            kept * second + slowness**2,
            kept * total + mismatch,
            kept * moment + mismatch * slowness,
        )
        self.time = time
        self.windows += 1
        if self.windows > 1:
            share = 1 / min(self.windows + 2, _NOISE_MEMORY)
            squared = residual**2 * self.variance / (self.variance + uncertainty + 1e-20)
            self.variance += share * (squared - self.variance)
            self.slow += (residual - self.slow) / _SLOW_WINDOWS
            self.slow_variance += share * (self.slow**2 - self.slow_variance)
