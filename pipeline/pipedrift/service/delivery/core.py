"""All that a worker does with its results, put together."""

import logging
import threading
from collections.abc import Callable, Iterable
from functools import partial

from pipedrift.clients.health import Health
from pipedrift.config.settings import Settings
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.outputs.receivers import ReceiverClient, open_receiver
from pipedrift.service.declarations.register import Register
from pipedrift.service.delivery.forwarder import Forwarder
from pipedrift.service.delivery.latest import LatestResults
from pipedrift.service.delivery.notifier import Notifier
from pipedrift.service.delivery.outbox import Outbox
from pipedrift.service.delivery.writer import Writer
from pipedrift.service.kafka import Producer
from pipedrift.service.mirror import follow
from pipedrift.service.telemetry import Telemetry
from pipedrift.service.topics import Topics

log = logging.getLogger(__name__)

_LAST_NOTICES_SECONDS = 5.0  # at a stop; what is left goes into the checkpoints


class Delivery:
    """It needs no Kafka until `tasks` is called.

    Attributes:
        is_owner: Asked before each notice and each request to InfluxDB, which wait while it says
            False. The worker replaces it with its own test of whether it still has its sections.
    """

    def __init__(self, settings: Settings, health: Health, telemetry: Telemetry) -> None:
        self.settings, self.health, self.telemetry = settings, health, telemetry
        self.is_owner: Callable[[], bool] = lambda: True
        self._clients = _open_receivers(settings)
        self.outbox = Outbox(
            [client.label for client in self._clients],
            round(settings.kafka.straggler_wait * 1000),
            round(settings.input.lateness * 1000),
        )
        self.declarations = Register(health)
        self.latest = LatestResults(self.declarations)
        self._closed = threading.Event()
        for stage in ("routing", "identifying"):
            health.beat(stage)

    def tasks(self, topics: Topics) -> dict[str, Callable[[], None]]:
        """What is to run until `close`, each in a thread of its own, by name."""
        settings, health, closed = self.settings, self.health, self._closed
        self.topics = topics

        def is_owner() -> bool:
            return self.is_owner()

        self._forwarder = Forwarder(settings, topics, health, self.telemetry, is_owner, closed)
        mirrors = self.latest.mirrors(topics) | {topics.declarations: self.declarations}
        if not settings.http.enabled:
            del mirrors[topics.estimates], mirrors[topics.open_alerts]
        tasks: dict[str, Callable[[], None]] = {
            "forward": self._forwarder.run,
            "mirror": partial(
                follow, settings.kafka, mirrors, topics.partitions, health, closed.is_set
            ),
        }
        for client in self._clients:
            failures = self.telemetry.write_failures
            notifier = Notifier(client, self.outbox, health, failures, is_owner)
            tasks[f"notify {client.label}"] = partial(notifier.run, closed)
        return tasks

    def writer(self, producer: Producer) -> Writer:
        """For the thread that runs the engines."""
        return Writer(self.topics, producer, self.outbox, self.telemetry, self._published_cycles)

    def own(self, partitions: Iterable[int]) -> None:
        """Copy the points of these partitions to InfluxDB from now on, and of no others."""
        self._forwarder.own(partitions)

    def drain(self) -> None:
        """Wait for InfluxDB as long as `health` allows, and a little for the receivers."""
        self._forwarder.drain()
        self.outbox.wait_until_sent(_LAST_NOTICES_SECONDS)

    def close(self) -> None:
        """End the tasks."""
        self._closed.set()
        for label in self.outbox.receivers:
            if waiting := self.outbox.waiting(label):
                log.warning("%d notices for %s are saved for the next start", waiting, label)

    def _published_cycles(self, section: str) -> list[Cycle]:
        self.latest.mirrors(self.topics)[self.topics.cycles].wait_until_loaded(self.health)
        return self.latest.cycles(section)


def _open_receivers(settings: Settings) -> list[ReceiverClient]:
    """Two with one label would take each other's notices, so the later gets a number."""
    clients = list(map(open_receiver, settings.receiver))
    labels = [client.label for client in clients]
    for place, client in enumerate(clients):
        if earlier := labels[:place].count(client.label):
            client.label += f"-{earlier + 1}"
    return clients
