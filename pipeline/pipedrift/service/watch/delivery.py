"""The delivery of `watch`, which keeps its results in SQLite."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from itertools import chain

from pipedrift.clients.health import Health
from pipedrift.clients.influx import Influx
from pipedrift.config.settings import Settings
from pipedrift.engine.results import Results
from pipedrift.errors import ServerError
from pipedrift.outputs import points
from pipedrift.outputs.points import Change, Row
from pipedrift.service.declarations.client import DeclarationClient
from pipedrift.service.declarations.record import Declaration
from pipedrift.service.delivery import point_queue
from pipedrift.service.delivery.base import BaseDelivery
from pipedrift.service.logs import Throttle
from pipedrift.service.telemetry import Telemetry
from pipedrift.service.watch.store import Entries, Store

log = logging.getLogger(__name__)

_WRITE = "write to InfluxDB"
_IDLE_SECONDS = 0.3


class LocalDelivery(BaseDelivery):
    """It is a `ResultStore` too, which keeps nothing until `commit`."""

    def __init__(
        self, settings: Settings, health: Health, telemetry: Telemetry, store: Store
    ) -> None:
        super().__init__(settings, health, telemetry)
        self.store, self.takes_points = store, "influxdb" in settings.model_fields_set
        self._entries: Entries = {}
        self._points: defaultdict[str, list[Change]] = defaultdict(list)
        self._declared: dict[bytes, bytes] = {}
        self._influx_is_down, self._throttle = False, Throttle()
        for kind, view in self.latest.views.items():
            for key, value in store.entries(kind).items():
                view.put(key, value)
            view.loaded.set()

    def tasks(self) -> dict[str, Callable[[], None]]:
        """What is to run until `close`, each in a thread of its own, by name."""
        return self._notifiers() | ({"forward": self._forward} if self.takes_points else {})

    def history(self, row_type: type[Row], section: str, since: int) -> Iterator[Row]:
        return chain.from_iterable(self.store.days(row_type, section, since))

    def save_declaration(self, declaration: Declaration, value: bytes | None) -> None:
        self.store.write({("declarations", declaration.id.encode()): value})
        self.declarations.put(declaration.id.encode(), value)

    def read_declarations(self) -> None:
        """Take what the commands have declared or withdrawn from other processes."""
        before, self._declared = self._declared, self.store.entries("declarations")
        for key in {key for key, _ in before.items() ^ self._declared.items()}:
            self.declarations.put(key, self._declared.get(key))

    def declaration_client(self) -> DeclarationClient:
        return DeclarationClient(
            self.settings, self.save_declaration, self.declarations, self.latest
        )

    def publish(self, kind: str, section: str, key: bytes, value: bytes | None) -> None:
        if kind in self.latest.views:
            self._entries[kind, key] = value

    def queue_points(self, changes: Mapping[str, list[Change]]) -> None:
        for section, own in changes.items():
            self._points[section] += own

    def flush(self) -> None:
        """Results are kept only together with the state that gave them."""

    def commit(self, state: Entries, results: Results) -> None:
        """Keep these with all that was published, in one transaction. It may be tried again."""
        self.store.write(self._entries | state, results, self._points)
        for (kind, key), value in self._entries.items():
            self.latest.views[kind].put(key, value)
        self._entries.clear()
        self._points.clear()

    def drain(self) -> None:
        """An outage of InfluxDB is not waited out, since the file keeps the points."""
        while self.takes_points and self.store.oldest_points():
            if self._influx_is_down or self.health.out_of_time:
                log.warning("Points for InfluxDB wait in %s", self.store.path)
                break
            time.sleep(0.05)
        super().drain()

    def _forward(self) -> None:
        with closing(Influx(self.settings.influxdb)) as influx:
            while not self._closed.is_set():
                try:
                    self._forward_batch(influx)
                except ServerError as error:
                    if self._closed.is_set():
                        return
                    self.telemetry.write_failures["influxdb"] += 1
                    self._influx_is_down = True
                    self.health.failing(_WRITE, error)
                    self._closed.wait(max(error.retry_after, 10 * _IDLE_SECONDS))

    def _forward_batch(self, influx: Influx) -> None:
        if not (batch := self.store.oldest_points()):
            self._closed.wait(_IDLE_SECONDS)
            return
        changes = point_queue.changes_of(batch[1])
        rejected = points.apply(influx, changes)
        self.store.remove_points(batch[0])
        self._influx_is_down = False
        self.health.fine(_WRITE)
        self.telemetry.count_points(changes, len(rejected))
        if rejected and self._throttle.allows("rejected"):
            log.warning("InfluxDB rejects a point, which the result files keep: %s", rejected[0][1])
