"""Read partitions: as a member of a group, or directly."""

import logging
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Protocol

from kafka import (
    ConsumerRebalanceListener,
    KafkaConsumer,
    OffsetAndMetadata,
    TopicPartition,
    errors,
)

from pipedrift.config.kafka import KafkaSettings
from pipedrift.errors import ServerError
from pipedrift.service.kafka.connection import TIMEOUT_MS, connect, explained
from pipedrift.service.kafka.records import use_light_records

log = logging.getLogger(__name__)

Partition = tuple[str, int]

_FETCH_BYTES = 2**21
_STALL_SECONDS, _LEAST_JOIN_SECONDS = 15.0, 30.0


class Message(Protocol):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class _Consumer:
    def __init__(self, settings: KafkaSettings, **options: Any) -> None:
        self._settings = settings
        self._client = connect(
            KafkaConsumer,
            settings,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            allow_auto_create_topics=False,
            max_partition_fetch_bytes=_FETCH_BYTES,
            fetch_max_bytes=16 * _FETCH_BYTES,
            metadata_max_age_ms=60_000,
            metrics_enabled=False,
            **options,
        )
        use_light_records(self._client)

    def poll(self, seconds: float, most: int) -> dict[Partition, list[Message]]:
        with explained(self._settings):
            return self._client.poll(seconds * 1000, most)

    def position(self, partition: Partition) -> int:
        """The next offset to be read. It passes the gaps that transactions leave."""
        with explained(self._settings):
            offset = self._client.position(TopicPartition(*partition), TIMEOUT_MS)
            if offset is None:
                raise errors.KafkaTimeoutError
        return offset

    def seek(self, partition: Partition, offset: int) -> None:
        self._client.seek(TopicPartition(*partition), offset)

    def close(self) -> None:
        _close(self._client)


class Reader(_Consumer):
    """Outside any group. It has its own connection, so no waiting fetch delays its answers."""

    def beginnings(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        with explained(self._settings):
            return self._client.beginning_offsets(_typed(partitions), TIMEOUT_MS)

    def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        with explained(self._settings):
            return self._client.end_offsets(_typed(partitions), TIMEOUT_MS)

    def follow(self, offsets: Mapping[Partition, int]) -> None:
        """Have `poll` read these partitions from these offsets."""
        self._client.assign(_typed(offsets))
        for partition, offset in offsets.items():
            self.seek(partition, offset)

    def read(self, partition: Partition, start: int = 0) -> Iterator[Message]:
        """Everything from an offset to the present end."""
        start = max(start, self.beginnings([partition])[partition])
        end = self.ends([partition])[partition]
        if start >= end:
            return
        self.follow({partition: start})
        try:
            progressed = time.monotonic()
            while (position := self.position(partition)) < end:
                yield from self.poll(0.5, 1000).get(partition, ())
                if self.position(partition) > position:
                    progressed = time.monotonic()
                elif time.monotonic() - progressed > _STALL_SECONDS:
                    raise ServerError(f"Kafka does not deliver the topic {partition[0]}.")
        finally:
            self._client.pause(TopicPartition(*partition))


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's network thread, where nothing may block. So it only takes notes."""

    def __init__(self) -> None:
        self.rebalancing, self.since = True, time.monotonic()

    def on_partitions_revoked(self, revoked: Any) -> None:
        if not self.rebalancing:
            self.since = time.monotonic()
        self.rebalancing = True

    def on_partitions_assigned(self, assigned: Any) -> None:
        self.rebalancing = False


class Member(_Consumer):
    """A member of a consumer group.

    Attributes:
        owned: The assignment as of the last call to `gained`.
    """

    def __init__(self, settings: KafkaSettings, group: str, topics: Sequence[str]) -> None:
        self._group, self._topics = group, list(topics)
        self._patience = max(4 * settings.session_timeout, _LEAST_JOIN_SECONDS)
        self.owned: set[Partition] = set()
        self._generation: tuple[str, int] | None = None
        self._open(settings)

    def _open(self, settings: KafkaSettings) -> None:
        session_ms = round(settings.session_timeout * 1000)
        super().__init__(
            settings,
            group_id=self._group,
            group_instance_id=settings.instance_id,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(3000, session_ms // 6),
        )
        self._listener = _Listener()
        self._client.subscribe(self._topics, listener=self._listener)
        # A leader that has not yet heard of the topics would hand out nothing.
        with suppress(errors.KafkaError):
            self._client.partitions_for_topic(self._topics[0])

    def poll(self, seconds: float, most: int) -> dict[Partition, list[Message]]:
        if self.rebalancing and time.monotonic() - self._listener.since > self._patience:
            log.warning("Joining the group %s has stalled; trying as a new member", self._group)
            stalled = self._client
            self._open(self._settings)
            self._generation = None
            _close(stalled)
        if self.rebalancing:
            # Where new metadata began the rejoin, kafka-python 3.0 loses its reason half-way,
            # and leaves the join unfinished for ever if a poll times out just then.
            self._client._coordinator.request_rejoin()
        return super().poll(seconds, most)

    @property
    def rebalancing(self) -> bool:
        """While true, only poll: the client forgets a join that ends between two polls."""
        return self._listener.rebalancing

    @property
    def moved(self) -> bool:
        """Whether the group has rebalanced, or begun to, since the last call to `gained`."""
        group = self._client.group_metadata()
        return self.rebalancing or (group.member_id, group.generation_id) != self._generation

    def gained(self) -> set[Partition] | None:
        """After a rebalance, the partitions that another worker may have had; otherwise None."""
        group = self._client.group_metadata()
        generation = (group.member_id, group.generation_id)
        if generation == self._generation or group.generation_id < 0:
            return None
        unbroken = self._generation == (group.member_id, group.generation_id - 1)
        kept = self.owned if unbroken else set()
        self._generation, self.owned = generation, set(self._client.assignment())
        return self.owned - kept

    def pause_only(self, partitions: Collection[Partition]) -> None:
        assigned = self._client.assignment()
        self._client.resume(*(each for each in assigned if each not in partitions))
        self._client.pause(*(each for each in assigned if each in partitions))

    def commit(self, commits: Mapping[Partition, int]) -> bool:
        """False if the group has moved on, so that the partitions may be another's."""
        offsets = {TopicPartition(*p): OffsetAndMetadata(c, "") for p, c in commits.items()}
        with explained(self._settings):
            try:
                self._client.commit(offsets, TIMEOUT_MS)
            except (errors.CommitFailedError, errors.RebalanceInProgressError):
                return False
        return True


def _close(client: Any) -> None:
    with suppress(errors.KafkaError):
        client.close(autocommit=False, timeout_ms=2000)


def _typed(partitions: Iterable[Partition]) -> list[Any]:
    return [TopicPartition(*partition) for partition in partitions]
