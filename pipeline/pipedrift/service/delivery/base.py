"""What `run` and `watch` alike do with their results, whichever store keeps them."""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial

from pipedrift.clients.clock import wall_ms
from pipedrift.clients.health import Health
from pipedrift.config.settings import Settings
from pipedrift.outputs.points import Row
from pipedrift.outputs.receivers import ReceiverClient, open_receiver
from pipedrift.service.declarations.record import Declaration
from pipedrift.service.declarations.view import DeclarationView
from pipedrift.service.delivery.latest import LatestResults
from pipedrift.service.delivery.notifier import Notifier
from pipedrift.service.delivery.outbox import Outbox
from pipedrift.service.telemetry import Telemetry

log = logging.getLogger(__name__)

_LAST_NOTICES_SECONDS = 5.0  # at a stop; what is left goes into the checkpoints


class BaseDelivery(ABC):
    """The results behind the page and the API, and the notices for the receivers.

    Attributes:
        is_owner: Asked before each notice and each request to InfluxDB, which wait while it says
            False. A worker replaces it with its own test of whether it still has its sections.
    """

    def __init__(self, settings: Settings, health: Health, telemetry: Telemetry) -> None:
        self.settings, self.health, self.telemetry = settings, health, telemetry
        self.is_owner: Callable[[], bool] = lambda: True
        self.declarations = DeclarationView(settings, health)
        self.latest = LatestResults(self.declarations)
        self._clients = _open_receivers(settings)
        self.outbox = Outbox(
            [client.label for client in self._clients],
            round(settings.kafka.straggler_wait * 1000),
            round(settings.input.lateness * 1000),
            lambda alert: bool(self.declarations.shelving(alert, wall_ms())),
        )
        self._closed = threading.Event()

    @abstractmethod
    def history(self, row_type: type[Row], section: str, since: int) -> Iterator[Row]:
        """A section's results from a time on, oldest first. Raises ServerError."""

    @abstractmethod
    def save_declaration(self, declaration: Declaration, value: bytes | None) -> None:
        """Return once it is stored; None withdraws it. Raises PipedriftError."""

    def drain(self) -> None:
        """Wait a little for the receivers."""
        self.outbox.wait_until_sent(_LAST_NOTICES_SECONDS)

    def close(self) -> None:
        """End the tasks."""
        self._closed.set()
        for label in self.outbox.receivers:
            if waiting := self.outbox.waiting(label):
                log.warning("%d notices for %s are saved for the next start", waiting, label)

    def _notifiers(self) -> dict[str, Callable[[], None]]:
        tasks: dict[str, Callable[[], None]] = {}
        for client in self._clients:
            failures = self.telemetry.write_failures
            notifier = Notifier(client, self.outbox, self.health, failures, lambda: self.is_owner())
            tasks[f"notify {client.label}"] = partial(notifier.run, self._closed)
        return tasks


def _open_receivers(settings: Settings) -> list[ReceiverClient]:
    """Two with one label would take each other's notices, so the later gets a number."""
    clients = list(map(open_receiver, settings.receiver))
    labels = [client.label for client in clients]
    for place, client in enumerate(clients):
        if earlier := labels[:place].count(client.label):
            client.label += f"-{earlier + 1}"
    return clients
