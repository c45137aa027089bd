"""When to clean: the earliest of the economic date and the limits.

It goes by estimates alone, so a section and a line of sections are planned alike, wherever those
are run. Each section's λ goes on at its present rate. Obstructions do not count.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipedrift.config.pipeline.plan import CleaningLimits
from pipedrift.config.pipeline.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.costs.consequences import powers
from pipedrift.engine.costs.cycles import YEAR_MS
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.fluids.units import gauge_pressure
from pipedrift.notation.times import HOUR_MS

_AHEAD_MS = np.geomspace(HOUR_MS, 100 * YEAR_MS, 200)  # no pipe is planned for longer


class Part(NamedTuple):
    """A section with an estimate that has a baseline."""

    section: Section
    estimate: Any

    @property
    def baseline_loss(self) -> float:
        """In Pa, at the reference point."""
        e = self.estimate
        resistance = self.section.pipe.resistance(e.reference_density_kgm3)
        return float(e.baseline_friction_factor * resistance * e.reference_flow_m3s**2)

    def fouling(self, ahead: Any) -> Any:
        """The wall's λ over its baseline so many ms from now, in rows: likeliest, most, least."""
        e, rates = self.estimate, np.zeros(3)
        if (e.resistance_rate_low_per_year or 0.0) > 0:
            rate = e.resistance_rate_per_year
            doubt = math.hypot(rate - e.resistance_rate_low_per_year, Z95 * tuning.RATE_SD * rate)
            rates = np.maximum(rate + doubt * np.array((0, 1, -1)), 0.0) / YEAR_MS
        now = 1 + np.array((e.resistance_change, e.resistance_change_high, e.resistance_change_low))
        now /= 1 + (e.obstruction or 0.0)
        # Looking back, the rate is not in doubt.
        growth = rates[:, None] * np.maximum(ahead, 0) + rates[0] * np.minimum(ahead, 0)
        return np.maximum(now[:, None] + growth, 0.01)

    def layer(self, fouling: Any) -> Any:
        """The even deposit in m that would explain the whole rise over the clean level."""
        e = self.estimate
        clean = e.clean_friction_factor or e.baseline_friction_factor
        rise = np.maximum(fouling * e.baseline_friction_factor / clean, 1.0)
        return self.section.pipe.shape.bore / 2 * (1 - rise ** (-1 / powers(self.section, e)[1]))

    def inlet_pressure(self, outlet: Any, ratio: Any) -> Any:
        """At the highest usual flow and this outlet pressure, were λ `ratio` times today's."""
        e = self.estimate
        return inlet_pressure(
            self.section,
            (e.peak_inlet_pressure_pa, e.peak_outlet_pressure_pa, e.peak_loss_pa),
            outlet,
            ratio,
        )


class Deadline(NamedTuple):
    """When a limit is passed, with its 95 % range. `high` is None where it is out of sight."""

    time: int
    low: int
    high: int | None
    reason: str


def inlet_pressure(
    section: Section, known: tuple[float, float, float], outlet: Any, ratio: Any
) -> Any:
    """From a `known` inlet and outlet pressure and loss, to another outlet pressure and λ."""
    inlet_then, outlet_then, loss = known
    if not section.gas:
        return outlet + inlet_then - outlet_then + loss * (ratio - 1)
    # In a gas line p₁² - p₂² goes with λ.
    air = section.atmospheric_pressure
    drive = max((inlet_then + air) ** 2 - (outlet_then + air) ** 2, 0.0)
    return np.sqrt((outlet + air) ** 2 + drive * ratio) - air


def weighted(parts: Sequence[Part], values: Sequence[Any]) -> Any:
    """The mean by each section's share of the loss."""
    losses = [each.baseline_loss for each in parts]
    return sum(loss * value for loss, value in zip(losses, values, strict=True)) / sum(losses)


def throughput_loss(parts: Sequence[Part], ratio: Any) -> Any:
    """The share of the flow that is lost at the same end pressures."""
    return 1 - ratio ** (-1 / weighted(parts, [powers(*each)[0] for each in parts]))


def deadlines(parts: Sequence[Part], limits: CleaningLimits, start: int) -> Iterator[Deadline]:
    """Of each limit that is in sight, for sections in a row whose cycle began at `start`."""
    if limits.interval:
        time = start + round(limits.interval * 1000)
        yield Deadline(time, time, time, "interval")
    now, first = max(each.estimate.time for each in parts), parts[0]

    def resistance(fouling: list[Any]) -> Any:
        return weighted(parts, fouling) - 1

    def deposit(fouling: list[Any]) -> Any:
        layers = [each.layer(own) for each, own in zip(parts, fouling, strict=True)]
        proven = max(each.estimate.deposit_low_m or 0.0 for each in parts)
        return np.maximum(np.max(layers, axis=0), proven)

    def pressure(fouling: list[Any]) -> Any:
        outlet = parts[-1].estimate.peak_outlet_pressure_pa
        for each, own in reversed(list(zip(parts, fouling, strict=True))):
            outlet = each.inlet_pressure(outlet, own / (1 + each.estimate.resistance_change))
        return outlet

    highest = None
    if (given := limits.inlet_pressure) and all(each.estimate.peak_loss_pa for each in parts):
        density = first.estimate.reference_density_kgm3
        highest = gauge_pressure(first.section, given.unit, given.si, density)
    measures: dict[str, tuple[float | None, Callable[[list[Any]], Any]]] = {
        "deposit": (limits.deposit, deposit),
        "resistance": (limits.resistance, resistance),
        "throughput_loss": (
            limits.throughput_loss,
            lambda fouling: throughput_loss(parts, 1 + resistance(fouling)),
        ),
        "inlet_pressure": (highest, pressure),
    }
    for reason, (limit, measure) in measures.items():
        if limit is not None:
            ahead = np.concatenate((np.linspace(min(start - now, 0), 0, 20), _AHEAD_MS))
            course = measure([each.fouling(ahead) for each in parts])
            due, low, high = (_passing(now + ahead, each, limit) for each in course)
            if due is not None:
                yield Deadline(due, min(low or due, due), high and max(high, due), reason)


def _passing(time: Any, course: Any, limit: float) -> int | None:
    if course[-1] < limit:
        return None
    after = int((course >= limit).argmax())
    pair = slice(max(after - 1, 0), after + 1)
    return round(float(np.interp(limit, course[pair], time[pair])) / 60_000) * 60_000


def add_plan(e: Estimate, limits: Sequence[Deadline]) -> None:
    """Fill in the planned cleaning, from these and the estimate's `best_cleaning_time`."""
    every = list(limits)
    if best := e.best_cleaning_time:
        low, high = e.best_cleaning_low_time or best, e.best_cleaning_high_time
        every.append(Deadline(best, low, high, "cost"))
    if every:
        e.planned_cleaning_time, _, _, e.planned_cleaning_reason = min(every, key=lambda x: x.time)
        e.planned_cleaning_low_time = min(each.low for each in every)
        e.planned_cleaning_high_time = min((each.high for each in every if each.high), default=None)
        e.cleaning_outlook = "planned" if e.planned_cleaning_time > (e.time or 0) else "due"


def limits_of(section: Section, resistance_limit: float | None) -> CleaningLimits:
    """Its own, among which `alerts.resistance_limit` counts."""
    own = section.cleaning_limits
    if resistance_limit and resistance_limit < (own.resistance or math.inf):
        return own.model_copy(update={"resistance": resistance_limit})
    return own
