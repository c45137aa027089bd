"""A heartbeat repeats an unchanged value with its old time, confirming that it is still valid.

A reading that was merely delayed looks the same, but its own time is one not seen before:

    own time  message's  read at
    03:00     12:00      03:00 and 12:00   the first since the worker started
    03:00     12:10      12:10             a heartbeat
    12:11     12:15      12:11             a new value, delayed
"""

from typing import NamedTuple

# Sampling and publishing take seconds. A value that is older than this has been waiting.
PUBLISHING_DELAY_MS = 60_000


class _Last(NamedTuple):
    time: int
    first_sent: int
    renewed: int


class Heartbeats:
    def __init__(self) -> None:
        self._last: dict[str, _Last] = {}

    def times(self, tag: str, time: int, sent: int, alone: bool) -> tuple[int, ...]:
        """The times at which a value is valid. `alone`: its message has no other of its tag."""
        last = self._last.get(tag)
        if last and time == last.time and sent > max(last.first_sent, time):
            self._last[tag] = last._replace(renewed=max(sent, last.renewed))
            return (sent,)
        if not last and alone and sent - time > PUBLISHING_DELAY_MS:
            self._last[tag] = _Last(time, sent, sent)
            return time, sent
        if last and last.time < time <= last.renewed < time + PUBLISHING_DELAY_MS:
            # The value changed just before a heartbeat that still had the old one.
            self._last[tag] = _Last(time, sent, last.renewed + 1)
            return time, last.renewed + 1
        if not last or time != last.time:
            self._last[tag] = _Last(time, sent, 0)
        return (time,)
