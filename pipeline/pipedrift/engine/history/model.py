"""How a record arises, as regressors and as covariances. With x = ln (Re / reference Re):

    ln λ = level(t) + shape(x) + offset(t) / loss + scatter

The level is a straight line, plus random walks of itself and of its rate, plus sudden changes.
The shape is a parabola that tilts as the wall roughens, plus a smooth unevenness. The offset is a
constant plus a slow drift. Each part of the scatter has its own memory, and its size is learned.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from pipedrift.engine import tuning
from pipedrift.engine.history import record
from pipedrift.engine.history.regression import Regression, whitener
from pipedrift.engine.identification import dose
from pipedrift.engine.identification.ridge import wall_slope
from pipedrift.hydraulics.pipe import Pipe
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS, YEAR_DAYS

# The columns of `Model.regressors`. A drag reducer's follow, and then those of the changes.
LEVEL, RATE, OFFSET, SLOPE, BEND, TILT, LAMINAR = range(7)
DOSE = slice(7, 7 + len(dose.PRIOR))
_LEVEL_SD, _RATE_SD = 10.0, 0.02  # no knowledge of λ; the fastest wax, a day
# Over Moody's chart, d ln λ / d ln Re runs from -0.3 to 0, and the factor of x² from 0 to 0.02.
_SLOPE_SD, _BEND, _BEND_SD = 0.06, 0.008, 0.006
# Of the tilt that a wall gets by roughening: 0 for a layer that only narrows the bore, else 1.
_TILT, _TILT_SD = 0.5, 0.5
_ROUNDING = 1e-12  # keeps the covariance positive definite, however large it is
_JITTER = 1e-4**2  # the rows' single precision, and the linearisation


class Scatter(Struct, gc=False):
    """The variances that are learned from a record. Those of the walks are for a day."""

    white: float = tuning.WHITE**2
    wander: float = tuning.WANDER**2
    swing: float = tuning.SWING**2
    zero_swing: float = tuning.ZERO_SWING**2
    unevenness: float = tuning.UNEVENNESS**2
    level_walk: float = tuning.LEVEL_WALK**2
    rate_walk: float = tuning.RATE_WALK**2

    def of_rows(self, rows: record.Rows, offset_sd: float) -> Floats:
        """The variance of each row's ln λ about a level that is known."""
        known = (
            rows["noise"]
            + rows["lasting"]
            + self.zero_swing * (offset_sd * rows["per_pascal"]) ** 2
        )
        own = self.white * rows["dilution"] + self.wander * rows["branches"] ** 2 + self.swing
        return own + known / rows["scale"] ** 2


_USUAL = np.array(structs.astuple(Scatter()))
# A step is for a small misfit, and overshoots a large one. Beyond _MOST, nothing is known anyway.
_MOST_GROWTH, _MOST = 10.0, np.square((1.0, 10.0, 1.0, 100.0, 0.2, 0.3, 0.03))


class Priors(NamedTuple):
    """What is known of a section beforehand.

    Attributes:
        reynolds: Of the reference point.
        friction: Roughly, λ there now.
        offset_sd: What the transmitters and the survey allow, in Pa.
        evenness: From 1 for a line whose curve is smooth and steady, down to 0. Only there can
            the curve's bend tell an offset, so its prior shrinks by this factor.
        constant: A loss in Pa that plainly ignores the flow, which widens that prior.
    """

    pipe: Pipe
    reynolds: float
    friction: float
    offset_sd: float
    evenness: float
    constant: float
    is_dosed: bool

    @property
    def drift_sd(self) -> float:
        return self.evenness * self.offset_sd


