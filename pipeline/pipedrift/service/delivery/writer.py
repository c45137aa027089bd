"""Hand one batch of results to the outbox, the points topic and the result topics."""

import logging
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Protocol

import msgspec

from pipedrift.clients.clock import wall_ms
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.results import Alert, Estimate, Results
from pipedrift.outputs import points
from pipedrift.outputs.documents import document
from pipedrift.outputs.points import Change
from pipedrift.service.delivery import point_queue
from pipedrift.service.delivery.latest import cycle_key
from pipedrift.service.delivery.outbox import Outbox
from pipedrift.service.kafka import Producer
from pipedrift.service.logs import Throttle
from pipedrift.service.telemetry import Telemetry
from pipedrift.service.topics import Topics

log = logging.getLogger(__name__)


class SectionStates(Protocol):
    """Where sections stand once the results are in, as an `Engine` tells it."""

    def latest_estimate(self, section: str) -> Estimate | None: ...

    def open_alerts(self, section: str) -> list[Alert]: ...

    def cycles(self, section: str) -> list[Cycle]: ...


class Writer:
    """For the thread that owns `producer`. Each method returns once Kafka holds what it sent."""

    def __init__(
        self,
        topics: Topics,
        producer: Producer,
        outbox: Outbox,
        telemetry: Telemetry,
        published_cycles: Callable[[str], list[Cycle]],
    ) -> None:
        self._topics, self._producer = topics, producer
        self._outbox, self._telemetry = outbox, telemetry
        self._published_cycles, self._throttle = published_cycles, Throttle()

    def write(
        self, results: Results, states: SectionStates, repeated: Container[tuple[str, str]] = ()
    ) -> None:
        """Count and publish what a call to the engine gave.

        `repeated` has the id and the state of alerts that were told already. Only their points are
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
        for alert in news:
            log.info("%s: %s %s. %s", alert.section, alert.kind, alert.state, alert.message)
            telemetry.alerts[alert.kind, alert.state] += 1
            self._outbox.add(alert, wall_ms())
            self._send(self._topics.alerts, alert.section, document(alert))
        self._queue_points(results)
        telemetry.last_sample.update((sample.section, sample.time) for sample in results.samples)
        self._publish_estimates(states, {each.section for each in results.estimates})
        self._publish_open_alerts(states, {alert.section for alert in results.alerts})
        self._publish_cycles(results.cycles)
        self._producer.flush()

    def announce(self, sections: Sequence[str], states: SectionStates) -> None:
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
        self._producer.flush()

    def _queue_points(self, results: Results) -> None:
        changes: defaultdict[str, list[Change]] = defaultdict(list)
        cycles: defaultdict[str, list[Cycle]] = defaultdict(list)
        for row in points.rows(results):
            changes[row.section].append(points.line(row))
        for cycle in results.cycles:
            cycles[cycle.section].append(cycle)
        for section, rows in cycles.items():
            changes[section] += points.cycle_changes(rows)
        by_partition: defaultdict[int, list[Change]] = defaultdict(list)
        for section, own in changes.items():
            by_partition[self._topics.partition_of(section)] += own
        for number, together in by_partition.items():
            for value in point_queue.batches(together, self._topics.value_bytes):
                self._producer.send(self._topics.points, value, None, number)

    def _publish_estimates(self, states: SectionStates, sections: Iterable[str]) -> None:
        for section in sections:
            estimate = states.latest_estimate(section)
            self._send(self._topics.estimates, section, estimate and document(estimate))

    def _publish_open_alerts(self, states: SectionStates, sections: Iterable[str]) -> None:
        for section in sections:
            alerts = list(map(document, states.open_alerts(section)))
            self._send(self._topics.open_alerts, section, alerts or None)

    def _publish_cycles(self, cycles: Iterable[Cycle]) -> None:
        for key, cycle in {cycle_key(each): each for each in cycles}.items():
            value = None if cycle.state == "withdrawn" else document(cycle)
            self._send(self._topics.cycles, cycle.section, value, key)

    def _send(self, topic: str, section: str, value: object, key: bytes | None = None) -> None:
        data = None if value is None else msgspec.json.encode(value)
        self._producer.send(
            topic, data, key or section.encode(), self._topics.partition_of(section)
        )


def _corrections(published: list[Cycle], restored: list[Cycle]) -> list[Cycle]:
    """What was published may be ahead of the checkpoint, as with a cleaning since withdrawn."""
    starts = {cycle.start_time for cycle in restored}
    stale = [
        msgspec.structs.replace(cycle, state="withdrawn")
        for cycle in published
        if starts and cycle.start_time > min(starts) and cycle.start_time not in starts
    ]
    return [*stale, *(cycle for cycle in restored if cycle not in published)]
