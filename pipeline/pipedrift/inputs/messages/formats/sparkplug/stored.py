"""The records of the Sparkplug topic: `PDB`, a version byte, then MessagePack in zlib.

A key is the source topic and, after a line feed, a device and a place for each birth and death.
The source topic alone is the key of the record that says how far they have been collected.
"""

import zlib
from typing import Any

import msgspec

from pipedrift.inputs.messages.formats.sparkplug.sessions import BirthOrDeath, MetricType, Place
from pipedrift.notation.stored_format import Damaged, StoredFormat

FORMAT = StoredFormat(b"PDB", 1, "the Sparkplug births")

# For each partition, the offset and the timestamp of the last message looked at.
Progress = dict[int, tuple[int, int]]


class _BirthOrDeath(msgspec.Struct, tag="event"):
    device: str
    place: tuple[int, int, int, int]
    session: int | None
    declared: dict[str, tuple[int, str | None]] | None
    aliases: dict[int, str | None]


class _Progress(msgspec.Struct, tag="progress"):
    last: Progress


def key_of(topic: str, event: BirthOrDeath | None = None) -> bytes:
    if event is None:
        return topic.encode()
    place = event.place
    return f"{topic}\n{event.device}\n{place.partition}.{place.offset}.{place.sent}".encode()


def record_of(content: BirthOrDeath | Progress) -> bytes:
    if isinstance(content, BirthOrDeath):
        declared: Any = content.declared
        stored: Any = _BirthOrDeath(
            content.device, content.place, content.session, declared, content.aliases
        )
    else:
        stored = _Progress(content)
    return FORMAT.wrap(zlib.compress(msgspec.msgpack.encode(stored)))


def content_of(record: bytes) -> BirthOrDeath | Progress | None:
    """None if it is damaged. Raises CheckpointError if a newer release wrote it."""
    try:
        body = zlib.decompress(FORMAT.unwrap(record)[1])
        stored = msgspec.msgpack.decode(body, type=_BirthOrDeath | _Progress)
    except (Damaged, zlib.error, msgspec.DecodeError):
        return None
    if isinstance(stored, _Progress):
        return stored.last
    declared = None
    if stored.declared is not None:
        declared = {name: MetricType(*parts) for name, parts in stored.declared.items()}
    return BirthOrDeath(
        stored.device, Place(*stored.place), stored.session, declared, stored.aliases
    )
