"""Where windows begin: at multiples of their length, or at a zone's midnights. Times are in ms."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from pipedrift.config.pipeline.section import Section

Integers = NDArray[np.int64]

_DAYS = 101_810  # from 1970 to past the last time that a buffer holds


def window_ms(section: Section) -> int:
    """The length of a section's windows. A local day has an hour more or less twice a year."""
    return round(section.window * 1000)


@cache
def _midnights(zone: str) -> Integers:
    first = datetime(1970, 1, 2, tzinfo=ZoneInfo(zone))
    seconds = [0.0, *((first + timedelta(days=n)).timestamp() for n in range(_DAYS))]
    return 1000 * np.array(seconds).astype(np.int64)


def window_end(section: Section, time: int) -> int:
    """The end of the window that holds this time."""
    if section.window_timezone:
        edges = _midnights(section.window_timezone)
        return int(edges[edges[:-1].searchsorted(time, "right")])
    width = window_ms(section)
    return (time // width + 1) * width


class Edges:
    """The windows of some sections, numbered from 1970 on."""

    def __init__(self, sections: Sequence[Section]) -> None:
        self.width: Integers = np.array([window_ms(each) for each in sections], np.int64)
        self._local = [
            (np.array([each.window_timezone == zone for each in sections]), _midnights(zone))
            for zone in {each.window_timezone for each in sections}
            if zone
        ]

    def number(self, section: Integers, time: Integers) -> Integers:
        """Of the window that holds each time."""
        number = time // self.width[section]
        for is_local, edges in self._local:
            own = is_local[section]
            number[own] = np.maximum(edges.searchsorted(time[own], "right") - 1, 0)
        return number

    def start(self, section: Integers, number: Integers) -> Integers:
        start = number * self.width[section]
        for is_local, edges in self._local:
            own = is_local[section]
            start[own] = edges.take(number[own], mode="clip")
        return start

    def floor(self, time: Integers) -> Integers:
        """The start of the window that holds each section's time."""
        every = np.arange(len(self.width))
        return self.start(every, self.number(every, time))
