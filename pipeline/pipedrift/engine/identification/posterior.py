"""From the filter's curve to λ, K, roughness and deposit, for many samples at once.

K only scales the curve, so roughness shows in its shape alone. Each roughness on a grid is
weighted by how well its slope and bend match the filter's, allowing for the way real pipes
depart from the friction law. Those weights give the intervals along the K-roughness ridge, and
in return narrow the curve where the data left it free.
"""

import math
from collections.abc import Sequence
from itertools import starmap

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from pipedrift.config.section import Section
from pipedrift.engine.identification import curve, ridge
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.hydraulics import figures
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.hydraulics.pipe import TURBULENT_REYNOLDS
from pipedrift.hydraulics.types import Floats, RoughnessLaw

# How far real pipes depart from the law, in ln λ: in level, and in two derivatives by ln Re.
LEVEL_DEPARTURE, SLOPE_DEPARTURE, BEND_DEPARTURE = 0.02, 0.003, 0.01
_SLOPE_SHARE_DEPARTURE = 0.05  # and more where viscosity makes the curve steep
_MID, _SLOPE, _BEND, _REFERENCE, _BASELINE, _OFFSET, _RATE = range(7)
# The shape is read over so many deviations of ln Re either way, and no less than the least.
_REACH_DEVIATIONS, _LEAST_REACH = 1.5, 0.15
_STEEPEST = -0.25  # d ln λ / d ln Re, by Blasius
_POWER_SLOPE = figures.FLOW_POWER - 2  # the same by Hazen and Williams
_USUAL_MISFIT = 4.0  # χ² of two degrees of freedom stays below it six times in seven
_OFFSET_CONTRADICTION = 3.0**2  # the offset's prior gives way beyond this many variances
_LOG_TURBULENT = math.log(TURBULENT_REYNOLDS)
# At the least, middle, greatest and reference flow: more offset for less friction, which leaves
# every loss as it is; then an error at one flow alone, of which half is the same every day.
_FEIGNED_WAYS = np.array([[1, 1, 1, 1], [0.25, 0, 0, 0], [0, 0.25, 0, 0.25], [0, 0, 0.25, 0]])
_BLOCK = 256  # beliefs whose grids fit the processor's cache


