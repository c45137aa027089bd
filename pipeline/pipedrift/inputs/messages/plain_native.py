"""The usual native message, decoded a batch at a time without any Python per reading."""

from array import array
from collections.abc import Mapping
from datetime import datetime
from itertools import repeat
from operator import attrgetter
from typing import Annotated, Any

import msgspec
import numpy as np

from pipedrift.config.limits import Limits
from pipedrift.engine.readings import Readings
from pipedrift.inputs.epochs import LATEST_MS, PER_MILLISECOND, epoch_unit


class _Reading(msgspec.Struct, gc=False):
    tag: str
    time: str | float
    value: float | None
    quality: str = "good"
    unit: None = None  # a stated unit has to be checked, which the general path does


_decode = msgspec.json.Decoder(_Reading | list[_Reading]).decode
_MOMENTS = list[Annotated[datetime, msgspec.Meta(tz=True)]]
_GOOD, _BAD = {"good", "Good", "GOOD"}, {"bad", "Bad", "BAD", "uncertain", "Uncertain"}


def decode_plain(
    payloads: list[Any], tags: Mapping[str, int], limits: Limits, horizon: int
) -> tuple[Readings, list[str]] | None:
    """The readings and the unknown tags, or None if any message needs the general path."""
    try:
        if max(map(len, payloads)) > limits.message_bytes:
            return None
        rows: list[Any] = list(map(_decode, payloads))
        joined = b"".join(payloads)
        if b"[" in joined:
            arrays = sum(type(row) is list for row in rows)
            rows = [each for row in rows for each in (row if type(row) is list else (row,))]
            if joined.count(b"[") != arrays:
                return None
        # Any further bracket may hide nesting, whose depth the general path limits.
        if not rows or joined.count(b"{") != len(rows):
            return None
        time = _times(list(map(attrgetter("time"), rows)))
    except (msgspec.DecodeError, TypeError, ValueError, RecursionError, OverflowError):
        return None
    seen = set(map(attrgetter("quality"), rows))
    if not (seen <= _GOOD | _BAD and time.min() >= 0 and time.max() <= horizon):
        return None
    good = np.ones(len(rows), bool)
    if not seen <= _GOOD:
        good[:] = [row.quality in _GOOD for row in rows]
    names = map(attrgetter("tag"), rows)
    tag = np.fromiter(map(tags.get, names, repeat(-1)), np.int32, len(rows))
    value = np.fromiter(map(attrgetter("value"), rows), float, len(rows))  # null becomes NaN
    readings = Readings(tag, time.astype(np.int64), value, good)
    if tag.min() >= 0:
        return readings, []
    return readings[tag >= 0], [rows[row].tag for row in np.flatnonzero(tag < 0).tolist()]


def _times(times: list[Any]) -> Any:
    """Raises TypeError or ValueError unless all are of one kind."""
    if isinstance(times[0], str):
        # A gateway stamps a whole scan alike, so few of the texts differ.
        texts = list(set(times))
        moments = map(datetime.timestamp, msgspec.convert(texts, _MOMENTS))
        known = dict(zip(texts, moments, strict=True))
        seconds = np.fromiter(map(known.__getitem__, times), float, len(times))
        return np.floor(seconds * 1000 + 5e-4)
    numbers = np.frombuffer(array("d", times))
    unit = epoch_unit(numbers.min())
    if unit is None or numbers.max() / PER_MILLISECOND[unit] >= LATEST_MS:
        raise ValueError
    return np.round(numbers / PER_MILLISECOND[unit])
