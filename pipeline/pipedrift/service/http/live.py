"""The report, live: the fleet's latest results, and the history of its foremost sections."""

import threading
import time
from collections.abc import Callable, Iterator
from itertools import islice

from pipedrift.clients.clock import wall_ms
from pipedrift.config.pipeline.section import Section
from pipedrift.engine.results import Alert, Estimate, Sample, Window
from pipedrift.errors import ServerError
from pipedrift.outputs.files import Row
from pipedrift.report.excerpt import Excerpt
from pipedrift.report.situation import Live
from pipedrift.service.delivery.base import BaseDelivery

_DETAILED = 3  # each costs four queries of InfluxDB
_FRESH_SECONDS, _KEPT_PAGES = 5.0, 20
_BAD_FILES_SHOWN = 3
_ROWS_AT_ONCE = 5000  # of a history, which is thinned as it is read


class LivePages:
    """Renders the pages, for any number of threads."""

    def __init__(self, delivery: BaseDelivery, problems: Callable[[], list[str]]) -> None:
        self._delivery, self._problems = delivery, problems
        self._settings, self._latest = delivery.settings, delivery.latest
        # One page at a time, and none twice in a row: a wall of screens must not slow the stream.
        self._lock = threading.Lock()
        self._recent: dict[str | None, tuple[float, str]] = {}

    def page(self, section: str | None) -> str:
        """One section or line, or the fleet with the charts of its foremost sections."""
        with self._lock:
            recent = self._recent  # `forget` may replace it while this page is made
            made, text = recent.get(section, (0.0, ""))
            if not text or time.monotonic() - made > _FRESH_SECONDS:
                if len(recent) >= _KEPT_PAGES:
                    recent.clear()
                text = self._render(section)
                recent[section] = time.monotonic(), text
            return text

    def forget(self) -> None:
        """After a change that the next page must show."""
        self._recent = {}

    def _render(self, section: str | None) -> str:
        from pipedrift.report.page import foremost, ranked, render

        settings = self._settings
        line = settings.line_of.get(section or "")
        names = settings.ids[line.id if line else section] if section else settings.sections_by_id
        fleet = ranked([self._present(name) for name in names])
        own = [each for each in fleet if each.section.id == section]
        detailed = own or foremost(fleet, _DETAILED)
        lines = {
            x.id: row
            for x in settings.line
            if x.sections[0] in names and (row := self._latest.line(settings, x))
        }
        problems, remarks = self._problems(), self._bad_files()
        for excerpt in (x for x in fleet if x in detailed or x.section.id in settings.line_of):
            excerpt.add_cycles(self._latest.cycles(excerpt.section.id))
        try:
            for excerpt in detailed:
                self._add_history(excerpt)
        except ServerError as error:
            remarks.append(f"The charts lack their history: {error}")
        # Another worker's sections are known only by their results.
        newest = max(0, *(self._delivery.telemetry.newest.get(name, 0) for name in names)) or None
        can_write = self._settings.http.write_token is not None
        old_after = max(self._usual_silence(each.section) for each in fleet)
        live = Live(newest, old_after, problems, remarks, can_write)
        return render(settings, fleet, lines, detailed, live=live)

    def _usual_silence(self, section: Section) -> int:
        """As long as its `no_data` alert waits, in ms."""
        lateness = self._settings.input.lateness if section.lateness is None else section.lateness
        no_data = self._settings.alerts_for(section).no_data or 0.0
        return round(1000 * (lateness + max(no_data, 2 * section.window)))

    def _bad_files(self) -> list[str]:
        reasons = list(self._delivery.telemetry.bad_files.values())
        shown = [f"A file is passed over. {reason}" for reason in reasons[:_BAD_FILES_SHOWN]]
        rest = len(reasons) - len(shown)
        return shown + [f"The log names {rest:,} more that are passed over."] * bool(rest)

    def _present(self, name: str) -> Excerpt:
        excerpt = Excerpt(self._settings.sections_by_id[name])
        excerpt.latest = self._latest.latest_estimate(name)
        for alert in self._latest.open_alerts(name):
            excerpt.alerts.add(alert)
            if seen := self._delivery.declarations.acknowledgement(alert):
                excerpt.acknowledgements[alert.id] = seen.time, seen.note
            if shelf := self._delivery.declarations.shelving(alert, wall_ms()):
                excerpt.shelvings[alert.id] = shelf.until_time or 0, shelf.note, shelf.id
        return excerpt

    def _add_history(self, excerpt: Excerpt) -> None:
        name, latest, history = excerpt.section.id, excerpt.latest, self._delivery.history
        end = latest.time if latest and latest.time else wall_ms()
        since = max(end - round(self._settings.http.history * 1000), 0)
        for estimates in _in_lists(history(Estimate, name, since)):
            excerpt.estimates.add(estimates)
        excerpt.latest_samples.extend(history(Sample, name, since))
        for windows in _in_lists(history(Window, name, since)):
            excerpt.add_windows(windows)
            excerpt.verdicts.update(window.verdict for window in windows)
        # What is open is known already; the history adds the alerts that have ended.
        past = list(history(Alert, name, since))
        ended = {alert.id for alert in past if alert.state == "resolved"}
        for alert in past:
            if alert.id in ended:
                excerpt.alerts.add(alert)


def _in_lists(rows: Iterator[Row]) -> Iterator[list[Row]]:
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        yield some
