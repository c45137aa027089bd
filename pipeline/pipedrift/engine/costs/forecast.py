"""When to clean: the age at which a cycle's mean cost a day is least.

A cycle of length T costs (C + ∫ c dt) / T a day, where C is the price of a cleaning and c(t) that
of the energy lost to fouling. For c = k·t the least lies at T = √(2C/k). Here it is searched on
each path that the growth may take, and the paths' spread is the range.
"""

import math
from typing import NamedTuple

import numpy as np

from pipedrift.engine.costs.cycle import Outlook
from pipedrift.engine.costs.growth import AGES, PATHS, SPANS, Experience, fit_growth, spare_normals
from pipedrift.engine.costs.trend import Start, Trend
from pipedrift.engine.identification.base import Z95
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS, HOUR_MS

# The flows to come are taken as those of the last year, which holds every season.
_USUAL_DUTY_MS = 365 * DAY_MS
RECENT_DUTY_MS = 30 * DAY_MS
# A smaller rise is within what flow meters drift by: λ goes with the square of the flow.
_LEAST_RISE = 0.005
# The greatest chance that the rise is mere wander, with which a date is still given.
_DOUBT = 0.05
# Of ln of the rate to come over the fitted one. Water and crude change, and no fit foresees it.
# A line that has fouled in fits and starts adds its own irregularity.
_RATE_SD = 0.15
# A date further off than this many times the cycle's age rests on the prior alone.
_FARTHEST_AGE = 8.0
_TAIL = round(0.025 * PATHS)
_STEPS = np.diff(AGES)


class Forecast(NamedTuple):
    """The best time to clean and its 95 % range. `high` is None where it is out of sight."""

    outlook: Outlook
    time: int | None = None
    low: int | None = None
    high: int | None = None


def best_cleaning_time(
    trend: Trend,
    start: Start,
    joule_price: float,
    cleaning_cost: float,
    earlier: Experience,
) -> Forecast:
    """For the open cycle.

    Args:
        trend: The whole trend, as the flows of earlier cycles tell those to come.
        start: How the cycle began.
        joule_price: The price of a joule of hydraulic energy.
        cleaning_cost: The price of a cleaning.
        earlier: What the earlier cycles tell.
    """
    points = trend.between(start.time, None).settled(start)
    if not (growth := fit_growth(points, start.time, earlier)):
        return Forecast("too_early")
    paths, rise = growth.paths()
    excess = paths - paths[:, :1]
    # A short cycle cannot show how slowly the line wanders, but the points' deviations know it.
    unclear = Z95 * math.sqrt(2) * float(np.median(points.deviation * points.friction))
    unclear = max(unclear, _LEAST_RISE * growth.friction[0])
    if (rise <= 0).sum() > _DOUBT * PATHS or np.median(excess[:, SPANS]) < unclear:
        return Forecast("no_clear_rise")
    rate_draw, duty_draw = spare_normals()[:, :, None]
    rate_sd = math.hypot(_RATE_SD, min(earlier.irregularity, 1.0))
    now = excess[:, SPANS, None]
    excess[:, SPANS:] = now + (excess[:, SPANS:] - now) * np.exp(rate_sd * rate_draw)

    usual, recent = trend.mean_duty(_USUAL_DUTY_MS), trend.mean_duty(RECENT_DUTY_MS)
    # Where the last month differs from the year, either may be what follows.
    duty_sd = abs(recent - usual) / (recent + usual) if usual > 0 else 0.0
    price = joule_price * growth.age / 1000
    lost = (excess[:, 1:] + excess[:, :-1]) * (price * _STEPS / 2)
    lost[:, :SPANS] *= _past_duty(points, start.time, growth.age)
    lost[:, SPANS:] *= usual * np.exp(duty_sd * duty_draw)
    ages = np.sort(_cheapest_ages((cleaning_cost + lost.cumsum(axis=1)) / AGES[1:]))

    low, best, high = ages[[_TAIL, PATHS // 2, -1 - _TAIL]].tolist()
    # The search cannot place a least more finely than this.
    low, high = max(low - 0.25 / SPANS, 0.0), high + 0.25 / SPANS
    if best > _FARTHEST_AGE:
        # It has levelled off if all its future adds less than its past did.
        levels_off = np.median(excess[:, -1] - 2 * now[:, 0]) < 0
        return Forecast("not_worthwhile" if levels_off or not price * usual else "too_early")

    def time(age: float) -> int | None:
        return (
            start.time + round(age * growth.age / HOUR_MS) * HOUR_MS
            if age <= _FARTHEST_AGE
            else None
        )

    return Forecast("planned" if best > 1 else "due", time(best), time(low), time(high))


def _past_duty(points: Trend, start: int, age: int) -> Floats:
    """The mean duty in each span of the cycle so far."""
    ages = np.concatenate([[0], (points.time - start) / age])
    work = np.concatenate([[0], ((ages[1:] - ages[:-1]) * points.duty).cumsum()])
    at_edges = np.interp(AGES[: SPANS + 1], ages, work)
    return (at_edges[1:] - at_edges[:-1]) * SPANS


def _cheapest_ages(mean_cost: Floats) -> Floats:
    """Each row's least, by a parabola through three columns. Infinite if it is the last."""
    least, last = mean_cost.argmin(axis=1), mean_cost.shape[1] - 1
    middle, rows = np.clip(least, 1, last - 1), np.arange(len(mean_cost))
    before, at, after = (mean_cost[rows, middle + step] for step in (-1, 0, 1))
    bend = before - 2 * at + after
    column = least + (before - after) / np.where((least == middle) & (bend > 0), 2 * bend, np.inf)
    return np.where(least == last, np.inf, np.interp(column, np.arange(last + 1), AGES[1:]))
