"""In-memory views of compacted topics: the latest value of each key, as in a KTable."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import closing

from pipedrift.clients.health import Abandoned, Health
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.service.kafka import Reader

_TASK = "read the results and declarations"
_POLL_SECONDS, _POLL_MESSAGES = 0.1, 5000
_IDLE_SECONDS = 0.4  # asking after dozens of quiet partitions without a pause is not cheap


class TopicView(ABC):
    """`loaded` is set once it has reached the end offsets that its topic had at the start."""

    def __init__(self) -> None:
        self.loaded = threading.Event()

    def wait_until_loaded(self, health: Health) -> None:
        """Raises Abandoned if the worker must stop first."""
        while not self.loaded.wait(0.1):
            if health.out_of_time:
                raise Abandoned(f"there was no time to {_TASK}")

    @abstractmethod
    def put(self, key: bytes, value: bytes | None) -> None:
        """Take a message. None is a tombstone."""


def follow(
    kafka: KafkaSettings,
    views: Mapping[str, TopicView],
    partition_count: int,
    health: Health,
    is_done: Callable[[], bool],
) -> None:
    """Feed each view its topic, from the beginning, until `is_done`."""
    partitions = [(topic, number) for topic in views for number in range(partition_count)]
    with closing(health.retry(_TASK, lambda: Reader(kafka))) as reader:
        starts = health.retry(_TASK, lambda: reader.beginnings(partitions))
        ends = health.retry(_TASK, lambda: reader.ends(partitions))
        unread = {partition for partition in partitions if starts[partition] < ends[partition]}
        reader.follow(starts)

        def step() -> None:
            loading = bool(unread)
            polled = reader.poll(_POLL_SECONDS, _POLL_MESSAGES)
            for (topic, _), messages in polled.items():
                for message in messages:
                    views[topic].put(message.key or b"", message.value)
            unread.difference_update([p for p in unread if reader.position(p) >= ends[p]])
            if not (polled or loading):
                time.sleep(_IDLE_SECONDS)

        while True:
            for topic in views.keys() - {topic for topic, _ in unread}:
                views[topic].loaded.set()
            if is_done():
                return
            health.retry(_TASK, step, probe=reader.probe(partitions[0][0]))
            health.beat("reading declarations")
