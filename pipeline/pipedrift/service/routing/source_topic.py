"""A source topic as a whole, for a format that must look beyond the messages in hand."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.service.kafka import Message, Producer, Reader


class SourceTopic:
    """A `SourceLog` that remembers in the compacted topic `memory`. It connects when first used."""

    def __init__(
        self, settings: KafkaSettings, topic: str, memory: str, producer: Producer
    ) -> None:
        self._settings, self._topic = settings, topic
        self._memory, self._producer = memory, producer

    @cached_property
    def _reader(self) -> Reader:
        return Reader(self._settings, committed=True)

    def read(self, start: Mapping[int, int]) -> Iterator[tuple[int, Message]]:
        for (topic, number), end in self._reader.ends(self._reader.partitions(self._topic)).items():
            if start.get(number, 0) < end:
                for message in self._reader.read((topic, number), start.get(number, 0)):
                    yield number, message

    def saved(self) -> Iterable[tuple[bytes, bytes]]:
        return self._reader.latest((self._memory, 0)).items()

    def save(self, records: Sequence[tuple[bytes, bytes | None]]) -> None:
        for key, value in records:
            self._producer.send(self._memory, value, key, 0)
        self._producer.flush()

    def close(self) -> None:
        if "_reader" in self.__dict__:
            self._reader.close()
