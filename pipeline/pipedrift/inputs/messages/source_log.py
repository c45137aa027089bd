"""The access to Kafka that a stateful format, such as Sparkplug, needs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol


class SourceLog(Protocol):
    """A source's whole topic, and a compacted topic to remember in. All may raise ServerError."""

    def read(self, start: Mapping[int, int]) -> Iterator[tuple[int, Any]]:
        """Each partition's number and messages, from its offset in `start` to its present end."""

    def saved(self) -> Iterable[tuple[bytes, bytes]]:
        """The latest value of each key that any worker has saved."""

    def save(self, records: Sequence[tuple[bytes, bytes | None]]) -> None:
        """Write keys and values in order, and wait until they are safe. None deletes a key."""
