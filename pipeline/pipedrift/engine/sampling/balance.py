"""Whether the meters around a section disagree more than they usually do."""

import math

from msgspec import Struct, field

from pipedrift.engine.sampling.mismatch import Mismatch, expected

_LEARNING_WINDOWS = 24  # give the windows' deviation to 15 %
_FIRST_DEVIATION, _FIRST_WEIGHT = 0.003, 2  # two good meters, counted as this many windows
_LEAST_DEVIATION = 1e-5
_NOISE_MEMORY = 300  # windows that were learned from; it gives the deviation to 4 %
_SLOW_WINDOWS = 8  # a wander of about this length is learned apart, and allowed four times over
_SLOW_DEVIATIONS = 4.0
# Page's cumulative sum, in deviations. With an allowance of 1.5 and a limit of 5, white noise
# confirms an imbalance once in ten million windows. No one window can do so.
_ALLOWED_DEVIATIONS, _SUSPECT, _CONFIRMED, _MOST_PER_WINDOW = 1.5, 2.0, 5.0, 3.0
_HYSTERESIS = 0.6  # of the allowance, below which an imbalance is over
_SPELL_MEMORY = 96  # windows over which size and place are averaged: a day of demand
_GROWN_WINDOWS = 4  # in a row at twice the size, which are a new event
# Of the line: its wall is not the same all along, and the loss no exact power of the flow.
_LEAST_PLACE_ERROR = 0.03
UNKNOWN_PLACE = 1 / math.sqrt(12)  # the deviation of a share that may be anything from 0 to 1


class Flows(Struct, gc=False):
    """One window for the balance. Errors are shares of `flow`."""

    time: int
    seconds: float
    flow: float  # m³/s, above zero
    slowness: float  # 1 / velocity
    direction: int
    mismatch: float  # (inlet - outlet - storage) / flow, so above zero in a leak
    error: float = 0.0  # standard deviation of what is known to disturb this window
    bound: float = 0.0  # the most that an error which lasts can be, as a deadband's
    room: float = 0.0  # m³ that may run out of the line now, leaving it part full


class Spell(Struct, gc=False):
    """An imbalance so far: its mean size as a share of the flow and in m³/s, and its place."""

    since: int
    windows: int = 0
    size: float = 0.0
    lost: float = 0.0
    grown: int = 0
    # Least squares for the place, over the windows that had a loss.
    located: int = 0
    moment: float = 0.0
    weight: float = 0.0
    loss_variance: float = 0.0
    exponent: float = 2.0

    @property
    def needs_loss(self) -> bool:
        """Later losses would mix fouling into the place."""
        return self.located < _SPELL_MEMORY

    def add(self, residual: float, flow: float, allowance: float) -> None:
        """Take a window's mismatch beyond the usual."""
        # A hole lets out a steady volume and a meter errs by a steady share; growth is both.
        room = 2 * allowance
        has_grown = residual > self.size + max(abs(self.size), room) and (
            residual * flow > self.lost + max(abs(self.lost), room * flow)
        )
        self.windows += 1
        self.grown = self.grown + 1 if has_grown and self.windows > _GROWN_WINDOWS else 0
        if not self.grown:
            # The first window holds only part of a spell, so the second replaces it.
            share = 1 / min(max(self.windows - 1, 1), _SPELL_MEMORY)
            self.size += share * (residual - self.size)
            self.lost += share * (residual * flow - self.lost)

    def note_loss(self, tilt: float, excess: float, variance: float, exponent: float) -> None:
        """Take a window's loss over the one expected at its mean flow, less 1, with its variance.

        `tilt` is the inlet's flow less the outlet's, over that mean with its sign. The loss goes
        with the flow to the power `exponent`.
        """
        before, after = _losses(tilt, exponent)
        self.moment += (1 + excess - after) * (before - after)
        self.weight += (before - after) ** 2
        self.located += 1
        self.loss_variance, self.exponent = variance, exponent

    def place(self, flow_variance: float) -> tuple[float, float]:
        """The share of the line's resistance between the inlet and one leak, and its deviation.

        The flow is higher upstream of a leak, so the further down it lies the more the line loses.
        """
        if not self.weight:
            return 0.5, math.inf
        variance = (self.loss_variance * self.located + flow_variance) / self.weight
        return self.moment / self.weight, math.sqrt(variance + _LEAST_PLACE_ERROR**2)

    def loss_ratio(self, tilt: float, share: float) -> float:
        """The loss with a leak at that share, over the loss of the mean flow without it."""
        before, after = _losses(tilt, self.exponent)
        return share * before + (1 - share) * after


def _losses(tilt: float, exponent: float) -> tuple[float, float]:
    """The loss of the inlet's flow and of the outlet's, over that of their mean."""
    inlet, outlet = 1 + tilt / 2, 1 - tilt / 2
    return inlet * abs(inlet) ** (exponent - 1), outlet * abs(outlet) ** (exponent - 1)


