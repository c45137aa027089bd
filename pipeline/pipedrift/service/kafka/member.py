"""A member of a consumer group, on either client."""

import logging
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from pipedrift.config.kafka import KafkaSettings
from pipedrift.errors import PipedriftError
from pipedrift.service.kafka.choice import group_client
from pipedrift.service.kafka.interface import TIMEOUT_MS, Batch, Partition

log = logging.getLogger(__name__)

_JOIN_SESSIONS, _LEAST_JOIN_SECONDS = 4, 30.0


class Member:
    """After every rebalance it gives no message until `start` has said where to read."""

    def __init__(self, settings: KafkaSettings, group: str, topics: Sequence[str]) -> None:
        self._settings, self._group, self._topics = settings, group, topics
        self._patience = max(_JOIN_SESSIONS * settings.session_timeout, _LEAST_JOIN_SECONDS)
        self._client = group_client(settings, group, topics)
        self._started = 0  # the count of assignments at the last `start`
        self._reading: set[Partition] = set()

    @property
    def rebalancing(self) -> bool:
        """While true, only poll."""
        return self._client.assignment.revoked_at is not None

    @property
    def moved(self) -> bool:
        """Whether the group has rebalanced, or begun to, since the last `start`."""
        return self.rebalancing or self._client.assignment.count != self._started

    @property
    def owned(self) -> frozenset[Partition]:
        return self._client.assignment.partitions

    def start(self, offsets: Mapping[Partition, int]) -> None:
        """Read these of the owned partitions, from these offsets."""
        for partition in self.owned:
            self._client.seek(partition, offsets.get(partition, 0))
        self._reading = set(offsets)
        self._client.read_only(self._reading)
        self._started = self._client.assignment.count

    def poll(self, seconds: float, most: int) -> dict[Partition, Batch]:
        """Wait no longer than this for at most so many messages."""
        since = self._client.assignment.revoked_at
        if since and time.monotonic() - since > self._patience:
            log.warning("Joining the group %s has stalled; trying as a new member", self._group)
            self._client.close()  # first, or the group would wait for it
            self._client, self._started = group_client(self._settings, self._group, self._topics), 0
        batches = self._client.poll(seconds, most)
        return {} if self.moved else batches

    def position(self, partition: Partition) -> int:
        """The next offset to be read. It passes the gaps that transactions leave."""
        return self._client.position(partition)

    def seek(self, partition: Partition, offset: int) -> None:
        self._client.seek(partition, offset)

    def pause_only(self, partitions: Collection[Partition]) -> None:
        """Leave these alone, and read the others that were started."""
        self._client.read_only(self._reading.difference(partitions))

    def committed(self) -> dict[Partition, int]:
        """The group's offsets, of the owned partitions that have one."""
        return self._client.committed(self.owned) if self.owned else {}

    def commit(self, offsets: Mapping[Partition, int]) -> bool:
        """False if the group has moved on, so that the partitions may be another's."""
        return not self.moved and self._client.commit(offsets)

    def close(self) -> None:
        """A join is seen through first, or the group might wait for a member that has gone."""
        deadline = time.monotonic() + TIMEOUT_MS / 1000
        with suppress(PipedriftError):
            while self.rebalancing and time.monotonic() < deadline:
                self._client.poll(0.1, 1)
        self._client.close()