class Belief(Struct, gc=False):
    """The filter after one sample, and what else is needed to read it."""

    mean: Floats
    covariance: Floats
    anchor: float
    # In ln Re: a span that holds the usual flows and the reference point, and that point.
    low: float
    high: float
    reference: float
    offset_sd: float
    level_sd: float
    # What errors that repeat with the flow can feign: an offset in Pa, the same as λ at the usual
    # flow, and ln Re of that flow.
    feigned_offset: float
    feigned_level: float
    usual: float
    fixed_k: float  # NaN where K is free
    laminar: float  # λ at a laminar reference point for each unit of level; else 0
    factor: float  # these three are the pipe's `shape`
    reynolds_ratio: float
    bore: float

    @classmethod
    def of(
        cls,
        section: Section,
        state: curve.CurveFilter,
        usage: Usage,
        reference: Reference,
        offset_sd: float,
        level_sd: float,
        feigned_offset: float = 0.0,
    ) -> "Belief":
        reach = max(_REACH_DEVIATIONS * math.sqrt(usage.log_reynolds_variance), _LEAST_REACH)
        at, pipe = math.log(reference.reynolds), section.pipe
        laminar = curve.is_laminar(pipe, reference.reynolds)
        low = min(usage.log_reynolds - reach, at)
        # Laminar samples say nothing of the turbulent shape.
        low = max(
            low,
            min(_LOG_TURBULENT - math.log(pipe.shape.reynolds_ratio), math.inf if laminar else at),
        )
        mean, covariance = state.mean, state.covariance
        if len(mean) > curve.SIZE:
            mean, covariance = mean[: curve.SIZE], covariance[: curve.SIZE, : curve.SIZE]
        return cls(
            mean,
            covariance,
            state.anchor,
            low,
            max(usage.log_reynolds + reach, at, low + 2 * _LEAST_REACH),
            at,
            offset_sd,
            level_sd,
            feigned_offset,
            feigned_offset / (pipe.resistance(usage.density) * usage.flow**2),
            usage.log_reynolds,
            section.k or math.nan,
            state.laminar_reynolds / reference.reynolds if laminar else 0.0,
            *pipe.shape,
        )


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
    columns = np.array([astuple(belief)[2:] for belief in beliefs]).T
    anchor, low, high, reference, offset_sd, level_sd, feigned_offset, feigned_level = columns[:8]
    usual, fixed_k, laminar, factor, ratio, bore = columns[8:]
    half = (high - low) / 2
    nodes = np.column_stack((low, low + half, high, reference))
    mean, covariance = _read_curve(beliefs, nodes - anchor[:, None], half, laminar)
    at_nodes = -feigned_level[:, None] * np.exp(2 * (usual[:, None] - nodes))
    covariance += _feigned(at_nodes, half, feigned_offset, mean[:, _BASELINE] != 0)
    mean, covariance = _expect_small_offset(mean, covariance, offset_sd)

    reynolds = np.maximum(np.exp(nodes) * ratio[:, None], TURBULENT_REYNOLDS)
    grid = ridge.Grid(reynolds[:, 3])
    on_grid = wall(reynolds.T[:, :, None], grid.relative_roughness) * factor[:, None]
    at_low, at_mid, at_high, at_reference = on_grid
    level = np.maximum(mean[:, _MID], at_mid[:, 0] / 3)
    scale = level[:, None] / at_mid
    shapes = (
        (at_high - at_low) * scale / (2 * half[:, None]),
        (at_high + at_low - 2 * at_mid) * scale / half[:, None] ** 2,
    )
    residuals = [mean[:, _SLOPE, None] - shapes[0], mean[:, _BEND, None] - shapes[1]]

    # A pipe that matches no shape departs from the law by more than usual, and is treated so.
    free_slope = mean[:, _SLOPE] / level
    tilt = np.hypot(SLOPE_DEPARTURE, _SLOPE_SHARE_DEPARTURE * np.clip(free_slope, _STEEPEST, 0.0))
    misfit = _chi_squared(residuals, _precision(covariance, level, tilt)).min(axis=1)
    power = [
        (mean[:, state] - level * _POWER_SLOPE**n)[:, None]
        for n, state in ((1, _SLOPE), (2, _BEND))
    ]
    power_misfit = _chi_squared(power, _precision(covariance, level, tilt))[:, 0]
    precision = _precision(
        covariance, level * np.sqrt(np.maximum(misfit / _USUAL_MISFIT, 1.0)), tilt
    )
    likelihood = _likelihood(residuals, precision)
    measured = _likelihood(residuals, _precision(covariance, level, 0 * tilt))

    gain = covariance[:, :, _SLOPE : _BEND + 1] @ precision
    covariance = covariance - gain @ covariance[:, _SLOPE : _BEND + 1, :]
    friction = (
        mean[:, _REFERENCE, None]
        - gain[:, _REFERENCE, :1] * residuals[0]
        - gain[:, _REFERENCE, 1:] * residuals[1]
    )
    floor = at_reference[:, 0] / 10  # keeps logarithms finite on readings that are implausible
    log_k = np.log(np.maximum(friction, floor[:, None]) / at_reference)
    known_sd = np.sqrt(np.abs(covariance[:, _REFERENCE, _REFERENCE])) / level
    k_sd = np.sqrt(known_sd**2 + level_sd**2 + LEVEL_DEPARTURE**2)
    density = likelihood * grid.prior(bore, log_k, k_sd, fixed_k)
    density /= density.sum(axis=1)[:, None]

    mean, covariance = _average(mean, covariance, gain, residuals, density)
    deviation = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
    friction = np.maximum(mean[:, _REFERENCE], floor)
    spread = Z95 * np.hypot(
        deviation[:, _REFERENCE] / friction, np.hypot(level_sd, LEVEL_DEPARTURE)
    )
    k, roughness = np.where(
        np.isnan(fixed_k),
        grid.free_k(density, log_k, Z95 * k_sd, friction / factor, reynolds[:, 3], wall),
        grid.given_k(at_reference, friction, spread, fixed_k),
    )
    change_variance = (
        covariance[:, _REFERENCE, _REFERENCE]
        + covariance[:, _BASELINE, _BASELINE]
        - 2 * covariance[:, _REFERENCE, _BASELINE]
    )
    return np.column_stack(
        (
            mean[:, _REFERENCE],
            deviation[:, _REFERENCE],
            np.abs(covariance[:, _REFERENCE, _OFFSET]) / (deviation[:, _OFFSET] + 1e-30),
            *k,
            *(roughness * bore),
            ridge.span(measured, np.log(at_reference)),
            np.where(laminar > 0, 64 * factor / (np.exp(reference) * ratio), at_reference[:, 0]),
            misfit,
            power_misfit,
            free_slope,
            mean[:, _OFFSET],
            deviation[:, _OFFSET],
            mean[:, _BASELINE],
            deviation[:, _BASELINE],
            np.sqrt(np.abs(change_variance)),
            mean[:, _RATE],
            deviation[:, _RATE],
            np.hypot(deviation[:, _SLOPE] / level, tilt),
            covariance[:, _SLOPE, _REFERENCE] / (level * friction),
        )
    )


