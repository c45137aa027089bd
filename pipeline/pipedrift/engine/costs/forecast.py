"""When to clean: the age at which a cycle's mean cost a day is least.

A cycle of length T costs (C + ∫ c dt) / T a day, where C is the price of a cleaning and c(t) that
of the energy lost to fouling. For c = k·t the least lies at T = √(2C/k). Here each day is tried:
the past at the flows that were run, and the future at those of a year before. The wall goes on
fouling as in the second half of the cycle so far, and the bounds of that rate give the range.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.costs.cycle import JOULES_PER_KWH, Cycle, Outlook
from pipedrift.engine.history.course import Course
from pipedrift.engine.history.duty import Duty
from pipedrift.engine.identification.base import Z95
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS, HOUR_MS

_FARTHEST_AGE = 8.0  # times the cycle's age; a date beyond it would be a guess
_STEPS, _KEPT = 128, 8  # of the sum over the past, and one in so many for the curve
_TRIED = 2000  # times of cleaning
_LEVELLED = 1.3  # the most by which the cost of a day still grows on a wall that has levelled off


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


def _growth_of(course: Course) -> Growth | None:
    """None without a clear rise."""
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
        now * (course.walk / DAY_MS / age) ** 0.5,
    )
    bound = Z95 * math.hypot(*errors)
    excess = [now * math.exp(each) - baseline for each in (0, -spread, spread)]
    rates = [max(rate + each, 0.0) for each in (0, -bound, bound)]
    return Growth((excess[0], excess[1], excess[2]), (rates[0], rates[1], rates[2]))


def cost_curve(section: Section, course: Course, duty: Duty) -> Floats | None:
    """What fouling has cost and will cost, from the open cycle's start until each of some times.

    The columns are the time, and the cost with its bounds. None without a price or a clear rise.
    """
    points, start, now = course.points(-1), course.starts[-1].time, int(course.time[-1])
    if section.energy_price is None or now <= start or not (growth := _growth_of(course)):
        return None
    friction, behind = np.exp(course.wall), np.linspace(start, now, _STEPS + 1)
    rise = np.maximum(friction[points] - friction[course.baseline(-1)], 0.0)
    rise = np.interp((behind[1:] + behind[:-1]) / 2, course.time[points], rise)
    past = np.append(0, (rise * course.work_between(behind)).cumsum())

    ahead = (now - start) * (np.geomspace(1, _FARTHEST_AGE, 2 * _STEPS + 1) - 1)
    daily, duty_sd = duty.ahead(int(ahead[-1] // DAY_MS) + 1)
    total = np.append(0, daily.cumsum()) * (DAY_MS / 1000)
    work = np.diff(np.interp(ahead, np.arange(len(total)) * DAY_MS, total))
    excess, rate = np.array(growth.excess)[:, None], np.array(growth.rate)[:, None]
    coming = (excess + rate * (ahead[1:] + ahead[:-1]) / 2) * work
    coming *= np.exp(Z95 * duty_sd * np.array((0, -1, 1)))[:, None]
    past = past * (excess / excess[0])
    energy = np.hstack((past, past[:, -1:] + coming.cumsum(axis=1)))
    price = section.energy_price / JOULES_PER_KWH / section.pump_efficiency
    curve = np.vstack((np.append(behind, now + ahead[1:]), price * np.maximum(energy, 0.0)))
    return curve.T[::_KEPT]


def curve_text(curve: Floats) -> str:
    """For `Cycle.cost_forecast`."""
    rows = curve.tolist()
    return ",".join(f"{t / 1000:.0f} {a:.5g} {low:.3g} {high:.3g}" for t, a, low, high in rows)


def curve_of(cycle: Cycle | None) -> Floats | None:
    """The `cost_curve` that this row was published with."""
    if not (cycle and cycle.cost_forecast):
        return None
    return np.array([x.split() for x in cycle.cost_forecast.split(",")], float) * (1000, 1, 1, 1)


def mean_costs(curves: Sequence[Floats], cleaning_cost: float, start: int) -> tuple[Floats, Floats]:
    """Times of cleaning, and for each the cycle's cost a day: a row for it and for each bound."""
    time = np.linspace(start, max(min(each[-1, 0] for each in curves), start + 1), _TRIED + 1)
    # Under straight growth the root of the cost is straight too.
    energy = sum(
        np.array([np.interp(time, each[:, 0], np.sqrt(each[:, n])) ** 2 for n in (1, 2, 3)])
        for each in curves
    )
    energy = np.asarray(energy)
    return time[1:], (cleaning_cost + energy[:, 1:] - energy[:, :1]) / (time[1:] - start) * DAY_MS


def cheapest(curves: Sequence[Floats], cleaning_cost: float, start: int, now: int) -> Forecast:
    """For the sections that one cleaning covers, by the curves of those that have one."""
    if not curves or now <= start:
        return Forecast("too_early" if now - start < tuning.LASTING_STATE_MS else "no_clear_rise")
    time, costs = mean_costs(curves, cleaning_cost, start)
    least, total = costs.argmin(axis=1), costs[0] * (time - start)
    # The cost of a day, on average over the cycle's next age and over all that is in sight.
    soon, ever = (
        (np.interp(until, time, total) - np.interp(now, time, total)) / max(until - now, 1)
        for until in (min(2 * now - start, time[-1]), time[-1])
    )
    levels_off = ever <= _LEVELLED * soon and time[-1] > 2 * now - start
    if least[0] == len(time) - 1 or (levels_off and time[least[0]] > now):
        return Forecast("not_worthwhile" if levels_off else "too_early")
    low, best, high = (
        start + round((time[index] - start) / HOUR_MS) * HOUR_MS if index < len(time) else None
        for index in (max(least.min() - 1, 0), least[0], least.max() + 1)
    )
    return Forecast("planned" if time[least[0]] > now else "due", best, low, high)
