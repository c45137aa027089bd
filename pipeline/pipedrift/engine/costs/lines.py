"""A line of sections as one estimate: one cost, one date, and one place in the ranking."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from pipedrift.config.pipeline.plan import Line
from pipedrift.config.settings import Settings
from pipedrift.engine.costs import forecast, plan
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.plan import Deadline, Part
from pipedrift.engine.results import Estimate, LineEstimate
from pipedrift.notation.times import HOUR_MS

_SAME_CLEANING_MS, _SHOWN_MS = 18 * HOUR_MS, 48 * HOUR_MS
_BOUNDS = ("", "_low", "_high")
_ADDED = (
    "excess_cost_per_day",
    *(
        f"{name}{bound}{unit}"
        for name, unit in (
            ("cost", "_per_day"),
            ("energy_loss", "_j_per_day"),
            ("power_loss", "_w"),
            ("deposit_growth", "_m3"),
        )
        for bound in _BOUNDS
    ),
)
_AVERAGED = tuple(
    f"{name}{bound}{unit}"
    for name, unit in (("resistance_change", ""), ("resistance_rate", "_per_year"))
    for bound in _BOUNDS
)


def line_estimate(
    settings: Settings, line: Line, estimates: Mapping[str, Estimate], cycles: Mapping[str, Cycle]
) -> LineEstimate | None:
    """From each section's latest estimate and open cycle. None until one has an estimate."""
    if not (known := [estimates[name] for name in line.sections if name in estimates]):
        return None
    time, samples = max(each.time or 0 for each in known), min(each.samples for each in known)
    e = LineEstimate(time=time, section=line.id, status="ok", samples=samples)
    _add_pig(settings, line, e, estimates)
    for name in line.sections:
        own = estimates.get(name)
        if not own or own.status != "ok":
            e.status = own.status if own else "learning"
            e.reason = f"{name}: {own.reason if own else 'There is no estimate yet.'}"
            return e
    parts = parts_of(settings, line, estimates)
    _add_figures(e, parts)
    start = max(each.estimate.cycle_start_time for each in parts)
    if any(_is_behind(each.estimate, start) for each in parts):
        e.cleaning_outlook = "too_early"
        return e
    e.cycle_start_time = start
    best = forecast.Forecast("no_prices")
    if (cost := cleaning_cost(settings, line)) is not None:
        curves = [forecast.curve_of(cycles.get(name)) for name in line.sections]
        best = forecast.cheapest([each for each in curves if each is not None], cost, start, time)
    e.cleaning_outlook, e.best_cleaning_time, *bounds = best
    e.best_cleaning_low_time, e.best_cleaning_high_time = bounds
    plan.add_plan(e, list(line_deadlines(settings, line, parts)))
    return e


def parts_of(settings: Settings, line: Line, estimates: Mapping[str, Estimate]) -> list[Part]:
    return [Part(settings.sections_by_id[name], estimates[name]) for name in line.sections]


def cleaning_cost(settings: Settings, line: Line) -> float | None:
    """The line's own, or else the sum of its sections'. None where a price is missing."""
    sections = [settings.sections_by_id[name] for name in line.sections]
    costs = [each.cleaning_cost for each in sections if each.cleaning_cost is not None]
    if any(each.energy_price is None for each in sections):
        return None
    return line.cleaning_cost if line.cleaning_cost is not None or not costs else sum(costs)


def line_deadlines(settings: Settings, line: Line, parts: Sequence[Part]) -> Iterator[Deadline]:
    """Of the line's limits, and of each section's own."""
    start = max(each.estimate.cycle_start_time for each in parts)
    yield from plan.deadlines(parts, line.cleaning_limits, start)
    for each in parts:
        limits = plan.limits_of(each.section, settings.alerts_for(each.section).resistance_limit)
        yield from plan.deadlines([each], limits, start)


def excess_losses(parts: Sequence[Part]) -> list[float]:
    """Each section's loss in Pa over its clean level, or its baseline where that is unknown."""
    return [
        each.baseline_loss
        * (e.friction_factor - (e.clean_friction_factor or e.baseline_friction_factor))
        / e.baseline_friction_factor
        for each in parts
        for e in [each.estimate]
    ]


def _is_behind(e: Any, start: int) -> bool:
    """Whether a section may have yet to show the cleaning that another has shown."""
    return bool(e.cycle_start_time < start - _SAME_CLEANING_MS and e.time < start + _SHOWN_MS)


def _add_figures(e: Any, parts: Sequence[Part]) -> None:
    def combine(name: str, how: Callable[[list[float]], float]) -> None:
        values = [getattr(each.estimate, name) for each in parts]
        setattr(e, name, None if None in values else float(how(values)))

    # The sections share their meters, so their errors add in full.
    for name in _ADDED:
        combine(name, sum)
    for name in _AVERAGED:
        combine(name, lambda values: plan.weighted(parts, values))
    for bound in _BOUNDS:
        ratio = 1 + getattr(e, f"resistance_change{bound}")
        setattr(e, f"throughput_loss{bound}", float(plan.throughput_loss(parts, ratio)))
    if all(each.estimate.clean_friction_factor for each in parts):
        clean = [
            x.estimate.clean_friction_factor / x.estimate.baseline_friction_factor for x in parts
        ]
        for bound in _BOUNDS:
            combine(
                f"excess_resistance{bound}",
                lambda excess: (
                    plan.weighted(parts, [a * b for a, b in zip(clean, excess, strict=True)])
                    / plan.weighted(parts, clean)
                ),
            )
        e.excess_throughput_loss = float(plan.throughput_loss(parts, 1 + e.excess_resistance))


def _add_pig(
    settings: Settings, line: Line, e: LineEstimate, estimates: Mapping[str, Estimate]
) -> None:
    before = 0.0
    for name in line.sections:
        if own := estimates.get(name):
            e.pig_arrival_time = own.pig_arrival_time
            if own.pig_position_m is not None:
                e.pig_position_m = before + own.pig_position_m
        before += settings.sections_by_id[name].length
