"""The watermark of a source that is polled in passes, each in time order."""

import numpy as np

from pipedrift.engine.sampling.buffer import NEVER, TIME_MASK
from pipedrift.engine.sampling.channels import Integers
from pipedrift.service.late_data.watermark import Watermark
from pipedrift.service.routing.frames import Frame


class PassWatermark(Watermark):
    """Windows close by the readings alone, as in a replay, however long the source is down.

    The wall clock only says how far to look ahead, for alerts that can be withdrawn.

    Attributes:
        front: The newest reading of the pass so far; TIME_MASK once the pass has ended.
    """

    def __init__(self, lateness: Integers, follows_clock: bool) -> None:
        super().__init__((), lateness, 0)
        self._follows_clock, self._newest, self.front = follows_clock, NEVER, NEVER

    def observe(self, frame: Frame, source: Integers, section: Integers, time: Integers) -> None:
        self.clock = frame.sent_at

    def note_newest(self, newest: Integers) -> None:
        self._newest = int(newest.max())

    def complete_until(self) -> Integers:
        return np.full(self._sections, self.front)

    def silent_until(self, complete_until: Integers) -> Integers:
        return np.maximum(np.minimum(complete_until, self._newest) - self._lateness, NEVER)

    def present(self, silent_until: Integers) -> Integers:
        if self._follows_clock:
            return np.maximum(silent_until, self.clock - self._lateness)
        return silent_until

    def is_caught_up(self, now: int) -> bool:
        return self.front == TIME_MASK
