"""The fitted course of a section's level through time, and what is read from it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipedrift.engine import tuning
from pipedrift.engine.costs.cycle import Start
from pipedrift.engine.identification.base import Z95
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS

_RATE_SPANS_MS = 7 * DAY_MS, 30 * DAY_MS, 90 * DAY_MS, 365 * DAY_MS
_CLEAR_DEVIATIONS = 8.0  # which give a rate to a quarter


@dataclass(frozen=True)
class Course:
    """ln λ at the reference point, as today's instruments would have shown it.

    Attributes:
        time: Of its points, in ms. The last is now.
        level: There.
        covariance: Of the levels.
        obstruction: The part of each level that is no fouling.
        is_lasting: Whether a point shows a state of the wall, and no passing dip.
        work: Some times, and the J that friction had taken by each, for each unit of λ.
        starts: Of the cycles.
        repeatability: The deviation of ln λ by which instruments differ from day to day.
        walk: The variance that the level gains in a day.
        seasons: The deviation where a constant stands in for an instrument, for each ms between
            two levels, and at the most.
    """

    time: np.ndarray
    level: Floats
    covariance: Floats
    obstruction: Floats
    is_lasting: np.ndarray
    work: tuple[np.ndarray, Floats]
    starts: list[Start]
    repeatability: float
    walk: float
    seasons: tuple[float, float]

    @cached_property
    def wall(self) -> Floats:
        """The levels without obstructions."""
        return self.level - self.obstruction

    def at(self, time: float) -> int:
        """The first point from this time on."""
        return min(int(self.time.searchsorted(time)), len(self.time) - 1)

    def work_between(self, times: Floats) -> Floats:
        return np.diff(np.interp(times, *self.work))

    def points(self, cycle: int) -> slice:
        """Those of one cycle, from its first settled one."""
        is_open = cycle % len(self.starts) == len(self.starts) - 1
        first = self.at(self.starts[cycle].settled)
        stop = len(self.time) if is_open else self.at(self.starts[cycle + 1].fouled) + 1
        return slice(first, max(stop, first + 1))

    def difference_sd(self, points: int | slice, other: int) -> Floats:
        """Of the level at these points less that at another."""
        covariance = self.covariance
        variance = covariance.diagonal()[points] + covariance[other, other]
        variance = np.abs(variance - 2 * covariance[points, other])
        seasons = np.abs(self.time[points] - self.time[other]) * self.seasons[0]
        return np.sqrt(variance + np.minimum(seasons, self.seasons[1]) ** 2 + self.repeatability**2)

    def cleanest(self, points: slice) -> int:
        """Of these, the first, or one that is surely lower and lasted."""
        first, wall = points.start, self.wall
        margin = np.minimum(Z95 * self.difference_sd(points, first), tuning.CLEAR_CHANGE)
        has_lasted = self.is_lasting[points] & (
            self.time[-1] - self.time[points] >= tuning.LASTING_STATE_MS
        )
        bound = np.where(has_lasted, wall[points] + margin, np.inf)
        return first + int(bound.argmin()) if bound.min() < wall[first] else first

    def baseline(self, cycle: int) -> int:
        """The point where a cycle began, unless the line has since been far cleaner."""
        points = self.points(cycle)
        lowest, wall = self.cleanest(points), self.wall
        return lowest if wall[points.start] - wall[lowest] > tuning.LOWERING else points.start

    def clean_point(self) -> int:
        """The cleanest state that the line has held."""
        each_cycle = (self.cleanest(self.points(cycle)) for cycle in range(len(self.starts)))
        return min(each_cycle, key=self.wall.__getitem__)

    @property
    def has_fallen(self) -> bool:
        """Whether the line has shown that it can be cleaner than it was at some time."""
        return len(self.starts) > 1 or self.baseline(0) != self.points(0).start

    def slope(self, points: slice, levels: Floats) -> tuple[float, float]:
        """Of λ by least squares, for each ms, and its deviation."""
        time = self.time[points] - self.time[points.start]
        if len(time) < 2:
            return 0.0, math.inf
        edges = np.concatenate(([0], (time[1:] + time[:-1]) / 2, time[-1:]))
        spans = edges[1:] - edges[:-1]
        centred = time - spans @ time / time[-1]
        friction = np.exp(levels[points])
        weights = spans * centred / (spans @ centred**2) * friction
        variance = abs(weights @ self.covariance[points, points] @ weights)
        errors = math.hypot(min(time[-1] * self.seasons[0], self.seasons[1]), self.repeatability)
        return float(weights.sum()), math.hypot(variance**0.5, errors * friction[-1] / time[-1])

    def rate(self) -> tuple[float, float]:
        """The wall's `slope` over the shortest recent span that shows one, or else the cycle."""
        points, wall = self.points(-1), self.wall
        for span in _RATE_SPANS_MS:
            if (first := self.at(self.time[-1] - span)) <= points.start:
                break
            rate, deviation = self.slope(slice(first, points.stop), wall)
            if abs(rate) > _CLEAR_DEVIATIONS * deviation:
                return rate, deviation
        return self.slope(points, wall)
