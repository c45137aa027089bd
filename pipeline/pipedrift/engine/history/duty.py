"""How hard a line has been run: the power in W that friction takes for each unit of λ."""

import math

import numpy as np
from msgspec import Struct, field

from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS

_YEAR, _RECENT = 365, 30  # days


class Duty(Struct, gc=False):
    """Standstill counts, as none. Days are UTC's.

    Attributes:
        daily: The mean of each of the last year's days before `day`; NaN without readings.
        total: With `count`, of the windows of `day` so far.
        time: The end of the last window.
        work: The J for each unit of λ since the last sample.
        weight: What a unit of λ at the reference point came to at that sample's flow.
    """

    daily: list[float] = field(default_factory=list)
    day: int = 0
    total: float = 0.0
    count: int = 0
    time: int = 0
    work: float = 0.0
    weight: float = 1.0

    def add(self, end: int, seconds: float, duty: float) -> None:
        """Take a window. A gap before it counts at the recent mean, as the line ran on unseen."""
        duty *= self.weight
        if (gap := (end - self.time) / 1000 - seconds) > 0 and self.time:
            self.work += gap * self.recent()
        if (day := (end - 1) // DAY_MS) != self.day:
            if self.count:
                missed = [math.nan] * min(day - self.day - 1, _YEAR)
                self.daily = [*self.daily, self.total / self.count, *missed][-_YEAR:]
            self.day, self.total, self.count = day, 0.0, 0
        self.time, self.total, self.count = end, self.total + duty, self.count + 1
        self.work += duty * seconds

    def recent(self) -> float:
        """The mean of the last 30 days that had readings, or else of today."""
        known = [each for each in self.daily[-2 * _RECENT :] if each == each][-_RECENT:]
        return sum(known) / len(known) if known else self.total / max(self.count, 1)

    def ahead(self, days: int) -> tuple[Floats, float]:
        """Each coming day's, as a year before where that is known, and the deviation of its ln."""
        daily, recent = np.array(self.daily), self.recent()
        is_known = np.isfinite(daily)
        if not is_known.any():
            return np.full(days, recent), 0.0
        mean = float(daily[is_known].mean())
        if len(daily) < _YEAR:
            # Where the last month differs from the months before, either may be what follows.
            return np.full(days, mean), abs(recent - mean) / (recent + mean or 1.0)
        year = np.interp(np.arange(_YEAR), np.flatnonzero(is_known), daily[is_known], period=_YEAR)
        return np.resize(year, days), 0.0

    def rescale(self, factor: float) -> None:
        """Where an edit has divided λ by this."""
        self.daily = [each * factor for each in self.daily]
        self.total, self.work = self.total * factor, self.work * factor
