"""How far in event time each section's readings are complete, over all source partitions.

Wall-clock times here are the routers', from the frames. So a backlog of frames is judged as it
would have been live.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from pipedrift.engine.sampling.buffer import NEVER
from pipedrift.engine.sampling.channels import Channels, Integers
from pipedrift.service.frames import Frame
from pipedrift.service.kafka import Partition

# A producer's batches to different partitions arrive within this of each other.
_IN_FLIGHT_MS = 2000
_HISTORY_STEP_MS, _HISTORY_STEPS = 500, 40


class Watermark:
    """`patience` is how long, in ms, a partition that has fed a section is expected to go on."""

    def __init__(
        self, channels: Channels, sources: Sequence[Partition], lateness: int, patience: int
    ) -> None:
        self._channels, self._lateness, self._patience = channels, lateness, patience
        self._sections = len(channels.count)
        self._row_of: dict[Partition, int] = {}
        self._marks = np.empty((0, 3), np.int64)  # position, front, drained_at
        self._fronts = np.empty((0, self._sections), np.int64)
        self._heard_at = np.empty((0, self._sections), np.int64)
        self._topics = {topic for topic, _ in sources}
        for source in sources:
            self._row(source)
        self._history: deque[tuple[int, Integers]] = deque(maxlen=_HISTORY_STEPS)
        self._started_at = self._newest_at = self._now = NEVER

    def hear(self, frame: Frame, source: Any, tag: Any, time: Integers) -> None:
        """Take a frame, and the columns of its rows that belong to these sections."""
        rows = np.array([self._row((mark.topic, mark.partition)) for mark in frame.marks], np.int64)
        self._now = max(self._now, frame.sent_at)
        if self._started_at == NEVER:
            self._started_at = self._newest_at = frame.sent_at
        if len(time):
            picked, channel = self._channels.fan_out(tag)
            cell = rows[source[picked]] * self._sections + self._channels.section[channel]
            fronts, known = self._fronts.reshape(-1), cell >= 0
            fronts[cell[known]] = NEVER
            np.maximum.at(fronts, cell[known], time[picked][known])
            self._heard_at.reshape(-1)[cell[known]] = frame.sent_at
        if frame.last:
            for row, mark in zip(rows.tolist(), frame.marks, strict=True):
                if row >= 0:
                    self._marks[row] = mark.position, mark.front, mark.drained_at

    def note_newest(self, newest: Integers) -> None:
        """Take the engine's newest times, once it has all that was heard."""
        history = self._history
        if self._now == NEVER or (history and np.array_equal(history[-1][1], newest)):
            return
        if history and newest.max() > history[-1][1].max():
            self._newest_at = self._now
        if len(history) > 1 and history[-1][0] - history[-2][0] < _HISTORY_STEP_MS:
            history.pop()
        history.append((self._now, newest))

    def complete_until(self) -> Integers:
        """No source partition is behind this, for each section."""
        front, drained_at = self._marks[:, 1:2], self._marks[:, 2:]
        # A partition that was empty at some moment holds nothing older than was known before.
        known = {
            at: self._newest_as_of(at - _IN_FLIGHT_MS) for at in np.unique(drained_at).tolist()
        }
        reach = np.maximum(front, [known[at] for at in drained_at.ravel().tolist()])
        silence = drained_at - self._heard_at
        feeding = (self._heard_at != NEVER) & (silence < self._patience)
        reach = np.where(feeding, self._fronts + np.maximum(silence, 0), reach)
        return reach.min(axis=0) - self._lateness

    def silent_until(self, complete_until: Integers) -> Integers:
        """Tags that have sent nothing up to here are dead, and not merely behind."""
        drained_at = int(self._marks[:, 2].min())
        if (
            drained_at == NEVER
            or drained_at - self._started_at < self._patience
            or not self._history
        ):
            return np.full(self._sections, NEVER)
        newest = self._newest_as_of(drained_at - _IN_FLIGHT_MS)
        until = np.minimum(complete_until, newest - self._lateness)
        # Where nothing comes at all, event time runs on with the wall clock.
        clock = newest.max() + max(drained_at - _IN_FLIGHT_MS - self._newest_at, 0)
        silent = drained_at - self._heard_at.max(axis=0) >= self._patience
        return np.where(silent & (newest.max() != NEVER), clock - self._lateness, until)

    def has_reached(self, ends: dict[Partition, int]) -> bool:
        return all(
            p in self._row_of and self._marks[self._row_of[p], 0] >= end for p, end in ends.items()
        )

    def is_caught_up(self, now: int) -> bool:
        return bool(self._marks[:, 2].min() > now - 30_000)

    def _newest_as_of(self, wall_time: int) -> Integers:
        earlier = (newest for at, newest in reversed(self._history) if at <= wall_time)
        return next(earlier, np.full(self._sections, NEVER))

    def _row(self, source: Partition) -> int:
        """Partitions may be added to a topic. A topic that is no longer a source has none: -1."""
        if source not in self._row_of and source[0] in self._topics:
            self._row_of[source] = len(self._row_of)
            self._marks, self._fronts, self._heard_at = (
                np.vstack((table, np.full(table.shape[1], NEVER)))
                for table in (self._marks, self._fronts, self._heard_at)
            )
        return self._row_of.get(source, -1)
