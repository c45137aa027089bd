"""What a history means: its cycles and their baselines, all on the scale of today's instruments."""

import math
from bisect import bisect
from typing import NamedTuple

import msgspec
import numpy as np

from pipedrift.engine.costs.cycle import CycleOrigin
from pipedrift.engine.costs.trend import Start, Trend
from pipedrift.engine.history.bridges import Bridges
from pipedrift.engine.history.records import Baseline, History, SeenStep
from pipedrift.engine.history.trend import Lookup, TrendLog
from pipedrift.engine.identification.base import Z95
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS

# How long a fall may come before and after the date in a cleaning log. The works are logged when
# they end, up to a month later, or under the first day of their week.
_LOGGED_LATE_MS, _LOGGED_EARLY_MS = 35 * DAY_MS, 7 * DAY_MS
_SAME_WORK_MS = 2 * DAY_MS  # the trend cannot part two falls that are closer
_NO_TREND, _encoder = TrendLog(), msgspec.msgpack.Encoder(enc_hook=float)


class Opening(NamedTuple):
    """How a cycle began, and its baseline as it was recorded."""

    time: int
    origin: CycleOrigin
    baseline: Baseline | None


class Timeline:
    """A pure function of the history, so it need not be stored.

    Attributes:
        lookup: Knows which points of the trend all this rests on.
        declared: The start of each declared cleaning's cycle.
    """

    def __init__(self, history: History) -> None:
        self._history, self.lookup = history, Lookup(history.trend)
        self.bridges = Bridges(history, self.lookup)
        explained = self.bridges.explained
        self._falls = [s for s in history.steps if s.may_be_cleaning and s.since not in explained]
        self.declared = self._declared_starts()
        self.openings = self._find_openings() if history.began else []
        self._starts = [self._start(opening) for opening in self.openings]
        self._factors, self._friction = self._rescale_trend()
        self._records = _records_of(history)
        coming = (time for time, _ in history.events if time >= history.reviewed)
        self._next_event = min(coming, default=math.inf)

    def is_current(self) -> bool:
        """Whether the history has since gained no more than points that change nothing here."""
        history = self._history
        return (
            self.lookup.is_final
            and history.reviewed <= self._next_event
            and _records_of(history) == self._records
        )

    def starts(self) -> list[Start]:
        """Each cycle's beginning and baseline, oldest first."""
        return self._starts

    def trend(self) -> Trend:
        """The recorded points, as today's instruments and hindsight would have given them."""
        points, old = self._history.trend.points, len(self._factors)
        friction, deviation, duty = (
            points[name].astype(float) for name in ("friction", "deviation", "duty")
        )
        friction[:old] = self._friction
        duty[:old] /= self._factors
        return Trend(points["time"].copy(), friction, deviation, duty)

    def _start(self, opening: Opening) -> Start:
        if not opening.baseline:
            return Start(opening.time, opening.origin, None)
        level = self.bridges.carry(opening.baseline.level)
        return Start(opening.time, opening.origin, level.friction, level.deviation)

    def _rescale_trend(self) -> tuple[Floats, Floats]:
        factors = self.bridges.factors()
        friction = self._history.trend.points["friction"] * factors
        late = {fall.since: fall.seen for fall in self._falls if fall.seen - fall.since > DAY_MS}
        for start in self._starts:
            if start.baseline and start.time in late:
                # Until the fall was confirmed, the fit lagged behind it.
                lagging = self.lookup.between(start.time, late[start.time])
                friction[lagging] = np.minimum(friction[lagging], start.baseline)
        return factors, friction

    def _find_openings(self) -> list[Opening]:
        history = self._history
        learned = {baseline.cycle_start: baseline for baseline in history.baselines}
        found: dict[int, tuple[CycleOrigin, Baseline | None]] = {
            fall.since: ("detected", learned.get(fall.since)) for fall in self._falls if fall.lasted
        }
        for time, start in self.declared.items():
            found[start] = "declared", learned.get(start) or learned.get(time)
        for time in (edit.time for edit in history.edits if edit.voids):
            found[time] = "record", learned.get(time)
        found[history.began] = history.first_origin, learned.get(history.began)
        return [
            Opening(time, origin, baseline or self._baseline_in_trend(time))
            for time, (origin, baseline) in sorted(found.items())
            if time >= history.began
        ]

    def _declared_starts(self) -> dict[int, int]:
        """For each declared cleaning, the fall that it was, or else its own time."""
        starts = {time: time for time in self._history.passed("cleaning")}
        times, pairs = list(starts), []
        for fall in self._falls:
            place = bisect(times, fall.since)
            neighbours = times[max(place - 1, 0) : place + 1]
            pairs += [(abs(time - fall.since), time, fall) for time in neighbours]
        matched: set[int] = set()
        for _, time, fall in sorted(pairs, key=lambda pair: pair[:2]):
            is_free = time not in matched and fall.since not in matched
            if is_free and self._is_the_same(fall, time):
                starts[time] = fall.since
                matched |= {time, fall.since}
        return starts

    def _is_the_same(self, fall: SeenStep, declared: int) -> bool:
        """Whether a declared cleaning is this fall: it is, unless it brought one of its own."""
        if not -_LOGGED_EARLY_MS < declared - fall.since < _LOGGED_LATE_MS:
            return False
        if abs(declared - fall.since) < _SAME_WORK_MS:
            return True
        before, after = self.lookup.before(declared), self.lookup.after(declared)
        # A thinned trend may have no point between the two.
        if not (before and after) or (before.time <= fall.seen and fall.since <= after.time):
            return True
        before, after = self.bridges.carry(before), self.bridges.carry(after)
        noise = Z95 * math.hypot(before.deviation, after.deviation)
        return math.log(before.friction / after.friction) < 2 * noise

    def _baseline_in_trend(self, start: int) -> Baseline | None:
        """For a cycle whose baseline was not learned at the time."""
        if not (level := self.lookup.after(start)):
            return None
        # A state of format 1 has no trend, but has its baseline.
        recorded = [each.level for each in self._history.baselines[:1] if each.level.time <= start]
        before = self.lookup.before(start) or next(iter(recorded), None)
        if before and (missed := level.time - start - _SAME_WORK_MS) > 0:
            # The trend is sparse here, and the line has fouled again before its next point.
            rise = math.log(
                self.bridges.carry(level).friction / self.bridges.carry(before).friction
            )
            rise = max(rise, 0.0) * missed / (level.time - before.time)
            level.friction *= math.exp(-rise)
            level.deviation = math.hypot(level.deviation, rise / Z95)
        return Baseline(start, level, None, fixed=True)


def _records_of(history: History) -> bytes:
    """All but what changes every day."""
    return _encoder.encode(msgspec.structs.replace(history, trend=_NO_TREND, reviewed=0))
