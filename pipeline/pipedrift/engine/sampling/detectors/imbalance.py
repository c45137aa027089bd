"""Mass balance: a CUSUM test (Page 1954) on the mismatch of a section's flow meters.

The mismatch is (inlet - outlet - storage) / flow. Its usual value is learned, and the test runs on
the residual from that. While it detects an imbalance, the friction loss locates the leak.
"""

import math

from msgspec import Struct, field

from pipedrift.engine.sampling.detectors.mismatch import Mismatch, expected

_LEARNING_WINDOWS = 24  # enough to know the residual's standard deviation to 15 %
_PRIOR_SD, _PRIOR_WINDOWS = 0.003, 2  # two good meters, and the weight of that guess
_LEAST_SD = 1e-5
_NOISE_MEMORY = 300  # windows; enough to know the standard deviation to 4 %
# Slow wander is measured by a moving average over this many windows, and widens the allowance.
_EWMA_WINDOWS, _EWMA_DEVIATIONS = 8, 4.0
# The CUSUM's parameters, in standard deviations. With an allowance of 1.5 and a limit of 5, white
# noise confirms an imbalance once in ten million windows. One window alone cannot confirm it.
_ALLOWED_DEVIATIONS, _SUSPECT, _CONFIRMED, _MOST_PER_WINDOW = 1.5, 2.0, 5.0, 3.0
_HYSTERESIS = 0.6  # a confirmed imbalance ends below this share of the allowance
_EVENT_MEMORY = 96  # windows over which size and location are averaged: a day of demand
_GROWN_WINDOWS = 4  # this many in a row at twice the size start a new event
# As a share of the line. Its wall is not uniform, and the loss is no exact power of the flow.
_LEAST_LOCATION_SD = 0.03
UNKNOWN_LOCATION_SD = 1 / math.sqrt(12)  # of a uniform distribution from 0 to 1


class BalanceWindow(Struct, gc=False):
    """One window's input to the test. `error` and `bound` are shares of `flow`."""

    time: int
    seconds: float
    flow: float  # m³/s, above zero
    inverse_velocity: float  # s/m
    direction: int
    mismatch: float  # (inlet - outlet - storage) / flow, so above zero in a leak
    error: float = 0.0  # standard deviation of this window's known disturbances
    bound: float = 0.0  # the largest systematic error, such as a deadband's
    drainable: float = 0.0  # m³ that can drain from the line now, leaving it part full


class ImbalanceEvent(Struct, gc=False):
    """An imbalance in progress: its mean size, and the least-squares sums for a leak's location."""

    since: int
    windows: int = 0
    size: float = 0.0  # as a share of the flow
    lost: float = 0.0  # m³/s
    grown: int = 0  # windows in a row at twice that size
    located: int = 0  # windows in the sums
    moment: float = 0.0  # Σ x·y, see `add_loss`
    weight: float = 0.0  # Σ x²
    loss_variance: float = 0.0
    exponent: float = 2.0

    @property
    def needs_loss(self) -> bool:
        """True for the first day only: later, fouling would bias the location."""
        return self.located < _EVENT_MEMORY

    def add(self, residual: float, flow: float, allowance: float) -> None:
        """Update the size with a window's residual."""
        # A leak is a steady flow and a meter error a steady share, so growth must show in both.
        least = 2 * allowance
        has_grown = residual > self.size + max(abs(self.size), least) and (
            residual * flow > self.lost + max(abs(self.lost), least * flow)
        )
        self.windows += 1
        self.grown = self.grown + 1 if has_grown and self.windows > _GROWN_WINDOWS else 0
        if not self.grown:
            # The event began inside its first window, so the second replaces that one.
            share = 1 / min(max(self.windows - 1, 1), _EVENT_MEMORY)
            self.size += share * (residual - self.size)
            self.lost += share * (residual * flow - self.lost)

    def add_loss(self, imbalance: float, excess: float, variance: float, exponent: float) -> None:
        """Update the location with a window's friction loss.

        Args:
            imbalance: (inlet flow - outlet flow) / their signed mean.
            excess: Measured loss / the loss expected at the mean flow - 1. It has this `variance`.
            exponent: n in loss ∝ flowⁿ.
        """
        # With a leak at the share s:  1 + excess = s·before + (1 - s)·after,
        # which is y = s·x for y = 1 + excess - after and x = before - after.
        before, after = _losses(imbalance, exponent)
        self.moment += (1 + excess - after) * (before - after)
        self.weight += (before - after) ** 2
        self.located += 1
        self.loss_variance, self.exponent = variance, exponent

    def place(self, flow_variance: float) -> tuple[float, float]:
        """The share of the line's resistance upstream of a single leak, and its standard deviation.

        The flow is higher upstream of a leak, so the further down it lies the more the line loses.
        """
        if not self.weight:
            return 0.5, math.inf
        variance = (self.loss_variance * self.located + flow_variance) / self.weight
        return self.moment / self.weight, math.sqrt(variance + _LEAST_LOCATION_SD**2)

    def loss_ratio(self, imbalance: float, share: float) -> float:
        """The loss with a leak at that share, over the loss of the mean flow without it."""
        before, after = _losses(imbalance, self.exponent)
        return share * before + (1 - share) * after


def _losses(imbalance: float, exponent: float) -> tuple[float, float]:
    """The loss of the inlet's flow and of the outlet's, over that of their mean."""
    inlet, outlet = 1 + imbalance / 2, 1 - imbalance / 2
    return inlet * abs(inlet) ** (exponent - 1), outlet * abs(outlet) ** (exponent - 1)


