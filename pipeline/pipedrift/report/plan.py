"""The basis of a cleaning plan: cost against date, the hydraulic grade line, and assumptions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pipedrift.config.pipeline.plan import CleaningLimits
from pipedrift.config.pipeline.section import Section
from pipedrift.config.settings import Settings
from pipedrift.engine.costs import forecast, lines, plan
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.plan import Deadline, Part
from pipedrift.engine.costs.ranking import rank_key
from pipedrift.engine.results import Estimate
from pipedrift.notation.times import DAY_MS
from pipedrift.report.chart import Axis, Chart
from pipedrift.report.excerpt import Excerpt
from pipedrift.report.wording import Figure, amount, condition, date_text, percent, time_text, words

_MAX_COST_SHOWN = 2.0  # times the least cost
_SIZE = 460, 260


class Plan:
    """The cleaning plan of a line, or of a section that is cleaned alone.

    Args:
        settings: The whole configuration.
        name: The section's or the line's id.
        members: Its sections, from the inlet on.
        latest: Its estimate.
    """

    def __init__(
        self, settings: Settings, name: str, members: Sequence[Excerpt], latest: Estimate | None
    ) -> None:
        self.name, self.members, self.latest = name, members, latest
        self._settings, self._line = settings, settings.lines_by_id.get(name)
        first, is_known = members[0].section, bool(latest and latest.status == "ok")
        self._parts = [Part(each.section, each.latest) for each in members if is_known]
        self._cost, self._limits = first.cleaning_cost, first.cleaning_limits
        if line := self._line:
            self._cost, self._limits = lines.cleaning_cost(settings, line), line.cleaning_limits
        else:
            self._limits = plan.limits_of(first, settings.alerts_for(first).resistance_limit)

    @property
    def is_line(self) -> bool:
        return bool(self._line)

    @property
    def pig(self) -> str:
        """Where a pig is. Empty without one."""
        if not (e := self.latest) or e.pig_position_m is None:
            return ""
        unit = self.members[0].section.distance_unit
        place = f"A pig is {unit.text(e.pig_position_m)} from the inlet"
        if not e.pig_arrival_time:
            return f"{place}, at rest."
        return f"{place}, and arrives around {time_text(e.pig_arrival_time)}."

    def condition(self, member: Excerpt | None = None) -> str:
        """The sentence that leads its page, or that of one of its sections."""
        if member and self._line:
            return condition(member.latest, member.alerts.open, None, self.name)
        alerts = [alert for each in self.members for alert in each.alerts.open]
        return condition(self.latest, alerts, self._cost)

    def assumptions(self) -> list[Figure]:
        """The prices and limits, in the section's own units."""
        sections = [each.section for each in self.members]
        prices = dict.fromkeys(
            f"{x.energy_price:g}" for x in sections if x.energy_price is not None
        )
        figures = [
            Figure("Price of a kWh", ", ".join(prices) or "not given"),
            Figure("Cost of a cleaning", "not given" if self._cost is None else amount(self._cost)),
            Figure(
                "Pump efficiency",
                ", ".join(dict.fromkeys(percent(x.pump_efficiency) for x in sections)),
            ),
        ]
        dates = {each.reason: date_text(each.time) for each in self._deadlines()[::-1]}
        for key, text in _limit_texts(sections[0], self._limits):
            reached = f"on {dates[key]}" if key in dates else "not in sight"
            figures.append(Figure(f"Limit on {words(key)}", text, reached))
        return figures

    def charts(self) -> Iterator[Chart]:
        yield from self._cost_charts()
        if self._line and self._parts and all(each.estimate.peak_loss_pa for each in self._parts):
            yield self._grade_chart()

    def shares(self) -> list[tuple[Excerpt, str]]:
        """Each section, with its share of the line's excess loss."""
        losses = [max(each, 0.0) for each in lines.excess_losses(self._parts)]
        if not (
            (self.latest and (self.latest.resistance_change_low or 0.0) > 0) or self._has_excess()
        ):
            return [(each, "–") for each in self.members]
        return [
            (x, percent(y / (sum(losses) or 1.0)))
            for x, y in zip(self.members, losses, strict=True)
        ]

    def _has_excess(self) -> bool:
        return bool(self.latest and (self.latest.excess_resistance_low or 0.0) > 0)

    def _deadlines(self) -> list[Deadline]:
        if not self._parts:
            return []
        if self._line:
            return sorted(lines.line_deadlines(self._settings, self._line, self._parts))
        start = self._parts[0].estimate.cycle_start_time
        return sorted(plan.deadlines(self._parts, self._limits, start))

    def _cost_charts(self) -> Iterator[Chart]:
        cycles = [each.cycles[-1] for each in self.members if each.cycles]
        curves = [curve for each in cycles if (curve := forecast.curve_of(each)) is not None]
        if not (self._parts and self.latest and curves and self._cost is not None):
            return
        start, deadlines = self.latest.cycle_start_time or 0, self._deadlines()
        time, costs = forecast.mean_costs(curves, self._cost, start)
        marks = {"now": ("earlier", self.latest.time or 0)}
        marks |= {f"limit on {words(x.reason)}": ("critical", x.time) for x in deadlines[::-1]}
        if best := self.latest.best_cleaning_time:
            marks["cheapest"] = "planned", best
        last = start + 1.6 * (max(best or time[-1], self.latest.time or 0) - start)
        marks = {label: mark for label, mark in marks.items() if mark[1] <= last}
        max_cost = max(
            _MAX_COST_SHOWN * costs[0].min(),
            *(1.2 * np.interp(max(at, start + DAY_MS), time, costs[0]) for _, at in marks.values()),
        )
        shown = (costs[0] <= max_cost) & (time <= last)
        days, span = (time[shown][::4] - start) / DAY_MS, (costs[:, shown].min(), max_cost)
        label = f"Days from {date_text(start)} to the cleaning"
        chart = Chart(
            "Mean cost a day of the whole cycle", Axis([0, days[-1]]), Axis(span), _SIZE, label
        )
        for bound in costs[1:]:
            chart.line(days, bound[shown][::4], "baseline", "95 % range")
        chart.line(days, costs[0][shown][::4], "fitted", "energy and cleaning")
        for name, (style, at) in marks.items():
            chart.line(2 * [(at - start) / DAY_MS], span, style, f"{name}, {date_text(at)}")
        yield chart

    def _grade_chart(self) -> Chart:
        """The hydraulic grade line, or for a gas its pressure, from the outlet upstream."""
        sections, profiles = [each.section for each in self._parts], {}
        first, gauge = sections[0], sections[0].sensors.end_pressures[0].scale
        heights = np.array([first.inlet_elevation, *(each.outlet_elevation for each in sections)])
        for name in ("clean", "now"):
            pressures = [self._parts[-1].estimate.peak_outlet_pressure_pa]
            for each in reversed(self._parts):
                e: Any = each.estimate
                clean = (e.clean_friction_factor or e.baseline_friction_factor) / e.friction_factor
                pressures.insert(
                    0, each.inlet_pressure(pressures[0], clean if name == "clean" else 1.0)
                )
            profiles[name] = np.array(pressures)
        title, scale = f"Pressure at the highest usual flow, {gauge.symbol}", gauge.scale
        if first.gas:
            profiles = {
                k: v + gauge.absolute * first.atmospheric_pressure for k, v in profiles.items()
            }
        else:
            weight = self._parts[0].estimate.reference_density_kgm3 * first.gravity
            profiles = {name: heights + each / weight for name, each in profiles.items()}
            symbol, scale = ("ft", 0.3048) if first.thickness_unit.symbol == "in" else ("m", 1.0)
            title = f"Hydraulic grade line at the highest usual flow, {symbol}"
        along = first.distance_unit
        places = np.cumsum([0, *(each.length for each in sections)]) / along.scale
        y = Axis([each / scale for each in profiles.values()])
        chart = Chart(title, Axis(places), y, _SIZE, f"{along.symbol} from the inlet")
        chart.line(places, profiles["clean"] / scale, "baseline", "clean")
        chart.line(places, profiles["now"] / scale, "fitted", "now")
        chart.points(places, profiles["now"] / scale, "equivalent", "transmitters")
        return chart


