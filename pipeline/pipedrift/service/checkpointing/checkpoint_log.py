"""The checkpoint topic, which also decides who may write for a partition.

A worker that takes a partition first appends a claim to it. The latest claim wins. So the end of
the log tells a worker, in one request, that nobody has taken over. The group cannot tell it that:
a worker that wakes from a freeze believes in its assignment until its next heartbeat.
"""

import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.service.kafka import Message, Partition, Producer, Reader
from pipedrift.service.kafka.refusals import duplicate_instance

_CLAIM_KEY = b"\nclaim"  # its value is empty; the headers `worker` and `instance_id` say whose
_LEASE_SESSIONS = 0.5  # the group waits at least five sixths of a session for a silent member

Conflict = Literal["taken", "overwritten"]


class Lease:
    """Valid while the claims were checked so recently that no one can have taken over since."""

    def __init__(self, session_timeout: float) -> None:
        self._seconds, self._confirmed = _LEASE_SESSIONS * session_timeout, self.now()

    @staticmethod
    def now() -> tuple[float, float]:
        """Both clocks, as the monotonic one stands still while a machine is suspended."""
        return time.monotonic(), time.time()

    def renew(self, asked_at: tuple[float, float]) -> None:
        self._confirmed = asked_at

    def is_valid(self) -> bool:
        return all(a - b < self._seconds for a, b in zip(self.now(), self._confirmed, strict=True))


class CheckpointLog:
    """One worker's view of the topic."""

    def __init__(
        self, settings: KafkaSettings, topic: str, reader: Reader, producer: Producer
    ) -> None:
        self._settings, self._topic = settings, topic
        self._reader, self._producer = reader, producer
        self._worker = uuid.uuid4().hex
        self._seen: dict[int, int] = {}  # by claimed partition: all before this is accounted for

    @property
    def claimed(self) -> list[Partition]:
        return [(self._topic, number) for number in self._seen]

    def claim(self, number: int) -> None:
        """Claim first and read afterwards, so that nothing that the last owner wrote is missed."""
        headers = {"worker": self._worker, "instance_id": self._settings.instance_id or ""}
        self._producer.send(self._topic, b"", _CLAIM_KEY, number, headers)
        self._seen[number] = self._producer.flush()[-1] + 1

    def release(self, number: int) -> None:
        self._seen.pop(number, None)

    def latest(self, number: int) -> dict[bytes, bytes]:
        return latest_values(self._reader.read((self._topic, number)))

    def write(self, number: int, records: Iterable[tuple[bytes, bytes | None]]) -> None:
        """Returns once the broker has acknowledged them."""
        self._producer.flush()
        for key, value in records:
            self._producer.send(self._topic, value, key, number, {"worker": self._worker})
        offsets, seen = self._producer.flush(), self._seen[number]
        if offsets == list(range(seen, seen + len(offsets))):
            self._seen[number] += len(offsets)

    def conflicts(self, ends: Mapping[Partition, int]) -> Iterator[tuple[int, Conflict]]:
        """What others have done to the claimed partitions, given where those end now.

        Raises ConfigError if one was taken by a worker with this one's `instance_id`.
        """
        for number, seen in list(self._seen.items()):
            if (end := ends[self._topic, number]) <= seen:
                continue
            foreign = [
                message
                for message in self._reader.read((self._topic, number), seen)
                if _header(message, "worker") != self._worker
            ]
            claims = [message for message in foreign if message.key == _CLAIM_KEY]
            if any(_header(each, "instance_id") == self._settings.instance_id for each in claims):
                raise duplicate_instance(self._settings)
            self._seen[number] = end
            if foreign:
                yield number, "taken" if claims else "overwritten"


def latest_values(messages: Iterable[Message]) -> dict[bytes, bytes]:
    """By key. What a worker wrote after it had been replaced counts only where nothing else is."""
    latest: dict[bytes, bytes] = {}
    owner = None
    for message in messages:
        worker = _header(message, "worker")
        if message.key == _CLAIM_KEY:
            owner = worker
        elif not message.key or (owner and worker and worker != owner and message.key in latest):
            continue
        elif message.value is None:
            latest.pop(message.key, None)
        else:
            latest[message.key] = message.value
    return latest


def _header(message: Message, name: str) -> str:
    return (dict(message.headers).get(name) or b"").decode(errors="replace")
