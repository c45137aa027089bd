"""From the filter's curve to λ, K, roughness and deposit, for many samples at once.

K only scales the curve, so roughness shows in its shape alone. Each roughness on a grid is
weighted by how well its slope and bend match the filter's, allowing for the way real pipes
depart from the friction law. Those weights give the intervals along the K-roughness ridge, and
in return narrow the curve where the data left it free.
"""

from collections.abc import Sequence
from itertools import starmap

import numpy as np
from msgspec import Struct

from pipedrift.engine.identification import curve, ridge
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.identification.viewpoint import (
    BASELINE,
    BEND,
    MID,
    OFFSET,
    RATE,
    REFERENCE,
    SLOPE,
    Viewpoint,
    Views,
)
from pipedrift.hydraulics import figures
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.hydraulics.types import Floats, RoughnessLaw

# How far real pipes depart from the law, in ln λ: in level, and in two derivatives by ln Re.
LEVEL_DEPARTURE, SLOPE_DEPARTURE, BEND_DEPARTURE = 0.02, 0.003, 0.01
_SLOPE_SHARE_DEPARTURE = 0.05  # and more where viscosity makes the curve steep
_STEEPEST = -0.25  # d ln λ / d ln Re, by Blasius
_POWER_SLOPE = figures.FLOW_POWER - 2  # the same by Hazen and Williams
_USUAL_MISFIT = 4.0  # χ² of two degrees of freedom stays below it six times in seven
_OFFSET_CONTRADICTION = 3.0**2  # the offset's prior gives way beyond this many variances
_LEAST_LEVEL = 1 / 3  # of a smooth pipe's λ; keeps logarithms finite on implausible readings
_BLOCK = 256  # beliefs whose grids fit the processor's cache


class Belief(Struct, gc=False):
    """A filter's state after one sample, and how to read it."""

    mean: Floats
    covariance: Floats
    viewpoint: Viewpoint

    @classmethod
    def of(cls, state: curve.CurveFilter, viewpoint: Viewpoint) -> "Belief":
        mean, covariance = state.mean, state.covariance
        if len(mean) > curve.SIZE:
            mean, covariance = mean[: curve.SIZE], covariance[: curve.SIZE, : curve.SIZE]
        return cls(mean, covariance, viewpoint)

    @property
    def offset_sd(self) -> float:
        return self.viewpoint.offset_sd


class Posterior(Struct, gc=False):
    """`_sd` is the standard deviation from the data alone, without the level's fixed errors."""

    friction_factor: float
    friction_sd: float
    offset_part: float  # of friction_sd, from doubt about the offset
    k: float
    k_low: float
    k_high: float
    roughness: float
    roughness_low: float
    roughness_high: float
    k_span: float  # of ln K at 95 %, from the measured shape alone
    smooth: float  # λ of a smooth pipe at the reference point
    misfit: float  # χ² of the best-matching shape
    power_misfit: float  # and of Hazen and Williams' power law
    free_slope: float  # d ln λ / d ln Re as the data have it
    offset: float
    offset_sd: float
    baseline: float
    baseline_sd: float
    change_sd: float  # of λ minus its baseline
    rate: float  # of λ, per day
    rate_sd: float
    slope_sd: float  # of d ln λ / d ln Re
    slope_covariance: float  # with ln λ at the reference point


def posteriors(beliefs: Sequence[Belief], law: str) -> list[Posterior]:
    """One for each belief, under the friction law of this name."""
    found: list[Posterior] = []
    for start in range(0, len(beliefs), _BLOCK):
        table = _summarise(beliefs[start : start + _BLOCK], roughness_law(law))
        found += starmap(Posterior, table.tolist())
    return found