def ranked_plans(
    settings: Settings, fleet: Sequence[Excerpt], lines: Mapping[str, Estimate]
) -> list[Plan]:
    """The plans of lines and of lone sections. `fleet` has all or none of a line's sections."""
    by_id = {each.section.id: each for each in fleet}
    plans = [
        Plan(settings, line.id, [by_id[name] for name in line.sections], lines.get(line.id))
        for line in settings.line
        if line.sections[0] in by_id
    ]
    plans += [
        Plan(settings, k, [x], x.latest) for k, x in by_id.items() if k not in settings.line_of
    ]
    return sorted(plans, key=lambda each: rank_key(each.name, each.latest))


def _limit_texts(section: Section, limits: CleaningLimits) -> Iterator[tuple[str, str]]:
    texts: dict[str, Any] = {
        "deposit": section.thickness_unit.text,
        "resistance": percent,
        "throughput_loss": percent,
        "inlet_pressure": lambda given: f"{given.number:g} {given.unit.symbol}",
        "interval": lambda seconds: f"{seconds / 86400:g} days",
    }
    return ((key, texts[key](value)) for key, value in limits if value is not None)


def last_cleaning(cycles: Sequence[Cycle]) -> str:
    """What the last cleaning recovered, in a sentence. Empty before the first."""
    if len(cycles) < 2 or cycles[-1].origin == "record":
        return ""
    before, after = cycles[-2].end_friction_factor, cycles[-1].start_friction_factor
    text = f"The cleaning of {date_text(cycles[-1].start_time)}"
    if (share := cycles[-1].recovered_share) is None or not (before and after):
        return f"{text} found no fouling that the data can tell."
    fall = percent(max(1 - after / before, 0.0))
    won = percent(max(share, 0.0))
    return f"{text} lowered the resistance by {fall}, which won back {won} of the fouling."
