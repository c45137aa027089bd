"""λ at the reference point through the years: a point a day, thinned with age."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import HOUR_MS

SETTLING_MS = 18 * HOUR_MS  # after an event, until the trend shows the state that followed it
_GAP_MS = 48 * HOUR_MS  # between points, which are a day apart while there are samples
# Beside those that a cycle rests on. With the newest kept as they are, the spacing is about two
# months after 30 years, in 16 kB.
_MOST_POINTS, _THINNED_POINTS, _NEWEST_KEPT = 512, 448, 90
POINT = np.dtype(
    [("time", "<i8")]
    + [(name, "<f4") for name in ("friction", "deviation", "offset", "offset_part")]
    + [("per_pascal", "<f4"), ("duty", "<f4")]
)


class Level(Struct, gc=False):
    """λ at the reference point at one time.

    Attributes:
        deviation: Of ln λ, were the offset known, and without the errors that all levels share.
        offset: The pressure offset that was assumed, in Pa.
        offset_part: The deviation of ln λ that comes from doubt about that.
        per_pascal: By how much ln λ would be lower, were the offset 1 Pa higher.
    """

    time: int
    friction: float
    deviation: float
    offset: float
    offset_part: float
    per_pascal: float = 0.0


class TrendLog(Struct):
    """`packed` holds POINTs. Duty is the power in W that friction takes for each unit of λ."""

    packed: bytes = b""
    latest: Level | None = None  # not yet a point
    # Running totals, when the last point was added and when `latest` was seen.
    duty_before: tuple[float, int] = (0.0, 0)
    duty_latest: tuple[float, int] = (0.0, 0)

    @property
    def points(self) -> NDArray[np.void]:
        return np.frombuffer(self.packed, POINT)

    def level(self, index: int) -> Level:
        return Level(*self.points.item(index)[:-1])

    def close_point(self) -> None:
        """Make the latest level a point."""
        if not (level := self.latest):
            return
        (before, counted), (total, count) = self.duty_before, self.duty_latest
        duty = (total - before) / max(count - counted, 1)
        self.packed += np.array([(*structs.astuple(level), duty)], POINT).tobytes()
        self.latest, self.duty_before = None, self.duty_latest

    def forget(self, until: int) -> None:
        """Drop the points up to this time."""
        self.packed = self.points[self.points["time"] > until].tobytes()

    def rescale(self, factors: Floats) -> None:
        """Multiply each point's λ, keeping its power."""
        points = self.points.copy()
        points["friction"] *= factors
        points["duty"] /= factors
        self.packed = points.tobytes()

    def thin(self, spared: Sequence[int]) -> bool:
        """If there are too many points, drop those closest to their neighbours for their age.

        The energy is kept, and so is the last point up to each `spared` time. True if any went.
        """
        if len(points := self.points) <= _MOST_POINTS:
            return False
        stays = np.zeros(len(points), bool)
        stays[np.maximum(points["time"].searchsorted(spared, "right") - 1, 0)] = True
        if (free := len(points) - int(stays.sum())) <= _MOST_POINTS:
            return False
        stays[0] = stays[-_NEWEST_KEPT:] = True
        points = points.copy()
        for _ in range(free - _THINNED_POINTS):
            time = points["time"]
            cost = np.full(len(points), np.inf)
            cost[1:-1] = (time[2:] - time[:-2]) / np.sqrt(time[-1] - time[1:-1] + 1)
            gone = int(np.where(stays, np.inf, cost).argmin())
            spans = np.diff(time[gone - 1 : gone + 2]) + 1
            points["duty"][gone + 1] = np.average(points["duty"][gone : gone + 2], weights=spans)
            points, stays = np.delete(points, gone), np.delete(stays, gone)
        self.packed = points.tobytes()
        return True


class Lookup:
    """Finds a trend's levels by time.

    Attributes:
        used: The times of those that were found.
        is_final: No point that is added later could change an answer.
    """

    def __init__(self, trend: TrendLog) -> None:
        self._points = trend.points
        self.times = self._points["time"].copy()
        self.used: set[int] = set()
        self.is_final = True

    def before(self, time: int) -> Level | None:
        """The last level up to this time."""
        return next(iter(self.last(time, 1)), None)

    def last(self, time: int, count: int) -> list[Level]:
        """So many levels up to this time, or as many as there are."""
        stop = int(self.times.searchsorted(time, "right"))
        self.is_final &= stop < len(self.times)
        return [self._level(index) for index in range(max(stop - count, 0), stop)]

    def after(self, time: int) -> Level | None:
        """The first level that has settled after an event at this time."""
        index = int(self.times.searchsorted(time + SETTLING_MS, "right"))
        if 0 < index < len(self.times):
            # Which of these is chosen must outlast the thinning.
            self.used.update((near := self.times[index - 1 : index + 2]).tolist())
            gap, *following = np.diff(near).tolist()
            # The first point after a gap may rest on one sample. A thinned trend's are all sound.
            if gap > _GAP_MS and max(following, default=0) <= _GAP_MS:
                index += 1
        self.is_final &= index < len(self.times)
        return self._level(index) if index < len(self.times) else None

    def between(self, since: int, until: int) -> slice:
        """The places of the points after one time, up to and with another."""
        first, stop = self.times.searchsorted((since, until), "right").tolist()
        self.is_final &= stop < len(self.times)
        return slice(first, stop)

    def _level(self, index: int) -> Level:
        level = Level(*self._points.item(index)[:-1])
        self.used.add(level.time)
        return level
