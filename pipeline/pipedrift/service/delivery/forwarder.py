"""Copy the points topic to InfluxDB, in a thread of its own, which alone waits out an outage."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress

from pipedrift.clients.health import Health
from pipedrift.clients.influx import Influx, Rejected
from pipedrift.config.settings import Settings
from pipedrift.errors import InputError, ServerError
from pipedrift.outputs import points
from pipedrift.outputs.points import Change
from pipedrift.service.delivery import point_queue
from pipedrift.service.kafka import Batch, Message, Partition, Producer, Reader
from pipedrift.service.logs import Throttle
from pipedrift.service.telemetry import Telemetry
from pipedrift.service.topics import Topics

log = logging.getLogger(__name__)

_READ, _WRITE = "read the points topic", "write to InfluxDB"
_NOTE = "note what InfluxDB has"
_POLL_SECONDS, _POLL_BATCHES = 0.1, 200
_IDLE_SECONDS = 0.3  # a quiet topic is not asked without a pause
_BOOKMARK_SECONDS = 2.0  # a crash repeats the writes of so long
_FIRST_LOOK_BACK = 16  # messages; after a clean stop the bookmark is the very last


class _Interrupted(Exception):
    """The partitions have changed, or the worker ends. What is unwritten will be read again."""


class Forwarder:
    """Serves the partitions whose sections this worker identifies. It buffers one poll at most."""

    def __init__(
        self,
        settings: Settings,
        topics: Topics,
        health: Health,
        telemetry: Telemetry,
        is_owner: Callable[[], bool],
        closed: threading.Event,
    ) -> None:
        self._settings, self._topics, self._health = settings, topics, health
        self._telemetry, self._is_owner, self._closed = telemetry, is_owner, closed
        self._throttle = Throttle()
        self._owned: frozenset[Partition] = frozenset()
        self._followed: frozenset[Partition] | None = None
        self._written: dict[Partition, int] = {}  # the offset below which InfluxDB has everything
        self._unmarked: set[Partition] = set()
        self._reviewed, self._influx_is_down = 0.0, False
        self._draining, self._drained = threading.Event(), threading.Event()
        self._drain_ends: dict[Partition, int] | None = None

    def own(self, numbers: Iterable[int]) -> None:
        """From any thread."""
        self._owned = frozenset((self._topics.points, number) for number in numbers)

    def drain(self) -> None:
        """From another thread: wait until InfluxDB has all that is queued by now.

        A worker that is stopping does not wait out an outage, since Kafka keeps the points.
        """
        health = self._health
        self._draining.set()
        while not self._drained.wait(0.05):
            if health.out_of_time or (health.stopping.is_set() and self._influx_is_down):
                log.warning("Points for InfluxDB wait in %s", self._topics.points)
                return

    def run(self) -> None:
        kafka, health = self._settings.kafka, self._health
        with ExitStack() as stack:
            self._influx = stack.enter_context(closing(Influx(self._settings.influxdb)))
            self._reader = stack.enter_context(closing(health.retry(_READ, lambda: Reader(kafka))))
            producer = Producer(kafka, health, _NOTE, self._topics.value_bytes)
            self._producer = stack.enter_context(closing(producer))
            while not self._closed.is_set():
                health.retry(_READ, self._step, probe=self._reader.probe(self._topics.points))
                health.beat("writing")

    def _step(self) -> None:
        draining = self._draining.is_set()  # first, so that the partitions are those to be drained
        try:
            if self._followed != self._owned:
                self._follow(self._owned)
            if draining and self._drain_ends is None:
                self._drain_ends = self._ends()
            polled = self._reader.poll(_POLL_SECONDS, _POLL_BATCHES) if self._written else {}
            self._forward(polled)
            if not polled:
                # A drain cuts the pause short, until it is done.
                (self._closed if self._drained.is_set() else self._draining).wait(_IDLE_SECONDS)
        except _Interrupted:
            self._followed, self._influx_is_down = None, False
            return
        except ServerError:
            self._followed = None
            raise
        ends = self._drain_ends
        drained = ends is not None and all(self._written[p] >= end for p, end in ends.items())
        if drained or time.monotonic() - self._reviewed > _BOOKMARK_SECONDS:
            self._leave_bookmarks()
            self._note_lag()
        if drained:
            self._drained.set()

    def _follow(self, owned: frozenset[Partition]) -> None:
        self._leave_bookmarks()
        self._written = {p: self._written.get(p) or self._last_bookmark(p) for p in sorted(owned)}
        if owned:
            for partition, first in self._reader.beginnings(owned).items():
                self._skip_to(partition, first)
            self._reader.follow(self._written)
        else:
            self._health.fine(_WRITE)
        self._followed, self._drain_ends = owned, None

    def _last_bookmark(self, partition: Partition) -> int:
        reader, back = self._reader, _FIRST_LOOK_BACK
        first, end = reader.beginnings([partition])[partition], reader.ends([partition])[partition]
        while first < end:
            found = None
            for message in reader.read(partition, end - back):
                self._health.beat("writing")
                found = point_queue.bookmarked(message.value or b"") or found
            if found is not None:
                return min(found, end)
            if end - back <= first:
                break
            back *= 8
        if 0 < first < end:
            log.warning(
                "%s[%d] holds no sign of a write to InfluxDB. Points from before its retention.ms "
                "may be lost.",
                *partition,
            )
        return first

    def _skip_to(self, partition: Partition, offset: int) -> None:
        """Account for what the topic's retention deleted before InfluxDB had it."""
        if (lost := offset - self._written[partition]) > 0:
            self._telemetry.lost_records[partition] += lost
            self._written[partition] = offset
            log.error(
                "%s[%d] dropped %d batches of points before InfluxDB had them; raise its "
                "retention.ms",
                *(*partition, lost),
            )

    def _forward(self, polled: dict[Partition, Batch]) -> None:
        """Small batches are joined, to save requests."""
        changes: list[Change] = []
        reached: dict[Partition, int] = {}
        for partition, messages in polled.items():
            if not messages or partition not in self._written:
                continue
            self._skip_to(partition, messages[0].offset)
            for message in messages:
                if found := self._changes(partition, message):
                    changes += found
                    self._unmarked.add(partition)
                reached[partition] = message.offset + 1
                if len(changes) >= point_queue.BATCH_CHANGES:
                    self._write(changes, reached)
                    changes = []
        self._write(changes, reached)

    def _changes(self, partition: Partition, message: Message) -> list[Change]:
        value = message.value or b""
        try:
            return point_queue.changes_of(value)
        except InputError as error:
            place = {"topic": partition[0], "partition": partition[1], "offset": message.offset}
            log.error("%s[%d] offset %d is set aside: %s", *place.values(), error)
            self._topics.send_dead_letter(
                self._producer, value, None, reason="malformed", detail=error, **place
            )
            self._unmarked.add(partition)
            return []

    def _write(self, changes: list[Change], reached: dict[Partition, int]) -> None:
        if changes:
            rejected = self._health.retry(_WRITE, lambda: self._attempt(changes), self._wait)
            self._influx_is_down = False
            self._telemetry.count_points(changes, len(rejected))
            self._send_dead_letters(rejected)
        self._producer.flush()
        self._written.update(reached)

    def _attempt(self, changes: list[Change]) -> Rejected:
        while not self._is_owner():
            self._wait()
        self._health.beat("writing")
        try:
            return points.apply(self._influx, changes)
        except ServerError:
            self._telemetry.write_failures["influxdb"] += 1
            self._influx_is_down = True
            raise

    def _wait(self) -> None:
        if self._closed.wait(0.1) or self._followed != self._owned:
            raise _Interrupted
        self._health.beat("writing")
        if time.monotonic() - self._reviewed > _BOOKMARK_SECONDS:
            with suppress(ServerError):
                self._note_lag()

    def _send_dead_letters(self, rejected: Rejected) -> None:
        for line, detail in rejected:
            self._topics.send_dead_letter(
                self._producer, line.encode(), None, reason="rejected_point", detail=detail
            )
            if self._throttle.allows("rejected"):
                log.warning(
                    "InfluxDB rejects a point, which goes to %s: %s",
                    self._topics.dead_letters,
                    detail,
                )

    def _leave_bookmarks(self) -> None:
        for topic, number in self._unmarked & self._written.keys():
            value = point_queue.bookmark(self._written[topic, number])
            self._producer.send(topic, value, None, number)
        self._producer.flush()
        self._unmarked.clear()

    def _ends(self) -> dict[Partition, int]:
        return self._reader.ends(self._written) if self._written else {}

    def _note_lag(self) -> None:
        self._reviewed = time.monotonic()
        self._telemetry.lag["write"] = {
            partition: max(end - self._written[partition], 0)
            for partition, end in self._ends().items()
        }
