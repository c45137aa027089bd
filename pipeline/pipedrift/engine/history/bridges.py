"""Put what was recorded before a recalibration or an edit on the scale of today's instruments."""

import math
from bisect import bisect
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import structs

from pipedrift.engine.history.records import History
from pipedrift.engine.history.trend import SETTLING_MS, Level, Lookup
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS

_WORK_MS = 2 * DAY_MS  # a step so near to a recalibration's date was that work
# A new zero shows only as the flow changes or stops, which it does within this time on most lines.
_ZERO_KNOWN_MS = 30 * DAY_MS
_HINDSIGHT_ERROR = 0.3  # of the correction that the later offset makes
_DATED_MS = DAY_MS // 2  # with the settling, to the day after one that is given by its date alone
_RATE_POINTS = 4  # the median of their three slopes is not moved by one step among them


class Bridge(NamedTuple):
    """From `since` to `until` the fouling goes on as before, and λ gets `factor` times higher."""

    since: int
    until: int
    factor: float
    before: Level | None = None  # both None where the factor is exact
    after: Level | None = None


class Bridges:
    """A pure function of the history.

    Attributes:
        complete: In time order.
        held: The last level before a bridge whose other side the trend does not show yet.
        explained: The times of the steps that were the instruments', and not the pipe's.
    """

    def __init__(self, history: History, trend: Lookup) -> None:
        self._history, self._trend = history, trend
        self._voids = [edit.time for edit in history.edits if edit.voids]
        self._cleanings = history.passed("cleaning")
        self.recalibrations = history.passed("recalibration")
        self.held: Level | None = None
        self.explained: set[int] = set()
        self._exact = [Bridge(e.time, e.time, e.factor) for e in history.edits if e.factor]
        spans = self._spans()
        ends = sorted([*(since for since, _ in spans), *self._voids, history.reviewed + DAY_MS])
        measured = [
            bridge
            for since, until in spans
            if (
                bridge := self._measure(since, until, ends[min(bisect(ends, until), len(ends) - 1)])
            )
        ]
        self.complete = sorted(self._exact + measured, key=lambda bridge: bridge.since)

    def carry(self, level: Level, bridges: list[Bridge] | None = None) -> Level:
        """A level as it would have been seen after these bridges: by default, today."""
        void = min((time for time in self._voids if time >= level.time), default=math.inf)
        bridges = self.complete if bridges is None else bridges
        if not bridges or bridges[-1].since < level.time:
            return level
        level = structs.replace(level)
        for since, _, factor, before, after in bridges:
            if level.time <= since <= void:
                level.friction *= factor
                if before and after:
                    level.deviation = math.hypot(level.deviation, before.deviation, after.deviation)
                    level.offset, level.offset_part = after.offset, after.offset_part
        return level

    def factors(self, bridges: list[Bridge] | None = None) -> Floats:
        """What `carry` multiplies each point of the trend by."""
        times = self._trend.times
        factor = np.ones(len(times))
        for bridge in self.complete if bridges is None else bridges:
            void = max((time for time in self._voids if time < bridge.since), default=0)
            factor[slice(*times.searchsorted((void, bridge.since), "right"))] *= bridge.factor
        return factor

    def _spans(self) -> list[list[int]]:
        """The first and last time of each piece of work whose effect only the trend can tell."""
        history, trend = self._history, self._trend
        recalibrations = self.recalibrations
        edits = [edit.time for edit in history.edits if not (edit.factor or edit.voids)]
        spans: list[list[int]] = []
        for time in sorted(recalibrations + edits):
            # An edit's time is exact, so only a step that follows it can be its doing.
            earliest = time - _WORK_MS if time in recalibrations else time
            steps = [s for s in history.steps if earliest <= s.since < time + DAY_MS]
            self.explained.update(step.since for step in steps)
            times = [time, *(step.since for step in steps)]
            if time in recalibrations:
                times.append(time + _DATED_MS)
            # With no settled level between them, two are bridged as one.
            if spans and not ((end := trend.after(spans[-1][1])) and end.time <= min(times)):
                spans[-1][1] = max(spans[-1][1], *times)
            else:
                spans.append([min(times), max(times)])
        return spans

    def _measure(self, since: int, until: int, next_work: int) -> Bridge | None:
        before, after = self._trend.before(since), self._trend.after(until)
        end = after.time if after else math.inf
        if not before or any(before.time <= time < end for time in self._voids):
            return None
        if not after:
            self.held = before
            return None
        after = self._in_hindsight(after, min(next_work, after.time + _ZERO_KNOWN_MS))
        if self._was_cleaned(since, until):
            # Both were done in one shutdown, and the cleaning is by far the larger effect.
            return Bridge(since, until, 1.0, before, after)
        known = math.prod(b.factor for b in self._exact if before.time <= b.since < after.time)
        factor = after.friction / before.friction / known / self._fouling(before.time, after.time)
        return Bridge(since, until, factor, before, after)

    def _in_hindsight(self, level: Level, until: int) -> Level:
        """As it would have been found with the offset that was known by then."""
        later = self._trend.before(max(until, level.time)) or level
        correction = level.per_pascal * (level.offset - later.offset)
        return structs.replace(
            later,
            time=level.time,
            friction=level.friction * math.exp(correction),
            deviation=math.hypot(level.deviation, _HINDSIGHT_ERROR * correction),
        )

    def _was_cleaned(self, since: int, until: int) -> bool:
        history = self._history
        if any(since <= edit.time <= until and not edit.factor for edit in history.edits):
            return False  # an edit can change λ by any factor
        return any(since - SETTLING_MS < t < until + SETTLING_MS for t in self._cleanings)

    def _fouling(self, since: int, until: int) -> float:
        """By what factor λ has grown meanwhile, at the rate before. That holds as long again."""
        levels = self._trend.last(since, _RATE_POINTS)
        if len(levels) < _RATE_POINTS:
            return 1.0
        rate = median(
            math.log(b.friction / a.friction) / max(b.time - a.time, DAY_MS)
            for a, b in pairwise(levels)
        )
        return math.exp(max(rate, 0.0) * min(until - since, since - levels[0].time))
