"""The default estimator, for points that have no times."""

import math

import numpy as np

from pipedrift.config.section import Section
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.base import Fit, OperatingPoints
from pipedrift.engine.identification.curve import CurveFilter
from pipedrift.engine.identification.estimates import bayesian_fit
from pipedrift.engine.identification.posterior import Belief, posteriors
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.engine.identification.viewpoint import Viewpoint
from pipedrift.engine.sampling.conditions import OperatingPoint

_NOMINAL_SCATTER = 0.005  # of λ, as good meters give it
_PRIOR_POINTS = 3.0  # the weight of that guess
_LEAST_VARIANCE = 0.1  # of the nominal, as less would narrow the filter's wide priors too


class Bayes:
    """The online filter without process noise. The points' scatter is learned as they come."""

    def __init__(self, section: Section) -> None:
        self._section = section
        self._curve: CurveFilter | None = None
        self._usage = Usage()
        self._surprise = self._freedom = _PRIOR_POINTS

    def update(self, points: OperatingPoints) -> None:
        section = self._section
        for point in map(OperatingPoint.forward, points):
            if self._curve is None:
                self._curve = CurveFilter.start(
                    section, point, accuracy.offset_sd(section, Usage.of_first(point))
                )
            curve = self._curve
            scatter = _NOMINAL_SCATTER * math.sqrt(self._surprise / self._freedom)
            seen = curve.observation(section.pipe, point, scatter)
            row, value = np.array(seen.row), seen.value - seen.shift
            noise = (_NOMINAL_SCATTER * curve.scale) ** 2
            expected, variance = curve.expect(row)
            # A point at a new flow tells of the curve, and little of the scatter.
            weight = noise / (variance + noise)
            self._surprise += weight * (value - expected) ** 2 / (variance + noise)
            self._freedom += weight
            curve.update(row, value, noise)
            self._usage.add(point, seen.flow, seen.reynolds)

    def fit(self, reference: Reference) -> Fit:
        if self._curve is None:
            return Fit()
        section, usage = self._section, self._usage
        mismatch = 0.0
        if not section.pipe.has_branches:
            mismatch = 2 * (1 - usage.outlet_ratio) / (1 + usage.outlet_ratio)
        errors = accuracy.offset_sd(section, usage), accuracy.level_sd(section, usage, mismatch)
        belief = Belief.of(
            self._curve, Viewpoint.of(section, self._curve, usage, reference, *errors)
        )
        belief.covariance = belief.covariance * max(self._surprise / self._freedom, _LEAST_VARIANCE)
        (found,) = posteriors([belief], section.friction_law)
        return bayesian_fit(section, usage, belief, found, mismatch)
