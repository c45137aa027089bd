"""From a fitted curve to K and roughness.

K only scales the curve, so roughness shows in its shape alone. Each roughness on a grid is
weighted by how well its slope and bend match the fitted ones, allowing for the way real pipes
depart from the friction law. Those weights give the intervals along the K-roughness ridge, and
in return narrow the curve where the data left it free.
"""

import math
from typing import NamedTuple

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.identification import ridge
from pipedrift.engine.identification.base import Z95, Interval
from pipedrift.engine.identification.reference import Usage
from pipedrift.engine.sampling.conditions import is_laminar
from pipedrift.hydraulics import figures
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.hydraulics.pipe import TURBULENT_REYNOLDS, Pipe
from pipedrift.hydraulics.types import Floats

# How far real pipes depart from the law, in ln λ: in level, and in two derivatives by ln Re.
LEVEL_DEPARTURE, SLOPE_DEPARTURE, BEND_DEPARTURE = 0.02, 0.003, 0.01
_SLOPE_SHARE_DEPARTURE = 0.05  # and more where viscosity makes the curve steep
_STEEPEST = -0.25  # d ln λ / d ln Re, by Blasius
_POWER_SLOPE = figures.FLOW_POWER - 2  # the same by Hazen and Williams
_USUAL_MISFIT = 4.0  # χ² of two degrees of freedom stays below it six times in seven
_LEAST_LEVEL = 1 / 3  # of a smooth pipe's λ; keeps logarithms finite on implausible readings
_WIDEST = 10.0  # of ln K; keeps its bound finite where nothing is known
# The shape is read over so many deviations of ln Re either way, and no less than the least.
_REACH_DEVIATIONS, LEAST_REACH = 1.5, 0.15
_MID, _SLOPE, _BEND, _REFERENCE, _OFFSET = range(5)
_SHAPE = slice(_SLOPE, _BEND + 1)


class Belief(NamedTuple):
    """A fitted curve.

    Attributes:
        nodes: ln Re, as `nodes_of` gives them.
        mean: Of λ at each node, and last of the offset in Pa.
        level_sd: Of ln λ, from errors that no number of samples averages out.
    """

    nodes: Floats
    mean: Floats
    covariance: Floats
    level_sd: float


class Posterior(NamedTuple):
    """`_sd` is the standard deviation from the data alone, without the level's fixed errors."""

    friction_factor: float
    friction_sd: float
    k: Interval
    roughness: Interval
    k_span: float  # of ln K at 95 %, from the measured shape alone
    is_laminar: bool  # at the reference point
    smooth: float  # λ of a smooth pipe there
    misfit: float  # χ² of the best-matching shape
    power_misfit: float  # and of Hazen and Williams' power law
    free_slope: float  # d ln λ / d ln Re as the data have it
    offset: float
    offset_sd: float
    slope_sd: float  # of d ln λ / d ln Re
    slope_covariance: float  # with ln λ at the reference point


def nodes_of(pipe: Pipe, usage: Usage, reynolds: float) -> Floats:
    """ln Re at the ends and the middle of the usual turbulent flows, and at the reference point."""
    reach = max(_REACH_DEVIATIONS * math.sqrt(usage.log_reynolds_variance), LEAST_REACH)
    at = math.log(reynolds)
    low = max(usage.log_reynolds - reach, math.log(TURBULENT_REYNOLDS / pipe.shape.reynolds_ratio))
    low = low if is_laminar(pipe, reynolds) else min(low, at)
    high = max(usage.log_reynolds + reach, at, low + 2 * LEAST_REACH)
    return np.array((low, (low + high) / 2, high, at))


def smooth_friction(section: Section, reynolds: float, roughness: float = 0.0) -> float:
    """λ at K = 1, laminar or turbulent. Without a `roughness` in m, the least that any pipe has."""
    factor, ratio, bore = section.pipe.shape
    if is_laminar(section.pipe, reynolds):
        return 64 * factor / (reynolds * ratio)
    law, seen = roughness_law(section.friction_law), max(reynolds * ratio, TURBULENT_REYNOLDS)
    return factor * float(law(np.array(seen), np.array(max(roughness / bore, 1e-7))))


