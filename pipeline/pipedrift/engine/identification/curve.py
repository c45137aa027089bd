"""A Kalman filter for the friction curve, which assumes no friction law.

With x = ln Re measured from the first sample's, a sample's apparent friction factor is

    level + slope·x + bend·x² + twist·x³ + offset / (loss per unit λ) + wander + noise,

averaged over the reaches. That is linear in the state, so the filter is exact, cannot diverge,
and costs the same for every sample. Its priors are wide on purpose: `posterior.py` adds what is
known of real pipes and instruments afterwards, and can then see when the data contradict it.
"""

import math
from typing import Self

import numpy as np
from msgspec import Struct

from pipedrift.config.section import Section
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.hydraulics.pipe import Loading
from pipedrift.hydraulics.types import Floats

LEVEL, SLOPE, BEND, TWIST, OFFSET, RATE, WANDER, BASELINE = range(8)
SIZE = 8
_IDENTITY = np.eye(SIZE)
_DIAGONAL = np.diag_indices(SIZE)
_PRIOR_SD = (1.0, 0.5, 0.2, 0.004)  # of the four coefficients, over the first sample's λ
_LEAST_FRICTION = 0.008
_HELD_DEVIATIONS = 3.0


class Observation(Struct, gc=False):
    """One sample as the filter sees it."""

    friction_factor: float  # apparent: it includes the offset
    reynolds: float
    flow: float  # of the equivalent point
    loss_per_friction: float
    row: Floats  # its dependence on the state


class CurveFilter(Struct):
    """`mean` and `covariance` are replaced, never changed in place, so callers may keep them."""

    mean: Floats
    covariance: Floats
    anchor: float  # ln Re at x = 0
    scale: float  # the size of λ, to which all noise is relative
    held_flow: float = 0.0
    held_weight: float = 0.0

    @classmethod
    def start(cls, section: Section, point: OperatingPoint, offset_sd: float) -> Self:
        pipe = section.pipe
        loading = pipe.loading(point.inlet_flow, point.outlet_flow)
        apparent = point.loss / (pipe.resistance(point.density) * loading.weight)
        scale = max(abs(apparent), _LEAST_FRICTION)
        mean, deviation = np.zeros(SIZE), np.zeros(SIZE)
        mean[LEVEL] = apparent
        deviation[: TWIST + 1] = np.multiply(_PRIOR_SD, scale)
        deviation[OFFSET] = math.hypot(20 * offset_sd, point.loss / 2)
        anchor = math.log(pipe.reynolds(math.exp(loading.mean), point.viscosity))
        return cls(mean, np.diag(deviation**2), anchor, scale)

    def observation(
        self, section: Section, point: OperatingPoint, scatter: float, wander: float = 0.0
    ) -> Observation:
        """`scatter` is the relative noise of λ, and `wander` this sample's share in the wander."""
        pipe = section.pipe
        loading = pipe.loading(point.inlet_flow, point.outlet_flow)
        flow, resistance = math.exp(loading.mean), pipe.resistance(point.density)
        # A meter's noise sits in both Re and λ, and would fake a slope of -2. So the flow at which
        # the curve is read stays put until the measured one has moved by far more than its noise.
        if not abs(flow - self.held_flow) <= _HELD_DEVIATIONS * scatter * flow:
            self.held_flow, self.held_weight = flow, loading.weight
        x = math.log(pipe.reynolds(self.held_flow, point.viscosity)) - self.anchor
        row = (*_powers(x, loading), 1 / (resistance * self.held_weight), 0.0, wander, 0.0)
        return Observation(
            point.loss / (resistance * loading.weight),
            pipe.reynolds(flow, point.viscosity),
            flow,
            resistance * loading.weight,
            np.array(row),
        )

    def expect(self, row: Floats) -> tuple[float, float]:
        """Mean and variance of `row · state`."""
        return float(row.dot(self.mean)), abs(float(row.dot(self.covariance.dot(row))))

    def update(self, row: Floats, measured: float, noise: float) -> None:
        """Take a measurement of `row · state` whose variance is `noise`."""
        spread = self.covariance.dot(row)
        variance = row.dot(spread) + noise
        self.mean = self.mean + spread * ((measured - row.dot(self.mean)) / variance)
        self.covariance = self.covariance - spread[:, None] * spread / variance

    def elapse(self, days: float, wander_kept: float, variances: tuple[float, ...]) -> None:
        """Move the level by its rate, let the wander fade, and add process noise to each state."""
        transition = _IDENTITY.copy()
        transition[LEVEL, RATE] = days
        transition[WANDER, WANDER] = wander_kept
        self.mean = transition.dot(self.mean)
        self.covariance = transition.dot(self.covariance).dot(transition.T)
        self.covariance[_DIAGONAL] += variances

    def loosen(self, deviations: dict[int, float]) -> None:
        self.covariance = self.covariance.copy()
        for state, deviation in deviations.items():
            self.covariance[state, state] += deviation**2

    def loosen_along(self, direction: Floats) -> None:
        self.covariance = self.covariance + direction[:, None] * direction

    def slope(self, row: Floats) -> float:
        """dλ / d ln Re at an observation's point."""
        return float(self.mean[SLOPE] + 2 * self.mean[BEND] * row[SLOPE])

    def reset(self, state: int, deviation: float) -> None:
        self._replace(state, np.zeros(SIZE))
        self.loosen({state: deviation})

    def fix_baseline(self, reynolds: float) -> None:
        """Copy λ at this Re into a state that never moves.

        What is learned later of the offset or the slope then corrects both the baseline and the
        present alike, and cannot show up as drift.
        """
        row = np.zeros(SIZE)
        row[: TWIST + 1] = (math.log(reynolds) - self.anchor) ** np.arange(TWIST + 1)
        self._replace(BASELINE, row)

    def follow_scale(self, friction_factor: float, share: float) -> None:
        self.scale += share * (max(abs(friction_factor), _LEAST_FRICTION) - self.scale)

    def _replace(self, state: int, row: Floats) -> None:
        transition = _IDENTITY.copy()
        transition[state] = row
        self.mean = transition.dot(self.mean)
        self.covariance = transition.dot(self.covariance).dot(transition.T)


def _powers(x: float, loading: Loading) -> tuple[float, float, float, float]:
    """The means of 1, x, x² and x³ over the reaches, weighted by their share of the loss."""
    return 1.0, x, x * x + loading.variance, x * (x * x + 3 * loading.variance) + loading.skew
