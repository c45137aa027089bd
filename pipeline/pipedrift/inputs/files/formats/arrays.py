"""From Arrow's arrays to numpy's. Arrow's own conversions import pandas, which takes 0.3 s."""

from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


class _Compute:
    """`pyarrow.compute`, imported on first use: it takes 0.07 s, and a plain file needs none."""

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module("pyarrow.compute"), name)


pc = _Compute()


def numbers_of(column: pa.Array, dtype: Any) -> Any:
    """A view of the values, which are arbitrary where the column is null."""
    size = np.dtype(dtype).itemsize
    return np.frombuffer(column.buffers()[1] or b"", dtype, len(column), size * column.offset)


def filled(column: pa.Array) -> Mask:
    """Which cells are not null."""
    if not column.null_count:
        return np.ones(len(column), bool)
    return _bits(column, 0)


def mask_of(column: pa.Array) -> Mask:
    """Which cells of a boolean column are true."""
    return _bits(column, 1) & filled(column)


def only(column: pa.Array, rows: Mask) -> pa.Array:
    """A column of text with nulls outside `rows`."""
    keep = np.append(np.zeros(column.offset, bool), rows & filled(column))
    buffers = [pa.py_buffer(np.packbits(keep, bitorder="little")), *column.buffers()[1:]]
    return pa.Array.from_buffers(column.type, len(column), buffers, offset=column.offset)


def as_text(column: pa.Array) -> pa.Array:
    """To write a time with a zone, even UTC, Arrow needs a zone database, which Windows lacks."""
    if not (pa.types.is_timestamp(column.type) and column.type.tz):
        return column.cast(pa.string())
    in_utc = column.view(pa.timestamp(column.type.unit)).cast(pa.string())
    return pc.binary_join_element_wise(in_utc, "Z", "")


def _bits(column: pa.Array, buffer: int) -> Mask:
    packed = np.frombuffer(column.buffers()[buffer] or b"", np.uint8)
    bits = np.unpackbits(packed, count=column.offset + len(column), bitorder="little")
    return bits[column.offset :].view(bool)
