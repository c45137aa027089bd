"""Checkpoints on the compacted topic: `PDC`, a version byte, a CRC-32, then MessagePack.

The key is the section id. A snapshot too large for one message goes first, in parts whose keys
are the id, a line feed and a name; the record then lists those names.
"""

import zlib
from collections.abc import Iterator, Mapping

import msgspec

from pipedrift.engine.results import Alert
from pipedrift.notation.stored_format import Damaged, StoredFormat
from pipedrift.outputs.release_stamp import UNSTAMPED_RELEASE, release_note
from pipedrift.service.delivery.outbox import Notice
from pipedrift.version import __version__

FORMAT = StoredFormat(b"PDC", 1, has_checksum=True)
_HEADER_BYTES = len(FORMAT.wrap(b""))


class SavedGaps(msgspec.Struct, array_like=True):
    """What `Gaps` knows of one tag. Times are in ms."""

    newest: int
    tolerance: float
    gaps: list[tuple[int, int, int]]  # start, end, and until when each is waited for


class Checkpoint(msgspec.Struct):
    """All that is kept of one section."""

    offset: int  # of the first routed frame that it does not cover
    snapshot: bytes  # the engine's; empty for a section that has no state yet
    notices: list[Notice] = []
    parts: list[str] = []
    configured_at: int = 0  # when the worker that wrote it read its configuration
    gaps: dict[str, SavedGaps] = {}  # by role
    early_alerts: list[Alert] = []
    incidents: list[Alert] = []
    failed_before: int = 0  # with a `section_fault` open: the failed window ended by this time
    written_by: str = UNSTAMPED_RELEASE  # `encode` sets it


def part_key(section: str, part: str) -> bytes:
    """No section's id has a line feed."""
    return f"{section}\n{part}".encode()


def records(section: str, checkpoint: Checkpoint, most_bytes: int) -> Iterator[tuple[bytes, bytes]]:
    """Keys and values, in the order in which they must be written."""
    step = most_bytes // 2
    if len(data := checkpoint.snapshot) > step:
        starts = range(0, len(data), step)
        # Named after their content, so that a crash half-way leaves the old ones whole.
        parts = [f"{checkpoint.offset}.{zlib.crc32(data):08x}.{n}" for n in range(len(starts))]
        for part, start in zip(parts, starts, strict=True):
            yield part_key(section, part), data[start : start + step]
        checkpoint = msgspec.structs.replace(checkpoint, snapshot=b"", parts=parts)
    yield section.encode(), encode(checkpoint)


def encode(checkpoint: Checkpoint) -> bytes:
    stamped = msgspec.structs.replace(checkpoint, written_by=__version__)
    return FORMAT.wrap(msgspec.msgpack.encode(stamped))


def written_by(record: bytes) -> str:
    """The `release_note` of an encoded checkpoint, which need not be usable."""
    return release_note(record[_HEADER_BYTES:])


def checkpoint_of(section: str, latest: Mapping[bytes, bytes]) -> Checkpoint | None:
    """From the latest value of each key. Raises CheckpointError if it cannot be read."""
    if (data := latest.get(section.encode())) is None:
        return None
    _, body = FORMAT.unwrap(data)
    try:
        checkpoint = msgspec.msgpack.decode(body, type=Checkpoint)
        checkpoint.snapshot += b"".join(
            latest[part_key(section, part)] for part in checkpoint.parts
        )
    except (msgspec.DecodeError, KeyError):
        raise Damaged("it is damaged, or a part of it is missing") from None
    return checkpoint
