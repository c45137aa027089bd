"""Numbers that count from 1970, in a unit that their size gives away."""

from datetime import UTC, datetime

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
PER_MILLISECOND = {"s": 1e-3, "ms": 1.0, "us": 1e3, "ns": 1e6}
# From 1973 to 2248 the four units do not overlap.
_EARLIEST_MS, LATEST_MS = 1e11, 2.0**43


def epoch_unit(number: float) -> str | None:
    """The key of PER_MILLISECOND under which this is a time between 1973 and 2248."""
    for unit, scale in PER_MILLISECOND.items():
        if _EARLIEST_MS <= number / scale < LATEST_MS:
            return unit
    return None
