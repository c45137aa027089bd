"""The points topic, where changes to InfluxDB wait: `PDP`, a version byte, a kind byte, a body.

A batch's body is a MessagePack list of lines and deletions, in a Zstandard frame with a checksum.
A bookmark's is an offset of the same partition, below which InfluxDB has everything. So the topic
itself says where to go on, whichever worker reads it next.
"""

import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress

import msgspec
import zstandard

from pipedrift.errors import InputError
from pipedrift.notation.stored_format import Damaged, StoredFormat
from pipedrift.outputs.points import Change

FORMAT = StoredFormat(b"PDP", 1, "points that wait for InfluxDB")
_OFFSET = struct.Struct("<q")
_BATCH, _BOOKMARK = b"c", b"b"
BATCH_CHANGES = 2000  # as many as go to InfluxDB in a request
_MOST_UNPACKED_BYTES = 2**26  # 30 kB a line, which none comes near
_decoder = msgspec.msgpack.Decoder(list[Change])


def batches(changes: Sequence[Change], most_bytes: int) -> Iterator[bytes]:
    """Message values that hold these changes in order."""
    if len(changes) <= BATCH_CHANGES:
        packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
        value = FORMAT.wrap(_BATCH + packer.compress(msgspec.msgpack.encode(changes)))
        if len(value) <= most_bytes or len(changes) == 1:
            yield value
            return
    half = len(changes) // 2
    yield from batches(changes[:half], most_bytes)
    yield from batches(changes[half:], most_bytes)


def bookmark(offset: int) -> bytes:
    """The value of a message that says that InfluxDB has all before this offset."""
    return FORMAT.wrap(_BOOKMARK + _OFFSET.pack(offset))


def bookmarked(value: bytes) -> int | None:
    """The offset, if this is a bookmark."""
    with suppress(Damaged, struct.error):
        if (body := FORMAT.unwrap(value)[1])[:1] == _BOOKMARK:
            return _OFFSET.unpack(body[1:])[0]
    return None


def changes_of(value: bytes) -> list[Change]:
    """Empty for a bookmark. Raises InputError for damage, CheckpointError if it is too new."""
    if bookmarked(value) is not None:
        return []
    try:
        body = FORMAT.unwrap(value)[1][len(_BATCH) :]
        if not 0 <= zstandard.frame_content_size(body) <= _MOST_UNPACKED_BYTES:
            raise InputError("it is too large")
        return _decoder.decode(zstandard.decompress(body))
    except (Damaged, zstandard.ZstdError, msgspec.DecodeError):
        raise InputError("it is damaged") from None
