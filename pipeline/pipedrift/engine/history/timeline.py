"""What a history means: its cycles and their baselines, all on the scale of today's instruments."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import structs

from pipedrift.engine.costs.cycle import CycleOrigin
from pipedrift.engine.costs.trend import Start, Trend
from pipedrift.engine.history.records import Baseline, History, SeenStep
from pipedrift.engine.history.trend import Level
from pipedrift.engine.identification.base import Z95
from pipedrift.notation.times import DAY_MS, HOUR_MS

_SETTLING_MS = 18 * HOUR_MS  # after an event, until the trend shows the state that followed it
_WORK_MS = 2 * DAY_MS  # a step so shortly before a recalibration's date was that work
_LOGGED_WITHIN_MS = 35 * DAY_MS  # a cleaning is logged when the works end, up to a month later


class Bridge(NamedTuple):
    """Across a recalibration or an edit the fouling stays, and λ is `factor` times higher."""

    time: int
    factor: float
    before: Level | None = None  # both None where the factor is exact
    after: Level | None = None


class Opening(NamedTuple):
    """How a cycle began, and its baseline as it was recorded."""

    time: int
    origin: CycleOrigin
    baseline: Baseline | None


class Timeline:
    """A pure function of the history, so it need not be stored.

    Attributes:
        held: The last level before a bridge whose other side the trend does not show yet.
    """

    def __init__(self, history: History) -> None:
        self._history, self._times = history, history.trend.points["time"]
        self._explained: list[SeenStep] = []
        self.held: Level | None = None
        self._voids = [edit.time for edit in history.edits if edit.voids]
        events = [each for each in history.events if history.began < each[0] < history.reviewed]
        self._bridges = self._find_bridges([time for time, kind in events if kind != "cleaning"])
        self.openings = self._find_openings([time for time, kind in events if kind == "cleaning"])

    def today(self, level: Level) -> Level:
        """A level as the present instruments and configuration would have shown it."""
        for bridge in self._bridges_after(level.time):
            level = structs.replace(level, friction=level.friction * bridge.factor)
            if bridge.before and bridge.after:
                ends = bridge.before.deviation, bridge.after.deviation
                level.deviation = math.hypot(level.deviation, *ends)
                level.offset, level.offset_part = bridge.after.offset, bridge.after.offset_part
        return level

    def starts(self) -> list[Start]:
        found = []
        for time, origin, baseline in self.openings:
            level = baseline and self.today(baseline.level)
            known = (level.friction, level.deviation) if level else (None, 0.0)
            found.append(Start(time, origin, *known))
        return found

    def trend(self) -> Trend:
        points = self._history.trend.points
        factor = np.ones(len(points))
        for bridge in self._bridges:
            since = max((time for time in self._voids if time < bridge.time), default=0)
            factor[(self._times > since) & (self._times <= bridge.time)] *= bridge.factor
        return Trend(
            self._times.copy(),
            points["friction"] * factor,
            points["deviation"].astype(float),
            points["duty"] / factor,
        )

    def _bridges_after(self, time: int) -> list[Bridge]:
        until = min((each for each in self._voids if each >= time), default=math.inf)
        return [bridge for bridge in self._bridges if time <= bridge.time < until]

    def _around(self, since: int, until: int) -> tuple[Level | None, Level | None]:
        """The last level up to `since`, and the first settled one after `until`."""
        before, after = self._times.searchsorted((since, until + _SETTLING_MS), "right").tolist()
        trend = self._history.trend
        return (
            trend.level(before - 1) if before else None,
            trend.level(after) if after < len(self._times) else None,
        )

    def _find_bridges(self, recalibrations: list[int]) -> list[Bridge]:
        edits = [edit for edit in self._history.edits if not edit.voids]
        exact = [Bridge(edit.time, edit.factor) for edit in edits if edit.factor]
        spans: list[list[int]] = []
        for time in sorted([*recalibrations, *(e.time for e in edits if not e.factor)]):
            steps = [s for s in self._history.steps if -_SETTLING_MS < time - s.since < _WORK_MS]
            self._explained += steps
            since = min([time, *(step.since for step in steps)])
            # With no settled level between them, two are bridged as one.
            if spans and not ((end := self._around(*spans[-1])[1]) and end.time <= since):
                spans[-1][1] = time
            else:
                spans.append([since, time])
        found = list(exact)
        for since, until in spans:
            before, after = self._around(since, until)
            if not before or any(before.time <= time <= until for time in self._voids):
                continue
            if after:
                known = math.prod(b.factor for b in exact if before.time <= b.time < after.time)
                found.append(Bridge(since, after.friction / before.friction / known, before, after))
            elif not any(time > until for time in self._voids):
                self.held = before
        return sorted(found, key=lambda bridge: bridge.time)

    def _find_openings(self, cleanings: list[int]) -> list[Opening]:
        history = self._history
        if not history.began:
            return []
        found = {
            time: Opening(time, "record", history.baseline_of(time))
            for time in (history.began, *self._voids)
            if time >= history.began
        }
        falls = [
            step
            for step in history.steps
            if step.size < 0 and not step.came_back and step not in self._explained
        ]
        for since in (fall.since for fall in falls if fall.lasted):
            found[since] = Opening(since, "detected", history.baseline_of(since))
        for earlier, time in zip([0, *cleanings], cleanings, strict=False):
            since = max(earlier, time - _LOGGED_WITHIN_MS)
            seen = [fall.since for fall in falls if since < fall.since < time + _SETTLING_MS]
            start = seen[-1] if seen and self._is_the_same(seen[-1], time) else time
            baseline = history.baseline_of(start) or history.baseline_of(time)
            found[start] = Opening(start, "declared", baseline)
        return [self._with_baseline(found[time]) for time in sorted(found)]

    def _is_the_same(self, fall: int, declared: int) -> bool:
        """Whether a declared cleaning is this fall: it is, unless it brought one of its own."""
        before, after = self._around(declared, declared)
        if declared - fall < _WORK_MS:
            return True
        if not (before and after):
            return False
        noise = Z95 * math.hypot(before.deviation, after.deviation)
        return math.log(before.friction / after.friction) < 2 * noise

    def _with_baseline(self, opening: Opening) -> Opening:
        """Where none was learned at the time, the trend has it."""
        if opening.baseline or not (level := self._around(0, opening.time)[1]):
            return opening
        return opening._replace(baseline=Baseline(opening.time, level, None, None, fixed=True))
