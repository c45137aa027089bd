"""A Kalman filter for the friction curve, which assumes no friction law.

With x = ln Re measured from the first sample's, a sample's apparent friction factor is

    level + slope·x + bend·x² + twist·x³ + offset / (loss per unit λ) + wander + swing + noise,

averaged over the reaches. That is linear in the state, so the filter is exact, cannot diverge,
and costs the same for every sample. Its priors are wide on purpose: `posterior.py` adds what is
known of real pipes and instruments afterwards, and can then see when the data contradict it.

The wander lasts for hours and the swing for days. Both states have unit variance, and a sample's
row says how much of each it holds.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Self

import numpy as np
from msgspec import Struct, field

from pipedrift.config.section import Section
from pipedrift.engine.identification import dose
from pipedrift.engine.sampling.conditions import OperatingPoint, is_laminar
from pipedrift.hydraulics.pipe import TURBULENT_REYNOLDS, Pipe
from pipedrift.hydraulics.types import Floats

LEVEL, SLOPE, BEND, TWIST, OFFSET, RATE, WANDER, BASELINE, SWING, LAMINAR = range(10)
SIZE = 10  # a drag reducer's states follow these
# Of the four coefficients, over the first sample's λ. The first three allow five times what
# Colebrook-White shows; the last is its own size, as no record determines a twist.
_PRIOR_SD = (1.0, 0.5, 0.2, 0.004)
_OFFSET_PRIOR_WIDENING = 20.0  # so that a wrong elevation shows as an offset, and can be told
_LEAST_FRICTION = 0.008  # of a smooth pipe at Re 10⁷
_HELD_DEVIATIONS = 3.0  # noise alone then moves a held value in one sample of thirty


class Observation(Struct, gc=False):
    """One sample as the filter sees it: `value` = `row` · state + `shift` + noise.

    Attributes:
        friction_factor: Of undosed fluid. It is apparent, that is, it includes the offset.
        flow: Of the equivalent point.
        value: The same on the level's scale, from which only a laminar sample differs.
        loss_per_value: In Pa.
        variance: Of its logarithm, from what the row cannot model.
    """

    friction_factor: float
    reynolds: float
    flow: float
    value: float
    loss_per_value: float
    row: list[float]
    shift: float = 0.0
    variance: float = 0.0


def wall_slope(pipe: Pipe, reynolds: float, friction: float) -> float:
    """d ln λ / d ln Re of the Colebrook-White wall that has this λ, or -1 in laminar flow."""
    if is_laminar(pipe, reynolds):
        return -1.0
    factor, ratio, _ = pipe.shape
    viscous = (
        2 / math.log(10) * 2.51 / (reynolds * ratio) * 10 ** (0.5 * math.sqrt(factor / friction))
    )
    # No wall is smoother than smooth, where the viscous term is all of the argument.
    viscous = min(viscous, 2 / math.log(10) * math.sqrt(friction / factor))
    return -2 * viscous / (1 + viscous)


class CurveFilter(Struct):
    """`mean` and `covariance` are replaced, never changed in place, so callers may keep them."""

    mean: Floats
    covariance: Floats
    anchor: float  # ln Re at x = 0
    scale: float  # the size of λ, to which all noise is relative
    laminar_reynolds: float  # laminar λ is (level + the LAMINAR state) × this / Re
    held_flow: float = 0.0
    held_weight: float = 0.0
    held_friction: float = 0.0
    held_dose: list[float] = field(default_factory=list)

    @classmethod
    def start(cls, section: Section, point: OperatingPoint, offset_sd: float) -> Self:
        """A filter that knows no more than the size of this forward point's λ."""
        pipe = section.pipe
        loading = point.loading(pipe)
        apparent = point.loss / (pipe.resistance(point.density) * loading.weight)
        scale = max(abs(apparent), _LEAST_FRICTION)
        mean, deviation = np.zeros(SIZE), np.zeros(SIZE)
        mean[LEVEL] = apparent
        deviation[: TWIST + 1] = np.multiply(_PRIOR_SD, scale)
        deviation[OFFSET] = math.hypot(_OFFSET_PRIOR_WIDENING * offset_sd, point.loss / 2)
        deviation[[WANDER, SWING, LAMINAR]] = 1.0, 1.0, scale
        if section.sensors.drag_reducer:
            mean, deviation = np.append(mean, dose.PRIOR), np.append(deviation, dose.PRIOR_SD)
        reynolds = pipe.reynolds(math.exp(loading.mean), point.viscosity)
        laminar = reynolds if is_laminar(pipe, reynolds) else 64 / scale
        anchor = math.log(max(reynolds, TURBULENT_REYNOLDS))
        return cls(mean, np.diag(deviation**2), anchor, scale, laminar)

    def observation(self, pipe: Pipe, point: OperatingPoint, noise: float) -> Observation:
        """Of a forward point, without wander or swing. `noise` is that of its ln λ."""
        weight, log_flow, variance, skew = point.loading(pipe)
        flow, resistance = math.exp(log_flow), pipe.resistance(point.density)
        reynolds, per_value = pipe.reynolds(flow, point.viscosity), resistance * weight
        friction, row = point.loss / per_value, [0.0] * len(self.mean)
        row[LEVEL] = 1.0
        if is_laminar(pipe, reynolds):
            per_value *= self.laminar_reynolds / reynolds
            row[LAMINAR], row[OFFSET] = 1.0, point.direction / per_value
            return Observation(friction, reynolds, flow, point.loss / per_value, per_value, row)
        # A meter's noise sits in both Re and λ, and would fake a slope of -2. So the flow at which
        # the curve is read stays put until the measured one has moved by far more than its noise.
        if not abs(flow - self.held_flow) <= _HELD_DEVIATIONS * noise * flow:
            self.held_flow, self.held_weight = flow, weight
        x = math.log(reynolds * self.held_flow / flow) - self.anchor
        # The means of x, x² and x³ over the reaches, weighted by their share of the loss.
        row[SLOPE], row[BEND], row[TWIST] = x, x * x + variance, x * (x * x + 3 * variance) + skew
        row[OFFSET] = point.direction / (resistance * self.held_weight)
        seen = Observation(friction, reynolds, flow, friction, per_value, row)
        if len(row) > SIZE:
            self._undose(seen, point)
        return seen

    def _undose(self, seen: Observation, point: OperatingPoint) -> None:
        """Make the observation one of undosed fluid, by the effect learned so far.

        Only a change of dose tells of that effect. So the row stays put until the dose has moved,
        or else noise would pass for knowledge of it.
        """
        weights, x = self.mean[SIZE:], seen.row[SLOPE]
        terms, gain, seen.variance = dose.effect(point, x, weights)
        if not self.held_dose or dose.has_moved(self.held_dose, terms):
            self.held_dose, self.held_friction = terms.tolist(), seen.value
        row = -self.held_friction * dose.terms_at(self.held_dose, x)
        seen.row[SIZE:], seen.shift = row.tolist(), -row.dot(weights).item()
        seen.row[OFFSET] *= gain
        seen.friction_factor = seen.value = seen.value * gain
        seen.loss_per_value /= gain

    def row_at(self, pipe: Pipe, reynolds: float) -> list[float]:
        """The row that gives λ itself at this Re."""
        row = [0.0] * len(self.mean)
        if is_laminar(pipe, reynolds):
            row[LEVEL] = row[LAMINAR] = self.laminar_reynolds / reynolds
        else:
            x = math.log(reynolds) - self.anchor
            row[: TWIST + 1] = 1.0, x, x * x, x * x * x
        return row

    def expect(self, row: Floats) -> tuple[float, float]:
        """Mean and variance of `row · state`."""
        return float(row.dot(self.mean)), abs(float(row.dot(self.covariance.dot(row))))

    def update(self, row: Floats, measured: float, noise: float) -> float:
        """Take a measurement of `row · state` with the variance `noise`. Returns its residual."""
        spread = self.covariance.dot(row)
        variance = abs(row.dot(spread).item()) + noise
        surprise = (measured - row.dot(self.mean).item()) / variance
        self.mean = self.mean + spread * surprise
        # The same factor on both sides keeps the covariance exactly symmetric.
        spread *= variance**-0.5
        self.covariance = self.covariance - spread[:, None].dot(spread[None])
        return surprise * noise

    def elapse(self, days: float, kept: tuple[float, float], variances: list[float]) -> None:
        """Move the level by its rate, keep these shares of wander and swing, and add noise."""
        size = len(self.mean)
        transition, transposed = _transition(size, days, *kept)
        self.mean = transition.dot(self.mean)
        self.covariance = transition.dot(self.covariance).dot(transposed)
        self.covariance.ravel()[:: size + 1] += variances

    def loosen(self, deviations: Mapping[int, float]) -> None:
        """Let these states jump by about so much."""
        self.covariance = self.covariance.copy()
        for state, deviation in deviations.items():
            self.covariance[state, state] += deviation**2

    def loosen_along(self, direction: Mapping[int, float]) -> None:
        """Let these states jump together, in these proportions."""
        vector = np.zeros(len(self.mean))
        vector[list(direction)] = list(direction.values())
        self.covariance = self.covariance + vector[:, None] * vector

    def unit_row(self, state: int) -> Floats:
        return np.eye(len(self.mean))[state]

    def slope(self, row: list[float]) -> float:
        """d ln λ / d ln Re at an observation's point."""
        if row[LAMINAR]:
            return -1.0
        return float(self.mean[SLOPE] + 2 * self.mean[BEND] * row[SLOPE]) / self.scale

    def reset(self, state: int, deviation: float) -> None:
        """Forget a state: it is 0, give or take this."""
        self._replace(state, [0.0] * len(self.mean))
        self.loosen({state: deviation})

    def forget(self, priors: Mapping[int, tuple[float, float]], row: list[float]) -> None:
        """Give these states a new mean and deviation. The level makes up for it at `row`."""
        for state, (mean, deviation) in priors.items():
            trade = self.unit_row(state) - row[state] * self.unit_row(LEVEL)
            transition = np.eye(len(self.mean)) - np.outer(trade, self.unit_row(state))
            self.mean = transition.dot(self.mean) + mean * trade
            self.covariance = transition.dot(self.covariance).dot(transition.T)
            self.covariance += deviation**2 * np.outer(trade, trade)

    def doubt_offset(self, offset_sd: float) -> None:
        self.reset(OFFSET, _OFFSET_PRIOR_WIDENING * offset_sd)

    def fix_baseline(self, pipe: Pipe, reynolds: float) -> None:
        """Copy λ at this Re into a state that never moves.

        What is learned later of the offset or the slope then corrects both the baseline and the
        present alike, and cannot show up as drift.
        """
        self._replace(BASELINE, self.row_at(pipe, reynolds))

    def follow_scale(self, value: float, share: float) -> None:
        self.scale += share * (max(abs(value), _LEAST_FRICTION) - self.scale)

    def convert(self, friction: float, reynolds: float) -> None:
        """Multiply every λ and every Re by these factors, as a corrected geometry does."""
        factors = np.ones(len(self.mean))
        factors[[LEVEL, SLOPE, BEND, TWIST, RATE, BASELINE, LAMINAR]] = friction
        self.mean, self.covariance = (
            self.mean * factors,
            self.covariance * factors * factors[:, None],
        )
        self.scale *= friction
        self.held_friction *= friction
        self.anchor += math.log(reynolds)
        self.laminar_reynolds *= reynolds

    def _replace(self, state: int, row: list[float]) -> None:
        transition = np.eye(len(self.mean))
        transition[state] = row
        self.mean = transition.dot(self.mean)
        self.covariance = transition.dot(self.covariance).dot(transition.T)


@lru_cache(maxsize=1024)
def _transition(size: int, days: float, wander: float, swing: float) -> tuple[Floats, Floats]:
    transition = np.eye(size)
    transition[LEVEL, RATE] = days
    transition[WANDER, WANDER], transition[SWING, SWING] = wander, swing
    return transition, transition.T.copy()