def _read_curve(
    beliefs: Sequence[Belief], x: Floats, half: Floats, laminar: Floats
) -> tuple[Floats, Floats]:
    """The filter's state as the quantities from _MID to _RATE."""
    powers = np.stack((np.ones_like(x), x, x * x, x * x * x), axis=2)
    low, mid, high, reference = powers.transpose(1, 0, 2)
    reading = np.zeros((len(x), _RATE + 1, curve.SIZE))
    reading[:, _MID, :4] = mid
    reading[:, _SLOPE, :4] = (high - low) / (2 * half[:, None])
    reading[:, _BEND, :4] = (high + low - 2 * mid) / half[:, None] ** 2
    reading[:, _REFERENCE, :4] = reference * (laminar == 0)[:, None]
    reading[:, _REFERENCE, [curve.LEVEL, curve.LAMINAR]] += laminar[:, None]
    reading[:, [_BASELINE, _OFFSET, _RATE], [curve.BASELINE, curve.OFFSET, curve.RATE]] = 1.0
    mean = (reading * np.array([belief.mean for belief in beliefs])[:, None, :]).sum(axis=2)
    covariance = np.array([belief.covariance for belief in beliefs])
    return mean, reading @ covariance @ reading.transpose(0, 2, 1)


def _feigned(at_nodes: Floats, half: Floats, offset: Floats, has_baseline: Floats) -> Floats:
    """The covariance of errors that repeat with the flow, and so never average out."""
    low, mid, high, reference = _FEIGNED_WAYS.T[:, None, :] * at_nodes.T[:, :, None]
    along = np.zeros((len(half), _RATE + 1, len(_FEIGNED_WAYS)))
    along[:, _MID], along[:, _REFERENCE] = mid, reference
    along[:, _SLOPE] = (high - low) / (2 * half[:, None])
    along[:, _BEND] = (high + low - 2 * mid) / half[:, None] ** 2
    along[:, _BASELINE] = reference * has_baseline[:, None]
    along[:, _OFFSET, 0] = offset
    return along @ along.transpose(0, 2, 1)


def _expect_small_offset(
    mean: Floats, covariance: Floats, offset_sd: Floats
) -> tuple[Floats, Floats]:
    """Add the prior on the offset, which gives way where the data clearly contradict it."""
    offset, spread = mean[:, _OFFSET], covariance[:, _OFFSET]
    variance = spread[:, _OFFSET] + offset_sd**2
    variance *= np.maximum(offset**2 / (_OFFSET_CONTRADICTION * variance), 1.0)
    gain = spread / variance[:, None]
    return mean - gain * offset[:, None], covariance - gain[:, :, None] * spread[:, None, :]


def _precision(covariance: Floats, level: Floats, tilt: Floats) -> Floats:
    """The inverse covariance of slope and bend, departure from the law included."""
    slope = covariance[:, _SLOPE, _SLOPE] + (tilt * level) ** 2
    bend = covariance[:, _BEND, _BEND] + (BEND_DEPARTURE * level) ** 2
    both = covariance[:, _SLOPE, _BEND]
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
