"""All that is costly to work out from a section's history. It changes about once a day."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from pipedrift.config.section import Section
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.cycles import Yardstick, account
from pipedrift.engine.costs.forecast import RECENT_DUTY_MS, Forecast, best_cleaning_time
from pipedrift.engine.costs.growth import Experience, Growth, experience_of, fit_growth
from pipedrift.engine.costs.trend import JOULES_PER_KWH, Start, Trend
from pipedrift.notation.times import DAY_MS

# Older cycles are thinned in the history, and ran on other water or crude.
_PRECEDENTS = 4
# The forecast is renewed daily at first, and later at least this often in a cycle's length, which
# is still several times in each of the spans that it is fitted to.
_RENEWALS = 64
_BEFORE_ALL = -(2**62)


class _Closed(NamedTuple):
    """What follows from the closed cycles alone. `basis` tells whether they have changed."""

    basis: object = None
    rows: tuple[Cycle, ...] = ()
    yardstick: Yardstick = Yardstick()
    experience: Experience = Experience()


class Appraisal(NamedTuple):
    """What `appraise` found. The last two fields are for its next call."""

    cycles: tuple[Cycle, ...] = ()
    duty: float | None = None  # the recent mean, as in `Trend`
    forecast: Forecast = Forecast("too_early")
    closed: _Closed = _Closed()
    forecast_basis: object = None


def appraise(
    section: Section, trend: Trend, starts: Sequence[Start], last: Appraisal | None = None
) -> Appraisal:
    """The cycles' rows, the present duty and the best time to clean. `starts` are in time order.

    The section's `last` appraisal only saves the work on what has not changed.
    """
    last, duty = last or Appraisal(), trend.mean_duty(RECENT_DUTY_MS) if len(trend) else None
    if not starts:
        return Appraisal(duty=duty)
    start, closed = starts[-1], last.closed
    basis = (*starts[:-1], start[:2], trend.between(_BEFORE_ALL, start.time).fingerprint())
    if basis != closed.basis:
        closed = _close(section, trend, starts, basis)
    row, _ = account(section, trend.between(start.time, None), start, None, closed.yardstick)
    cycles = (*closed.rows, row)
    if section.energy_price is None or section.cleaning_cost is None:
        return Appraisal(cycles, duty, Forecast("no_prices"), closed)

    age = row.time - start.time
    step = DAY_MS << (age // DAY_MS // _RENEWALS).bit_length() >> 1
    known = trend.between(_BEFORE_ALL, row.time - age % step if step > DAY_MS else None)
    forecast, forecast_basis = last.forecast, (basis, known.fingerprint())
    if forecast_basis != last.forecast_basis:
        price = section.energy_price / JOULES_PER_KWH / section.pump_efficiency
        forecast = best_cleaning_time(known, start, price, section.cleaning_cost, closed.experience)
    if forecast.time and forecast.time <= row.time:
        forecast = forecast._replace(outlook="due")
    return Appraisal(cycles, duty, forecast, closed, forecast_basis)


def _close(section: Section, trend: Trend, starts: Sequence[Start], basis: object) -> _Closed:
    rows, yardstick = [], Yardstick()
    for start, end in pairwise(starts):
        points = trend.between(start.time, end.time)
        row, yardstick = account(section, points, start, end.time, yardstick)
        rows.append(row)
    fits: list[Growth] = []
    from_clean = []
    for start, end in reversed(list(pairwise(starts)) if section.cleaning_cost is not None else []):
        if end.origin == "record" or len(fits) == _PRECEDENTS:
            break
        if growth := fit_growth(trend.between(start.time, end.time).settled(start), start.time):
            fits.append(growth)
            from_clean.append(start.origin != "record")
    return _Closed(basis, tuple(rows), yardstick, experience_of(fits, from_clean))
