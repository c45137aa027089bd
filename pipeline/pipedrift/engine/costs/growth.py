"""How a cycle's resistance has grown, and the ways in which it may go on.

Time here is the cycle's age over its present age: 0 at the cleaning, 1 now. The model is

    λ(age) = level + rise × shape(age) + scatter(age)

where the shape is one of a family, or the one that an earlier cycle of this line took, and the
scatter has a memory. Level and rise are linear, so each pair of a shape and a memory has a
closed-form likelihood (restricted maximum likelihood: flat priors on both, and on the log of the
scatter's size). Earlier cycles' rate is a prior for the rise. `fit_growth` weighs the pairs, and
 `Growth.paths` draws whole curves from them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipedrift.engine.costs.trend import Trend
from pipedrift.hydraulics.types import Floats

# The cycle so far is averaged into this many spans, so that its length costs nothing.
SPANS = 24
# Two parameters and the scatter's size leave a t distribution with a finite variance from here on.
LEAST_SPANS = 5
# The edges of the past spans, then steps that grow by a tenth, to about 30 times the present age.
AGES = np.concatenate([np.arange(SPANS + 1) / SPANS, 1 + np.cumsum(1.1 ** np.arange(45)) / SPANS])
# Five paths lie beyond each end of a 95 % range.
PATHS = 200

# Growth as age to a power: under 1 where deposit slows its own growth, over 1 where the narrowing
# bore speeds it up. Steps of 8 % move the best time by less than its range.
_POWERS = np.exp(0.08 * np.arange(-12, 12))
_POWER_SD = 0.4  # of ln power: 95 % from the square root to the square
# Growth that levels off, as 1 - exp(-age / time constant): the asymptotic fouling of heat transfer.
_TIME_CONSTANTS = np.geomspace(0.12, 4, 12)
# Straight growth after a clean spell, as where a record starts before the fouling does.
_ONSETS = np.arange(1, 21) / SPANS
# One sudden rise and no growth, as from a throttled valve or a stuck pig.
_JUMPS = np.arange(2, 2 * SPANS - 1) / (2 * SPANS)
_FAMILY_PRIOR = np.concatenate(
    [
        0.6 * (bell := np.exp(-0.5 * (np.log(_POWERS) / _POWER_SD) ** 2)) / bell.sum(),
        np.full(len(_TIME_CONSTANTS), 0.2 / len(_TIME_CONSTANTS)),
        np.full(len(_ONSETS), 0.15 / len(_ONSETS)),
        np.full(len(_JUMPS), 0.05 / len(_JUMPS)),
    ]
)
# Before the data speak, one earlier cycle is four times as likely a guide as the whole family.
_PRECEDENT_PRIOR = 4.0
# A line whose ln λ deviates by more than meters explain has its seasons. What has been seen of its
# growth may be one season's, so some of its paths slow down to the square root of age.
_RESTLESS_DEVIATION, _ONE_SLOWS_IN = 0.015, 7
# By what share one cycle's mean rate may differ from the earlier ones': from none to twice theirs.
_RATE_BETWEEN_CYCLES = 0.5
# The scatter's correlation times, in spans: from none to a random walk.
_MEMORIES = (0.0, 1.0, 2.0, 4.0, 8.0, 24.0)
_WHITE_SHARE = 0.05  # of the variance of scatter with a memory: what a span's mean is off by
# No shape is trusted to fit better than this share of λ's range, which the family's steps allow.
_LEAST_SCATTER = 0.005
_LEAST_DEVIATION = 1e-3  # of ln λ, so that no point has all the weight of its span


class GrowthCurve(NamedTuple):
    """A cycle's most likely rise of λ by its age in milliseconds, also beyond its end."""

    age: Floats
    friction: Floats


class Experience(NamedTuple):
    """What a line's earlier cycles tell of the next.

    Attributes:
        curves: Their shapes.
        rate: Their mean rise of λ in a millisecond, and its deviation; 0 if it is unclear.
        irregularity: By what share the rise in a quarter of a cycle departed from their fits.
    """

    curves: tuple[GrowthCurve, ...] = ()
    rate: float = 0.0
    rate_sd: float = 0.0
    irregularity: float = 0.0


_NO_EXPERIENCE = Experience()


class _Draws(NamedTuple):
    """Fixed random numbers, so that the same history always gives the same forecast."""

    normal: Floats  # rows: level, rise, and two for the caller
    scatter: Floats  # by memory and path, at AGES
    observed: Floats  # the same scatter, as the spans would show it
    covariance: Floats  # by memory: between the spans
    cross: Floats  # by memory: between the spans and AGES


def _family(age: Floats) -> Floats:
    """A row for each shape, from 0 at the cleaning to 1 now."""
    constants, onsets = _TIME_CONSTANTS[:, None], _ONSETS[:, None]
    return np.concatenate(
        [
            age ** _POWERS[:, None],
            np.expm1(-age / constants) / np.expm1(-1 / constants),
            np.maximum(age - onsets, 0) / (1 - onsets),
            np.clip((age - _JUMPS[:, None]) * SPANS + 0.5, 0, 1),
        ]
    )


