"""A friction curve that assumes no friction law, fitted to points that have no times.

With x = ln Re measured from the first point's, a point's apparent friction factor is

    level + slope·x + bend·x² + twist·x³ + offset / (loss per unit λ) + noise,

averaged over the reaches. That is linear, so a Kalman filter fits it exactly. Its priors are wide
on purpose: `posterior.py` adds what is known of real pipes, and can see if the data contradict it.
"""

import math

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.identification import dose
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.hydraulics.pipe import TURBULENT_REYNOLDS
from pipedrift.hydraulics.types import Floats

OFFSET, SIZE = 4, 5  # a drag reducer's weights follow these states
# Of the four coefficients, over the first point's λ. The first three allow five times what
# Colebrook-White shows; the last is its own size, as no record determines a twist.
_PRIOR_SD = (1.0, 0.5, 0.2, 0.004)
_OFFSET_PRIOR_WIDENING = 20.0  # so that a wrong elevation shows as an offset, and can be told
_LEAST_FRICTION = 0.008  # of a smooth pipe at Re 10⁷
_LEAST_GAIN = 0.5  # keeps the sign of λ while a drag reducer's weights are still wild
MOVED_DEVIATIONS = 3.0  # noise alone then counts as a new flow in one sample of thirty


class CurveFilter:
    """Starts from no more than the size of one forward point's λ.

    Attributes:
        anchor: ln Re at x = 0.
        scale: The size of λ, to which all noise is relative.
    """

    def __init__(self, section: Section, point: OperatingPoint, offset_sd: float) -> None:
        self._pipe = pipe = section.pipe
        loading = point.loading(pipe)
        apparent = point.loss / (pipe.resistance(point.density) * loading.weight)
        self.scale = max(abs(apparent), _LEAST_FRICTION)
        mean, deviation = [apparent, 0, 0, 0, 0], [each * self.scale for each in _PRIOR_SD]
        deviation.append(math.hypot(_OFFSET_PRIOR_WIDENING * offset_sd, point.loss / 2))
        if section.sensors.drag_reducer:
            mean, deviation = [*mean, *dose.PRIOR], [*deviation, *dose.PRIOR_SD]
        self.mean, self.covariance = np.array(mean), np.diag(np.square(deviation))
        reynolds = pipe.reynolds(math.exp(loading.mean), point.viscosity)
        self.anchor = math.log(max(reynolds, TURBULENT_REYNOLDS))
        self._flow = self._weight = self._undosed = 0.0
        self._dose: list[float] = []

    def observation(self, point: OperatingPoint, noise: float) -> tuple[Floats, float]:
        """The row and the value of a forward point, whose ln λ has this `noise`."""
        weight, log_flow, variance, skew = point.loading(self._pipe)
        flow, resistance = math.exp(log_flow), self._pipe.resistance(point.density)
        # A meter's noise sits in both Re and λ, and would fake a slope of -2. So the flow at which
        # the curve is read stays put until the measured one has moved by far more than its noise.
        if not abs(flow - self._flow) <= MOVED_DEVIATIONS * noise * flow:
            self._flow, self._weight = flow, weight
        x = math.log(self._pipe.reynolds(self._flow, point.viscosity)) - self.anchor
        # The means of x, x² and x³ over the reaches, weighted by their share of the loss.
        row = [1.0, x, x * x + variance, x * (x * x + 3 * variance) + skew]
        row.append(point.direction / (resistance * self._weight))
        value = point.loss / (resistance * weight)
        if len(self.mean) == SIZE:
            return np.array(row), value
        # Undosed λ is `gain` times the measured one. That is linearised about the weights so far.
        weights, (terms, _) = self.mean[SIZE:], dose.saturations(point)
        gain = max(1 + np.append(terms, terms[1] * x) @ weights, _LEAST_GAIN)
        if dose.has_moved(self._dose, terms):
            self._dose, self._undosed = terms.tolist(), value
        by_dose = -self._undosed * np.array([*self._dose, self._dose[1] * x])
        row[OFFSET] *= gain
        return np.append(row, by_dose), value * gain + by_dose @ weights

    def update(self, row: Floats, value: float, noise: float) -> tuple[float, float]:
        """Take a measurement of the variance `noise`. Returns the innovation and its variance."""
        # y = z - H x,  S = H P Hᵀ + R
        pht = self.covariance @ row
        innovation, variance = value - row @ self.mean, abs(row @ pht) + noise
        # x += P Hᵀ y / S,  P -= P Hᵀ H P / S. One factor on both sides keeps P exactly symmetric.
        self.mean = self.mean + pht * (innovation / variance)
        pht *= variance**-0.5
        self.covariance = self.covariance - np.outer(pht, pht)
        return float(innovation), float(variance)
