"""A replay's lines: a row for each day, from their sections' last results of that day."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

from pipedrift.config.settings import Settings
from pipedrift.engine.alerting.cleaning import cleaning_due
from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.lines import line_estimate
from pipedrift.engine.results import Estimate, Results
from pipedrift.notation.times import DAY_MS

_ByDay = dict[tuple[str, int], Any]


def _last_of_each_day(sections: Collection[str], results: Results, last: bool) -> list[_ByDay]:
    tables: tuple[list[Any], ...] = (
        results.estimates,
        [each for each in results.cycles if each.state == "open"],
    )
    return [
        {(x.section, x.time // DAY_MS): x for x in rows if x.section in sections} for rows in tables
    ]


class LineRecord:
    """A sink that computes at the end, since a line's sections may run in different processes."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._estimates: _ByDay = {}
        self._cycles: _ByDay = {}

    def write(self, results: Results) -> None:
        self.take(_last_of_each_day(self._settings.line_of, results, False))

    def condenser(self, sections: Sequence[str]) -> Callable[[Results, bool], list[_ByDay]]:
        """See `offline.sinks.SplitSink`."""
        return partial(_last_of_each_day, set(self._settings.line_of))

    def take(self, condensed: list[_ByDay]) -> None:
        self._estimates |= condensed[0]
        self._cycles |= condensed[1]

    def close(self) -> None:
        """There is nothing to release."""

    def results(self) -> Results:
        """The lines' rows, and their `cleaning_due`, which is the first section's alert."""
        settings, results, days = self._settings, Results(), defaultdict(set)
        for name, day in self._estimates:
            days[settings.line_of[name].id].add(day)
        for line in settings.line:
            estimates: dict[str, Estimate] = {}
            cycles: dict[str, Cycle] = {}
            first = settings.sections_by_id[line.sections[0]]
            alerts, announced = OpenAlerts(first.id), 0
            for day in sorted(days[line.id]):
                for latest, by_day in (estimates, self._estimates), (cycles, self._cycles):
                    latest.update({x: by_day[x, day] for x in line.sections if (x, day) in by_day})
                if row := line_estimate(settings, line, estimates, cycles):
                    results.lines.append(row)
                    notice = settings.alerts_for(first).cleaning_notice
                    announced = cleaning_due(alerts, announced, notice, row, row.time or 0)
            results.alerts += alerts.take()
        return results
