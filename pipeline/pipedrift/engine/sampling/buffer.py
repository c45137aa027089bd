"""Readings that wait for their window to close."""

from collections import Counter
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from pipedrift.engine.readings import Readings
from pipedrift.engine.sampling.channels import Channels, Integers, Interpolation, ranges
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS

# One integer sorts by channel, then time. It holds times up to the year 2248.
TIME_BITS = 43
TIME_MASK = (1 << TIME_BITS) - 1
NEVER = -1
_STRAY_MS = 30 * DAY_MS  # longer than any logger keeps its readings back
_MAX_CHUNKS = 256  # batches kept apart before they are merged; it bounds only the list
_SMALL_SHARE = 8  # a part this many times shorter than the other is inserted, and not sorted in
_LONG_RUN = 1000  # readings in order, from which merging runs is quicker than quicksort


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
    """The readings of open windows, and each channel's last reading before them."""

    def __init__(self, channels: Channels, capacity: int) -> None:
        self.channels, self._capacity = channels, capacity
        sections = len(channels.count)
        self.closed_until: Integers = np.zeros(sections, np.int64)
        self.size: Integers = np.zeros(sections, np.int64)
        self._newest: Integers = np.full(len(channels), NEVER)
        self._second_newest: Integers = np.full(len(channels), NEVER)
        self._leap = 2 * np.minimum(channels.max_age, channels.longest_hold[channels.section])
        self._sorted = Buffered(np.empty(0, np.int64), np.empty(0))
        self._chunks: list[Buffered] = []
        self._dropped: Counter[str] = Counter()

    def add(self, readings: Readings) -> None:
        """Take a batch. What is late, or finds no room, is counted and dropped."""
        rows, channel = self.channels.fan_out(readings.tag)
        time, value = readings.time[rows], readings.value[rows]
        if not len(time):
            return
        value = np.where(readings.good[rows] & np.isfinite(value), value, np.nan)
        if (
            time.min() < self.closed_until.max()
            or time.max() > TIME_MASK
            or self.size.max() >= self._capacity
        ):
            section = self.channels.section[channel]
            possible = time.view(np.uint64) <= TIME_MASK
            keep = possible & (time >= self.closed_until[section])
            room = self.size[section] < self._capacity
            self._count("impossible_time", ~possible)
            self._count("late", possible & ~keep)
            self._count("buffer_full", keep & ~room)
            keep &= room
            channel, time, value = channel[keep], time[keep], value[keep]
        channel <<= TIME_BITS
        channel |= time
        self._append(self._ordered(Buffered(channel, value)))

    def report(self) -> Counter[str]:
        """Readings dropped since the last report, by reason."""
        dropped, self._dropped = self._dropped, Counter()
        return dropped

    def fronts(self) -> Integers:
        """Each channel's newest time. A reading far ahead is ignored until another confirms it."""
        leap = self._newest - self._second_newest > self._leap
        return np.where(leap, self._second_newest, self._newest)

    def newest(self) -> Integers:
        """Each section's newest time by `fronts`, or NEVER."""
        return np.maximum.reduceat(self.fronts(), self.channels.first)

    def spacing(self) -> Integers:
        """For each section, the shortest time between the last two readings of a channel."""
        spacing = np.where(self.channels.is_state, TIME_MASK, self._newest - self._second_newest)
        return np.minimum.reduceat(spacing, self.channels.first)

    def last_before(self, channel: Integers, time: Integers) -> Integers:
        """The time of each of these channels' last reading before that time, or NEVER."""
        key = self.in_order().key
        if not len(key):
            return np.full(len(channel), NEVER)
        base = channel << TIME_BITS
        place = key.searchsorted(base + np.clip(time, 0, TIME_MASK)) - 1
        return np.where((place >= 0) & (key[place] >= base), key[place] - base, NEVER)

    def take(self, until: Integers) -> Buffered:
        """All that is buffered. Of what lies before `until`, only each channel's last is kept."""
        everything = key, value = self.in_order()
        base = np.arange(len(self.channels)) << TIME_BITS
        start = np.searchsorted(key, base)
        stop = np.searchsorted(key, base + until[self.channels.section])
        # A counter keeps one more: the flow before a fall shows whether it is a rollover.
        first_kept = np.maximum(
            start, stop - 1 - (self.channels.interpolation == Interpolation.COUNTER)
        )
        kept_counts = np.append(start[1:], len(key)) - first_kept
        kept = ranges(first_kept, kept_counts)
        self._sorted = Buffered(key[kept], value[kept])
        self.size = np.add.reduceat(kept_counts, self.channels.first)
        self.closed_until = np.maximum(self.closed_until, until)
        return everything

    def drop_strays(self) -> None:
        """Forget lone readings that lie weeks past everything else of their section."""
        front = self.newest()[self.channels.section]
        stray = np.flatnonzero((front != NEVER) & (self._newest > front + _STRAY_MS))
        if len(stray):
            self._dropped["stray_time"] += len(stray)
            self._keep(~np.isin(self.in_order().key, stray << TIME_BITS | self._newest[stray]))

    def of_section(self, section: int) -> Buffered:
        """One section's readings, in order."""
        key, value = self.in_order()
        channels = self.channels.of_section(section)
        start, stop = key.searchsorted((channels.start << TIME_BITS, channels.stop << TIME_BITS))
        return Buffered(key[start:stop], value[start:stop])

    def save(self, section: int) -> dict[str, SavedChannel]:
        """One section's readings by role, for a snapshot."""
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
        if self._chunks:
            self._sorted, self._chunks = self._ordered(_joined([self._sorted, *self._chunks])), []
        return self._sorted

    def _ordered(self, readings: Buffered) -> Buffered:
        key, value = readings
        descents = np.count_nonzero(key[1:] <= key[:-1])
        if not descents:
            return readings
        if descents * _LONG_RUN < len(key):
            order = np.argsort(key, kind="stable")
        elif len(self.channels) * _LONG_RUN < len(key) and len(self.channels) <= 1 << 16:
            # A few tags in turn, as in a long export: a radix sort by channel leaves long runs.
            order = np.argsort((key >> TIME_BITS).astype(np.uint16), kind="stable")
            order = order[np.argsort(key[order], kind="stable")]
        else:
            order = np.argsort(key)
        key, value = key[order], value[order]
        repeated = key[1:] == key[:-1]
        if not repeated.any():
            return Buffered(key, value)
        first = np.flatnonzero(np.append(True, ~repeated))
        # Any rule would do for readings that disagree, as long as it ignores their order.
        highest, lowest = np.fmax.reduceat(value, first), np.fmin.reduceat(value, first)
        conflicts = int(np.count_nonzero(lowest < highest))
        self._dropped += Counter(
            duplicate=len(key) - len(first) - conflicts, conflicting_duplicate=conflicts
        )
        return Buffered(key[first], highest)

    def _append(self, readings: Buffered) -> None:
        """Take readings that are in order and distinct."""
        key = readings.key
        if not len(key):
            return
        self._chunks.append(readings)
        if len(self.channels) < len(key):
            stops = key.searchsorted((np.arange(len(self.channels)) + 1) << TIME_BITS)
        else:
            stops = np.append(np.flatnonzero(np.diff(key >> TIME_BITS)) + 1, len(key))
        counts = np.diff(stops, prepend=0)
        last, counts = stops[counts > 0] - 1, counts[counts > 0]
        channel, newest = key[last] >> TIME_BITS, key[last] & TIME_MASK
        np.add.at(self.size, self.channels.section[channel], counts)
        second = np.where(counts > 1, key[last - 1] & TIME_MASK, NEVER)
        times = np.stack((newest, second, self._newest[channel], self._second_newest[channel]))
        self._newest[channel] = newest = times.max(axis=0)
        self._second_newest[channel] = np.where(times < newest, times, NEVER).max(axis=0)
        if len(self._chunks) > _MAX_CHUNKS:
            self.in_order()

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        key, value = self._sorted.key[kept], self._sorted.value[kept]
        self._sorted = Buffered(key[:0], value[:0])
        self._newest[:] = self._second_newest[:] = NEVER
        self.size[:] = 0
        self._append(Buffered(key, value))

    def _count(self, reason: str, rows: NDArray[np.bool_]) -> None:
        if count := int(np.count_nonzero(rows)):
            self._dropped[reason] += count


def _interleave(outer: list[NDArray[Any]], inner: list[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate([*chain.from_iterable(zip(outer, inner, strict=False)), outer[-1]])


def _joined(parts: list[Buffered]) -> Buffered:
    """Parts that are each in order, as one. It may be out of order, and hold duplicates."""
    if len(parts) == 2:
        short, long = sorted(parts, key=lambda part: len(part.key))
        if not len(short.key):
            return long
        if len(short.key) * _SMALL_SHARE < len(long.key):
            places = long.key.searchsorted(short.key)
            starts = np.flatnonzero(np.diff(places, prepend=-1))
            if len(starts) * _LONG_RUN < len(long.key):
                return Buffered(
                    *(
                        _interleave(np.split(a, places[starts]), np.split(b, starts[1:]))
                        for a, b in zip(long, short, strict=True)
                    )
                )
    return Buffered(*map(np.concatenate, zip(*parts, strict=True)))
