"""Hand one batch of results to the outbox and the store."""

import logging
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Protocol

import msgspec

from pipedrift.clients.clock import wall_ms
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.results import Results
from pipedrift.outputs import points
from pipedrift.outputs.documents import document
from pipedrift.outputs.points import Change
from pipedrift.report.outages import by_outage, for_all, outage_key
from pipedrift.service.delivery.latest import SectionStates, cycle_key
from pipedrift.service.delivery.outbox import Outbox
from pipedrift.service.logs import Throttle
from pipedrift.service.telemetry import Telemetry

log = logging.getLogger(__name__)


class ResultStore(Protocol):
    """Kafka's topics, or the SQLite file of `watch`."""

    takes_points: bool  # for InfluxDB

    def publish(self, kind: str, section: str, key: bytes, value: bytes | None) -> None:
        """`kind` names a topic in `Topics`. None removes the key."""

    def queue_points(self, changes: Mapping[str, list[Change]]) -> None:
        """By section."""

    def flush(self) -> None: ...


class Writer:
    """For one thread. Each method ends by flushing the store."""

    def __init__(
        self,
        store: ResultStore,
        outbox: Outbox,
        telemetry: Telemetry,
        published_cycles: Callable[[str], list[Cycle]],
    ) -> None:
        self._store, self._outbox, self._telemetry = store, outbox, telemetry
        self._published_cycles, self._throttle = published_cycles, Throttle()

    def write(
        self, results: Results, states: SectionStates, repeated: Container[tuple[str, str]] = ()
    ) -> None:
        """Count and publish what a call to the engine gave.

        `repeated` has the id and the state of alerts that were sent early. Only their points are
        written again.
        """
        telemetry = self._telemetry
        news = [alert for alert in results.alerts if (alert.id, alert.state) not in repeated]
        telemetry.tally.write(msgspec.structs.replace(results, alerts=news))
        if (late := results.dropped["late"]) and self._throttle.allows("late"):
            log.warning(
                "%d readings came after their window had closed; they are kept as dead letters. "
                "See kafka.backfill_wait",
                late,
            )
        outages = by_outage(news)
        for alert in news:
            log.info("%s: %s %s. %s", alert.section, alert.kind, alert.state, alert.message)
            telemetry.alerts[alert.kind, alert.state] += 1
            self._outbox.add(for_all(alert, outages[outage_key(alert)]), wall_ms())
            self._send("alerts", alert.section, document(alert))
        self._queue_points(results)
        telemetry.last_sample.update((sample.section, sample.time) for sample in results.samples)
        self._publish_estimates(states, {each.section for each in results.estimates})
        self._publish_open_alerts(states, {alert.section for alert in results.alerts})
        self._publish_cycles(results.cycles)
        self._store.flush()

    def republish(self, sections: Sequence[str], states: SectionStates) -> None:
        """Bring the compacted topics in line with the state that was just restored."""
        for section in sections:
            if estimate := states.latest_estimate(section):
                self._telemetry.tally.estimates[section] = estimate
                self._telemetry.last_sample[section] = estimate.time or 0
        self._publish_estimates(states, sections)
        self._publish_open_alerts(states, sections)
        cycles = [
            cycle
            for section in sections
            for cycle in _corrections(self._published_cycles(section), states.cycles(section))
        ]
        self._queue_points(Results(cycles=cycles))
        self._publish_cycles(cycles)
        self._store.flush()

    def _queue_points(self, results: Results) -> None:
        if not self._store.takes_points:
            return
        changes: defaultdict[str, list[Change]] = defaultdict(list)
        cycles: defaultdict[str, list[Cycle]] = defaultdict(list)
        for row in points.rows(results):
            changes[row.section].append(points.line(row))
        for cycle in results.cycles:
            cycles[cycle.section].append(cycle)
        for section, rows in cycles.items():
            changes[section] += points.cycle_changes(rows)
        self._store.queue_points(changes)

    def _publish_estimates(self, states: SectionStates, sections: Iterable[str]) -> None:
        for section in sections:
            estimate = states.latest_estimate(section)
            self._send("estimates", section, estimate and document(estimate))

    def _publish_open_alerts(self, states: SectionStates, sections: Iterable[str]) -> None:
        for section in sections:
            alerts = list(map(document, states.open_alerts(section)))
            self._send("open_alerts", section, alerts or None)

    def _publish_cycles(self, cycles: Iterable[Cycle]) -> None:
        for key, cycle in {cycle_key(each): each for each in cycles}.items():
            value = None if cycle.state == "withdrawn" else document(cycle)
            self._send("cycles", cycle.section, value, key)

    def _send(self, kind: str, section: str, value: object, key: bytes | None = None) -> None:
        data = None if value is None else msgspec.json.encode(value)
        self._store.publish(kind, section, key or section.encode(), data)


def _corrections(published: list[Cycle], restored: list[Cycle]) -> list[Cycle]:
    """What was published may be ahead of the checkpoint, as with a cleaning since withdrawn."""
    starts = {cycle.start_time for cycle in restored}
    stale = [
        msgspec.structs.replace(cycle, state="withdrawn")
        for cycle in published
        if starts and cycle.start_time > min(starts) and cycle.start_time not in starts
    ]
    return [*stale, *(cycle for cycle in restored if cycle not in published)]
