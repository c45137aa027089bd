"""Where a pump starts or stops inside a window: the parts of it that may yet be steady."""

import numpy as np

from pipedrift.engine.sampling.channels import Integers
from pipedrift.engine.sampling.statistics import Entries, Rows
from pipedrift.hydraulics.types import Floats

# A flow that scatters by this share of its mean has two levels; noise is a few times less.
TWO_LEVELS = 0.03
# Shares of a run that are left out, for a soft start and a slow stop.
_START, _STOP = 0.25, 0.15


def plateaus(rows: Rows, entries: Entries, settling: Floats) -> tuple[Integers, Integers, Integers]:
    """The settled part of the longest run above and below the middle of each row of a flow.

    Returns each part's row, start and width. A row has two, one or none. Times are in ms.
    """
    lead, sizes, _, time, value = entries
    row = np.repeat(np.arange(len(lead)), sizes)
    middle = (np.fmin.reduceat(value, lead) + np.fmax.reduceat(value, lead)) / 2
    side = np.where(np.isnan(value), 2, value > middle[row])
    first = np.flatnonzero(np.diff(row * 3 + side, prepend=-1))
    interval = np.diff(time, append=np.inf)
    interval[lead + sizes - 1] = np.inf
    # A change happened up to one interval before a reading shows it.
    guard = np.minimum.reduceat(interval, lead)[row[first]]
    row, side, start = row[first], side[first], np.maximum(time[first], 0.0)
    stop = np.where(np.diff(row, append=-1) == 0, np.roll(start, -1), rows.width[row])
    length = stop - start
    start += np.maximum(settling[row] + guard, _START * length)
    width = stop - np.maximum(guard, _STOP * length) - start
    runs = np.flatnonzero((width >= guard) & (side < 2))
    runs = runs[np.lexsort((-width[runs], side[runs], row[runs]))]
    runs = runs[np.diff(row[runs] * 2 + side[runs], prepend=-1) > 0]
    start = rows.start[row[runs]] + start[runs].astype(np.int64)
    return row[runs], start, width[runs].astype(np.int64)
