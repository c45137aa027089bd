"""The delivery of `run`, which keeps its results in Kafka."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial

from pipedrift.clients.health import Health
from pipedrift.clients.influx import Influx
from pipedrift.config.settings import Settings
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.outputs.points import Row, read_rows
from pipedrift.service.declarations.client import send_to_topic
from pipedrift.service.declarations.record import Declaration
from pipedrift.service.delivery.base import BaseDelivery
from pipedrift.service.delivery.forwarder import Forwarder
from pipedrift.service.delivery.result_topics import ResultTopics
from pipedrift.service.delivery.writer import Writer
from pipedrift.service.kafka import Producer
from pipedrift.service.telemetry import Telemetry
from pipedrift.service.topic_view import follow
from pipedrift.service.topics import Topics


class Delivery(BaseDelivery):
    """It needs no Kafka until `tasks` is called."""

    def __init__(self, settings: Settings, health: Health, telemetry: Telemetry) -> None:
        super().__init__(settings, health, telemetry)
        for stage in ("routing", "identifying"):
            health.beat(stage)

    def tasks(self, topics: Topics) -> dict[str, Callable[[], None]]:
        """What is to run until `close`, each in a thread of its own, by name."""
        settings, health, closed = self.settings, self.health, self._closed
        self.topics = topics
        self._forwarder = Forwarder(
            settings, topics, health, self.telemetry, lambda: self.is_owner(), closed
        )
        views = {getattr(topics, kind): each for kind, each in self.latest.views.items()}
        if not (settings.http.enabled or settings.line):
            del views[topics.estimates], views[topics.open_alerts]
        return {
            "forward": self._forwarder.run,
            "views": partial(
                follow, settings.kafka, views, topics.partitions, health, closed.is_set
            ),
            **self._notifiers(),
        }

    def writer(self, producer: Producer) -> Writer:
        """For the thread that runs the engines."""
        store = ResultTopics(self.topics, producer)
        return Writer(store, self.outbox, self.telemetry, self._published_cycles)

    def history(self, row_type: type[Row], section: str, since: int) -> Iterator[Row]:
        return read_rows(self._influx, row_type, section, since)

    def save_declaration(self, declaration: Declaration, value: bytes | None) -> None:
        send_to_topic(self.settings, self.topics, declaration, value)

    def own(self, partitions: Iterable[int]) -> None:
        """Copy the points of these partitions to InfluxDB from now on, and of no others."""
        self._forwarder.own(partitions)

    def drain(self) -> None:
        """Wait for InfluxDB as long as `health` allows, and a little for the receivers."""
        self._forwarder.drain()
        super().drain()

    @cached_property
    def _influx(self) -> Influx:
        return Influx(self.settings.influxdb)

    def _published_cycles(self, section: str) -> list[Cycle]:
        self.latest.views["cycles"].wait_until_loaded(self.health)
        return self.latest.cycles(section)
