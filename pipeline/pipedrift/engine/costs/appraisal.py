"""All that is costly to work out from a section's history. It changes about once a day."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from pipedrift.config.section import Section
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.cycles import cycle_rows
from pipedrift.engine.costs.forecast import RECENT_DUTY_MS, Forecast, best_cleaning_time
from pipedrift.engine.costs.growth import fit_growth
from pipedrift.engine.costs.trend import JOULES_PER_KWH, Start, Trend

# Older cycles are thinned in the history, and ran on other water or crude.
_PRECEDENTS = 3


class Appraisal(NamedTuple):
    cycles: tuple[Cycle, ...] = ()
    duty: float | None = None  # the recent mean, as in `Trend`
    forecast: Forecast = Forecast("too_early")


def appraise(section: Section, trend: Trend, starts: Sequence[Start]) -> Appraisal:
    """The cycles' rows, the present duty and the best time to clean. `starts` are in time order."""
    return Appraisal(
        cycle_rows(section.id, trend, starts, section.pump_efficiency, section.energy_price),
        trend.mean_duty(RECENT_DUTY_MS) if len(trend) else None,
        _forecast(section, trend, starts),
    )


def _forecast(section: Section, trend: Trend, starts: Sequence[Start]) -> Forecast:
    if section.energy_price is None or section.cleaning_cost is None:
        return Forecast("no_prices")
    if not starts:
        return Forecast("too_early")
    # A cycle that began with the record has no known age, and so is no guide.
    precedents = [
        growth.curve()
        for start, end in pairwise(starts[-_PRECEDENTS - 1 :])
        if start.origin != "record"
        and (growth := fit_growth(trend.between(start.time, end.time), start.time))
    ]
    price = section.energy_price / JOULES_PER_KWH / section.pump_efficiency
    return best_cleaning_time(trend, starts[-1].time, price, section.cleaning_cost, precedents)