class Balance(Struct, gc=False):
    """The usual mismatch in each direction, and a cumulative-sum test on the rest."""

    forward: Mismatch = field(default_factory=Mismatch)
    reverse: Mismatch | None = None
    windows: int = 0
    variance: float = _FIRST_DEVIATION**2  # of a quiet window
    slow: float = 0.0
    slow_variance: float = 0.0
    storage_variance: float = 0.0  # of a gas line's storage over its flow
    drift: float = 0.0  # of the usual mismatch since the start

    # Of the last window.
    flow: float = 0.0
    flow_trend: float = 0.0
    residual: float = 0.0

    evidence: float = 0.0
    confirmed: bool = False
    spell: Spell | None = None
    void: float = 0.0  # m³ that have run out of the line, and will be filled again

    @property
    def usual_mismatch(self) -> float:
        """The mean of (inlet - outlet) / flow."""
        if self.reverse and self.reverse.sums[0] > self.forward.sums[0]:
            return -self.reverse.mean
        return self.forward.mean

    @property
    def has_grown(self) -> bool:
        """Whether the imbalance has lately doubled, or turned from a gain to a loss."""
        return self.spell is not None and self.spell.grown >= _GROWN_WINDOWS

    def usual(self, direction: int) -> Mismatch:
        """The mismatch for flow in this direction."""
        if direction > 0:
            if self.reverse and not self.forward.sums[0]:
                self.forward = self.reverse.mirrored(self.variance)
            return self.forward
        self.reverse = self.reverse or self.forward.mirrored(self.variance)
        return self.reverse

    def passes(self, mismatch: float, slowness: float, direction: int, threshold: float) -> bool:
        """Take a window that is plainly in balance. Any other is left to `check`."""
        usual = self.forward if direction > 0 else self.reverse
        if self.evidence or self.void or not (usual and usual.first):
            return False
        residual = mismatch - usual.gain - usual.zero * slowness
        if not abs(residual) <= threshold:
            return False
        self.slow += (residual - self.slow) / _SLOW_WINDOWS
        return True

    def check(self, flows: Flows, threshold: float | None, is_due: bool = True) -> bool:
        """Take one window, steady or not. True if it is out of balance.

        Once the usual mismatch is known, it is learned only from windows that are due.
        """
        usual, quiet = self.usual(flows.direction), self.variance + _LEAST_DEVIATION**2
        mean, uncertainty = expected(usual.sums, flows.slowness, quiet)
        self.residual = residual = flows.mismatch - mean
        variance = quiet + uncertainty + flows.error * flows.error
        if threshold is None or self.windows < _LEARNING_WINDOWS:
            self.end_spell()
        elif self.evidence or self.void or abs(residual) > threshold:
            deviation = math.sqrt(variance)
            allowance = max(
                threshold,
                flows.bound,
                _ALLOWED_DEVIATIONS * deviation,
                _SLOW_DEVIATIONS * math.sqrt(self.slow_variance),
            )
            if self._drains_or_fills(flows, allowance):
                return True
            self._weigh(flows, deviation, allowance, (quiet + uncertainty) / variance)
            if self.evidence >= _SUSPECT or self.confirmed:
                return True
        weight = quiet / (quiet + flows.error * flows.error)
        if self.windows:
            self.slow += (weight * residual - self.slow) / _SLOW_WINDOWS
        if is_due or not usual.first:
            usual.learn(flows.time, flows.mismatch, flows.slowness, weight, quiet)
            share = weight / min(self.windows + _FIRST_WEIGHT, _NOISE_MEMORY) if self.windows else 0
            self.variance += share * (residual * residual * quiet / variance - self.variance)
            self.slow_variance += share * (self.slow * self.slow - self.slow_variance)
            self.windows += 1
        return False

    def end_spell(self) -> None:
        """Forget the evidence for an imbalance."""
        self.evidence, self.confirmed, self.spell = 0.0, False, None

    def _drains_or_fills(self, flows: Flows, allowance: float) -> bool:
        volume = self.residual * flows.flow * flows.seconds
        if self.residual < -allowance and self.void < flows.room:
            self.void -= volume
            return True
        if self.residual > allowance and self.void:
            self.void = max(self.void - volume, 0.0)
            return True
        if abs(self.residual) <= allowance and not flows.room:
            self.void = 0.0
        return False

    def _weigh(self, flows: Flows, deviation: float, allowance: float, clarity: float) -> None:
        """`clarity` is 1 for a quiet window. A disturbed one says little against an imbalance."""
        residual, spell = self.residual, self.spell
        signed = residual * math.copysign(1, spell.size) if spell else abs(residual)
        if -signed > allowance:
            signed = -signed
            if not self.confirmed:
                # It refutes the suspicion, and is the first evidence for the opposite one.
                spell, self.evidence = None, 0.0
        if self.confirmed:
            allowance *= _HYSTERESIS
        gain = min(max((signed - allowance) / deviation, -_MOST_PER_WINDOW), _MOST_PER_WINDOW)
        gain *= clarity if gain < 0 else 1.0
        self.evidence = min(max(self.evidence + gain, 0.0), 2 * _CONFIRMED)
        self.confirmed = self.evidence >= _CONFIRMED or (self.confirmed and self.evidence > 0)
        if not self.evidence:
            self.spell = None
        elif gain > 0:
            self.spell = spell or Spell(flows.time)
            self.spell.add(residual, flows.flow, allowance)
