"""The messages of the routed topic: `PDF`, a version byte, then MessagePack."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from pipedrift.engine.readings import Readings
from pipedrift.errors import InputError
from pipedrift.notation.stored_format import Damaged, StoredFormat

FORMAT = StoredFormat(b"PDF", 1, "a routed frame")
# A tag travels as its hash, which means the same under any configuration. NaN is a bad reading.
ROW = np.dtype([("tag", "<u8"), ("time", "<i8"), ("value", "<f8"), ("source", "<u2")])


class Mark(msgspec.Struct, array_like=True, gc=False):
    """The progress of one source partition, as of this frame. The watermark is made of these."""

    topic: str
    partition: int
    position: int = -1  # the next offset to be read
    front: int = -1  # the median event time of its latest batch
    drained_at: int = -1  # all that it held at this wall-clock time has been routed
    lost: int = 0  # records that retention deleted unread, since the batch before


class Frame(msgspec.Struct):
    """A row's `source` indexes `marks`. They are in force only in the `last` frame of a batch."""

    sent_at: int
    marks: list[Mark]
    last: bool
    packed_rows: bytes

    @property
    def rows(self) -> Any:
        return np.frombuffer(self.packed_rows, ROW)


_decoder = msgspec.msgpack.Decoder(Frame)


def tag_hashes(tags: Iterable[str]) -> Any:
    """The array of what stands for each tag in a row."""
    digests = b"".join(hashlib.blake2b(tag.encode(), digest_size=8).digest() for tag in tags)
    return np.frombuffer(digests, "<u8")


def rows_of(readings: Readings, hashes: Any) -> Any:
    """An array of `ROW`, with source 0. `hashes` are those of the tags that the readings index."""
    rows = np.zeros(len(readings), ROW)
    rows["tag"], rows["time"] = hashes[readings.tag], readings.time
    rows["value"] = np.where(readings.good, readings.value, np.nan)
    return rows


def encode(sent_at: int, marks: Sequence[Mark], rows: Any, most_bytes: int) -> Iterator[bytes]:
    """One batch of `ROW`s, as messages of no more than this size. There is at least one."""
    room = most_bytes - len(msgspec.msgpack.encode(marks)) - 100
    step = max(room // ROW.itemsize, 1)
    for start in range(0, max(len(rows), 1), step):
        frame = Frame(
            sent_at, list(marks), start + step >= len(rows), rows[start : start + step].tobytes()
        )
        yield FORMAT.wrap(msgspec.msgpack.encode(frame))


def decode(data: bytes) -> Frame:
    """Raises InputError for what is no frame, and CheckpointError for one that is too new."""
    try:
        frame = _decoder.decode(FORMAT.unwrap(data)[1])
        if len(frame.rows) and frame.rows["source"].max() >= len(frame.marks):
            raise ValueError("a row has no source")
    except (Damaged, msgspec.DecodeError, ValueError) as error:
        raise InputError(f"not a usable frame: {error}") from None
    return frame