def posterior(section: Section, belief: Belief) -> Posterior:
    """Weigh each roughness by the curve's shape."""
    law, (factor, ratio, bore) = roughness_law(section.friction_law), section.pipe.shape
    half = (belief.nodes[2] - belief.nodes[0]) / 2
    # From λ at the nodes to λ in the middle and its two derivatives by ln Re.
    reading = np.eye(5)
    reading[:3, :3] = (0, 1, 0), np.array((-1, 0, 1)) / (2 * half), np.array((1, -2, 1)) / half**2
    mean, covariance = reading @ belief.mean, reading @ belief.covariance @ reading.T

    true_reynolds = np.exp(belief.nodes) * ratio
    reynolds = np.maximum(true_reynolds, TURBULENT_REYNOLDS)
    grid = ridge.Grid(reynolds[3], bore)
    on_grid = factor * law(reynolds[:, None], grid.roughness)
    log_wall, floor = np.log(on_grid[3]), _LEAST_LEVEL**2 * on_grid[3, 0]
    level = max(mean[_MID], _LEAST_LEVEL * on_grid[1, 0])
    residuals = mean[_SHAPE, None] - level * (reading[_SHAPE, :3] @ (on_grid[:3] / on_grid[1]))
    free_slope = mean[_SLOPE] / level
    tilt = math.hypot(SLOPE_DEPARTURE, _SLOPE_SHARE_DEPARTURE * min(max(free_slope, _STEEPEST), 0))

    def precision(slope_sd: float, scale: float) -> Floats:
        departure = np.diag(np.square((slope_sd * scale, BEND_DEPARTURE * scale)))
        (a, b), (_, d) = (covariance[_SHAPE, _SHAPE] + departure).tolist()
        return np.array(((d, -b), (-b, a))) / (a * d - b * b)

    usual = precision(tilt, level)
    misfit = float(_chi_squared(residuals, usual).min())
    power_misfit = _chi_squared(mean[_SHAPE] - level * _POWER_SLOPE ** np.array((1, 2)), usual)
    measured = _likelihood(residuals, precision(0.0, level))
    # A pipe that matches no shape departs from the law by more than usual, and is treated so.
    widened = precision(tilt, level * math.sqrt(max(misfit / _USUAL_MISFIT, 1.0)))

    # Each roughness moves the mean by gain × residual, as a measurement of the shape would.
    gain = covariance[:, _SHAPE] @ widened
    covariance = covariance - gain @ covariance[_SHAPE]
    means = mean[:, None] - gain @ residuals
    log_k = np.log(np.maximum(means[_REFERENCE], floor)) - log_wall
    known = abs(covariance[_REFERENCE, _REFERENCE]) / level**2
    k_sd = math.sqrt(known + belief.level_sd**2 + LEVEL_DEPARTURE**2)
    density = _likelihood(residuals, widened) * grid.prior(log_k, k_sd, section.k)
    density /= density.sum()
    mean = means @ density
    apart = means - mean[:, None]
    covariance += (apart * density) @ apart.T
    deviation = np.sqrt(np.abs(covariance.diagonal())).tolist()

    friction = max(mean[_REFERENCE], floor)
    if section.k:
        spread = Z95 * math.hypot(
            deviation[_REFERENCE] / friction, belief.level_sd, LEVEL_DEPARTURE
        )
        wanted = math.log(friction / section.k) + spread * np.array((0, -1, 1))
        roughness = grid.at(np.interp(wanted, log_wall, ridge.INDEX))
        k = Interval(section.k, section.k, section.k)
    else:
        index = ridge.quantiles(density)
        roughness = grid.at(index)
        value = float(friction / (factor * law(reynolds[3], roughness[0])))
        middle, most, least = np.interp(index, ridge.INDEX, log_k)
        down, up = (math.hypot(each, Z95 * k_sd) for each in (middle - least, most - middle))
        k = Interval(value, value * math.exp(-down), value * math.exp(min(up, _WIDEST)))
    bounds = np.interp(ridge.quantiles(measured * np.gradient(log_wall)), ridge.INDEX, log_wall)
    laminar = is_laminar(section.pipe, math.exp(belief.nodes[3]))
    return Posterior(
        float(mean[_REFERENCE]),
        deviation[_REFERENCE],
        k,
        Interval(*(roughness * bore).tolist()),
        float(bounds[2] - bounds[1]),
        laminar,
        float(64 * factor / true_reynolds[3] if laminar else on_grid[3, 0]),
        misfit,
        float(power_misfit),
        float(free_slope),
        float(mean[_OFFSET]),
        deviation[_OFFSET],
        math.hypot(deviation[_SLOPE] / level, tilt),
        float(covariance[_SLOPE, _REFERENCE] / (level * friction)),
    )


def _chi_squared(residuals: Floats, precision: Floats) -> Floats:
    return (residuals * (precision @ residuals)).sum(axis=0)


def _likelihood(residuals: Floats, precision: Floats) -> Floats:
    chi_squared = _chi_squared(residuals, precision)
    return np.exp((chi_squared.min() - chi_squared) / 2)
