"""The default estimator, for points that have no times."""

import math

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.base import Fit, OperatingPoints
from pipedrift.engine.identification.curve import OFFSET, SIZE, CurveFilter
from pipedrift.engine.identification.estimates import bayesian_fit
from pipedrift.engine.identification.plausibility import problem
from pipedrift.engine.identification.posterior import LEAST_REACH, Belief, nodes_of, posterior
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.engine.sampling.conditions import OperatingPoint, is_laminar

_NOMINAL_SCATTER = 0.005  # of λ, as good meters give it
_PRIOR_POINTS = 3.0  # the weight of that guess
_LEAST_VARIANCE = 0.1  # of the nominal, as less would narrow the filter's wide priors too
_UNEVENNESS = 0.003  # of λ, between flows so close that noise alone tells them apart
_OFFSET_CONTRADICTION = 3.0**2  # the offset's prior gives way beyond this many variances


class Bayes:
    """A `CurveFilter`, with the points' scatter learned as they come."""

    def __init__(self, section: Section) -> None:
        self._section = section
        self._curve: CurveFilter | None = None
        self._usage = Usage()
        self._chi_squared = self._freedom = _PRIOR_POINTS

    def update(self, points: OperatingPoints) -> None:
        section, pipe = self._section, self._section.pipe
        for point in map(OperatingPoint.forward, points):
            if self._curve is None:
                offset_sd = accuracy.offset_sd(section, Usage.of_first(point))
                self._curve = CurveFilter(section, point, offset_sd)
            scatter = _NOMINAL_SCATTER * math.sqrt(self._chi_squared / self._freedom)
            noise = (_NOMINAL_SCATTER * self._curve.scale) ** 2
            innovation, variance = self._curve.update(
                *self._curve.observation(point, scatter), noise
            )
            # A point at a new flow tells of the curve, and little of the scatter.
            self._chi_squared += noise * (innovation / variance) ** 2
            self._freedom += noise / variance
            flow = math.exp(point.loading(pipe).mean)
            self._usage.add(point, flow, pipe.reynolds(flow, point.viscosity))

    def fit(self, reference: Reference) -> Fit:
        section, usage, curve = self._section, self._usage, self._curve
        if curve is None:
            return Fit()
        if is_laminar(section.pipe, reference.reynolds):
            return Fit(problem="The points are turbulent, and reference_flow is laminar. Raise it.")
        mismatch = 0.0
        if not section.pipe.has_branches:
            mismatch = 2 * (1 - usage.outlet_ratio) / (1 + usage.outlet_ratio)
        nodes = nodes_of(section.pipe, usage, reference.reynolds)
        offset_sd = accuracy.offset_sd(section, usage)
        reading = np.eye(SIZE)
        reading[:OFFSET, :OFFSET] = np.vander(nodes - curve.anchor, OFFSET, increasing=True)
        mean = reading @ curve.mean[:SIZE]
        covariance = reading @ curve.covariance[:SIZE, :SIZE] @ reading.T
        covariance *= max(self._chi_squared / self._freedom, _LEAST_VARIANCE)
        # Where the flow hardly varies, a little unevenness looks like a steep slope.
        spread = max(math.sqrt(usage.log_reynolds_variance), _UNEVENNESS)
        slope_sd = _UNEVENNESS * max(1 / spread - 1 / LEAST_REACH, 0.0) * curve.scale
        tilt = np.append(slope_sd * (nodes - usage.log_reynolds), 0.0)
        covariance += np.outer(tilt, tilt)
        # The offset's prior, as a measurement of 0 that gives way where the data contradict it.
        pht = covariance[OFFSET]
        variance = max(pht[OFFSET] + offset_sd**2, mean[OFFSET] ** 2 / _OFFSET_CONTRADICTION)
        mean = mean - pht * mean[OFFSET] / variance
        covariance = covariance - np.outer(pht, pht) / variance

        level_sd = accuracy.level_sd(section, usage, mismatch)
        found = posterior(section, Belief(nodes, mean, covariance, level_sd))
        flaw = problem(section, usage, found, offset_sd, mismatch)
        return bayesian_fit(section, usage, found, level_sd, flaw)
