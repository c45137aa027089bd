"""A line's own scatter from day to day and week to week, and how long it lasts.

Scatter is what comes back. Of three levels, only the height by which the middle one lies beyond
both others counts, so neither fouling nor a lasting step is ever taken for it. Levels are daily
means of the apparent λ at the usual flow, which may be negative: all here is in units of λ.
"""

import math

from msgspec import Struct, field

from pipedrift.notation.times import DAY_MS

_KEPT_DAYS = 90  # with samples
_LIKE_FLOW = math.log(1.3)  # an offset of a tenth of the loss then moves a level by under 7 %
_LONG_LAG = 10  # days; past the weekly cycle of demand, and short beside a season
_HEIGHT_PER_SD = 0.567  # the mean height for three independent normal values
_MEMORY_DAYS = 120  # gives the long scatter to about a quarter, and follows a fouling cycle
_CLIP, _UNCLIPPED = 6.0, 4  # times the mean height, after so many: one bad week is no habit
# A swing is believed where the long scatter exceeds the short by more than chance allows. The
# ratio of their variances has a deviation of about 3 / √count.
_CHANCE = 6.0
# Until the long lag has been seen often enough: no simulated line, however branched, moves by
# this share of λ from day to day, and on measured mains that do, weeks move twice as much.
_TELLTALE, _SWING_PER_SHORT, _FEW_LONG, _ENOUGH_LONG = 0.02, 2.0, 10, 20
# Of λ from day to day: the most on a simulated line without branches, and on one whose loss is
# hardly above its transmitters' noise.
_CALM, _UNEASY = 0.003, 0.008
_SHORTEST_MEMORY, _LONGEST_MEMORY = 2.0, 10.0  # days that the two lags can resolve
_RESTLESS_SWING = 0.02  # of λ; it then crosses the default alert thresholds every few weeks


class Scatter(Struct):
    """`short` and `long` are mean heights, and `swing` the deviation of what lasts for days."""

    days: list[int] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)
    flows: list[float] = field(default_factory=list)  # each day's mean ln flow
    first_day: int = 0  # since the last lasting change
    day: int = 0  # the one being summed
    total: float = 0.0
    flow_total: float = 0.0
    weight: float = 0.0
    short: float = 0.0
    short_count: int = 0
    long: float = 0.0
    long_count: int = 0
    swing: float = 0.0
    memory: float = _LONGEST_MEMORY  # of the swing, in days
    restless: bool = False  # its level can be judged only over days

    def may_swing(self, scale: float) -> bool:
        """Whether it is restless, or moves by the day and is too young to be known as quiet."""
        young = self.long_count < _ENOUGH_LONG and self.deviation > _CALM * scale
        return self.restless or young

    @property
    def deviation(self) -> float:
        """Of one day's level."""
        return max(self.short / _HEIGHT_PER_SD, self.long / _HEIGHT_PER_SD, self.swing)

    def add(self, time: int, level: float, flow: float, weight: float) -> bool:
        """Take a sample's level. True if a day has ended."""
        day, ended = time // DAY_MS, False
        if day != self.day:
            if ended := self.weight > 0:
                self._end_day()
            self.day, self.total, self.flow_total, self.weight = day, 0.0, 0.0, 0.0
        self.total += weight * level
        self.flow_total += weight * math.log(flow)
        self.weight += weight
        return ended

    def like_days(self) -> tuple[list[int], list[float]]:
        """The days and levels that can be compared with the last one.

        A restless line's offset is not known, so those are the days of about the same flow.
        """
        like = [
            number
            for number, (day, flow) in enumerate(zip(self.days, self.flows, strict=True))
            if day >= self.first_day
            and not (self.restless and abs(flow - self.flows[-1]) > _LIKE_FLOW)
        ]
        return [self.days[n] for n in like], [self.levels[n] for n in like]

    def compare_from(self, time: int) -> None:
        """After a lasting change at this time, earlier days are no measure of the level."""
        self.first_day = -(-time // DAY_MS)

    def note_step(self, time: int, size: float) -> None:
        """Take a sudden step out of the days so far, so that frequent pigging is no scatter."""
        self.shift(size)
        self.compare_from(time)

    def shift(self, size: float) -> None:
        """Add this to every level so far."""
        self.levels = [each + size for each in self.levels]
        self.total += size * self.weight

    def forget_levels(self) -> None:
        """After a change of unknown size."""
        self.days, self.levels, self.flows = [], [], []
        self.total = self.flow_total = self.weight = 0.0

    def convert(self, factor: float) -> None:
        """Multiply every λ."""
        self.levels = [factor * each for each in self.levels]
        self.total, self.swing = factor * self.total, factor * self.swing
        self.short, self.long = factor * self.short, factor * self.long

    def _end_day(self) -> None:
        self.days.append(self.day)
        self.levels.append(self.total / self.weight)
        self.flows.append(self.flow_total / self.weight)
        del self.days[:-_KEPT_DAYS], self.levels[:-_KEPT_DAYS], self.flows[:-_KEPT_DAYS]
        self.short, self.short_count = self._learn(1, self.short, self.short_count)
        self.long, self.long_count = self._learn(_LONG_LAG, self.long, self.long_count)

    def judge(self, scale: float, hourly: float) -> None:
        """Find the swing of a line whose λ is about `scale`.

        `hourly` is the scatter within hours, where that is beyond any quiet line's; else 0. It
        stands in for the short scatter in the first months.
        """
        short, long = self.short / _HEIGHT_PER_SD, self.long / _HEIGHT_PER_SD
        long *= min(self.long_count / _FEW_LONG, 1.0)  # the first few heights prove little
        self.swing = 0.0
        if self.long_count and long**2 > short**2 * (1 + _CHANCE / math.sqrt(self.long_count)):
            self.swing = long
            # A first-order swing has lost 1 - exp(-1 / memory) of its variance after a day.
            memory = -1 / min(math.log1p(-((short / long) ** 2)), -1e-9)
            self.memory = round(min(max(memory, _SHORTEST_MEMORY), _LONGEST_MEMORY), 1)
        if max(short, long) > _TELLTALE * scale and self.short_count >= _UNCLIPPED:
            guess = _SWING_PER_SHORT if self.long_count < _ENOUGH_LONG else 1.0
            self.swing = max(self.swing, long, guess * short)
        # Fast fouling strays from the curve too, but does not come back.
        if self.long_count < _KEPT_DAYS and short > _UNEASY * scale:
            self.swing = max(self.swing, _SWING_PER_SHORT * hourly)
        self.restless = self.swing > _RESTLESS_SWING * scale * (0.5 if self.restless else 1.0)

    def _learn(self, lag: int, mean: float, count: int) -> tuple[float, int]:
        days = self.days
        if len(days) <= 2 * lag or days[-1] - days[-1 - 2 * lag] > 4 * lag:
            return mean, count
        first, middle, last = self.levels[-1 - 2 * lag :: lag]
        height = max(middle - max(first, last), min(first, last) - middle, 0.0)
        if count >= _UNCLIPPED:
            height = min(height, _CLIP * max(mean, self.short, _CALM * abs(middle)))
        count = min(count + 1, _MEMORY_DAYS)
        return mean + (height - mean) / count, count
