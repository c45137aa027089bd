"""Which tags go to which routed partition, shared among the workers.

While workers are restarted one at a time, they have different configurations. Each announces its
table before it joins, and every router serves all the tables in force. So a new section's readings
are routed from the moment that the first worker knows of it.

On the topic, a table's digest is the key of its announcement. Its pieces have the digest, a dot
and a number. A value is `PDR`, a version byte, then MessagePack.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from typing import TypeVar

import msgspec

from pipedrift.clients.clock import wall_ms
from pipedrift.clients.health import Health
from pipedrift.config.settings import Settings
from pipedrift.notation.stored_format import Damaged, StoredFormat
from pipedrift.notation.times import DAY_MS
from pipedrift.service.kafka import Producer, Reader
from pipedrift.service.topics import Topics

T = TypeVar("T")
Table = dict[int, list[str]]

FORMAT = StoredFormat(b"PDR", 1, "a routing table")
TASK = "announce the configuration"
_OVERLAP_MS = DAY_MS  # how long a table stays in force after the next: time to restart them all
_TAG_OVERHEAD_BYTES, _PIECE_OVERHEAD_BYTES = 5, 64


class Announcement(msgspec.Struct):
    since: int  # when this table became the newest
    started_at: int  # when the latest worker that has it started
    began: list[int]  # where each routed partition ended when the table came into force


class _Piece(msgspec.Struct):
    partition: int
    tags: list[str]


def own_table(settings: Settings, topics: Topics) -> tuple[bytes, Table]:
    """The digest and the table of this configuration."""
    tags: defaultdict[int, set[str]] = defaultdict(set)
    for section in settings.section:
        tags[topics.partition_of(section.id)].update(section.tags)
    table = {number: sorted(tags[number]) for number in sorted(tags)}
    content = msgspec.msgpack.encode([sorted(settings.sections_by_id), table])
    return hashlib.blake2b(content, digest_size=8).hexdigest().encode(), table


def announce(settings: Settings, topics: Topics, health: Health) -> Announcement:
    """Make this configuration's table the newest, and remove those that are out of force."""
    (digest, table), now = own_table(settings, topics), wall_ms()
    with closing(Reader(settings.kafka)) as reader:
        latest = reader.latest((topics.routes, 0))
        ends = reader.ends([(topics.routed, number) for number in range(topics.partitions)])
    known = in_force(latest, now)
    # What was routed before any announcement may be for any section.
    own = Announcement(now, now, [ends[partition] if known else 0 for partition in sorted(ends)])
    records: dict[bytes, bytes | None] = {
        key: None for key in latest if key.partition(b".")[0] not in (*known, digest)
    }
    if digest in known:
        own.began = known[digest].began
        own.since = known[digest].since if digest == list(known)[-1] else now
    else:
        for number, piece in enumerate(_pieces(table, topics.value_bytes)):
            records[b"%s.%d" % (digest, number)] = _encode(piece)
    records[digest] = _encode(own)
    with closing(Producer(settings.kafka, health, TASK)) as producer:
        for key, value in records.items():
            producer.send(topics.routes, value, key, 0)
        producer.flush()
    return own


def in_force(latest: Mapping[bytes, bytes], now: int) -> dict[bytes, Announcement]:
    """By digest, the newest last. `latest` is in the order of writing."""
    found = {key: _decode(value, Announcement) for key, value in latest.items() if b"." not in key}
    kept: list[tuple[bytes, Announcement]] = []
    for digest, announcement in reversed(found.items()):
        if announcement:
            kept.append((digest, announcement))
            if announcement.since < now - _OVERLAP_MS:
                break
    return dict(reversed(kept))


def other_tables(latest: Mapping[bytes, bytes], own: bytes, now: int) -> Table:
    """All that are in force but one's own, joined."""
    others = in_force(latest, now).keys() - {own}
    table: defaultdict[int, list[str]] = defaultdict(list)
    for key, value in latest.items():
        digest, dot, _ = key.partition(b".")
        if dot and digest in others and (piece := _decode(value, _Piece)):
            table[piece.partition] += piece.tags
    return dict(table)


def _pieces(table: Table, most_bytes: int) -> Iterator[_Piece]:
    for partition, tags in table.items():
        longest = max(len(tag.encode()) for tag in tags) + _TAG_OVERHEAD_BYTES
        step = max((most_bytes - _PIECE_OVERHEAD_BYTES) // longest, 1)
        for start in range(0, len(tags), step):
            yield _Piece(partition, tags[start : start + step])


def _encode(record: msgspec.Struct) -> bytes:
    return FORMAT.wrap(msgspec.msgpack.encode(record))


def _decode(data: bytes, kind: type[T]) -> T | None:
    """None for another program's message."""
    with suppress(Damaged, msgspec.DecodeError):
        return msgspec.msgpack.decode(FORMAT.unwrap(data)[1], type=kind)
    return None
