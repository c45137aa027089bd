"""The summary printed after every run: what was read, used and set aside, and why."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from pipedrift.config.pipeline.section import Section
from pipedrift.config.settings import Settings
from pipedrift.engine.costs.ranking import ranked_ids
from pipedrift.engine.results import VERDICT_MEANINGS, Estimate, Results, Verdict
from pipedrift.errors import PipedriftError
from pipedrift.inputs.intake import Intake
from pipedrift.notation.text import counted, listing
from pipedrift.notation.times import rfc3339
from pipedrift.report import wording
from pipedrift.report.excerpt import AlertLog

_log = logging.getLogger(__name__)
_SECTIONS_SHOWN = 20
_ALERTS_SHOWN = 10


def _counted_only(results: Results, last: bool) -> Results:
    latest = {estimate.section: estimate for estimate in results.estimates}
    return Results(
        estimates=list(latest.values()),
        alerts=results.alerts,
        verdicts=results.verdicts,
        dropped=results.dropped,
        failures=results.failures,
        tracebacks=results.tracebacks,
    )


@dataclass
class Tally(Intake):
    """Counts of one run. It is a sink: `write` takes the engine's results."""

    verdicts: defaultdict[str, Counter[Verdict]] = field(
        default_factory=lambda: defaultdict(Counter)
    )
    estimates: dict[str, Estimate] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    tracebacks: dict[str, str] = field(default_factory=dict)
    _alerts: defaultdict[str, AlertLog] = field(
        default_factory=lambda: defaultdict(lambda: AlertLog(_ALERTS_SHOWN))
    )

    def write(self, results: Results) -> None:
        self.set_aside.update(results.dropped)
        for (section, verdict), number in results.verdicts.items():
            self.verdicts[section][verdict] += number
        self.estimates |= {
            estimate.section: estimate for estimate in (*results.estimates, *results.lines)
        }
        self.failures |= results.failures
        self.tracebacks |= results.tracebacks
        for alert in results.alerts:
            self._alerts[alert.section].add(alert)

    take = write

    def condenser(self, sections: Sequence[str]) -> Callable[[Results, bool], Results]:
        """See `offline.sinks.SplitSink`."""
        return _counted_only

    def close(self) -> None:
        """There is nothing to release."""

    def text(self, settings: Settings, sections: Iterable[str] | None = None) -> str:
        """The closing summary, for all sections or those ids."""
        ids = list(settings.sections_by_id if sections is None else sections)
        lines = list(self.input_lines())
        if conflicts := self.set_aside["conflicting_duplicate"]:
            lines.append(
                f"Warning: {counted(conflicts, 'reading')} had the tag and time of another, but "
                "not its value; the highest was kept. Check for exports that overlap."
            )
        if len(ids) > _SECTIONS_SHOWN:
            ids.sort(key=self._urgency)
        silent = self.silent_tags(settings)
        for name in ids[:_SECTIONS_SHOWN]:
            lines += ["", f"Section {name}"]
            lines += [f"  {x}" for x in self._section_lines(settings.sections_by_id[name], silent)]
        if rest := ids[_SECTIONS_SHOWN:]:
            lines += [
                "",
                f"{counted(len(rest), 'more section')}: "
                f"{sum(name in self.estimates for name in rest):,} with an estimate, "
                f"{sum(map(self._has_open_alert, rest)):,} with an open alert.",
            ]
        return "\n".join(lines)

    def ranking(self, settings: Settings) -> str:
        """The fleet as a table, the most costly section first."""
        ids = ranked_ids(settings, self.estimates.get)
        rows = [["", "Section", *(each.label for each in wording.ranking_figures(None))]]
        for place, name in enumerate(ids[:_SECTIONS_SHOWN], 1):
            *figures, cleaning = wording.ranking_figures(self.estimates.get(name))
            date = f"{cleaning.value} ({cleaning.remark})" if cleaning.remark else cleaning.value
            rows.append([f"{place}.", name, *(each.value for each in figures), date])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if rest := ids[_SECTIONS_SHOWN:]:
            lines.append(f"The report ranks {counted(len(rest), 'more section')}.")
        # Plain signs, for consoles and scripts.
        return "\n".join(["Ranking, dearest first:", *lines]).replace("−", "-").replace("–", "-")

    def raise_failures(self) -> None:
        """Raise if an error stopped any section."""
        if self.failures:
            first = min(self.tracebacks)
            _log.error("Section %s stopped here:\n%s", first, self.tracebacks[first].rstrip())
            reasons = [f"{name}: {reason}" for name, reason in sorted(self.failures.items())]
            raise PipedriftError(
                f"an error stopped {counted(len(reasons), 'section')}:\n"
                + "\n".join(reasons[:_SECTIONS_SHOWN])
            )

    def _has_open_alert(self, section: str) -> bool:
        return bool(self._alerts[section].open)

    def _urgency(self, section: str) -> tuple[bool, bool, float]:
        estimate = self.estimates.get(section)
        change = estimate.excess_resistance or estimate.resistance_change if estimate else None
        return not self._has_open_alert(section), estimate is not None, -(change or 0.0)

    def _section_lines(self, section: Section, silent: set[str]) -> Iterator[str]:
        verdicts = self.verdicts.get(section.id, Counter())
        yield f"{counted(verdicts.total(), 'window')}{':' if verdicts.total() else ''}"
        for verdict, number in sorted((+verdicts).items(), key=lambda pair: (-pair[1], pair[0])):
            yield f"{number:>9,}  {verdict}: {VERDICT_MEANINGS[verdict]}"
        if estimate := self.estimates.get(section.id):
            yield from estimate_lines(section, estimate)
        else:
            lacking = [tag for tag in section.tags if tag in silent]
            yield f"No estimate: {why_no_estimate(section, verdicts, lacking)}"
        if section.id in self.failures:
            yield f"Stopped: {self.failures[section.id]}"
        spans, fired = self._alerts[section.id].spans.values(), self._alerts[section.id].fired
        latest = f", the latest {len(spans)}" if len(spans) < fired else ""
        yield f"{counted(fired, 'alert')}{latest}:" if fired else "No alerts."
        for span in spans:
            alert = span.fired
            state = f"resolved {rfc3339(span.resolved.time)}" if span.resolved else "open"
            yield f"  {rfc3339(alert.time)} {alert.kind} ({state}): {alert.message}"


