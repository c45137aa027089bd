"""Numeric timestamps. Their magnitude shows their unit and epoch."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, NamedTuple

from pipedrift.clients.clock import wall_ms
from pipedrift.notation.times import DAY_MS, to_milliseconds

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
PER_MILLISECOND = {"s": 1e-3, "ms": 1.0, "us": 1e3, "ns": 1e6}
MILLISECONDS = {"100ns": 1e-4, "min": 6e4, "h": 3.6e6, "d": DAY_MS}
MILLISECONDS |= {unit: 1 / count for unit, count in PER_MILLISECOND.items()}
# From 1973 to 2248 the four units do not overlap.
_EARLIEST_MS, LATEST_MS = 1e11, 2.0**43
SURELY_UNIX_MS = 1e12  # in 2001. A Unix time from then until now is none of the epochs below.
_RECENT_MS = 1.2e12  # in 2008
SERIAL_DAYS = (20_000, 80_000)  # a spreadsheet's, from 1954 to 2119


class Epoch(NamedTuple):
    name: str
    start: str
    unit: str

    def time(self, count: Any) -> Any:
        """In ms since 1970, of a number or an array."""
        return count * MILLISECONDS[self.unit] + to_milliseconds(datetime.fromisoformat(self.start))


FILETIME = Epoch("Windows file times", "1601-01-01T00:00:00Z", "100ns")  # always in UTC
_OTHER_EPOCHS = (
    FILETIME,
    Epoch(".NET ticks", "0001-01-01T00:00:00Z", "100ns"),
    Epoch("seconds since 1904, as LabVIEW counts", "1904-01-01T00:00:00Z", "s"),
    Epoch("seconds since 1900, as NTP counts", "1900-01-01T00:00:00Z", "s"),
    Epoch("seconds since 1960, as SAS counts", "1960-01-01T00:00:00Z", "s"),
    Epoch("seconds since 2000", "2000-01-01T00:00:00Z", "s"),
    *(Epoch(f"{unit} since 2000", "2000-01-01T00:00:00Z", unit) for unit in ("ms", "us", "ns")),
    Epoch("modified Julian days", "1858-11-17T00:00:00Z", "d"),
)
_GPS_START = "1980-01-06"
_OLD_DATE = re.compile(r"(19\d\d|200[0-7])-\d\d-\d\d")  # a later one may be the export's
# Those of Unix and of spreadsheets, which are read without a key.
_USUAL_STARTS = ("1970-01-01", "1900-01-01")


def epoch_unit(number: float) -> str | None:
    """The key of PER_MILLISECOND under which this is a time between 1973 and 2248."""
    for unit, scale in PER_MILLISECOND.items():
        if _EARLIEST_MS <= float(number) / scale < LATEST_MS:
            return unit
    return None


def other_epochs(number: float) -> list[Epoch]:
    """The non-Unix epochs under which a number is a recent time."""
    unit = epoch_unit(number)
    if unit and SURELY_UNIX_MS <= number / PER_MILLISECOND[unit] < wall_ms() + DAY_MS:
        return []
    return _recent(_OTHER_EPOCHS, number)


def stated_epochs(title: str, number: float) -> list[Epoch]:
    """As in `seconds since 1990-01-01` or `GPS time`. By size alone these pass for Unix times."""
    date = _OLD_DATE.search(re.sub("(?i)gps", _GPS_START, title))
    if not date or date[0] in _USUAL_STARTS:
        return []
    epochs = (Epoch(f"{u} since {date[0]}", f"{date[0]}T00:00:00Z", u) for u in MILLISECONDS)
    try:
        return _recent(epochs, number)
    except ValueError:  # the calendar has no such day
        return []


def _recent(epochs: Iterable[Epoch], number: float) -> list[Epoch]:
    tomorrow = wall_ms() + DAY_MS
    return [epoch for epoch in epochs if _RECENT_MS < epoch.time(number) < tomorrow]


def is_count(cell: str) -> bool:
    """Whether it is as large as an epoch number or a spreadsheet's day."""
    number = as_count(cell)
    return bool(epoch_unit(number)) or SERIAL_DAYS[0] < number < SERIAL_DAYS[1]


def as_count(cell: str) -> float:
    """A numeric timestamp, or 0. It has no thousands marks, so "," is a decimal mark too."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return 0.0
