"""Readings that wait for their window to close."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from pipedrift.engine.readings import Readings
from pipedrift.engine.sampling.channels import Channels, Integers, ranges
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS

# One integer sorts by channel, then time. It holds times up to the year 2248.
TIME_BITS = 43
TIME_MASK = (1 << TIME_BITS) - 1
NEVER = -1
_STRAY_MS = 30 * DAY_MS
_MAX_CHUNKS = 256


class Buffered(NamedTuple):
    """Readings by `channel << TIME_BITS | time`. A bad reading's value is NaN."""

    key: Integers
    value: Floats


class SavedChannel(Struct):
    """One channel's part of a checkpoint. Differences of times compress better than times."""

    time_steps: bytes
    values: bytes
    second_newest: int


class ReadingBuffer:
    """Open windows' readings, and each channel's last one before them, whose value is held."""

    def __init__(self, channels: Channels, capacity: int) -> None:
        self.channels, self._capacity = channels, capacity
        sections = len(channels.count)
        self.closed_until: Integers = np.zeros(sections, np.int64)
        self.size: Integers = np.zeros(sections, np.int64)
        self._newest: Integers = np.full(len(channels), NEVER)
        self._second_newest: Integers = np.full(len(channels), NEVER)
        self._sorted = Buffered(np.empty(0, np.int64), np.empty(0))
        self._chunks: list[Buffered] = []
        self._dropped: Counter[str] = Counter()

    def add(self, readings: Readings) -> None:
        rows, channel = self.channels.fan_out(readings.tag)
        time, value = readings.time[rows], readings.value[rows]
        value = np.where(readings.good[rows] & np.isfinite(value), value, np.nan)
        section = self.channels.section[channel]
        possible = time.view(np.uint64) <= TIME_MASK
        keep = possible & (time >= self.closed_until[section])
        if not keep.all() or self.size.max() >= self._capacity:
            room = self.size[section] < self._capacity
            self._count("impossible_time", ~possible)
            self._count("late", possible & ~keep)
            self._count("buffer_full", keep & ~room)
            keep &= room
            channel, time, value = channel[keep], time[keep], value[keep]
        self._append(channel, time, value)

    def report(self) -> Counter[str]:
        """Readings dropped since the last report, by reason."""
        dropped, self._dropped = self._dropped, Counter()
        return dropped

    def fronts(self) -> Integers:
        """Each channel's newest time. One reading far past the rest counts once another follows."""
        leap = self._newest - self._second_newest > 2 * self.channels.max_age
        return np.where(leap, self._second_newest, self._newest)

    def newest(self) -> Integers:
        """Each section's newest believable time, or NEVER."""
        return np.maximum.reduceat(self.fronts(), self.channels.first)

    def spacing(self) -> Integers:
        """For each section, the shortest time between the last two readings of a channel."""
        return np.minimum.reduceat(self._newest - self._second_newest, self.channels.first)

    def take(self, until: Integers) -> Buffered:
        """Remove the readings before each section's `until`, keeping each channel's last."""
        key, value = self.in_order()
        base = np.arange(len(self.channels)) << TIME_BITS
        start = np.searchsorted(key, base)
        stop = np.searchsorted(key, base + until[self.channels.section])
        taken = ranges(start, stop - start)
        held = np.maximum(start, stop - 1)
        kept_counts = np.append(start[1:], len(key)) - held
        kept = ranges(held, kept_counts)
        self._sorted = Buffered(key[kept], value[kept])
        self.size = np.add.reduceat(kept_counts, self.channels.first)
        self.closed_until = np.maximum(self.closed_until, until)
        return Buffered(key[taken], value[taken])

    def drop_strays(self) -> None:
        """Forget lone readings that lie weeks past everything else of their section."""
        front = self.newest()[self.channels.section]
        stray = np.flatnonzero((front != NEVER) & (self._newest > front + _STRAY_MS))
        if len(stray):
            self._dropped["stray_time"] += len(stray)
            self._keep(~np.isin(self.in_order().key, stray << TIME_BITS | self._newest[stray]))

    def of_section(self, section: int) -> Buffered:
        key, value = self.in_order()
        channels = self.channels.of_section(section)
        start, stop = key.searchsorted((channels.start << TIME_BITS, channels.stop << TIME_BITS))
        return Buffered(key[start:stop], value[start:stop])

    def save(self, section: int) -> dict[str, SavedChannel]:
        key, value = self.of_section(section)
        channels = self.channels.of_section(section)
        bounds = key.searchsorted(np.arange(channels.start, channels.stop + 1) << TIME_BITS)
        return {
            self.channels.role[channel]: SavedChannel(
                np.diff(key[start:stop] & TIME_MASK, prepend=0).astype("<i8").tobytes(),
                value[start:stop].astype("<f8").tobytes(),
                int(self._second_newest[channel]),
            )
            for channel, (start, stop) in zip(channels, pairwise(bounds), strict=True)
        }

    def load(self, section: int, closed_until: int, saved: dict[str, SavedChannel]) -> None:
        """Replace a section's readings by those saved for each role. A role may have none."""
        channels = self.channels.of_section(section)
        if self.size[section]:
            key, value = self.in_order()
            others = self.channels.section[key >> TIME_BITS] != section
            self._sorted = Buffered(key[others], value[others])
        self.closed_until[section], self.size[section] = closed_until, 0
        for channel in channels:
            each = saved.get(self.channels.role[channel]) or SavedChannel(b"", b"", NEVER)
            time = np.cumsum(np.frombuffer(each.time_steps, "<i8"))
            self._chunks.append(
                Buffered(channel << TIME_BITS | time, np.frombuffer(each.values, "<f8"))
            )
            self._newest[channel] = time[-1] if len(time) else NEVER
            self._second_newest[channel] = each.second_newest
            self.size[section] += len(time)

    def in_order(self) -> Buffered:
        """Everything buffered, sorted and without duplicates."""
        if not self._chunks:
            return self._sorted
        key, value = map(np.concatenate, zip(self._sorted, *self._chunks, strict=True))
        # Merging is quicker where the input comes in long runs, as it does from files.
        in_runs = np.count_nonzero(key[1:] < key[:-1]) * 1000 < len(key)
        order = np.argsort(key, kind="stable" if in_runs else "quicksort")
        key, value = key[order], value[order]
        repeated = key[1:] == key[:-1]
        if repeated.any():
            self._count("duplicate", repeated)
            first = np.flatnonzero(np.append(True, ~repeated))
            # Any rule would do for readings that disagree, as long as it ignores their order.
            key, value = key[first], np.fmax.reduceat(value, first)
        self._sorted, self._chunks = Buffered(key, value), []
        return self._sorted

    def _append(self, channel: Integers, time: Integers, value: Floats) -> None:
        if not len(time):
            return
        self._chunks.append(Buffered(channel << TIME_BITS | time, value))
        self.size += np.add.reduceat(
            np.bincount(channel, minlength=len(self.channels)), self.channels.first
        )
        before = self._newest.copy()
        np.maximum.at(self._newest, channel, time)
        np.copyto(self._second_newest, before, where=before < self._newest)
        older = np.where(time < self._newest[channel], time, NEVER)
        np.maximum.at(self._second_newest, channel, older)
        if len(self._chunks) > _MAX_CHUNKS:
            self.in_order()

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        key, value = self._sorted.key[kept], self._sorted.value[kept]
        self._sorted = Buffered(key[:0], value[:0])
        self._newest[:] = self._second_newest[:] = NEVER
        self.size[:] = 0
        self._append(key >> TIME_BITS, key & TIME_MASK, value)

    def _count(self, reason: str, rows: NDArray[np.bool_]) -> None:
        if count := int(np.count_nonzero(rows)):
            self._dropped[reason] += count
