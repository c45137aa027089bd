"""Spikes: a few readings far from the rest of their window (Hampel's rule)."""

import numpy as np

from pipedrift.engine.sampling.channels import Integers, ranges
from pipedrift.hydraulics.types import Floats

_SMALLEST_SPIKE = 0.015  # of the signal's level
_MEDIAN_DEVIATIONS = 9.0  # six standard deviations of normal noise
_MOST_READINGS = 0.1  # more than this, or than _MOST_TIME, is a change and no spike
_MOST_TIME = 0.35


def remove_spikes(value: Floats, weight: Floats, lead: Integers, sizes: Integers) -> int:
    """Replace spikes by their row's median, in place, and count them.

    A row's first entry, at `lead`, is held from the window before, where it was counted.
    """
    lowest, highest = np.fmin.reduceat(value, lead), np.fmax.reduceat(value, lead)
    # Medians cost a sort, so they are taken only of rows that are wide enough to hide a spike.
    smallest_level = np.maximum(np.maximum(lowest, -highest), 0.0)
    rows = np.flatnonzero((highest - lowest > _SMALLEST_SPIKE * smallest_level) & (sizes >= 3))
    # Padding to a common length costs at most half, where rows are grouped by length.
    group = np.frexp(sizes[rows])[1]
    return sum(
        _remove(value, weight, lead[chosen], sizes[chosen])
        for chosen in (rows[group == each] for each in np.unique(group))
    )


def _remove(value: Floats, weight: Floats, lead: Integers, sizes: Integers) -> int:
    entries = ranges(lead, sizes)
    filled = np.arange(sizes.max()) < sizes[:, None]
    table = np.full(filled.shape, np.nan)
    table[filled] = value[entries]
    count = np.count_nonzero(~np.isnan(table), axis=1)
    median = _medians(table, count)
    distance = np.abs(table - median)
    limit = _MEDIAN_DEVIATIONS * _medians(distance, count) + _SMALLEST_SPIKE * np.abs(median)
    far = distance > limit
    if not far.any():
        return 0
    starts = np.cumsum(sizes) - sizes
    far_time = np.add.reduceat(weight[entries] * far[filled], starts)
    brief = far_time <= _MOST_TIME * np.add.reduceat(weight[entries], starts)
    few = far[:, 1:].sum(axis=1) <= np.ceil(_MOST_READINGS * count)
    far &= (brief & few & (count >= 3))[:, None]
    value[entries] = np.where(far, median, table)[filled]
    return int(far[:, 1:].sum())


def _medians(table: Floats, count: Integers) -> Floats:
    """Each row's median as a column. NaN sorts last, so the first `count` entries are the data."""
    ordered = np.sort(table, axis=1)
    rows = np.arange(len(table))
    return ((ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2)[:, None]
