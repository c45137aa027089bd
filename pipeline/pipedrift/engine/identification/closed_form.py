"""Bekibayev et al. 2025: a straight line through the equivalent points, by eq. 19."""

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.identification.base import Fit, Interval, OperatingPoints
from pipedrift.engine.identification.estimates import deposit_range
from pipedrift.engine.identification.reference import Reference
from pipedrift.hydraulics import correlations
from pipedrift.hydraulics.correlations import (
    BEKIBAYEV_POWER,
    BEKIBAYEV_ROUGH_POWER,
    BEKIBAYEV_SCALE,
)
from pipedrift.hydraulics.friction import roughness_law

_FULLY_ROUGH = (
    "The friction factor shows no dependence on Re that a pipe could have, so only its mean is "
    "given (the fully rough case). Points at lower flows would settle it."
)


class ClosedForm:
    """Keeps five sums. It gives no intervals; the deposit range is that of eq. 24."""

    def __init__(self, section: Section) -> None:
        self._section = section
        self._count = 0
        self._sums = np.zeros(6)
        self._negative = False

    def update(self, points: OperatingPoints) -> None:
        reynolds, friction = points.equivalent(self._section.pipe)
        self._negative |= bool((friction <= 0).any())
        factor, ratio, _ = self._section.pipe.shape
        x = correlations.bekibayev_viscous_term(reynolds * ratio)
        y = (np.abs(friction) / factor / BEKIBAYEV_SCALE) ** (1 / BEKIBAYEV_POWER)
        self._count += len(points)
        self._sums += [each.sum() for each in (x, y, x * x, x * y, y * y, friction)]

    def fit(self, reference: Reference) -> Fit:
        section, count = self._section, self._count
        if self._negative:
            return Fit(
                problem="Some points have no friction loss. Check tags, units and elevations."
            )
        if not count:
            return Fit()
        x, y, xx, xy, yy, mean_friction = (self._sums / count).tolist()
        spread, covariance = xx - x * x, xy - x * y
        slope, clear = 0.0, False
        if section.k is not None:
            slope = section.k ** (1 / BEKIBAYEV_POWER)
        elif spread > 1e-12 * xx:
            slope = covariance / spread
            scatter = max(yy - y * y - slope * covariance, 0.0)
            clear = count > 2 and slope**2 * spread * (count - 2) > 4 * scatter
        intercept = y - slope * x
        if slope <= 0 or intercept <= 0 or not (clear or section.k):
            return Fit(friction_factor=Interval(mean_friction), advice=_FULLY_ROUGH)
        relative = 0.1 ** ((slope / intercept) ** (1 / BEKIBAYEV_ROUGH_POWER))
        k = Interval(slope**BEKIBAYEV_POWER)
        roughness = relative * section.pipe.shape.bore
        at_reference = section.pipe.friction(
            reference.reynolds, roughness, roughness_law("bekibayev")
        )
        return Fit(
            friction_factor=Interval(k.value * float(at_reference)),
            k=k,
            roughness=Interval(roughness),
            deposit=deposit_range(section, k),
            separable=clear,
            law="bekibayev",
        )