class Balance(Struct, gc=False, rename={"cusum": "evidence", "event": "spell"}):
    """The usual mismatch in each direction of flow, and the CUSUM of the residuals.

    `rename` gives the names under which fields are stored.
    """

    forward: Mismatch = field(default_factory=Mismatch)
    reverse: Mismatch | None = None
    windows: int = 0  # learned from
    variance: float = _PRIOR_SD**2  # of the residual of an undisturbed window
    slow: float = 0.0  # the residual's moving average
    slow_variance: float = 0.0
    storage_variance: float = 0.0  # of a gas line's storage / flow
    drift: float = 0.0  # of the usual mismatch since the start

    # Of the last window.
    flow: float = 0.0
    flow_trend: float = 0.0
    residual: float = 0.0

    cusum: float = 0.0  # in standard deviations
    confirmed: bool = False
    event: ImbalanceEvent | None = None
    void: float = 0.0  # m³ that have drained from the line, and will be refilled

    @property
    def usual_mismatch(self) -> float:
        """The mean of (inlet - outlet) / flow."""
        if self.reverse and self.reverse.sums[0] > self.forward.sums[0]:
            return -self.reverse.mean
        return self.forward.mean

    @property
    def has_grown(self) -> bool:
        """Whether the imbalance has lately doubled, or turned from a gain to a loss."""
        return self.event is not None and self.event.grown >= _GROWN_WINDOWS

    def usual(self, direction: int) -> Mismatch:
        """The mismatch for flow in this direction."""
        if direction > 0:
            if self.reverse and not self.forward.sums[0]:
                self.forward = self.reverse.mirrored(self.variance)
            return self.forward
        self.reverse = self.reverse or self.forward.mirrored(self.variance)
        return self.reverse

    def passes(
        self, mismatch: float, inverse_velocity: float, direction: int, threshold: float
    ) -> bool:
        """Fast path for a window within `threshold`. On False, nothing changed: call `check`."""
        usual = self.forward if direction > 0 else self.reverse
        if self.cusum or self.void or not (usual and usual.first):
            return False
        residual = mismatch - usual.gain - usual.zero * inverse_velocity
        if not abs(residual) <= threshold:
            return False
        self.slow += (residual - self.slow) / _EWMA_WINDOWS
        return True

    def check(self, flows: BalanceWindow, threshold: float | None, is_due: bool = True) -> bool:
        """Test one window, steady or not. True if it is out of balance.

        After the first three days, only windows with `is_due` update the usual mismatch.
        """
        usual, noise = self.usual(flows.direction), self.variance + _LEAST_SD**2
        mean, uncertainty = expected(usual.sums, flows.inverse_velocity, noise)
        self.residual = residual = flows.mismatch - mean
        variance = noise + uncertainty + flows.error * flows.error
        if threshold is None or self.windows < _LEARNING_WINDOWS:
            self.end_event()
        elif self.cusum or self.void or abs(residual) > threshold:
            deviation = math.sqrt(variance)
            allowance = max(
                threshold,
                flows.bound,
                _ALLOWED_DEVIATIONS * deviation,
                _EWMA_DEVIATIONS * math.sqrt(self.slow_variance),
            )
            if self._drains_or_fills(flows, allowance):
                return True
            self._update_cusum(flows, deviation, allowance, (noise + uncertainty) / variance)
            if self.cusum >= _SUSPECT or self.confirmed:
                return True
        # Not an imbalance, so learn from it. A disturbed window has less weight.
        weight = noise / (noise + flows.error * flows.error)
        if self.windows:
            self.slow += (weight * residual - self.slow) / _EWMA_WINDOWS
        if is_due or not usual.first:
            usual.learn(flows.time, flows.mismatch, flows.inverse_velocity, weight, noise)
            share = (
                weight / min(self.windows + _PRIOR_WINDOWS, _NOISE_MEMORY) if self.windows else 0
            )
            self.variance += share * (residual * residual * noise / variance - self.variance)
            self.slow_variance += share * (self.slow * self.slow - self.slow_variance)
            self.windows += 1
        return False

    def end_event(self) -> None:
        """Reset the CUSUM."""
        self.cusum, self.confirmed, self.event = 0.0, False, None

    def _drains_or_fills(self, flows: BalanceWindow, allowance: float) -> bool:
        """Whether the residual is explained by a slack line that drains or refills."""
        volume = self.residual * flows.flow * flows.seconds
        if self.residual < -allowance and self.void < flows.drainable:
            self.void -= volume
            return True
        if self.residual > allowance and self.void:
            self.void = max(self.void - volume, 0.0)
            return True
        if abs(self.residual) <= allowance and not flows.drainable:
            self.void = 0.0
        return False

    def _update_cusum(
        self, flows: BalanceWindow, deviation: float, allowance: float, clarity: float
    ) -> None:
        """S ← max(0, S + (residual - allowance) / deviation), with the step and S clipped.

        `clarity` is 1 for an undisturbed window. Below 1 it slows the fall of S.
        """
        residual, event = self.residual, self.event
        signed = residual * math.copysign(1, event.size) if event else abs(residual)
        if -signed > allowance:
            signed = -signed
            if not self.confirmed:
                # The sign has flipped: start again in the other direction.
                event, self.cusum = None, 0.0
        if self.confirmed:
            allowance *= _HYSTERESIS
        step = min(max((signed - allowance) / deviation, -_MOST_PER_WINDOW), _MOST_PER_WINDOW)
        step *= clarity if step < 0 else 1.0
        self.cusum = min(max(self.cusum + step, 0.0), 2 * _CONFIRMED)
        self.confirmed = self.cusum >= _CONFIRMED or (self.confirmed and self.cusum > 0)
        if not self.cusum:
            self.event = None
        elif step > 0:
            self.event = event or ImbalanceEvent(flows.time)
            self.event.add(residual, flows.flow, allowance)
