"""Give each change its cause, from what was declared and from what the level did afterwards.

A change at an edit or a recalibration is the instruments', and one that is the same in Pa at every
flow is a zero's. Otherwise a rise is an obstruction, and a fall is a cleaning, unless it clears an
obstruction or comes back as a dip does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipedrift.engine import tuning
from pipedrift.engine.costs.cycle import CycleOrigin, Start
from pipedrift.engine.history.changes import Change, ramps
from pipedrift.engine.history.limits import Limits
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS

# How long a fall may come before and after the date in a cleaning log. The works are logged when
# they end, up to a month later, or under the first day of their week.
LOGGED_LATE_MS, LOGGED_EARLY_MS = 35 * DAY_MS, 7 * DAY_MS
RECALIBRATED_MS = 3 * DAY_MS  # either way: work on a Friday may be logged on Monday
_USUALLY_REMOVED = 0.85  # of the fouling, by a pig


def true_shares(time: np.ndarray, changes: Sequence[Change], began: int) -> Floats:
    """Mark the instruments' changes, and say how much of each change is in the pipe's own level.

    That is counted from today: a change of the pipe is -1 before it and 0 after. An edit is 0
    throughout. A recalibration removed an error that had grown evenly since the one before.
    """
    shares, since = ramps(time, changes) - 1, began
    for change in changes:
        change.cause = "instrument" if change.origin in ("edit", "recalibration") else change.cause
    works = [each for each in changes if each.origin == "recalibration" and not each.is_zero]
    explained = {id(found): work for work in works if (found := _misdated(work, changes))}
    before = {}
    for work in works:
        before[id(work)], since = since, work.end
    for column, change in enumerate(changes):
        work = explained.get(id(change), change)
        if change.origin == "found" and (change.cause == "instrument" or work is not change):
            change.cause = "minor" if work is change else "instrument"
        if change.is_zero or change.origin == "edit":
            shares[:, column] = 0.0
        elif work.origin == "recalibration":
            shares[:, column] = np.interp(time, (before[id(work)], change.end), (-1.0, 0.0))
    return shares


def _misdated(work: Change, changes: Sequence[Change]) -> Change | None:
    """The change that a recalibration made, if that did not come at the declared time."""
    if any(each.origin == "cleaning" and _apart(each, work) < RECALIBRATED_MS for each in changes):
        return None
    near = [c for c in changes if c.origin == "found" and _apart(c, work) < RECALIBRATED_MS]
    return min(near, key=lambda each: _apart(each, work), default=None)


def _apart(one: Change, other: Change) -> int:
    return max(one.start - other.end, other.start - one.end, 0)


class Levels(NamedTuple):
    """The course's points, which include each change's start and end. The last is now.

    Attributes:
        fitted: The pipe's own ln λ.
        seen: The same by the samples alone, where there are any.
        running: The ms of samples that each point stands for.
    """

    time: np.ndarray
    fitted: Floats
    seen: Floats
    running: Floats


class Causes:
    """Walks through the changes in time order, and sets each one's `cause`.

    Args:
        levels: Of the whole course.
        changes: In time order.
        first: How the oldest cycle began.
        limits: Of this line.
        per_pascal: What 1 Pa adds to ln λ at the usual flow.

    Attributes:
        starts: Of the cycles.
        obstruction: The part of `level` that is no fouling.
        is_lasting: Whether a point shows a state of the wall, and no passing dip.
        step: The change that an open `resistance_step` stands for.
        pending_until: When the last fall will have lasted, if it has neither done so nor come back.
    """

    def __init__(
        self,
        levels: Levels,
        changes: Sequence[Change],
        first: Start,
        limits: Limits,
        per_pascal: float,
    ) -> None:
        time = levels.time
        self._levels, self._limits, self._running = levels, limits, levels.running.cumsum()
        self._time, self._level, self._now = time, levels.fitted, int(time[-1])
        self.starts, self.obstruction = [first], np.zeros(len(time))
        self.is_lasting, self.pending_until = np.ones(len(time), bool), 0
        # Dips that filled gradually. A fall that follows and fills as fast is a cleaning.
        self._refouled = np.zeros(len(time), bool)
        self.step: Change | None = None
        self._to_report: Change | None = None  # a fresh cleaning, which waits behind an obstruction
        own = [each for each in changes if each.cause != "instrument"]
        since = 0
        for change in own:
            if change.origin == "found" and not change.confirmed:
                self._confirm(change, per_pascal if change.is_zero else 1.0, since)
            if change.confirmed or change.origin != "found":
                since = change.end
        self._pipe = [each for each in own if not each.is_zero]
        self._logged, self._returns = self._match_log(), set[int]()
        for change in own:
            was_dip, change.cause = change.cause == "dip", "minor"
            if change.is_zero:
                change.cause = "zero" if change.confirmed else "minor"
            elif id(change) in self._returns:
                change.cause = "dip"
            elif id(change) in self._logged:
                self._clean(change, self._logged[id(change)])
            elif change.confirmed and change.size > 0:
                self._obstruct(change)
            elif change.confirmed and self._has_fallen(change):
                self._fall(change, was_dip)
            elif change.size < -limits.size and change.origin == "found":
                self._pass_over(change.start, change.end + limits.patience)
        self.is_lasting &= levels.running > 0  # the other points only mark changes
        if self.step and self.step.cause == "obstruction" and not self.obstruction[-1]:
            self.step = self._to_report

    def _at(self, time: float) -> int:
        return min(int(self._time.searchsorted(time)), len(self._time) - 1)

    def _median(self, first: int, last: int) -> float:
        """Of the samples of these points."""
        seen = self._levels.seen[first : last + 1]
        order = seen.argsort()
        total = self._levels.running[first : last + 1][order].cumsum()
        return float(seen[order[total.searchsorted(total[-1] / 2)]])

    def _confirm(self, change: Change, effect: float, previous: int) -> None:
        """A change counts once plain medians of the samples before and after it show it too."""
        limits, running = self._limits, self._running
        start, end = self._at(change.start), self._at(change.end)
        if not limits.patience <= running[-1] - running[end] < tuning.SETTLED_MS:
            return
        if abs(change.size) * effect < limits.size:
            return
        if change.start - self.starts[0].time < limits.lasting:
            return  # there is too little before it to tell it from the line's scatter
        if (
            abs(change.size)
            < limits.deviations(change.size * (not change.is_zero)) * change.size_sd
        ):
            return
        span = max(limits.patience, limits.delay)
        since = max(running.searchsorted(running[start] - 3 * span), self._at(previous))
        until = running.searchsorted(running[end] + span)
        moved = self._median(end, until) - self._median(min(since, start), start)
        if change.is_zero or np.sign(change.size) * moved >= limits.size:
            change.confirmed = self._now

    def _has_fallen(self, change: Change) -> bool:
        """Hindsight may leave little of a fall that a young record had confirmed."""
        fall = self._level[self._at(change.start)] - self._level[self._at(change.end)]
        return bool(fall >= min(self._limits.size / 2, 2 * self._limits.unrest))

    def _match_log(self) -> dict[int, int]:
        """For each declared cleaning, by the `id` of the change that it made, its cycle's start."""
        works = [each for each in self._pipe if each.origin == "cleaning"]
        logged, pairs = {id(x): x.end if x.is_pig else x.start for x in works}, []
        for fall in (each for each in self._pipe if works and each.confirmed and each.size < 0):
            work = min(works, key=lambda each: abs(each.start - fall.end))
            is_empty = work.size > -max(self._limits.size / 2, 2 * work.size_sd)
            if is_empty and -LOGGED_EARLY_MS < work.start - fall.end < LOGGED_LATE_MS:
                pairs.append((abs(work.start - fall.end), work, fall))
        for _, work, fall in sorted(pairs, key=lambda pair: pair[0]):
            if logged.pop(id(work), None):
                logged[id(fall)] = fall.end
        return logged

    def _obstruct(self, change: Change) -> None:
        start, end = self._at(change.start), self._at(change.end)
        change.cause, self.step, self._to_report = "obstruction", change, None
        self._block(end, self.obstruction[start] + self._level[end] - self._level[start])

    def _block(self, index: int, size: float) -> None:
        """From this point on, until the level has lost that much again."""
        left = size + np.minimum.accumulate(self._level[index:]) - self._level[index]
        self.obstruction[index:] = left * (left > max(self._limits.size / 2, size / 3))

    def _fouling(self, index: int) -> float:
        """Since the cycle began."""
        first = self._at(self.starts[-1].settled)
        wall = self._level - self.obstruction
        return float(wall[index] - wall[first : max(index, first) + 1].min())

    def _fall(self, change: Change, was_dip: bool) -> None:
        start, end = self._at(change.start), self._at(change.end)
        blocked, removed = self.obstruction[start], _USUALLY_REMOVED * self._fouling(start)
        if blocked and (
            (
                removed < self._limits.size
                and -change.size < blocked / tuning.COMES_BACK + self._limits.size
            )
            or abs(change.size + blocked)
            < min(abs(change.size + removed), abs(change.size + removed + blocked))
        ):
            change.cause, left = "cleared", blocked + change.size
            self._block(end, left if left > max(self._limits.size, blocked / 3) else 0.0)
        elif back := self._comes_back(change, was_dip):
            change.cause = "dip"
            self._pass_over(change.start, back)
            self._block(self._at(back), blocked)
        else:
            self._clean(change, None)

    def _comes_back(self, fall: Change, was_dip: bool) -> int | None:
        """When a fall was undone, by rises of its own size or faster than the line fouls."""
        until, most = fall.end + tuning.DIP_MS, -fall.size / tuning.COMES_BACK
        rises: list[Change] = []
        for each in self._pipe:
            if fall.end <= each.start < until and (each.confirmed or each.origin == "cleaning"):
                if each.origin == "found" and 0 < each.size < most - sum(c.size for c in rises):
                    rises.append(each)
                else:
                    until = each.start
        start, end, back = self._at(fall.start), self._at(fall.end), None
        if sum(each.size for each in rises) > tuning.COMES_BACK * -fall.size:
            back = rises[-1].end
        elif self._now - fall.end > tuning.SETTLED_MS:
            back = until if was_dip else None  # its cells are now too coarse to tell
        else:
            share, time, level = tuning.COMES_BACK * -fall.size, self._time, self._level
            was_lower = (level[:start] < level[start] - share) & (self.is_lasting | self._refouled)[
                :start
            ]
            growth = fall.start - time[:start][was_lower].max(initial=time[0])
            if not was_dip:
                until = min(until, fall.end + growth / tuning.REFOULING_SPEED)
            is_back = (level > level[end] + share) & (time > fall.end) & (time <= until)
            back = int(time[is_back.argmax()]) if is_back.any() else None
            self._refouled |= (time >= fall.end) & (time <= (back or 0))
        if back:
            self._returns.update(map(id, rises))
        return back

    def _clean(self, change: Change, logged: int | None) -> None:
        start, end, limits = self._at(change.start), self._at(change.end), self._limits
        blocked, removed = self.obstruction[start], _USUALLY_REMOVED * self._fouling(start)
        doubt = limits.size + (1 - _USUALLY_REMOVED) * removed
        stays = abs(change.size + removed) + doubt < abs(change.size + removed + blocked)
        self._block(end, blocked * stays)
        change.cause = "cleaning"
        if change.size >= max(limits.size, tuning.CHANGE_DEVIATIONS * change.size_sd):
            self._obstruct(change)  # as by a pig that is stuck
        if logged is None:
            is_followed = any(each.confirmed and each.start >= change.end for each in self._pipe)
            has_lasted = is_followed or self._now - change.end >= limits.lasting
            is_fresh = not has_lasted or self._now - change.confirmed < max(DAY_MS, limits.patience)
            self._to_report = change if is_fresh else None
            if not self.obstruction[end]:
                self.step = self._to_report
            if not has_lasted:
                self.pending_until = change.end + round(limits.lasting)
                self._pass_over(change.start, self._now)
                return
        origin: CycleOrigin = "declared" if logged else "detected"
        new = Start(logged or change.end, origin, change.start, change.end)
        last = self.starts[-1]
        if last.origin != "record" and change.start - last.settled < limits.lasting / 2:
            # Two stages of one piece of work.
            self.starts.pop()
            new = last if last.origin == "declared" else new
            new = new._replace(fouled=last.fouled, settled=change.end)
        self.starts.append(new)

    def _pass_over(self, since: float, until: float) -> None:
        self.is_lasting[(self._time > since) & (self._time <= until)] = False
