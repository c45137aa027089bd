"""Where and how a filter's curve is read. One viewpoint serves many samples in a row."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from pipedrift.config.section import Section
from pipedrift.engine.identification import curve, ridge
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.engine.sampling.conditions import is_laminar
from pipedrift.hydraulics.pipe import TURBULENT_REYNOLDS
from pipedrift.hydraulics.types import Floats, RoughnessLaw

# What is read: λ in the middle of the span and its two derivatives by ln Re, λ at the reference
# point, and three states as they are.
MID, SLOPE, BEND, REFERENCE, BASELINE, OFFSET, RATE = range(7)
# The shape is read over so many deviations of ln Re either way, and no less than the least.
_REACH_DEVIATIONS, _LEAST_REACH = 1.5, 0.15
_UNEVENNESS = 0.003  # of λ, between flows so close that noise and plateaus alone tell them apart
# At the least, middle, greatest and reference flow: more offset for less friction, which leaves
# every loss as it is; then an error at one flow alone, of which half is the same every day.
_FEIGNED_WAYS = np.array([[1, 1, 1, 1], [0.25, 0, 0, 0], [0, 0.25, 0, 0.25], [0, 0, 0.25, 0]])


class Viewpoint(Struct, frozen=True, gc=False):
    """The first five are in ln Re.

    Attributes:
        low: With `high`, a span that holds the usual flows and the `reference` point.
        offset_sd: The offset's prior deviation, in Pa.
        level_sd: Of ln λ, from errors that no number of samples averages out.
        feigned_offset: The Pa that errors can feign which repeat with the flow.
        feigned_level: The same as λ, at the `usual` flow.
        feigned_slope: The dλ / d ln Re that they can feign where the flow hardly varies.
        fixed_k: 0 where K is free.
        laminar: λ at a laminar reference point for each unit of level; else 0.
        factor: With the two after it, the pipe's `shape`.
    """

    anchor: float
    low: float
    high: float
    reference: float
    usual: float
    offset_sd: float
    level_sd: float
    feigned_offset: float
    feigned_level: float
    feigned_slope: float
    fixed_k: float
    laminar: float
    factor: float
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
    ) -> "Viewpoint":
        spread = max(math.sqrt(usage.log_reynolds_variance), _UNEVENNESS)
        reach = max(_REACH_DEVIATIONS * spread, _LEAST_REACH)
        at, pipe = math.log(reference.reynolds), section.pipe
        laminar = is_laminar(pipe, reference.reynolds)
        # Laminar samples say nothing of the turbulent shape.
        turbulent = math.log(TURBULENT_REYNOLDS / pipe.shape.reynolds_ratio)
        low = max(usage.log_reynolds - reach, turbulent)
        low = low if laminar else min(low, at)
        return cls(
            state.anchor,
            low,
            max(usage.log_reynolds + reach, at, low + 2 * _LEAST_REACH),
            at,
            usage.log_reynolds,
            offset_sd,
            level_sd,
            feigned_offset,
            feigned_offset / (pipe.resistance(usage.density) * usage.flow**2),
            _UNEVENNESS * max(1 / spread - 1 / _LEAST_REACH, 0.0) * state.scale,
            section.k or 0.0,
            state.laminar_reynolds / reference.reynolds if laminar else 0.0,
            *pipe.shape,
        )


class Views:
    """Arrays with a row for each of many samples, worked out once for each viewpoint among them.

    Attributes:
        reading: Takes a filter's state to the quantities from MID to RATE.
        feigned: Their covariance from errors that repeat with the flow.
        smooth: λ of a smooth pipe at the reference point.
        reynolds: There, as the wall sees it.
        at_reference: λ there, at K = 1, for each roughness of `grid`.
        slopes: With `bends`, each roughness's shape over its λ in the middle of the span.
    """

    def __init__(self, viewpoints: Sequence[Viewpoint], wall: RoughnessLaw) -> None:
        distinct = {id(each): each for each in viewpoints}
        place = {key: number for number, key in enumerate(distinct)}
        rows = np.array([place[id(each)] for each in viewpoints])
        columns = np.array([astuple(each) for each in distinct.values()]).T
        anchor, low, high, reference, usual, offset_sd, level_sd, offset, level, slope = columns[
            :10
        ]
        fixed_k, laminar, factor, ratio, bore = columns[10:]
        self.offset_sd, self.level_sd, self.fixed_k = offset_sd[rows], level_sd[rows], fixed_k[rows]
        self.factor, self.bore = factor[rows], bore[rows]
        half = (high - low) / 2
        nodes = np.column_stack((low, low + half, high, reference))
        self.reading = _reading(nodes - anchor[:, None], half, laminar)[rows]
        self.feigned = _feigned(nodes - usual[:, None], half, offset, level, slope)[rows]

        true_reynolds = np.exp(nodes) * ratio[:, None]
        reynolds = np.maximum(true_reynolds, TURBULENT_REYNOLDS)
        grid = ridge.Grid.of(reynolds[:, 3], bore)
        on_grid = wall(reynolds.T[:, :, None], grid.relative_roughness) * factor[:, None]
        at_low, at_mid, at_high, at_reference = on_grid
        slopes, bends = _shape(at_low / at_mid, 1.0, at_high / at_mid, half[:, None])
        self.grid, self.reynolds = grid.rows(rows), reynolds[rows, 3]
        self.slopes, self.bends, self.at_reference = slopes[rows], bends[rows], at_reference[rows]
        self.log_at_reference = np.log(at_reference)[rows]
        self.steps = np.gradient(np.log(at_reference), axis=1)[rows]
        self.smooth_mid = at_mid[rows, 0]
        self.smooth = np.where(laminar, 64 * factor / true_reynolds[:, 3], at_reference[:, 0])[rows]


def _shape(low: Floats, mid: Floats | float, high: Floats, half: Floats) -> tuple[Floats, Floats]:
    """First and second derivative, from values that lie `half` apart."""
    return (high - low) / (2 * half), (high + low - 2 * mid) / half**2


def _reading(x: Floats, half: Floats, laminar: Floats) -> Floats:
    powers = np.stack((np.ones_like(x), x, x * x, x * x * x), axis=2)
    low, mid, high, reference = powers.transpose(1, 0, 2)
    reading = np.zeros((len(x), RATE + 1, curve.SIZE))
    reading[:, MID, :4] = mid
    reading[:, SLOPE, :4], reading[:, BEND, :4] = _shape(low, mid, high, half[:, None])
    reading[:, REFERENCE, :4] = reference * (laminar == 0)[:, None]
    reading[:, REFERENCE, [curve.LEVEL, curve.LAMINAR]] += laminar[:, None]
    reading[:, [BASELINE, OFFSET, RATE], [curve.BASELINE, curve.OFFSET, curve.RATE]] = 1.0
    return reading


def _feigned(x: Floats, half: Floats, offset: Floats, level: Floats, slope: Floats) -> Floats:
    """`x` is ln Re of the four nodes over the usual one."""
    ways = _FEIGNED_WAYS.T[:, None, :] * (-level * np.exp(-2 * x.T))[:, :, None]
    low, mid, high, reference = np.dstack((ways, slope * x.T))
    along = np.zeros((len(half), RATE + 1, len(_FEIGNED_WAYS) + 1))
    along[:, MID] = mid
    along[:, SLOPE], along[:, BEND] = _shape(low, mid, high, half[:, None])
    along[:, REFERENCE] = along[:, BASELINE] = reference
    along[:, OFFSET, 0] = offset
    return along @ along.transpose(0, 2, 1)