class Model:
    """One record's regressors and covariance. The walks and the drift count from `now`.

    Attributes:
        values: ln λ of each row, less what the priors' means give.
        per_pascal: What 1 Pa of offset adds to each.
        on_wall: 1 for the rows that show the level, 0 for those at rest.
    """

    def __init__(
        self, rows: record.Rows, now: int, priors: Priors, scatter: Scatter, extra_variance: Floats
    ) -> None:
        """`extra_variance` is a further variance for each row."""
        self.rows, self.now, self.priors, self.scatter = rows, now, priors, scatter
        self.age = (now - rows["time"]) / DAY_MS
        self.observed, self.per_pascal = record.linearised(rows)
        kind = rows["kind"]
        self.on_wall = 1.0 * (kind != record.REST)
        self._turbulent = (kind == record.TURBULENT) | (kind == record.LEVEL)
        self.x = rows["log_reynolds"] - math.log(priors.reynolds)
        self._slope = float(wall_slope(priors.pipe, priors.reynolds, priors.friction))
        self._tilts = wall_slope(priors.pipe, priors.reynolds, np.exp(rows["level"])) - self._slope
        self.regressors, self.prior_mean, self.prior_sd = self._regressors()
        # Laminar λ goes with 1 / Re.
        self.known = np.where(kind == record.LAMINAR, -self.x, 0.0)
        self.values = self.observed - self.known - self.regressors @ self.prior_mean
        self._parts, self._drift, covariance = self._covariances()
        covariance += np.tensordot(structs.astuple(scatter), self._parts, 1) + self._drift
        covariance.ravel()[:: len(rows) + 1] += extra_variance + rows["outlying"]
        covariance.ravel()[:: len(rows) + 1] *= 1 + _ROUNDING
        self._white = whitener(covariance)

    def solve(self, further: Floats, prior_sd: Floats) -> Regression:
        """With these further regressors."""
        regressors = np.hstack((self.regressors, further))
        return Regression(self._white, self.values, regressors, np.append(self.prior_sd, prior_sd))

    def curve_terms(self, x: Floats) -> Floats:
        """Rows of regressors for turbulent ln λ now, at these x, without a drag reducer."""
        terms = np.zeros((len(x), len(self.prior_sd)))
        terms[:, LEVEL], terms[:, SLOPE], terms[:, BEND] = 1.0, x, x * x
        return terms

    def walk(self, age: Floats, other: Floats) -> Floats:
        """The covariance of the level's walks between these ages."""
        level, rate = _walks(age, other)
        return self.scatter.level_walk * level + self.scatter.rate_walk * rate

    def uneven(self, x: Floats, other: Floats | None = None) -> Floats:
        """The covariance of the unevenness between these x, and the rows or the `other` x."""
        if other is None:
            return self.uneven(x, self.x) * self._turbulent
        return self.scatter.unevenness * _alike(x, other)

    def drift(self) -> tuple[Floats, float]:
        """The covariance of the offset's drift now with each row, and its variance."""
        variance = self.priors.drift_sd**2 / 2
        return variance * np.exp(-self.age / tuning.ZERO_DRIFT_DAYS) * self.per_pascal, variance

    def split(self, fit: Regression, changes: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's fitted level, shape, and offset over loss.

        `changes` has a row each for what the further regressors add to the level and the offset.
        """
        variances = np.array(structs.astuple(self.scatter))[:, None]
        *_, uneven, level_walk, rate_walk = variances * (self._parts @ fit.weights)
        terms = self.regressors * (self.prior_mean + fit.coefficients[: len(self.prior_sd)])
        level = terms[:, LEVEL] + terms[:, RATE] + level_walk + rate_walk + changes[0]
        offset = terms[:, OFFSET] + self._drift @ fit.weights + changes[1]
        return level, terms[:, SLOPE:].sum(axis=1) + uneven + self.known, offset

    def tilt(self, fit: Regression) -> Floats:
        """By how much each row's slope was above today's."""
        return self._tilts * (_TILT + fit.coefficients[TILT])

    def learn(self, fit: Regression) -> Scatter:
        """One step towards the scatter that fits best.

        The step is Fellner and Schall's for restricted maximum likelihood, with one degree of
        freedom for the usual value θ₀:  θ ← (θ² αᵀ K' α + θ₀) / (θ tr(P K') + 1).
        """
        precision, weights = fit.precision(), fit.weights
        now = np.array(structs.astuple(self.scatter))
        seen = (self._parts @ weights) @ weights
        expected = self._parts.reshape(len(now), -1) @ precision.ravel()
        best = (now**2 * seen + _USUAL) / (now * expected + 1)
        # Else a part that is small would stay so, however much the record called for it.
        best = np.where(seen > expected, np.maximum(best, now * seen / (expected + 1e-300)), best)
        best = np.minimum(best, np.minimum(_MOST_GROWTH * now, _MOST))
        return Scatter(*best.tolist())

    def _regressors(self) -> tuple[Floats, Floats, Floats]:
        rows, priors, x = self.rows, self.priors, self.x * self._turbulent
        terms = [
            (self.on_wall, math.log(priors.friction), _LEVEL_SD),
            (-self.age * self.on_wall, 0.0, _RATE_SD),
            (self.per_pascal, 0.0, math.hypot(priors.drift_sd, 2 * priors.constant) / 2**0.5),
            (x, self._slope, _SLOPE_SD),
            (x * x + rows["spread"], _BEND, _BEND_SD),
            (x * self._tilts, _TILT, _TILT_SD),
            (1.0 * (rows["kind"] == record.LAMINAR), 0.0, 1.0),
        ]
        if priors.is_dosed:
            doses = [-rows[name] for name in record.DOSES]
            terms += zip((*doses, doses[1] * x), dose.PRIOR, dose.PRIOR_SD, strict=True)
        columns, means, deviations = zip(*terms, strict=True)
        return np.column_stack(columns), np.array(means), np.array(deviations)

    def _covariances(self) -> tuple[Floats, Floats, Floats]:
        """That of each part of `Scatter` at unit variance, of the drift, and of the sensors."""
        rows, count, scale = self.rows, len(self.rows), self.rows["scale"].astype(float)
        apart = np.abs(self.age[:, None] - self.age)
        span = (rows["until"] - rows["since"]) / DAY_MS
        flowing = (rows["kind"] < record.REST).astype(float)
        pascals = self.per_pascal * self.priors.offset_sd

        def fading(days: float) -> Floats:
            return np.exp(np.maximum(apart * (-1 / days), -40.0))

        def lasting(size: Floats, days: float, faded: Floats) -> Floats:
            # A mean over a long cell keeps less of it, and each of the three means its own part.
            kept = 1 / (1 + span / (2 * days))
            covariance = faded * np.outer(size * kept, size * kept)
            covariance.ravel()[:: count + 1] += 3 * kept * (1 - kept) * size**2
            return covariance

        hours, days = fading(tuning.WANDER_DAYS), fading(tuning.SWING_DAYS)
        parts, on_wall = np.empty((len(_USUAL), count, count)), np.outer(self.on_wall, self.on_wall)
        alike = _alike(self.x, self.x)
        parts[0] = np.diag(rows["dilution"] * flowing)
        parts[1] = lasting(rows["branches"] * flowing, tuning.WANDER_DAYS, hours)
        parts[2] = lasting(flowing, tuning.SWING_DAYS, days * alike)
        parts[3] = lasting(pascals, tuning.SWING_DAYS, days)
        parts[4] = alike * np.outer(self._turbulent, self._turbulent)
        parts[5], parts[6] = _walks(self.age, self.age)
        parts[5:] *= on_wall
        pascals = self.per_pascal * self.priors.drift_sd
        drift = fading(tuning.ZERO_DRIFT_DAYS) * np.outer(pascals, pascals / 2)
        errors = lasting(np.sqrt(rows["lasting"]) / scale, tuning.WANDER_DAYS, hours)
        errors.ravel()[:: count + 1] += rows["noise"] / scale**2 + _JITTER
        return parts, drift, errors


def _alike(x: Floats, other: Floats) -> Floats:
    return np.exp(np.abs(x[:, None] - other) * (-1 / tuning.UNEVEN_SPAN))


def _walks(age: Floats, other: Floats) -> tuple[Floats, Floats]:
    """The covariances of a random walk and of its integral, which both start now.

    The second's clock slows beyond a year, as no rate of fouling grows without bound.
    """
    s, t = (YEAR_DAYS * np.arcsinh(each / YEAR_DAYS) for each in (age, other))
    less = np.minimum(s[:, None], t)
    return np.minimum(age[:, None], other), less * (np.outer(s / 2, t) - less * less / 6)
