"""When windows close. Times are arrays with an entry for each section."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pipedrift.config.pipeline.section import Section
from pipedrift.config.settings import Settings
from pipedrift.engine.sampling.buffer import NEVER, TIME_MASK, ReadingBuffer
from pipedrift.engine.sampling.channels import Channels, Integers
from pipedrift.engine.sampling.windows import Signals, closed_windows


class Closing:
    """The buffer of some sections, and how far their windows may close.

    Attributes:
        lateness: In ms: each section's own, or else the general one.
    """

    def __init__(
        self, settings: Settings, sections: Sequence[Section], tags: Sequence[str]
    ) -> None:
        self._channels = Channels(sections, tags)
        self._most = settings.limits.buffered_readings
        self.buffer = ReadingBuffer(self._channels, 2 * self._most)
        general = settings.input.lateness
        lateness = [general if each.lateness is None else each.lateness for each in sections]
        self.lateness: Integers = np.round(np.multiply(lateness, 1000)).astype(np.int64)
        self._waiting = np.flatnonzero(self._channels.lookahead)

    def after_readings(self, complete_until: ArrayLike | None) -> Integers:
        """The watermark: the newest time of a section's slowest tag, less its lateness."""
        buffer = self.buffer
        until = np.minimum.reduceat(buffer.fronts(), self._channels.first) - self.lateness
        if complete_until is not None:
            until = np.minimum(until, np.asarray(complete_until, np.int64))
        # Waiting longer for a dead tag or a slow path would exhaust the memory.
        return self.older_half(self._most, self._wait_for_next_readings(until, until))

    def older_half(self, most: int, until: Integers) -> Integers:
        """`until`, but at least the median time of each section with more readings than this."""
        until = until.copy()
        for section in np.flatnonzero(self.buffer.size > most).tolist():
            key = self.buffer.of_section(section).key  # without duplicates
            if len(key) > most:
                until[section] = max(until[section], int(np.median(key & TIME_MASK)))
        return until

    def at_time(self, now: Integers) -> Integers:
        """How far windows may close, given that no reading before `now` is still to come."""
        return self._wait_for_next_readings(np.minimum(now, self.buffer.newest()), now)

    def at_end(self) -> Integers:
        """How far windows may close when the input has ended."""
        channels = self._channels
        self.buffer.drop_strays()
        last_hold = np.minimum(self.buffer.spacing(), channels.window)
        last_hold[channels.section[self._waiting]] = 0
        return self.buffer.newest() + last_hold

    def _wait_for_next_readings(self, until: Integers, complete: Integers) -> Integers:
        """Stop at the last reading of a channel whose next one matters and may still come."""
        channels, channel = self._channels, self._waiting
        if len(channel):
            is_due = channels.edges.floor(until) > self.buffer.closed_until
            channel = channel[is_due[channels.section[channel]]]
        if not len(channel):
            return until
        section = channels.section[channel]
        last = self.buffer.last_before(channel, complete[section])
        waits = (last != NEVER) & (complete[section] <= last + channels.lookahead[channel])
        until = until.copy()
        np.minimum.at(until, section[waits], last[waits])
        return until

    def close(
        self, until: Integers, dropped: Counter[str]
    ) -> Iterator[tuple[int, list[tuple[int, Signals]]]]:
        """Each section's index, with the end and the signals of its windows up to `until`."""
        buffer, channels = self.buffer, self._channels
        since = buffer.closed_until
        until = np.maximum(channels.edges.floor(until), since)
        if (until > since).any():
            yield from closed_windows(buffer.take(until), channels, since, until, dropped)
        dropped.update(buffer.report())

    def open_times(self, section: int) -> list[int]:
        """The times of a section's good readings that are still buffered, in order."""
        key, value = self.buffer.of_section(section)
        return np.sort(key[~np.isnan(value)] & TIME_MASK).tolist()
