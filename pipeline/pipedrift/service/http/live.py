"""The report, live: the fleet from Kafka, and each section's history from InfluxDB."""

import threading
import time
from urllib.parse import urlencode

from pipedrift.clients.influx import Influx
from pipedrift.config.settings import Settings
from pipedrift.engine.results import Alert, Estimate, Sample, Window
from pipedrift.errors import ServerError
from pipedrift.outputs.points import read_rows
from pipedrift.report.digest import Digest
from pipedrift.service.fleet import Fleet
from pipedrift.service.shared import wall_ms

_DETAILED = 3
_FRESH_SECONDS, _KEPT_PAGES = 5.0, 20


class LivePages:
    def __init__(self, settings: Settings, fleet: Fleet) -> None:
        self._settings, self._fleet = settings, fleet
        self._influx = Influx(settings.influxdb)
        # One page at a time, and none twice in a row: a wall of screens must not slow the stream.
        self._lock = threading.Lock()
        self._recent: dict[str | None, tuple[float, str]] = {}

    def page(self, section: str | None) -> str:
        """One section, or the fleet with the charts of its worst sections."""
        with self._lock:
            made, text = self._recent.get(section, (0.0, ""))
            if not text or time.monotonic() - made > _FRESH_SECONDS:
                if len(self._recent) >= _KEPT_PAGES:
                    self._recent.clear()
                text = self._render(section)
                self._recent[section] = time.monotonic(), text
            return text

    def _render(self, section: str | None) -> str:
        from pipedrift.report.page import render, urgency

        names = [section] if section else self._settings.sections_by_id
        fleet = sorted(map(self._present, names), key=urgency)
        note = "Live; this page reloads every minute."
        try:
            for digest in fleet[:_DETAILED]:
                self._add_history(digest)
        except ServerError as error:
            note += f" The charts lack their history: {error}"
        return render(
            fleet, fleet[:_DETAILED], note, lambda name: f"./?{urlencode({'section': name})}"
        )

    def _present(self, name: str) -> Digest:
        digest = Digest(self._settings.sections_by_id[name], latest=self._fleet.estimate(name))
        for alert in self._fleet.open_alerts(name):
            digest.add_alert(alert)
        return digest

    def _add_history(self, digest: Digest) -> None:
        name, latest, influx = digest.section.id, digest.latest, self._influx
        end = latest.time if latest and latest.time else wall_ms()
        since = max(end - round(self._settings.http.history * 1000), 0)
        for estimate in read_rows(influx, Estimate, name, since):
            digest.add_estimate(estimate)
        digest.latest = latest
        digest.samples.extend(read_rows(influx, Sample, name, since))
        for window in read_rows(influx, Window, name, since):
            digest.add_window(window)
            digest.verdicts[window.verdict] += 1
        # What is open is for Kafka to say; InfluxDB adds the alerts that have ended.
        past = list(read_rows(influx, Alert, name, since))
        ended = {alert.id for alert in past if alert.state == "resolved"}
        for alert in past:
            if alert.id in ended:
                digest.add_alert(alert)
        digest.episodes = dict(sorted(digest.episodes.items(), key=lambda pair: pair[1].fired.time))