def _summarise(beliefs: Sequence[Belief], wall: RoughnessLaw) -> Floats:
    views = Views([belief.viewpoint for belief in beliefs], wall)
    reading, level_sd, grid = views.reading, views.level_sd, views.grid
    mean = (reading * np.array([belief.mean for belief in beliefs])[:, None, :]).sum(axis=2)
    covariance = np.array([belief.covariance for belief in beliefs])
    covariance = reading @ covariance @ reading.transpose(0, 2, 1) + views.feigned
    mean, covariance = _expect_small_offset(mean, covariance, views.offset_sd)

    level = np.maximum(mean[:, MID], _LEAST_LEVEL * views.smooth_mid)
    residuals = [
        mean[:, SLOPE, None] - views.slopes * level[:, None],
        mean[:, BEND, None] - views.bends * level[:, None],
    ]

    # A pipe that matches no shape departs from the law by more than usual, and is treated so.
    free_slope = mean[:, SLOPE] / level
    tilt = np.hypot(SLOPE_DEPARTURE, _SLOPE_SHARE_DEPARTURE * np.clip(free_slope, _STEEPEST, 0.0))
    misfit = _chi_squared(residuals, _precision(covariance, level, tilt)).min(axis=1)
    power = [
        (mean[:, state] - level * _POWER_SLOPE**n)[:, None] for n, state in ((1, SLOPE), (2, BEND))
    ]
    power_misfit = _chi_squared(power, _precision(covariance, level, tilt))[:, 0]
    precision = _precision(
        covariance, level * np.sqrt(np.maximum(misfit / _USUAL_MISFIT, 1.0)), tilt
    )
    likelihood = _likelihood(residuals, precision)
    measured = _likelihood(residuals, _precision(covariance, level, 0 * tilt))

    gain = covariance[:, :, SLOPE : BEND + 1] @ precision
    covariance = covariance - gain @ covariance[:, SLOPE : BEND + 1, :]
    friction = (
        mean[:, REFERENCE, None]
        - gain[:, REFERENCE, :1] * residuals[0]
        - gain[:, REFERENCE, 1:] * residuals[1]
    )
    floor = _LEAST_LEVEL**2 * views.at_reference[:, 0]
    log_k = np.log(np.maximum(friction, floor[:, None])) - views.log_at_reference
    known_sd = np.sqrt(np.abs(covariance[:, REFERENCE, REFERENCE])) / level
    k_sd = np.sqrt(known_sd**2 + level_sd**2 + LEVEL_DEPARTURE**2)
    density = likelihood * grid.prior(log_k, k_sd, views.fixed_k)
    density /= density.sum(axis=1)[:, None]

    mean, covariance = _average(mean, covariance, gain, residuals, density)
    deviation = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
    friction = np.maximum(mean[:, REFERENCE], floor)
    on_ridge = grid.free_k(
        density, log_k, Z95 * k_sd, friction / views.factor, views.reynolds, wall
    )
    if views.fixed_k.any():
        fixed, level_sd = views.fixed_k > 0, np.hypot(level_sd, LEVEL_DEPARTURE)
        spread = Z95 * np.hypot(deviation[:, REFERENCE] / friction, level_sd)
        given = grid.given_k(views.log_at_reference, friction, spread, views.fixed_k + ~fixed)
        on_ridge = np.where(fixed, given, on_ridge)
    k, roughness = on_ridge
    change_variance = (
        covariance[:, REFERENCE, REFERENCE]
        + covariance[:, BASELINE, BASELINE]
        - 2 * covariance[:, REFERENCE, BASELINE]
    )
    return np.column_stack(
        (
            mean[:, REFERENCE],
            deviation[:, REFERENCE],
            np.abs(covariance[:, REFERENCE, OFFSET]) / (deviation[:, OFFSET] + 1e-30),
            *k,
            *(roughness * views.bore),
            ridge.span(measured, views.log_at_reference, views.steps),
            views.smooth,
            misfit,
            power_misfit,
            free_slope,
            mean[:, OFFSET],
            deviation[:, OFFSET],
            mean[:, BASELINE],
            deviation[:, BASELINE],
            np.sqrt(np.abs(change_variance)),
            mean[:, RATE],
            deviation[:, RATE],
            np.hypot(deviation[:, SLOPE] / level, tilt),
            covariance[:, SLOPE, REFERENCE] / (level * friction),
        )
    )


def _expect_small_offset(
    mean: Floats, covariance: Floats, offset_sd: Floats
) -> tuple[Floats, Floats]:
    """Add the prior on the offset, which gives way where the data clearly contradict it."""
    offset, spread = mean[:, OFFSET], covariance[:, OFFSET]
    variance = spread[:, OFFSET] + offset_sd**2
    variance *= np.maximum(offset**2 / (_OFFSET_CONTRADICTION * variance), 1.0)
    gain = spread / variance[:, None]
    return mean - gain * offset[:, None], covariance - gain[:, :, None] * spread[:, None, :]


def _precision(covariance: Floats, level: Floats, tilt: Floats) -> Floats:
    """The inverse covariance of slope and bend, departure from the law included."""
    slope = covariance[:, SLOPE, SLOPE] + (tilt * level) ** 2
    bend = covariance[:, BEND, BEND] + (BEND_DEPARTURE * level) ** 2
    both = covariance[:, SLOPE, BEND]
    inverse = np.column_stack((bend, -both, -both, slope)) / (slope * bend - both**2)[:, None]
    return inverse.reshape(-1, 2, 2)


def _likelihood(residuals: list[Floats], precision: Floats) -> Floats:
    chi_squared = _chi_squared(residuals, precision)
    return np.exp((chi_squared.min(axis=1)[:, None] - chi_squared) / 2)


def _chi_squared(residuals: list[Floats], precision: Floats) -> Floats:
    slope, bend = residuals
    return (
        slope * (precision[:, 0, :1] * slope + 2 * precision[:, 0, 1:] * bend)
        + precision[:, 1, 1:] * bend * bend
    )


def _average(
    mean: Floats, covariance: Floats, gain: Floats, residuals: list[Floats], density: Floats
) -> tuple[Floats, Floats]:
    """Mean and covariance over the grid, where each roughness moves the mean by gain × residual."""
    expected = np.column_stack([(density * each).sum(axis=1) for each in residuals])
    slope, bend = residuals[0] - expected[:, :1], residuals[1] - expected[:, 1:]
    moments = [(density * a * b).sum(axis=1) for a in (slope, bend) for b in (slope, bend)]
    between = gain @ np.column_stack(moments).reshape(-1, 2, 2) @ gain.transpose(0, 2, 1)
    return mean - (gain * expected[:, None, :]).sum(axis=2), covariance + between
