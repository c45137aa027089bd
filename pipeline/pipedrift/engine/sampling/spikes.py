"""Spikes: a few readings far from the rest of their window (Hampel's rule)."""

import numpy as np

from pipedrift.engine.sampling.channels import Integers, ranges
from pipedrift.hydraulics.types import Floats

_SMALLEST_SPIKE = 0.015  # of the signal's level; a lesser one cannot move a mean that matters
_MEDIAN_DEVIATIONS = 9.0  # six standard deviations of normal noise
# Where most readings are equal the signal is rounded, and one step of 0.1 bar may be a large share.
_SMALLEST_ON_FLAT = 0.25
_MOST_READINGS = 0.1  # more than this, or than _MOST_TIME, is a change and no spike
_MOST_TIME = 0.35  # one reading in three
_FEWEST_READINGS = 3  # that have a median which one of them cannot move


def remove_spikes(
    value: Floats,
    weight: Floats,
    lead: Integers,
    sizes: Integers,
    extremes: tuple[Floats, Floats],
    deadband: Floats,
) -> int:
    """Replace spikes by their row's median, in place, and count them.

    A row's first entry, at `lead`, is the last reading before it. `extremes` bound each row.
    """
    lowest, highest = extremes
    # Medians cost a sort, so they are taken only of rows that are wide enough to hide a spike.
    least = _SMALLEST_SPIKE * np.maximum(np.maximum(lowest, -highest), 0.0) + 2 * deadband
    rows = np.flatnonzero((highest - lowest > least) & (sizes >= _FEWEST_READINGS))
    # Padding to a common length costs at most half, where rows are grouped by length.
    group = np.frexp(sizes[rows])[1]
    return sum(
        _remove(value, weight, lead[chosen], sizes[chosen], deadband[chosen])
        for chosen in (rows[group == each] for each in np.unique(group))
    )


def _remove(
    value: Floats, weight: Floats, lead: Integers, sizes: Integers, deadband: Floats
) -> int:
    entries = ranges(lead, sizes)
    filled = np.arange(sizes.max()) < sizes[:, None]
    table = np.full(filled.shape, np.nan)
    table[filled] = value[entries]
    count = np.count_nonzero(~np.isnan(table), axis=1)
    median = _medians(table, count)
    distance = np.abs(table - median)
    usual = _medians(distance, count)
    least = np.where(usual > 0, _SMALLEST_SPIKE, _SMALLEST_ON_FLAT) * np.abs(median)
    far = distance > _MEDIAN_DEVIATIONS * usual + least + 2 * deadband[:, None]
    if not far.any():
        return 0
    # A spike comes and goes. What lasts to either end of its window may be a pump's start or stop.
    far &= np.logical_or.accumulate(~far, axis=1)
    far &= np.logical_or.accumulate((filled & ~far)[:, ::-1], axis=1)[:, ::-1]
    starts = np.cumsum(sizes) - sizes
    far_time = np.add.reduceat(weight[entries] * far[filled], starts)
    brief = far_time <= _MOST_TIME * np.add.reduceat(weight[entries], starts)
    few = far.sum(axis=1) <= np.ceil(_MOST_READINGS * count)
    far &= (brief & few & (count >= _FEWEST_READINGS))[:, None]
    value[entries] = np.where(far, median, table)[filled]
    return int(far.sum())


def _medians(table: Floats, count: Integers) -> Floats:
    """Each row's median as a column. NaN sorts last, so the first `count` entries are the data."""
    ordered = np.sort(table, axis=1)
    rows = np.arange(len(table))
    return ((ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2)[:, None]
