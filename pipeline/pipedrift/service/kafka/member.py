"""A member of a consumer group, on either client."""

import logging
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress

from pipedrift.clients.health import Health
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.errors import PipedriftError, ServerError
from pipedrift.service.kafka.admin import Admin
from pipedrift.service.kafka.choice import group_client
from pipedrift.service.kafka.interface import TIMEOUT_MS, Batch, Message, Partition
from pipedrift.service.kafka.reader import Reader
from pipedrift.service.kafka.refusals import Refused

log = logging.getLogger(__name__)

_JOIN_SESSIONS, _LEAST_JOIN_SECONDS = 4, 30.0
# After a refusal. A second worker with this one's instance_id claims its partitions in this time.
_REST_SECONDS = 5.0
_TRIAL_SECONDS = 2.0  # of reading without a refusal, after which the last one counts as mended


class Member:
    """After every rebalance it gives no message until `start` has said where to read.

    It keeps the positions itself. Transactions, compaction and retention leave holes among the
    offsets, but so would a client that loses its place. So a position passes a hole only after a
    second reader has found no record in it.

    A client that was refused, or whose join stalls, is replaced by a new one.
    """

    def __init__(
        self, settings: KafkaSettings, group: str, topics: Sequence[str], health: Health
    ) -> None:
        self._settings, self._group, self._topics = settings, group, topics
        self._health, self._task = health, f"read as a member of {group}"
        self._join_timeout = max(_JOIN_SESSIONS * settings.session_timeout, _LEAST_JOIN_SECONDS)
        self._client = group_client(settings, group, topics)
        self._started, self._started_at = 0, 0.0  # the count of assignments at the last `start`
        self._replace_at: float | None = None
        self._positions: dict[Partition, int] = {}  # of the partitions that were started
        self._second_reader: Reader | None = None

    @property
    def rebalancing(self) -> bool:
        """While true, only poll."""
        return self._replace_at is not None or self._client.assignment.revoked_at is not None

    @property
    def moved(self) -> bool:
        """Whether the group has rebalanced, or begun to, since the last `start`."""
        return self.rebalancing or self._client.assignment.count != self._started

    @property
    def owned(self) -> frozenset[Partition]:
        return self._client.assignment.partitions

    def start(self, offsets: Mapping[Partition, int]) -> None:
        """Read these of the owned partitions, from these offsets."""
        self._positions = dict(offsets)
        with self._noting_refusal():
            for partition in self.owned:
                self._client.seek(partition, offsets.get(partition, 0))
            self._client.read_only(offsets.keys())
        self._started, self._started_at = self._client.assignment.count, time.monotonic()

    def poll(self, seconds: float, most: int) -> dict[Partition, Batch]:
        """Wait no longer than this for at most so many messages."""
        now, since = time.monotonic(), self._client.assignment.revoked_at
        if self._replace_at is None and since and now - since > self._join_timeout:
            log.warning("Joining the group %s has stalled; trying as a new member", self._group)
            self._replace_at = now
        if self._replace_at is not None:
            if now < self._replace_at:
                time.sleep(seconds)
                return {}
            self._client.close()  # first, or the group would wait for it
            # A member that joins while a topic is hidden gets none of it, and hears no more.
            with closing(Admin(self._settings)) as admin:
                admin.required_partition_counts(self._topics)
            self._client = group_client(self._settings, self._group, self._topics)
            self._started, self._replace_at = 0, None
        with suppress(Refused), self._noting_refusal():
            batches = self._client.poll(seconds, most)
        if self.moved:
            return {}
        if now - self._started_at > _TRIAL_SECONDS:
            self._health.fine(self._task)
        batches = {p: batch for p, batch in batches.items() if p in self._positions}
        self._advance({p: batch[-1].offset + 1 for p, batch in batches.items()}, batches)
        return batches

    def positions(self) -> dict[Partition, int]:
        """The next offsets to be read. They pass the markers that transactions leave."""
        if not self.moved:
            with self._noting_refusal():
                ends = {each: self._client.position(each) for each in self._positions}
            self._advance(ends, {})
        return dict(self._positions)

    def pause_only(self, partitions: Collection[Partition]) -> None:
        """Leave these alone, and read the others that were started."""
        with self._noting_refusal():
            self._client.read_only(self._positions.keys() - partitions)

    def committed(self) -> dict[Partition, int]:
        """The group's offsets, of the owned partitions that have one."""
        with self._noting_refusal():
            return self._client.committed(self.owned) if self.owned else {}

    def commit(self, offsets: Mapping[Partition, int]) -> bool:
        """False if the group has moved on, so that the partitions may be another's."""
        with suppress(Refused), self._noting_refusal():
            return not self.moved and self._client.commit(offsets)
        return False

    def close(self) -> None:
        """A join is seen through first, or the group might wait for a member that has gone."""
        deadline = time.monotonic() + TIMEOUT_MS / 1000
        with suppress(PipedriftError):
            while self._replace_at is None and self.rebalancing and time.monotonic() < deadline:
                self._client.poll(0.1, 1)
        self._client.close()
        if self._second_reader:
            self._second_reader.close()

    @contextmanager
    def _noting_refusal(self) -> Iterator[None]:
        try:
            yield
        except Refused as error:
            self._replace_at = time.monotonic() + _REST_SECONDS
            self._health.failing(self._task, error)
            raise

    def _advance(self, ends: Mapping[Partition, int], batches: Mapping[Partition, Batch]) -> None:
        """Raises ServerError if the client has skipped a record, and puts it back."""
        holes = {
            partition: span
            for partition, end in ends.items()
            if (span := _hole(self._positions[partition], end, batches.get(partition, ())))
        }
        if holes:
            self._second_reader = self._second_reader or Reader(self._settings, committed=True)
            given = {p: {message.offset for message in batches.get(p, ())} for p in holes}
            for partition, message in self._second_reader.scan(holes):
                if message.offset in holes[partition] and message.offset not in given[partition]:
                    for each in ends:
                        self._client.seek(each, self._positions[each])
                    raise ServerError(
                        f"The Kafka client passed over offset {message.offset} of "
                        f"{partition[0]}[{partition[1]}], which is read again."
                    )
        self._positions.update(ends)


def _hole(start: int, end: int, messages: Sequence[Message]) -> range:
    """A span that holds every offset from `start` to `end` that these messages lack."""
    first = messages[0].offset if messages else end
    return range(start, first) if end - first == len(messages) else range(min(start, first), end)
