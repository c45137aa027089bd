"""How far in event time each section's readings are complete, over all source partitions.

A window may close once no partition can still hold readings for it. What a partition may still
hold depends on what it did last:

    it fed this section lately      nothing older than those readings, plus the time since
    it is behind, and has not       nothing older than the middle of its latest batch
    it was seen empty, and has not  nothing older than the section had just before

Take two partitions, a lateness of 5 minutes and a `straggler_wait` of 2. Partition 1 carries a
gateway that is an hour behind.

    clock   what the routers report                     complete_until   silent_until
    12:00   0 brings 12:00; nothing is known of 1       never            never
    12:00   1 brings 11:00                              10:55            never: just started
    12:01   0 brings 12:01; 1 is empty                  10:56            never
    12:03   0 brings 12:03; 1 has been empty for 3 min  11:56            11:56
    13:03   both have been empty for an hour            11:58            12:58

At 12:03 partition 1 no longer counts, and the section goes by its earlier readings, up to 12:01.
At 13:03 nothing comes at all, so event time runs on with the clock, for `no_data` to fire.

Wall-clock times are the routers', from the frames. So a backlog of frames is judged as it would
have been live. No result is ahead of that clock, whatever a reading's time says.
"""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from pipedrift.engine.sampling.buffer import NEVER
from pipedrift.engine.sampling.channels import Integers
from pipedrift.service.kafka import Partition
from pipedrift.service.routing.frames import Frame

# A producer's batches to different partitions arrive within this of each other.
_IN_FLIGHT_MS = 2000
# The past of each section's newest time: 20 s, twice the pause between an idle router's frames.
_HISTORY_STEP_MS, _HISTORY_STEPS = 500, 40
_CAUGHT_UP_MS = 30_000  # three such pauses


class Watermark:
    """For one shard. Times are in ms.

    Args:
        lateness: Of each section.
        straggler_wait: How long a partition that has fed a section is expected to go on.

    Attributes:
        clock: When the newest frame was sent.
    """

    def __init__(
        self, sources: Sequence[Partition], lateness: Integers, straggler_wait: int
    ) -> None:
        self._lateness, self._straggler_wait = lateness, straggler_wait
        self._sections = len(lateness)
        self._row_of: dict[Partition, int] = {}
        self._marks = np.empty((0, 3), np.int64)  # position, front, drained_at
        self._fronts = np.empty((0, self._sections), np.int64)
        self._received_at = np.empty((0, self._sections), np.int64)
        self._rows_of_topic: dict[str, list[int]] = {topic: [] for topic, _ in sources}
        for source in sources:
            self._row(source)
        self._history: deque[tuple[int, Integers]] = deque(maxlen=_HISTORY_STEPS)
        self._started_at = self._newest_at = self.clock = NEVER

    def observe(self, frame: Frame, source: Integers, section: Integers, time: Integers) -> None:
        """Take a frame, and for each of its readings the mark, the section and the time."""
        rows = np.array([self._row((mark.topic, mark.partition)) for mark in frame.marks], np.int64)
        self.clock = max(self.clock, frame.sent_at)
        if self._started_at == NEVER:
            self._started_at = self._newest_at = frame.sent_at
        if len(time):
            cell = (rows * self._sections)[source] + section
            if rows.min() < 0:
                cell, time = cell[cell >= 0], time[cell >= 0]
            fronts = np.full(self._fronts.shape, NEVER)
            np.maximum.at(fronts.reshape(-1), cell, time)
            fed = fronts != NEVER
            self._fronts[fed], self._received_at[fed] = fronts[fed], frame.sent_at
        if frame.last:
            for row, mark in zip(rows.tolist(), frame.marks, strict=True):
                if row >= 0:
                    self._marks[row] = mark.position, mark.front, mark.drained_at

    def note_newest(self, newest: Integers) -> None:
        """Take the engine's newest times, once it has all that was observed."""
        history, newest = self._history, np.minimum(newest, self.clock)
        if self.clock == NEVER or (history and np.array_equal(history[-1][1], newest)):
            return
        if history and newest.max() > history[-1][1].max():
            self._newest_at = self.clock
        if len(history) > 1 and history[-1][0] - history[-2][0] < _HISTORY_STEP_MS:
            history.pop()
        history.append((self.clock, newest))

    def complete_until(self) -> Integers:
        """No source partition is behind this, for each section."""
        front, drained_at = self._marks[:, 1:2], self._marks[:, 2:]
        known = {
            at: self._newest_as_of(at - _IN_FLIGHT_MS) for at in np.unique(drained_at).tolist()
        }
        reach = np.maximum(front, [known[at] for at in drained_at.ravel().tolist()])
        silence, has_fed = drained_at - self._received_at, self._received_at != NEVER
        feeding = has_fed & (silence < self._straggler_wait)
        reach = np.where(feeding, self._fronts + np.maximum(silence, 0), reach)
        if self.clock - self._started_at >= self._straggler_wait:
            # A topic that is stuck must not hold up the sections that others feed.
            for rows in self._rows_of_topic.values():
                fed_elsewhere = has_fed.any(axis=0) & ~has_fed[rows].any(axis=0)
                reach[rows] = np.where(fed_elsewhere, self.clock, reach[rows])
        return np.minimum(reach.min(axis=0), self.clock) - self._lateness

    def silent_until(self, complete_until: Integers) -> Integers:
        """Tags that have sent nothing up to here are silent, and not merely behind."""
        drained_at = int(self._marks[:, 2].min())
        if (
            drained_at == NEVER
            or drained_at - self._started_at < self._straggler_wait
            or not self._history
        ):
            return np.full(self._sections, NEVER)
        newest = self._newest_as_of(drained_at - _IN_FLIGHT_MS)
        until = np.minimum(complete_until, newest - self._lateness)
        by_clock = newest.max() + max(drained_at - _IN_FLIGHT_MS - self._newest_at, 0)
        silent = drained_at - self._received_at.max(axis=0) >= self._straggler_wait
        return np.where(silent & (newest.max() != NEVER), by_clock - self._lateness, until)

    def positions(self) -> dict[Partition, int]:
        """How far each source partition has been read, where that is known."""
        known = self._marks[:, 0].tolist()
        return {source: known[row] for source, row in self._row_of.items() if known[row] >= 0}

    def has_reached(self, ends: Mapping[Partition, int]) -> bool:
        """Whether all before these offsets of the sources has been read."""
        return all(
            p in self._row_of and self._marks[self._row_of[p], 0] >= end for p, end in ends.items()
        )

    def present(self, silent_until: Integers) -> Integers:
        """How far to look ahead for early alerts."""
        return silent_until

    def is_caught_up(self, now: int) -> bool:
        """Whether every source was read to its end a moment ago."""
        return bool(self._marks[:, 2].min() > now - _CAUGHT_UP_MS)

    def _newest_as_of(self, wall_time: int) -> Integers:
        earlier = (newest for at, newest in reversed(self._history) if at <= wall_time)
        return next(earlier, np.full(self._sections, NEVER))

    def _row(self, source: Partition) -> int:
        """Partitions may be added to a topic. A topic that is no longer a source has none: -1."""
        if source not in self._row_of and source[0] in self._rows_of_topic:
            self._rows_of_topic[source[0]].append(len(self._row_of))
            self._row_of[source] = len(self._row_of)
            self._marks, self._fronts, self._received_at = (
                np.vstack((table, np.full(table.shape[1], NEVER)))
                for table in (self._marks, self._fronts, self._received_at)
            )
        return self._row_of.get(source, -1)
