"""The report, live: the fleet from Kafka, and each section's history from InfluxDB."""

import threading
import time
from collections.abc import Iterator
from itertools import islice
from urllib.parse import urlencode

from pipedrift.clients.clock import wall_ms
from pipedrift.clients.influx import Influx
from pipedrift.config.settings import Settings
from pipedrift.engine.results import Alert, Estimate, Sample, Window
from pipedrift.errors import ServerError
from pipedrift.outputs.files import Row
from pipedrift.outputs.points import read_rows
from pipedrift.report.excerpt import Excerpt
from pipedrift.service.delivery.latest import LatestResults

_DETAILED = 3  # each costs four queries of InfluxDB
_FRESH_SECONDS, _KEPT_PAGES = 5.0, 20
_ROWS_AT_ONCE = 5000  # of a history, which is thinned as it is read


class LivePages:
    """Renders the pages, for any number of threads."""

    def __init__(self, settings: Settings, latest: LatestResults) -> None:
        self._settings, self._latest = settings, latest
        self._influx = Influx(settings.influxdb)
        # One page at a time, and none twice in a row: a wall of screens must not slow the stream.
        self._lock = threading.Lock()
        self._recent: dict[str | None, tuple[float, str]] = {}

    def page(self, section: str | None) -> str:
        """One section, or the fleet with the charts of its foremost sections."""
        with self._lock:
            made, text = self._recent.get(section, (0.0, ""))
            if not text or time.monotonic() - made > _FRESH_SECONDS:
                if len(self._recent) >= _KEPT_PAGES:
                    self._recent.clear()
                text = self._render(section)
                self._recent[section] = time.monotonic(), text
            return text

    def _render(self, section: str | None) -> str:
        from pipedrift.report.page import foremost, ranked, render

        names = [section] if section else self._settings.sections_by_id
        fleet = ranked([self._present(name) for name in names])
        detailed = foremost(fleet, _DETAILED)
        note = "Live; this page reloads every minute unless a chart is zoomed."
        for excerpt in detailed:
            excerpt.add_cycles(self._latest.cycles(excerpt.section.id))
            for alert in excerpt.alerts.open:
                if seen := self._latest.acknowledgement(alert):
                    excerpt.acknowledgements[alert.id] = seen.time, seen.note
        try:
            for excerpt in detailed:
                self._add_history(excerpt)
        except ServerError as error:
            note += f" The charts lack their history: {error}"
        return render(fleet, detailed, (), note, lambda name: f"./?{urlencode({'section': name})}")

    def _present(self, name: str) -> Excerpt:
        excerpt = Excerpt(self._settings.sections_by_id[name])
        excerpt.latest = self._latest.estimate(name)
        for alert in self._latest.open_alerts(name):
            excerpt.alerts.add(alert)
        return excerpt

    def _add_history(self, excerpt: Excerpt) -> None:
        name, latest, influx = excerpt.section.id, excerpt.latest, self._influx
        end = latest.time if latest and latest.time else wall_ms()
        since = max(end - round(self._settings.http.history * 1000), 0)
        for estimates in _in_lists(read_rows(influx, Estimate, name, since)):
            excerpt.estimates.add(estimates)
        excerpt.latest_samples.extend(read_rows(influx, Sample, name, since))
        for windows in _in_lists(read_rows(influx, Window, name, since)):
            excerpt.add_windows(windows)
            excerpt.verdicts.update(window.verdict for window in windows)
        # What is open is for Kafka to say; InfluxDB adds the alerts that have ended.
        past = list(read_rows(influx, Alert, name, since))
        ended = {alert.id for alert in past if alert.state == "resolved"}
        for alert in past:
            if alert.id in ended:
                excerpt.alerts.add(alert)


def _in_lists(rows: Iterator[Row]) -> Iterator[list[Row]]:
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        yield some
