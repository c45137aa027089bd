"""The points topic, where changes to InfluxDB wait: `PDP`, a version byte, a kind byte, a body.

A batch's body is a MessagePack list of lines and deletions, in a Zstandard frame with a checksum.
A bookmark's is an offset of the same partition, below which InfluxDB has everything. So the topic
itself says where to go on, whichever worker reads it next.
"""

import struct
from collections.abc import Iterator, Sequence

import msgspec
import zstandard

from pipedrift.errors import CheckpointError, InputError
from pipedrift.outputs.points import Change

VERSION = 1
_MAGIC = b"PDP"
_HEADER, _OFFSET = struct.Struct("<3sBc"), struct.Struct("<q")
_BATCH, _BOOKMARK = b"c", b"b"
BATCH_CHANGES = 2000  # as many as go to InfluxDB in a request
_MOST_UNPACKED_BYTES = 2**26  # 30 kB a line, which none comes near
_decoder = msgspec.msgpack.Decoder(list[Change])


def batches(changes: Sequence[Change], most_bytes: int) -> Iterator[bytes]:
    """Message values that hold these changes in order."""
    if len(changes) <= BATCH_CHANGES:
        packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
        body = packer.compress(msgspec.msgpack.encode(changes))
        if _HEADER.size + len(body) <= most_bytes or len(changes) == 1:
            yield _HEADER.pack(_MAGIC, VERSION, _BATCH) + body
            return
    half = len(changes) // 2
    yield from batches(changes[:half], most_bytes)
    yield from batches(changes[half:], most_bytes)


def bookmark(offset: int) -> bytes:
    """The value of a message that says that InfluxDB has all before this offset."""
    return _HEADER.pack(_MAGIC, VERSION, _BOOKMARK) + _OFFSET.pack(offset)


def bookmarked(value: bytes) -> int | None:
    """The offset, if this is a bookmark."""
    is_one = len(value) == _HEADER.size + _OFFSET.size and value.startswith(
        _HEADER.pack(_MAGIC, VERSION, _BOOKMARK)
    )
    return _OFFSET.unpack_from(value, _HEADER.size)[0] if is_one else None


def changes_of(value: bytes) -> list[Change]:
    """Empty for a bookmark. Raises InputError for damage, CheckpointError if it is too new."""
    if bookmarked(value) is not None:
        return []
    if len(value) < _HEADER.size or not value.startswith(_MAGIC):
        raise InputError("it is no batch of points")
    if (version := _HEADER.unpack_from(value)[1]) > VERSION:
        raise CheckpointError(
            f"a newer release queued points (format {version}; this one reads up to {VERSION}). "
            "They are left as they are; run that release."
        )
    body = value[_HEADER.size :]
    try:
        if not 0 <= zstandard.frame_content_size(body) <= _MOST_UNPACKED_BYTES:
            raise InputError("it is too large")
        return _decoder.decode(zstandard.decompress(body))
    except (zstandard.ZstdError, msgspec.DecodeError):
        raise InputError("it is damaged") from None