def estimate_lines(section: Section, estimate: Estimate) -> Iterator[str]:
    """An estimate for a console, in the units of the section's configuration."""
    thin = section.thickness_unit
    when = "" if estimate.time is None else f" at {rfc3339(estimate.time)}"
    samples = counted(estimate.samples, "sample")
    yield f"Estimate{when}: {estimate.status}, from {samples} (95 % intervals)"
    for label, name, suffix, scale, form, unit in (
        ("friction factor", "friction_factor", "", 1, ".5f", ""),
        ("K", "k", "", 1, ".3f", ""),
        ("roughness", "roughness", "_m", 1 / thin.scale, ".3g", f" {thin.symbol}"),
        ("deposit", "deposit", "_m", 1 / thin.scale, ".3g", f" {thin.symbol}"),
        ("above clean", "excess_resistance", "", 100, "+z.1f", " %"),
        ("resistance change", "resistance_change", "", 100, "+z.1f", " %"),
    ):
        value, low, high = (getattr(estimate, name + end + suffix) for end in ("", "_low", "_high"))
        if value is None:
            continue
        line = f"  {label:<18}{value * scale:{form}}{unit}"
        if low is not None and high is not None:
            line += f" ({low * scale:{form}} to {high * scale:{form}})"
        if name == "friction_factor" and estimate.reynolds:
            line += f" at Re {estimate.reynolds:.3g}"
        yield line
    if estimate.resistance_change is not None and estimate.excess_resistance is None:
        yield "  The clean level is unknown, as the record starts fouled. Set clean_roughness."
    if estimate.reason:
        yield f"  {estimate.reason}"
    if not estimate.separable and estimate.friction_factor and section.k is None:
        yield f"  These data do not tell K from roughness. {estimate.advice or ''}".rstrip()


_HINTS: dict[Verdict, str] = {
    "no_data": "Check that the tags cover the same period; `pipedrift check CONFIG FILE` gives "
    "the window and max_age that suit their pace.",
    "excluded": "Check its states against the readings of their tags.",
    "sensor_fault": "Check the sensors' units, min and max.",
    "standstill": "Check the unit of flow and the diameter.",
    "reverse_flow": "Check which end is the inlet.",
    "unsteady": "Try a shorter window.",
    "settling": "Try a longer record, or a shorter settling_time.",
    "unknown_liquid": "The record must last until one line fill has been pumped.",
    "laminar": "Check the units of flow and viscosity, and the diameter.",
    "slack_flow": "Check the elevations, and whether the pressures are gauge or absolute.",
    "flow_imbalance": "Check the meters' units, and list the section's branches.",
}


def why_no_estimate(section: Section, verdicts: Counter[Verdict], lacking: Sequence[str]) -> str:
    """Why a section has no estimate, and what to try."""
    if lacking:
        return f"no good reading of {listing(lacking)} came. Check the tag names."
    if not verdicts.total():
        return (
            f"the readings do not fill one window of {section.window:g} s. "
            "Give a longer record, or set a shorter window."
        )
    verdict, number = verdicts.most_common(1)[0]
    share = f"in {number:,} of {counted(verdicts.total(), 'window')}"
    return f"{share}, {VERDICT_MEANINGS[verdict]}. {_HINTS.get(verdict, '')}".rstrip()
