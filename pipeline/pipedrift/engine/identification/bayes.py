"""The default estimator, for points that have no times."""

import math

from pipedrift.config.section import Section
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.base import Fit, OperatingPoints
from pipedrift.engine.identification.curve import CurveFilter
from pipedrift.engine.identification.estimates import bayesian_fit
from pipedrift.engine.identification.posterior import Belief, posteriors
from pipedrift.engine.identification.reference import Reference, Usage

_NOMINAL_SCATTER = 0.005
_PRIOR_POINTS = 3.0


class Bayes:
    """The online filter without process noise. The points' scatter is learned as they come."""

    def __init__(self, section: Section) -> None:
        self._section = section
        self._curve: CurveFilter | None = None
        self._usage = Usage()
        self._surprise = self._freedom = _PRIOR_POINTS

    def update(self, points: OperatingPoints) -> None:
        section = self._section
        for point in points:
            if self._curve is None:
                self._curve = CurveFilter.start(
                    section, point, accuracy.offset_sd(section, Usage.of_first(point))
                )
            curve = self._curve
            scatter = _NOMINAL_SCATTER * math.sqrt(self._surprise / self._freedom)
            seen = curve.observation(section, point, scatter)
            noise = (_NOMINAL_SCATTER * curve.scale) ** 2
            expected, variance = curve.expect(seen.row)
            # A point at a new flow tells of the curve, and little of the scatter.
            weight = noise / (variance + noise)
            self._surprise += weight * (seen.friction_factor - expected) ** 2 / (variance + noise)
            self._freedom += weight
            curve.update(seen.row, seen.friction_factor, noise)
            self._usage.add(point, seen.flow, seen.reynolds)

    def fit(self, reference: Reference) -> Fit:
        if self._curve is None:
            return Fit()
        section, usage = self._section, self._usage
        mismatch = 0.0
        if not section.pipe.has_branches:
            mismatch = 2 * (1 - usage.outlet_ratio) / (1 + usage.outlet_ratio)
        belief = Belief.of(section, self._curve, usage, reference, mismatch)
        # Not far below the nominal, as that would narrow the filter's wide priors too.
        belief.covariance = belief.covariance * max(self._surprise / self._freedom, 0.1)
        (found,) = posteriors([belief], section.friction_law)
        return bayesian_fit(section, usage, belief, found, mismatch)
