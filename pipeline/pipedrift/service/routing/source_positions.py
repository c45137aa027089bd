"""How far the sources had been read, kept beside the checkpoints, which never expire.

The group's offsets expire about when the records do. Without them, nothing else would show that
retention deleted records unread. The value is a routed frame without rows.
"""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from pipedrift.errors import InputError
from pipedrift.service.kafka import Partition, Reader
from pipedrift.service.routing import frames
from pipedrift.service.topics import Topics

KEY = b"\nsources"  # no section's id has a line feed


def encode(positions: Mapping[Partition, int], now: int) -> bytes:
    marks = [frames.Mark(*partition, position) for partition, position in positions.items()]
    return next(frames.encode(now, marks, np.empty(0, frames.ROW), 0))


def decode(value: bytes | None) -> dict[Partition, int]:
    """Empty if there is none, or it is damaged."""
    with suppress(InputError):
        return {(m.topic, m.partition): m.position for m in frames.decode(value or b"").marks}
    return {}


def read(reader: Reader, topics: Topics) -> dict[Partition, int]:
    """The furthest that any routed partition has saved. It reads the whole topic."""
    furthest: dict[Partition, int] = {}
    for number in range(topics.partitions):
        saved = decode(reader.latest((topics.checkpoints, number)).get(KEY))
        furthest |= {p: max(position, furthest.get(p, 0)) for p, position in saved.items()}
    return furthest
