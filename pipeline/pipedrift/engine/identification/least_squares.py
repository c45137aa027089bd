"""Santos-Ruiz et al. 2021: the roughness, and K unless it is fixed, by least squares on λ."""

import math

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.identification.base import Fit, Interval, OperatingPoints
from pipedrift.engine.identification.estimates import SEPARABLE_SPAN, deposit_range
from pipedrift.engine.identification.reference import Reference
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.hydraulics.types import Floats

_LOG_ROUGHNESS = (math.log(1e-8), math.log(0.1))


class LeastSquares:
    """Keeps every point. Its intervals cover the points' scatter, and no instrument error."""

    def __init__(self, section: Section) -> None:
        self._section, self._law = section, roughness_law(section.friction_law)
        self._reynolds, self._friction = np.empty(0), np.empty(0)

    def update(self, points: OperatingPoints) -> None:
        reynolds, friction = points.equivalent(self._section.pipe)
        self._reynolds = np.append(self._reynolds, reynolds)
        self._friction = np.append(self._friction, friction)

    def fit(self, reference: Reference) -> Fit:
        from scipy.optimize import least_squares
        from scipy.special import stdtrit

        section, measured = self._section, self._friction
        if not len(measured):
            return Fit()
        if measured.mean() <= 0:
            return Fit(problem="The friction loss is negative. Check tags, units and elevations.")
        solution = least_squares(
            lambda guess: (self._curve(guess, self._reynolds) - measured) / measured.mean(),
            [math.log(1e-3), 0.0][: 1 if section.k else 2],
            method="lm" if len(measured) > 1 else "trf",
            xtol=1e-12,
            ftol=1e-12,
        )
        best, freedom = solution.x, len(measured) - len(solution.x)
        at = np.array(reference.reynolds)
        friction = float(self._curve(best, at))
        spreads = [math.inf] * 3  # of ln roughness, ln K and ln λ
        curvature = solution.jac.T @ solution.jac
        if freedom > 0 and np.linalg.cond(curvature) < 1e12 and curvature[0, 0] > 0:
            covariance = np.linalg.inv(curvature) * 2 * solution.cost / freedom
            nudged = [float(self._curve(best + 1e-5 * e, at)) for e in np.eye(len(best))]
            gradient = np.log(np.array(nudged) / friction) / 1e-5
            variances = [covariance[0, 0], covariance[-1, -1], gradient @ covariance @ gradient]
            spreads = (stdtrit(freedom, 0.975) * np.sqrt(np.abs(variances))).tolist()
        k = Interval(section.k, section.k, section.k) if section.k else None
        k = k or _interval(math.exp(best[1]), spreads[1])
        separable = section.k is None and 2 * spreads[1] < SEPARABLE_SPAN
        return Fit(
            friction_factor=_interval(friction, spreads[2]),
            k=k,
            roughness=_interval(_roughness(best) * section.pipe.shape.bore, spreads[0]),
            deposit=deposit_range(section, k) if k.low else None,
            separable=separable,
            advice=None if separable or section.k else "A wider range of flows would settle it.",
        )

    def _curve(self, guess: Floats, reynolds: Floats) -> Floats:
        pipe = self._section.pipe
        k = self._section.k or math.exp(min(guess[1], 50))
        return k * pipe.friction(reynolds, _roughness(guess) * pipe.shape.bore, self._law)


def _roughness(guess: Floats) -> float:
    return math.exp(min(max(guess[0], _LOG_ROUGHNESS[0]), _LOG_ROUGHNESS[1]))


def _interval(value: float, spread: float) -> Interval:
    if spread > 10:
        return Interval(value)
    return Interval(value, value / math.exp(spread), value * math.exp(spread))
