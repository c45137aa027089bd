"""Read partitions directly, outside any group."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing

from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.errors import ServerError
from pipedrift.service.kafka.admin import Admin
from pipedrift.service.kafka.connection import explained
from pipedrift.service.kafka.diagnosis import Unexplained
from pipedrift.service.kafka.interface import TIMEOUT_MS, Message, Partition
from pipedrift.service.kafka.plain import PlainConsumer, typed

_STALL_SECONDS = 15.0


class Reader(PlainConsumer):
    """It has its own connection, so no member's waiting fetch delays its answers.

    Args:
        committed: Leave out aborted transactions, and end a partition at its first open one.
            Otherwise the end is the high watermark, so an open transaction counts as lag.
    """

    def __init__(self, settings: KafkaSettings, committed: bool = False) -> None:
        # A fetch that waits at the end of a partition would delay the next question.
        super().__init__(settings, committed, fetch_max_wait_ms=100)

    def beginnings(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The log start offset of each."""
        return self._offsets(self._client.beginning_offsets, partitions)

    def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The log end offset of each."""
        return self._offsets(self._client.end_offsets, partitions)

    def probe(self, topic: str) -> Callable[[], object]:
        """For `Health.retry`: a request that only a broker can answer."""
        return lambda: self.ends([(topic, 0)])

    def _offsets(
        self, ask: Callable[..., dict[Partition, int]], partitions: Iterable[Partition]
    ) -> dict[Partition, int]:
        asked = typed(partitions)
        try:
            with explained(self._settings):
                try:
                    return ask(asked, TIMEOUT_MS)
                except KeyError as error:
                    # kafka-python's way of saying that the answers left a partition out.
                    raise Unexplained(f"Kafka gave no offset for {error.args[0]}.") from None
        except Unexplained:
            # The client waits in silence for a topic that is gone, or that it may not see.
            with closing(Admin(self._settings)) as admin:
                admin.required_partition_counts(sorted({each.topic for each in asked}))
            raise

    def follow(self, offsets: Mapping[Partition, int]) -> None:
        """Have `poll` read these partitions from these offsets."""
        self._client.assign(typed(offsets))
        for partition, offset in offsets.items():
            self.seek(partition, offset)
        self._client.resume(*typed(offsets))

    def read(self, partition: Partition, start: int = 0) -> Iterator[Message]:
        """Everything from an offset to the present end."""
        span = range(start, self.ends([partition])[partition])
        return (message for _, message in self.scan({partition: span}))

    def scan(self, spans: Mapping[Partition, range]) -> Iterator[tuple[Partition, Message]]:
        """What the partitions still hold at these offsets, and what is fetched along with it.

        Nothing is cut off, as Tansu puts a partition's end at the first record of its last batch.
        """
        oldest = self.beginnings(spans) if any(spans.values()) else {}
        starts = {p: max(spans[p].start, offset) for p, offset in oldest.items()}
        if not (unread := {p: start for p, start in starts.items() if start < spans[p].stop}):
            return
        self.follow(unread)
        progressed = time.monotonic()
        while unread:
            for partition, batch in self.poll(0.1, 1000).items():
                yield from ((partition, each) for each in batch)
            for partition, before in list(unread.items()):
                unread[partition] = position = self.position(partition)
                if position > before:
                    progressed = time.monotonic()
                if position >= spans[partition].stop:
                    self._client.pause(*typed([partition]))
                    del unread[partition]
                elif time.monotonic() - progressed > _STALL_SECONDS:
                    raise ServerError(f"Kafka does not deliver the topic {partition[0]}.")

    def latest(self, partition: Partition) -> dict[bytes, bytes]:
        """The latest value of each key that has one, in the order in which they were written."""
        found: dict[bytes, bytes] = {}
        for message in self.read(partition):
            found.pop(message.key or b"", None)
            if message.key and message.value is not None:
                found[message.key] = message.value
        return found

    def partitions(self, topic: str) -> list[Partition]:
        with explained(self._settings):
            return [(topic, n) for n in sorted(self._client.partitions_for_topic(topic) or ())]
