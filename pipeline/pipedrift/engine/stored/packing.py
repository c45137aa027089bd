"""Copy between working classes and their stored schema, by the names of their fields."""

from typing import Any, TypeVar

import msgspec
import numpy as np

T = TypeVar("T")
Array = tuple[list[int], bytes]  # its shape, and its little-endian doubles


class Record(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """A part of the stored schema. A working class that gains a field cannot be saved by chance."""


def plain(value: Any) -> Any:
    """As dictionaries, lists, numbers, text and bytes."""
    return msgspec.to_builtins(value, builtin_types=(bytes, bytearray), enc_hook=_from_numpy)


def recast(value: Any, kind: type[T]) -> T:
    """The same fields in another class. Raises msgspec.ValidationError where they do not fit."""
    return msgspec.convert(plain(value), kind, builtin_types=(bytes,), dec_hook=_to_numpy)


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [value.shape, value.astype("<f8").tobytes()]
    return value.item()


def _to_numpy(_: type, value: Any) -> Any:
    shape, data = value
    return np.frombuffer(data, "<f8").reshape(shape).copy()
