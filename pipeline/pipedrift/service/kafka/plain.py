"""Consumers and a producer on kafka-python."""

import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any

from kafka import (
    ConsumerRebalanceListener,
    KafkaConsumer,
    KafkaProducer,
    OffsetAndMetadata,
    TopicPartition,
    errors,
)
from kafka.future import Future

from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.service.kafka.connection import connect, explained, explanation
from pipedrift.service.kafka.interface import (
    FETCH_BYTES,
    TIMEOUT_MS,
    Assignment,
    Batch,
    Message,
    Outgoing,
    Partition,
    Receipt,
    heartbeat_ms,
)

_SHORTEST_BACKOFF_SECONDS = 0.002
_value, _fields = attrgetter("value"), attrgetter(*Message._fields)


class PlainConsumer:
    def __init__(self, settings: KafkaSettings, committed: bool, **options: Any) -> None:
        self._settings, self._backoff = settings, _SHORTEST_BACKOFF_SECONDS
        self._client = connect(
            KafkaConsumer,
            settings,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed" if committed else "read_uncommitted",
            max_partition_fetch_bytes=FETCH_BYTES,
            fetch_max_bytes=16 * FETCH_BYTES,
            metadata_max_age_ms=60_000,
            metrics_enabled=False,
            **options,
        )

    def poll(self, seconds: float, most: int) -> dict[Partition, Batch]:
        """Returns as soon as there are messages."""
        deadline = time.monotonic() + seconds
        # Left to wait by itself, the client spins on a broker that answers empty fetches at once.
        while not (found := self._fetch(most)) and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(self._backoff, left))
            self._backoff = min(2 * self._backoff, seconds)
            if self._backoff == seconds:
                break
        if found:
            self._backoff = _SHORTEST_BACKOFF_SECONDS
        return {
            tuple(partition): Batch(records, list(map(_value, records)), _message)
            for partition, records in found.items()
        }

    def _fetch(self, most: int) -> Any:
        with explained(self._settings):
            try:
                return self._client.poll(0, most)
            except errors.AuthorizationError:
                # It holds one for each partition. Raised one at a time, between the caller's
                # pauses, they would outlast their cause by minutes.
                for _ in self._client.assignment():
                    with suppress(errors.AuthorizationError):
                        if found := self._client.poll(0, most):
                            return found
                        break
                raise

    def position(self, partition: Partition) -> int:
        """The next offset to be read. It passes the gaps that transactions leave."""
        with explained(self._settings):
            offset = self._client.position(TopicPartition(*partition), TIMEOUT_MS)
            if offset is None:
                raise errors.KafkaTimeoutError
        return offset

    def seek(self, partition: Partition, offset: int) -> None:
        with explained(self._settings):
            self._client.seek(TopicPartition(*partition), offset)
        self._backoff = _SHORTEST_BACKOFF_SECONDS

    def close(self) -> None:
        with suppress(errors.KafkaError):
            self._client.close(autocommit=False, timeout_ms=TIMEOUT_MS)


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's network thread, where nothing may block."""

    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment

    def on_partitions_revoked(self, revoked: Any) -> None:
        self._assignment.revoke()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._assignment.assign(list(map(tuple, assigned)))


class PlainGroupClient(PlainConsumer):
    """A `GroupClient`."""

    def __init__(self, settings: KafkaSettings, group: str, topics: Sequence[str]) -> None:
        session_ms = round(settings.session_timeout * 1000)
        super().__init__(
            settings,
            committed=True,
            group_id=group,
            group_instance_id=settings.instance_id,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=heartbeat_ms(session_ms),
        )
        self.assignment = Assignment()
        self._join: Any = None
        self._client.subscribe(list(topics), listener=_Listener(self.assignment))
        # A leader that has not yet heard of the topics would hand out nothing.
        with suppress(errors.KafkaError):
            self._client.partitions_for_topic(topics[0])

    def _fetch(self, most: int) -> Any:
        """kafka-python 3.0 throws away a join that ends between two polls, and begins another.

        A loop that does other work between its polls can lose every one. So the join is a task of
        its own on the network thread, and the client is not polled until that has ended.
        """
        coordinator = self._client._coordinator
        if not self._join and (self.assignment.revoked_at or coordinator.need_rejoin()):
            self.assignment.revoke()
            # Where new metadata is the reason, the client forgets that half-way.
            coordinator.request_rejoin()
            self._join = coordinator._manager.call_soon(coordinator.ensure_active_group_async)
        if not self._join:
            return super()._fetch(most)
        if self._join.is_done:
            join, self._join = self._join, None
            if join.failed():
                raise explanation(join.exception, self._settings)
        return {}

    def read_only(self, partitions: Collection[Partition]) -> None:
        assigned = self._client.assignment()
        self._client.resume(*(each for each in assigned if each in partitions))
        self._client.pause(*(each for each in assigned if each not in partitions))

    def committed(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        with explained(self._settings):
            found = {p: self._client.committed(p, timeout_ms=TIMEOUT_MS) for p in typed(partitions)}
        return {tuple(p): offset for p, offset in found.items() if offset is not None}

    def commit(self, offsets: Mapping[Partition, int]) -> bool:
        commits = {TopicPartition(*p): OffsetAndMetadata(at, "") for p, at in offsets.items()}
        with explained(self._settings):
            try:
                self._client.commit(commits, TIMEOUT_MS)
            except (errors.CommitFailedError, errors.RebalanceInProgressError):
                return False
        return True


class PlainSender:
    """A `Sender`."""

    def __init__(self, settings: KafkaSettings, batch_bytes: int) -> None:
        self._settings = settings
        self._unconfirmed: list[Any] = []  # futures
        self._client = connect(
            KafkaProducer,
            settings,
            acks="all",
            enable_idempotence=False,
            max_in_flight_requests_per_connection=1,
            delivery_timeout_ms=2**53,
            max_block_ms=TIMEOUT_MS,
            linger_ms=20,
            batch_size=batch_bytes,
            metrics_enabled=False,
        )

    def send(self, message: Outgoing) -> None:
        topic, partition, key, value, headers, timestamp = message
        with explained(self._settings):
            try:
                future = self._client.send(topic, value, key, headers, partition, timestamp)
            except errors.AuthorizationError as error:
                future = Future().failure(error)
        self._unconfirmed.append(future)

    def flush(self) -> list[Receipt]:
        if not self._unconfirmed:
            return []
        with explained(self._settings):
            self._client.flush(TIMEOUT_MS / 1000)
            if not all(future.is_done for future in self._unconfirmed):
                raise errors.KafkaTimeoutError
        sent, self._unconfirmed = self._unconfirmed, []
        return [
            explanation(future.exception, self._settings)
            if future.failed()
            else future.value.offset
            for future in sent
        ]

    def close(self) -> None:
        try:
            self._client.close(timeout=1)
        except errors.KafkaError:
            self._client._sender.force_close()


def knows(option: str) -> bool:
    return option.replace(".", "_") in KafkaConsumer.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG


def typed(partitions: Iterable[Partition]) -> list[Any]:
    return [TopicPartition(*partition) for partition in partitions]


def _message(record: Any) -> Message:
    return Message(*_fields(record))