_FAMILY_AT_AGES = _family(AGES)


@cache
def _draws() -> _Draws:
    random = np.random.RandomState(0)  # the one stream that numpy promises never to change

    def mirrored(count: int) -> Floats:
        half = random.standard_normal((PATHS // 2, count))
        return np.stack([half, -half], axis=1).reshape(PATHS, count)

    ages = np.concatenate([(np.arange(SPANS) + 0.5) / SPANS, AGES])
    apart = np.abs(ages[:, None] - ages) * SPANS
    parts = []
    for memory in _MEMORIES:
        white = _WHITE_SHARE if memory else 1.0
        kernel = (1 - white) * np.exp(-apart / (memory or 1.0))
        lower = np.linalg.cholesky(kernel + 1e-12 * np.eye(len(ages)))
        scatter = mirrored(len(ages)) @ lower.T
        observed = scatter[:, :SPANS] + np.sqrt(white) * mirrored(SPANS)
        covariance = kernel[:SPANS, :SPANS] + white * np.eye(SPANS)
        parts.append((scatter[:, SPANS:], observed, covariance, kernel[:SPANS, SPANS:]))
    return _Draws(mirrored(4).T, *map(np.array, zip(*parts, strict=True)))


@cache
def _inverse_chi(freedom: int) -> Floats:
    """For each path, the scatter's size over the root of its sum of squares."""
    return np.random.RandomState(freedom).chisquare(freedom, PATHS) ** -0.5


class _Weighting(NamedTuple):
    """Generalised least squares on the spans that hold data, for each memory."""

    mean: Floats  # the weights that give the level
    level_variance: Floats
    precision: Floats  # the inverse covariance, with the level projected out
    log_scale: Floats  # the part of the log likelihood that the data do not change
    gain: Floats  # from residuals to the scatter at AGES


@lru_cache(maxsize=64)
def _weighting(held: bytes) -> _Weighting:
    draws, rows = _draws(), np.flatnonzero(np.frombuffer(held, bool))
    covariance = draws.covariance[:, rows[:, None], rows]
    inverse = np.linalg.inv(covariance)
    sums = inverse.sum(axis=2)
    total = sums.sum(axis=1)
    mean = sums / total[:, None]
    log_scale = -0.5 * (np.linalg.slogdet(covariance)[1] + np.log(total))
    precision = inverse - mean[:, :, None] * sums[:, None, :]
    return _Weighting(mean, 1 / total, precision, log_scale, inverse @ draws.cross[:, rows])


@dataclass(frozen=True, slots=True)
class Growth:
    """The fits of one cycle. Tables have a row for each memory and a column for each shape."""

    age: int  # in milliseconds
    restless: bool
    held: NDArray[np.bool_]  # which spans hold data
    ages: Floats  # their means
    friction: Floats
    shapes: Floats  # at those spans
    shapes_at_ages: Floats
    weighting: _Weighting
    probability: Floats
    rise: Floats
    rise_precision: Floats  # for a scatter of size 1
    squares: Floats  # the weighted sum of squared residuals

    def mean_rise(self) -> tuple[float, float]:
        """The rise so far, without the scatter, and its variance."""
        mean = float((self.probability * self.rise).sum())
        within = self.squares / (len(self.friction) - 2) / self.rise_precision
        return mean, float((self.probability * (within + (self.rise - mean) ** 2)).sum())

    def unexplained(self) -> Floats:
        """What the mean of the fits leaves in each span that holds data."""
        return self.friction - (self.probability * self.rise).sum(axis=0) @ self.shapes

    def curve(self) -> GrowthCurve:
        """The mean of the fits, plus what they leave unless that is mere noise."""
        rises = (self.probability * self.rise).sum(axis=0)
        rest = self.unexplained() * self.probability[1:].sum()
        rest = np.interp(AGES, self.ages, rest)
        # Before the first span's middle, what is left keeps its slope.
        rest[0] = 2 * rest[1] - rest[2]
        course = rises @ self.shapes_at_ages + rest
        return GrowthCurve(AGES * self.age, course - course[0])

    def paths(self) -> tuple[Floats, Floats]:
        """Equally likely courses of λ at AGES, a row each, and each one's rise so far."""
        draws, weighting = _draws(), self.weighting
        picked = self.probability.cumsum().searchsorted((np.arange(PATHS) + 0.5) / PATHS)
        memory, shape = np.divmod(picked, self.probability.shape[1])
        size = np.sqrt(self.squares[memory, shape]) * _inverse_chi(len(self.friction) - 2)
        spread = size / np.sqrt(self.rise_precision[memory, shape])
        rise = self.rise[memory, shape] + spread * draws.normal[1]
        rest = self.friction - rise[:, None] * self.shapes[shape]
        level = (rest * weighting.mean[memory]).sum(axis=1)
        level += size * np.sqrt(weighting.level_variance[memory]) * draws.normal[0]
        # A free draw of the scatter, moved to agree with the residuals (Matheron's rule).
        each = np.arange(PATHS)
        misfit = rest - level[:, None] - size[:, None] * draws.observed[memory, each][:, self.held]
        paths = size[:, None] * draws.scatter[memory, each]
        edges = memory.searchsorted(np.arange(len(_MEMORIES) + 1)).tolist()
        for gain, first, last in zip(weighting.gain, edges, edges[1:], strict=False):
            paths[first:last] += misfit[first:last] @ gain
        paths += level[:, None]
        courses = self.shapes_at_ages[shape]
        if self.restless:
            slowing = np.arange(0, PATHS, _ONE_SLOWS_IN)
            courses[slowing, SPANS:] = np.minimum(courses[slowing, SPANS:], np.sqrt(AGES[SPANS:]))
        paths += rise[:, None] * courses
        return paths, rise


def spare_normals() -> Floats:
    """Two rows of a standard normal number for each path, which `paths` does not use."""
    return _draws().normal[2:]


def experience_of(fits: Sequence[Growth], from_clean: Sequence[bool]) -> Experience:
    """Of closed cycles. One that did not begin with a cleaning has no known age, and no shape."""
    curves = tuple(each.curve() for each, clean in zip(fits, from_clean, strict=True) if clean)
    rise, variance = np.sum([each.mean_rise() for each in fits] or [(0, 0)], axis=0).tolist()
    if rise <= math.sqrt(variance):
        return Experience(curves)
    length, quarter, departure = sum(each.age for each in fits), SPANS // 4, 0.0
    for each in fits:
        rest = np.interp(AGES[: SPANS + 1], each.ages, each.unexplained())
        departure += math.sqrt(np.mean((rest[quarter:] - rest[:-quarter]) ** 2))
    return Experience(curves, rise / length, math.sqrt(variance) / length, 4 * departure / rise)


def fit_growth(points: Trend, start: int, earlier: Experience = _NO_EXPERIENCE) -> Growth | None:
    """Fit the points of the cycle that began at `start`. None where they are too few."""
    if len(points) < LEAST_SPANS:
        return None
    age = int(points.time[-1]) - start
    ages = (points.time - start) / age
    span = np.minimum((ages * SPANS).astype(int), SPANS - 1)
    weight = 1 / (points.deviation**2 + _LEAST_DEVIATION**2)
    total = np.bincount(span, weight, SPANS)
    held = total > 0
    if held.sum() < LEAST_SPANS:
        return None
    at, friction = (
        np.bincount(span, weight * each, SPANS)[held] / total[held]
        for each in (ages, points.friction)
    )
    shapes, shapes_at_ages, prior = _shapes(at, age, earlier.curves)
    weighting = _weighting(held.tobytes())
    # Centred, so that a constant λ leaves exactly nothing to explain.
    centred = friction - friction[0]
    weighted: Any = weighting.precision @ centred
    rise_precision = ((shapes @ weighting.precision) * shapes).sum(axis=2) + 1e-12
    explained = weighted @ shapes.T
    rise = explained / rise_precision
    least = len(at) * (_LEAST_SCATTER * np.ptp(friction) + 1e-6 * friction[0]) ** 2
    squares = np.maximum((weighted @ centred)[:, None] - rise * explained, 0) + least
    likelihood = weighting.log_scale[:, None] - 0.5 * np.log(rise_precision)
    likelihood -= (len(at) - 2) / 2 * np.log(squares)
    if earlier.rate:
        usual, variance = earlier.rate * age, squares / (len(at) - 2) / rise_precision
        # Widened where the data contradict it, so that a line whose fouling has changed is free.
        doubt = np.maximum(
            (_RATE_BETWEEN_CYCLES * usual) ** 2 + (earlier.rate_sd * age) ** 2,
            (rise - usual) ** 2 - variance,
        )
        likelihood -= 0.5 * (np.log(doubt + variance) + (rise - usual) ** 2 / (doubt + variance))
        rise += (usual - rise) * variance / (doubt + variance)
        rise_precision *= 1 + variance / doubt
    # A shape that is flat wherever there are data explains nothing, however large its rise.
    probability = prior * (np.ptp(shapes, axis=1) > 0.1) * np.exp(likelihood - likelihood.max())
    if not probability.any():
        return None
    probability /= probability.sum()
    fits = probability, rise, rise_precision, squares
    restless = bool(np.median(points.deviation) > _RESTLESS_DEVIATION)
    return Growth(age, restless, held, at, friction, shapes, shapes_at_ages, weighting, *fits)


def _shapes(
    at: Floats, age: int, precedents: Sequence[GrowthCurve]
) -> tuple[Floats, Floats, Floats]:
    """The shapes at the data's ages and at AGES, and their prior weights."""
    shapes, at_ages, prior = [_family(at)], [_FAMILY_AT_AGES], [_FAMILY_PRIOR]
    for curve in precedents:
        course = np.interp(AGES * age, *curve)
        # One that ended at half the present age says nothing of what comes now.
        if course[SPANS] > 0 and age <= curve.age[SPANS] * 2:
            shapes.append(np.interp(at * age, *curve)[None] / course[SPANS])
            at_ages.append(course[None] / course[SPANS])
            prior.append(np.array([_PRECEDENT_PRIOR]))
    return np.concatenate(shapes), np.concatenate(at_ages), np.concatenate(prior)
