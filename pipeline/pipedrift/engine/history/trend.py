"""λ at the reference point through the years: a point a day, thinned with age."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

# With the newest kept as they are, the spacing is about a month after 30 years, in 14 kB.
MOST_POINTS, _THINNED_POINTS, _NEWEST_KEPT = 512, 448, 90
POINT = np.dtype(
    [("time", "<i8")]
    + [(name, "<f4") for name in ("friction", "deviation", "offset", "offset_part", "duty")]
)


class Level(Struct, gc=False):
    """λ at the reference point at one time.

    Attributes:
        deviation: Of ln λ, were the offset known, and without the errors that all levels share.
        offset: The pressure offset that was assumed, in Pa.
        offset_part: The deviation of ln λ that comes from doubt about that.
    """

    time: int
    friction: float
    deviation: float
    offset: float
    offset_part: float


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
        return Level(*self.points[index].tolist()[:-1])

    def close_point(self, cycle_ends: Sequence[int]) -> None:
        """Make the latest level a point. Thinning spares the last point before each cycle's end."""
        if not (level := self.latest):
            return
        (before, counted), (total, count) = self.duty_before, self.duty_latest
        duty = (total - before) / max(count - counted, 1)
        row = level.time, level.friction, level.deviation, level.offset, level.offset_part, duty
        self.packed += np.array([row], POINT).tobytes()
        self.latest, self.duty_before = None, self.duty_latest
        if len(self.packed) > MOST_POINTS * POINT.itemsize:
            self.packed = _thinned(self.points.copy(), cycle_ends).tobytes()


def _thinned(points: NDArray[np.void], cycle_ends: Sequence[int]) -> NDArray[np.void]:
    """Drop the points that are closest to their neighbours for their age, keeping the energy."""
    while len(points) > _THINNED_POINTS:
        time = points["time"]
        cost = np.full(len(points), np.inf)
        cost[1:-1] = (time[2:] - time[:-2]) / np.sqrt(time[-1] - time[1:-1] + 1)
        cost[np.maximum(time.searchsorted(cycle_ends, "right") - 1, 0)] = np.inf
        cost[-_NEWEST_KEPT:] = np.inf
        gone = int(cost.argmin())
        spans = np.diff(time[gone - 1 : gone + 2]) + 1
        points["duty"][gone + 1] = np.average(points["duty"][gone : gone + 2], weights=spans)
        points = np.delete(points, gone)
    return points
