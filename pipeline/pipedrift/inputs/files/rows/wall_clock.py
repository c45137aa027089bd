"""Local times into UTC, across both clock changes."""

from collections import Counter
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from pipedrift.engine.readings import Readings
from pipedrift.inputs.files.formats.arrays import Integers
from pipedrift.notation.times import DAY_MS

_SLOT_MS = 900_000  # clocks change on a quarter of an hour
_LATEST_MS = 2**43


def to_utc(local: Integers, zone: tzinfo) -> tuple[Integers, Integers]:
    """Each time's first and second occurrence. Where the first is the later, it does not exist."""
    if (fixed := zone.utcoffset(None)) is not None:
        utc = local - round(fixed.total_seconds() * 1000)
        return utc, utc
    days, inverse = np.unique(np.clip(local, 0, _LATEST_MS) // DAY_MS, return_inverse=True)
    edges = np.array(
        [_offsets(d * DAY_MS, zone) + _offsets((d + 1) * DAY_MS, zone) for d in days.tolist()]
    )
    first = local - edges.reshape(-1, 4)[inverse, 0]
    second = first.copy()
    changing = np.flatnonzero(np.ptp(edges.reshape(-1, 4), axis=1)[inverse])
    if len(changing):
        slots, inverse = np.unique(local[changing] // _SLOT_MS, return_inverse=True)
        offsets = np.array([_offsets(slot * _SLOT_MS, zone) for slot in slots.tolist()])[inverse]
        first[changing], second[changing] = local[changing] - offsets.T
    return first, second


def _offsets(local: int, zone: tzinfo) -> list[int]:
    moment = datetime(1970, 1, 1) + timedelta(milliseconds=min(max(local, 0), _LATEST_MS))
    offsets = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return [round(offset.total_seconds() * 1000) for offset in offsets]


class RepeatedHour:
    """Buffers readings in the repeated hour of a clock change, and dates them by row order."""

    def __init__(self) -> None:
        self._parts: list[tuple[Any, ...]] = []
        self._steps: Counter[bool] = Counter()
        self._span = (2**62, -(2**62))

    def note_order(self, times: Integers) -> None:
        """Record the direction and span of the unambiguous times, given in row order."""
        if len(times):
            steps = np.diff(times)
            self._steps.update({True: int((steps > 0).sum()), False: int((steps < 0).sum())})
            self._span = min(self._span[0], int(times.min())), max(self._span[1], int(times.max()))

    def add(self, tag: Any, line: Integers, first: Integers, second: Integers, value: Any) -> None:
        self._parts.append((np.broadcast_to(tag, len(line)), line, first, second, value))

    def resolve(self) -> tuple[Readings, int]:
        """The readings whose time is now known, and the number of the others."""
        if not self._parts:
            return Readings.concatenate([]), 0
        tag, line, first, second, value = map(np.concatenate, zip(*self._parts, strict=True))
        if self._steps[False] > self._steps[True]:
            line = -line
        time = np.full(len(tag), -1)
        order = np.argsort(first, kind="stable")
        for night in np.split(order, np.flatnonzero(np.diff(first[order]) > DAY_MS) + 1):
            night = night[np.argsort(line[night], kind="stable")]
            shared = self._turn(first[night], second[night], many_tags=True)
            for each in np.unique(tag[night]):
                rows = night[tag[night] == each]
                turn = self._turn(first[rows], second[rows], many_tags=False)
                if (
                    turn is None
                    and shared is not None
                    and 0 < shared < len(night)
                    and self._in_time_order(tag[night])
                ):
                    turn = int(np.searchsorted(line[rows], line[night[shared]]))
                if turn is not None:
                    time[rows] = np.append(first[rows[:turn]], second[rows[turn:]])
        known = time >= 0
        return Readings(tag, time, value, ~np.isnan(value))[known], int((~known).sum())

    @staticmethod
    def _in_time_order(tags: Integers) -> bool:
        """Rows sorted by tag change their tag no more often than there are tags."""
        return int(np.count_nonzero(np.diff(tags))) >= len(np.unique(tags))

    def _turn(self, first: Integers, second: Integers, many_tags: bool) -> int | None:
        """How many of these rows come before the clock goes back, if the order shows it."""
        steps = np.diff(first)
        back = np.flatnonzero(steps < 0)
        if not len(back) and not many_tags and len(first) == 2:
            back = np.flatnonzero(steps == 0)  # hourly readings
        sorted_file = min(self._steps[True], self._steps[False]) <= self._steps.total() / 10
        if len(back) == 1 and sorted_file:
            return int(back[0]) + 1
        if (len(back) and sorted_file) or (not many_tags and len(np.unique(first)) < len(first)):
            return None
        # A record that ends or begins in that hour holds only one of the two.
        if self._span[0] <= self._span[1] < first.min():
            return len(first)
        return 0 if self._span[1] >= self._span[0] > second.max() else None
