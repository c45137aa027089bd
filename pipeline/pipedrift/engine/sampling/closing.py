"""When windows close. Times are arrays with an entry for each section."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pipedrift.config.section import Section
from pipedrift.config.settings import Settings
from pipedrift.engine.sampling.buffer import TIME_MASK, ReadingBuffer
from pipedrift.engine.sampling.channels import Channels, Integers
from pipedrift.engine.sampling.windows import Signals, closed_windows


class Closing:
    """The buffer of some sections, and how far their windows may close."""

    def __init__(
        self, settings: Settings, sections: Sequence[Section], tags: Sequence[str]
    ) -> None:
        self._channels = Channels(sections, tags)
        self._most = settings.limits.buffered_readings
        self.buffer = ReadingBuffer(self._channels, 2 * self._most)
        self._lateness = round(settings.input.lateness * 1000)

    def after_readings(self, complete_until: ArrayLike | None) -> Integers:
        """As far as all of a section's tags have passed by the lateness."""
        buffer = self.buffer
        until = np.minimum.reduceat(buffer.fronts(), self._channels.first) - self._lateness
        if complete_until is not None:
            until = np.minimum(until, np.asarray(complete_until, np.int64))
        for section in np.flatnonzero(buffer.size > self._most).tolist():
            # Waiting longer for a dead tag or a slow path would exhaust the memory.
            key = buffer.of_section(section).key
            if len(key) > self._most:
                until[section] = max(until[section], int(np.median(key & TIME_MASK)))
        return until

    def at_time(self, now: Integers) -> Integers:
        """Where no reading before `now` is still to come."""
        return np.minimum(now, self.buffer.newest())

    def at_end(self) -> Integers:
        """As far as the readings so far fill windows."""
        self.buffer.drop_strays()
        return self.buffer.newest() + np.minimum(self.buffer.spacing(), self._channels.window)

    def close(
        self, until: Integers, dropped: Counter[str]
    ) -> Iterator[tuple[int, list[tuple[int, Signals]]]]:
        """Each section's index, with the end and the signals of its windows up to `until`."""
        buffer, channels = self.buffer, self._channels
        since = buffer.closed_until
        until = np.maximum(until - until % channels.window, since)
        if (until > since).any():
            yield from closed_windows(buffer.take(until), channels, since, until, dropped)
        dropped.update(buffer.report())

    def open_times(self, section: int) -> list[int]:
        """The times of a section's good readings that are still buffered, in order."""
        key, value = self.buffer.of_section(section)
        return np.sort(key[~np.isnan(value)] & TIME_MASK).tolist()
