"""Every section's latest estimate and open alerts, whichever worker runs it."""

from contextlib import closing
from typing import Any

import msgspec

from pipedrift.clients.health import Health
from pipedrift.config.kafka import KafkaSettings
from pipedrift.engine.results import Alert, Estimate
from pipedrift.outputs.documents import row_of
from pipedrift.service.kafka import Reader
from pipedrift.service.topics import Topics

TASK = "read the fleet's results"


class Fleet:
    """Follows the two compacted result topics. Values are decoded only when asked for."""

    def __init__(self) -> None:
        self.is_loaded = False
        self._estimates: dict[bytes | None, bytes | None] = {}
        self._alerts: dict[bytes | None, bytes | None] = {}

    def estimate(self, section: str) -> Estimate | None:
        return next(iter(self._rows(self._estimates, section, Estimate)), None)

    def open_alerts(self, section: str) -> list[Alert]:
        return self._rows(self._alerts, section, Alert)

    def follow(self, kafka: KafkaSettings, topics: Topics, health: Health) -> None:
        tables = {topics.estimates: self._estimates, topics.open_alerts: self._alerts}
        partitions = [(topic, number) for topic in tables for number in range(topics.partitions)]
        with closing(health.retry(TASK, lambda: Reader(kafka))) as reader:
            starts = health.retry(TASK, lambda: reader.beginnings(partitions))
            ends = health.retry(TASK, lambda: reader.ends(partitions))
            reader.follow(starts)

            def step() -> None:
                for (topic, _), messages in reader.poll(0.5, 5000).items():
                    tables[topic].update((message.key, message.value) for message in messages)
                self.is_loaded = self.is_loaded or all(
                    reader.position(p) >= ends[p] for p in partitions
                )

            while not health.stopping.is_set():
                health.retry(TASK, step)

    @staticmethod
    def _rows(table: dict[bytes | None, bytes | None], section: str, row_type: Any) -> list[Any]:
        try:
            found = msgspec.json.decode(table.get(section.encode()) or b"[]")
            return [
                row_of(each, row_type) for each in (found if isinstance(found, list) else [found])
            ]
        except (msgspec.DecodeError, ValueError, TypeError, AttributeError):
            return []  # another program's message; the section's next result replaces it
