"""What either client must offer."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from pipedrift.errors import PipedriftError

Partition = tuple[str, int]
Headers = Sequence[tuple[str, bytes | None]]
Receipt = int | PipedriftError  # the offset that a message got, or why it got none

TIMEOUT_MS = 5000
FETCH_BYTES = 2**21  # for each partition: twice the usual limit on a message
_HEARTBEATS_PER_SESSION, _LONGEST_HEARTBEAT_MS = 6, 3000


class Message(NamedTuple):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Headers


class Outgoing(NamedTuple):
    topic: str
    partition: int | None
    key: bytes | None
    value: bytes | None
    headers: Headers
    timestamp: int | None


class Batch(Sequence[Message]):
    """Consecutive messages of one partition. Most are only ever seen through `values`."""

    def __init__(
        self, records: list[Any], values: list[bytes | None], convert: Callable[[Any], Message]
    ) -> None:
        self._records, self.values, self._convert = records, values, convert

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: int) -> Message:  # type: ignore[override]
        return self._convert(self._records[index])


class Assignment:
    """A member's partitions. A client may call this from any thread."""

    def __init__(self) -> None:
        self.partitions: frozenset[Partition] = frozenset()
        self.count = 0  # of assignments so far
        self.revoked_at: float | None = time.monotonic()  # None outside a rebalance

    def revoke(self) -> None:
        self.revoked_at = self.revoked_at or time.monotonic()

    def assign(self, partitions: Collection[Partition]) -> None:
        self.partitions, self.count = frozenset(partitions), self.count + 1
        self.revoked_at = None


class GroupClient(Protocol):
    """A consumer in a group. It reads only committed transactions, and never commits by itself."""

    assignment: Assignment

    def poll(self, seconds: float, most: int) -> dict[Partition, Batch]: ...

    def position(self, partition: Partition) -> int: ...

    def seek(self, partition: Partition, offset: int) -> None: ...

    def read_only(self, partitions: Collection[Partition]) -> None:
        """Pause all others."""

    def committed(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Of those that have a commit."""

    def commit(self, offsets: Mapping[Partition, int]) -> bool:
        """False if the group has moved on."""

    def close(self) -> None: ...


class Sender(Protocol):
    """A producer that keeps the order: one request at a time, and none ever expires.

    Every reader tolerates the duplicates that a retry may leave.
    """

    def send(self, message: Outgoing) -> None:
        """A refusal is not raised, but kept for `flush`."""

    def flush(self) -> list[Receipt]:
        """Of each message since the last flush. After a ServerError, call it again."""

    def close(self) -> None: ...


def heartbeat_ms(session_ms: int) -> int:
    return min(_LONGEST_HEARTBEAT_MS, session_ms // _HEARTBEATS_PER_SESSION)
