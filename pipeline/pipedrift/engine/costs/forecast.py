"""When to clean: the age at which a cycle's mean cost a day is least.

A cycle of length T costs (C + ∫ c dt) / T a day, where C is the price of a cleaning and c(t) that
of the energy lost to fouling. For c = k·t the least lies at T = √(2C/k). Here each day is tried:
the past at the flows that were run, and the future at those of a year before. The wall goes on
fouling as in the second half of the cycle so far, and the bounds of that rate give the range.
"""

import math
from typing import NamedTuple

import numpy as np

from pipedrift.config.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.costs.cycle import JOULES_PER_KWH, Outlook
from pipedrift.engine.history.course import Course
from pipedrift.engine.history.duty import Duty
from pipedrift.engine.identification.base import Z95
from pipedrift.notation.times import DAY_MS, HOUR_MS

_FARTHEST_AGE = 8.0  # times the cycle's age; a date beyond it would be a guess
_STEPS = 400  # that are tried ahead, which place the least to 2 % of the age


class Growth(NamedTuple):
    """The wall's λ over its baseline's now, and its rise to come for each ms. Each has bounds."""

    excess: tuple[float, float, float]
    rate: tuple[float, float, float]


class Forecast(NamedTuple):
    """The best time to clean and its 95 % range. `high` is None where it is out of sight."""

    outlook: Outlook
    time: int | None = None
    low: int | None = None
    high: int | None = None


def growth_of(course: Course, walk: float) -> Growth | None:
    """None without a clear rise. `walk` is the variance that the level gains in a day."""
    points, first, wall = course.points(-1), course.baseline(-1), course.wall
    spread = Z95 * float(course.difference_sd(len(wall) - 1, first))
    if wall[-1] - wall[first] < max(spread, tuning.LEAST_RISE):
        return None
    now, baseline = math.exp(wall[-1]), math.exp(wall[first])
    age = course.time[-1] - course.time[first]
    half = min(course.at(course.time[-1] - age / 2), points.stop - 2)
    rate, deviation = course.slope(slice(half, points.stop), wall)
    mean = (now - baseline) / age
    # Where the second half is too short to tell, the whole cycle's mean counts for more.
    share = deviation**2 / (deviation**2 + (mean / 2) ** 2)
    bend, rate = abs(rate - mean) / 2, rate + share * (mean - rate)
    errors = (
        deviation * (1 - share),
        bend,
        tuning.RATE_SD * rate,
        now * (walk / DAY_MS / age) ** 0.5,
    )
    bound = Z95 * math.hypot(*errors)
    excess = [now * math.exp(each) - baseline for each in (0, -spread, spread)]
    rates = [max(rate + each, 0.0) for each in (0, -bound, bound)]
    return Growth((excess[0], excess[1], excess[2]), (rates[0], rates[1], rates[2]))


def best_cleaning_time(
    section: Section, course: Course, duty: Duty, growth: Growth | None
) -> Forecast:
    """For the open cycle."""
    if section.energy_price is None or section.cleaning_cost is None:
        return Forecast("no_prices")
    points, start, now = course.points(-1), course.starts[-1].time, int(course.time[-1])
    if not growth or now <= start:
        return Forecast("too_early" if now - start < tuning.HELD_MS else "no_clear_rise")
    price = section.energy_price / JOULES_PER_KWH / section.pump_efficiency
    friction, behind = np.exp(course.wall), np.linspace(start, now, _STEPS // 2 + 1)
    rise = np.maximum(friction[points] - friction[course.baseline(-1)], 0.0)
    rise = np.interp((behind[1:] + behind[:-1]) / 2, course.time[points], rise)
    past = (rise * np.diff(np.interp(behind, course.time, course.work))).cumsum()

    ahead = np.arange(_STEPS + 1) * ((_FARTHEST_AGE - 1) * (now - start) / _STEPS)
    daily, duty_sd = duty.ahead(int(ahead[-1] // DAY_MS) + 1)
    total = np.append(0, daily.cumsum()) * (DAY_MS / 1000)
    work = np.diff(np.interp(ahead, np.arange(len(total)) * DAY_MS, total))
    excess, rate = np.array(growth.excess)[:, None], np.array(growth.rate)[:, None]
    coming = (excess + rate * (ahead[1:] - ahead[1] / 2)) * work
    coming *= np.exp(Z95 * duty_sd * np.array((0, -1, 1)))[:, None]
    past = past * (excess / excess[0])
    energy = np.hstack((past, past[:, -1:] + coming.cumsum(axis=1)))
    age = np.maximum(np.append(behind[1:], now + ahead[1:]) - start, 1)
    least = ((section.cleaning_cost + price * energy) / age).argmin(axis=1)

    levels_off = growth.rate[0] * ahead[-1] < growth.excess[0] or not price * total[-1]
    if least[0] == len(age) - 1 or (levels_off and age[least[0]] > now - start):
        return Forecast("not_worthwhile" if levels_off else "too_early")
    low, best, high = (
        start + round(age[index] / HOUR_MS) * HOUR_MS if index < len(age) else None
        for index in (max(least.min() - 1, 0), least[0], least.max() + 1)
    )
    return Forecast("planned" if age[least[0]] > now - start else "due", best, low, high)
