"""The store of `run`'s results: its topics."""

from collections import defaultdict
from collections.abc import Mapping

from pipedrift.outputs.points import Change
from pipedrift.service.delivery import point_queue
from pipedrift.service.kafka import Producer
from pipedrift.service.topics import Topics


class ResultTopics:
    """A `ResultStore`, for the thread that owns `producer`."""

    takes_points = True

    def __init__(self, topics: Topics, producer: Producer) -> None:
        self._topics, self._producer = topics, producer

    def publish(self, kind: str, section: str, key: bytes, value: bytes | None) -> None:
        topics = self._topics
        self._producer.send(getattr(topics, kind), value, key, topics.partition_of(section))

    def queue_points(self, changes: Mapping[str, list[Change]]) -> None:
        by_partition: defaultdict[int, list[Change]] = defaultdict(list)
        for section, own in changes.items():
            by_partition[self._topics.partition_of(section)] += own
        for number, together in by_partition.items():
            for value in point_queue.batches(together, self._topics.value_bytes):
                self._producer.send(self._topics.points, value, None, number)

    def flush(self) -> None:
        """Return once Kafka has acknowledged it all."""
        self._producer.flush()
