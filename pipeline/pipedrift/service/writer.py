"""Hand one batch of results to the receivers, InfluxDB and the result topics."""

import logging
from collections.abc import Callable, Iterable

import msgspec

from pipedrift.clients.influx import Influx
from pipedrift.engine.results import Results
from pipedrift.errors import ServerError
from pipedrift.outputs import points
from pipedrift.outputs.documents import document
from pipedrift.service.kafka import Producer
from pipedrift.service.logs import Throttle
from pipedrift.service.shard import Shard
from pipedrift.service.shared import Shared, wall_ms
from pipedrift.service.topics import Topics

log = logging.getLogger(__name__)


class Writer:
    """`meanwhile` is called again and again while InfluxDB is away."""

    def __init__(
        self,
        shared: Shared,
        topics: Topics,
        influx: Influx,
        producer: Producer,
        meanwhile: Callable[[], None],
    ) -> None:
        self._shared, self._topics, self._influx = shared, topics, influx
        self._producer, self._meanwhile = producer, meanwhile
        self._throttle = Throttle()

    def write(self, shard: Shard, results: Results) -> None:
        """Returns once InfluxDB and Kafka hold all of it."""
        shared = self._shared
        shared.tally.write(results)
        if (late := results.dropped["late"]) and self._throttle.allows("late"):
            log.warning("%d readings came after their window had closed; see input.lateness", late)
        if not (results.windows or results.alerts):
            return
        for alert in results.alerts:
            log.info("%s: %s %s. %s", alert.section, alert.kind, alert.state, alert.message)
            shared.alerts[alert.kind, alert.state] += 1
            shared.outbox.add(alert, wall_ms())
            self._send(self._topics.alerts, alert.section, document(alert))
        self._write_points(points.lines(results))
        shared.last_sample.update((sample.section, sample.time) for sample in results.samples)
        self._publish_estimates(shard, dict.fromkeys(each.section for each in results.estimates))
        self._publish_open_alerts(shard, dict.fromkeys(alert.section for alert in results.alerts))
        self._producer.flush()

    def announce(self, shard: Shard) -> None:
        """Bring the compacted topics in line with the state that was just restored."""
        for section in shard.engine.section_ids:
            if estimate := shard.engine.latest_estimate(section):
                self._shared.tally.estimates[section] = estimate
                self._shared.last_sample[section] = estimate.time or 0
        self._publish_estimates(shard, shard.restored)
        self._publish_open_alerts(shard, shard.restored)
        self._producer.flush()

    def _write_points(self, lines: list[str]) -> None:
        shared = self._shared

        def attempt() -> list[tuple[str, str]]:
            try:
                return self._influx.write(lines)
            except ServerError:
                shared.write_failures["influxdb"] += 1
                raise

        rejected = shared.health.retry("write to InfluxDB", attempt, self._meanwhile)
        shared.points_written += len(lines) - len(rejected)
        shared.points_rejected += len(rejected)
        for line, detail in rejected:
            shared.tally.skipped["points that InfluxDB rejected"] += 1
            self._topics.set_aside(
                self._producer, line.encode(), None, reason="rejected_point", detail=detail
            )
            if self._throttle.allows("rejected"):
                log.warning(
                    "InfluxDB rejects a point, which goes to %s: %s",
                    self._topics.dead_letters,
                    detail,
                )

    def _publish_estimates(self, shard: Shard, sections: Iterable[str]) -> None:
        for section in sections:
            estimate = shard.engine.latest_estimate(section)
            self._send(self._topics.estimates, section, estimate and document(estimate))

    def _publish_open_alerts(self, shard: Shard, sections: Iterable[str]) -> None:
        for section in sections:
            alerts = list(map(document, shard.engine.open_alerts(section)))
            self._send(self._topics.open_alerts, section, alerts or None)

    def _send(self, topic: str, section: str, value: object) -> None:
        data = None if value is None else msgspec.json.encode(value)
        self._producer.send(topic, data, section.encode(), self._topics.partition_of(section))
