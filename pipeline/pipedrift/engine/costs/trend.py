"""What the costs are worked out from: a section's resistance and duty through time."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pipedrift.engine.costs.cycle import CycleOrigin
from pipedrift.hydraulics.types import Floats

JOULES_PER_KWH = 3.6e6


class Start(NamedTuple):
    """The beginning of a cycle, and its baseline λ if that is known yet."""

    time: int
    origin: CycleOrigin
    baseline: float | None
    deviation: float = 0.0  # of ln baseline, as in `Trend`


@dataclass(frozen=True, slots=True)
class Trend:
    """Points in time order, about a day apart or further.

    Attributes:
        time: Milliseconds since 1970.
        friction: λ at the reference point.
        deviation: Of ln λ, without the meters' errors that all points share.
        duty: The hydraulic power in W that friction takes for each unit of λ, as a mean over the
            time since the point before. Standstill counts, as none.
    """

    time: NDArray[np.int64]
    friction: Floats
    deviation: Floats
    duty: Floats

    def __len__(self) -> int:
        return len(self.time)

    def between(self, start: int, end: int | None) -> Self:
        """The points after `start`, up to and with `end`."""
        first = self.time.searchsorted(start, "right")
        rows = slice(first, None if end is None else self.time.searchsorted(end, "right"))
        return type(self)(
            self.time[rows], self.friction[rows], self.deviation[rows], self.duty[rows]
        )

    def settled(self, start: Start) -> Self:
        """A cycle's points, with the baseline for the first ones if they still show the old level.

        After a cleaning a restless line's fit takes days to come down, and the works take weeks.
        """
        if not (start.baseline and len(self)):
            return self
        count = int((self.friction * np.exp(-self.deviation) <= start.baseline).argmax())
        if not count:
            return self
        friction = self.friction.copy()
        friction[:count] = start.baseline
        return type(self)(self.time, friction, self.deviation, self.duty)

    def mean_duty(self, span: int) -> float:
        """Over the last `span` milliseconds, or as much of them as the trend covers."""
        since = self.time[-1] - span
        first = max(int(self.time.searchsorted(since, "right")), 1)
        if first == len(self):
            return float(self.duty[-1])
        spans = self.time[first:] - np.maximum(self.time[first - 1 : -1], since)
        return float(spans @ self.duty[first:] / max(spans.sum(), 1))

    def fingerprint(self) -> int:
        """Equal for equal points, within one process."""
        columns = self.time, self.friction, self.deviation, self.duty
        return hash(b"".join([each.tobytes() for each in columns]))
