"""The fast path for native messages: a poll is decoded as one buffer, and checked by column.

Any message that it cannot handle is "odd", and is left to `Decoder.decode_each`.
"""

from array import array
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import chain, compress, repeat
from operator import is_not, ne, sub
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from pipedrift.engine.readings import Readings
from pipedrift.inputs.epochs import EPOCH, PER_MILLISECOND, SURELY_UNIX_MS, epoch_unit
from pipedrift.inputs.messages.interpreter import Interpreter
from pipedrift.inputs.messages.qualifiers import meaning_of
from pipedrift.inputs.messages.raw import MessageFormat, Unreadable
from pipedrift.inputs.quality import is_plain
from pipedrift.inputs.stated_units import sensor_unit
from pipedrift.inputs.titles import is_measurement_time

Integers = NDArray[np.int64]

# Nothing nests in these, so no message that they accept is deeper than an array of objects.
_FIELDS: tuple[Any, ...] = (
    ("tag", str),
    ("time", str | float),
    ("value", float | None),
    ("quality", str | int | None, None),
    ("unit", str | None, None),
)
_DEPTH = 2
_SLICE = 2500  # messages whose objects fit the processor's cache; 20,000 cost 40 % more each
_MAX_EXTRA_FIELDS = 16
_SCALAR = str | float | bool | None
_NOT_NATIVE = (msgspec.DecodeError, ValueError, RecursionError)
_OPENS, _CLOSES = np.isin(range(256), list(b"{[")), np.isin(range(256), list(b"}]"))
_EXACT_SECONDS = 2.0**32  # up to which a float holds every microsecond
_ODD = -1  # in a column of times, qualities or units


class FastResult(NamedTuple):
    """The result of the fast path, and the indices of the messages that it left out."""

    readings: Readings
    messages: Integers  # the index of each reading's message
    unknown_tags: list[str]
    odd: list[int]
    unknown_fields: Counter[str]


class NativePoll:
    def __init__(
        self, form: MessageFormat, tags: Mapping[str, int], interpreter: Interpreter
    ) -> None:
        self._format, self._tags, self._interpreter = form, tags, interpreter
        self._extra_fields: list[str] = []
        self._json = self._json_decoder()

    def decode(self, payloads: Sequence[Any], horizon: int) -> FastResult:
        starts = range(0, len(payloads), _SLICE)
        parts = {at: self._slice(payloads[at : at + _SLICE], horizon) for at in starts}
        return FastResult(
            Readings.concatenate([each.readings for each in parts.values()]),
            np.concatenate([each.messages + at for at, each in parts.items()]),
            [tag for each in parts.values() for tag in each.unknown_tags],
            [place + at for at, each in parts.items() for place in each.odd],
            sum((each.unknown_fields for each in parts.values()), Counter()),
        )

    def _slice(self, payloads: Sequence[Any], horizon: int) -> FastResult:
        none = FastResult(Readings.concatenate([]), np.empty(0, np.int64), [], [], Counter())
        # The general path reads these names as tags or not at all.
        usable = all(meaning_of(name, self._format) for name in ("quality", "unit"))
        if not usable or self._format.limits.message_depth < _DEPTH:
            return none._replace(odd=list(range(len(payloads))))
        rows, message_of_row, odd = self._rows(payloads)
        if not rows:
            return none._replace(odd=np.flatnonzero(odd).tolist())
        names = [row.tag for row in rows]
        tag = np.fromiter(map(self._tags.get, names, repeat(-1)), np.int32, len(rows))
        for row in np.flatnonzero(tag < 0).tolist():
            names[row] = names[row].strip()
            tag[row] = self._tags.get(names[row], -1)
        time = self._times([row.time for row in rows], horizon)
        good = _check_column([row.quality for row in rows], self._interpreter.is_good)
        faulty = (time < 0) | (time > horizon) | (good == _ODD)
        unknown = {}  # the rows that have each unrecognised field
        if any(units := [row.unit for row in rows]):
            is_unit = _check_column(list(zip(names, units, strict=True)), self._check_unit)
            faulty, unknown["unit"] = faulty | (is_unit == _ODD), is_unit == 0
        for number, field in enumerate(self._extra_fields):
            if field not in self._format.source.ignore_fields and field not in self._tags:
                cells = list(map(getattr, rows, repeat(f"extra_{number}"), repeat(None)))
                unknown[field] = np.fromiter(map(is_not, cells, repeat(None)), bool, len(rows))
                if str in set(map(type, cells)):
                    faulty |= _check_column(cells, _has_meaning) != 0
        value = np.fromiter([row.value for row in rows], float, len(rows))  # null becomes NaN
        value[good != 1] = np.nan
        readings, known = Readings(tag, time, value, np.isfinite(value)), tag >= 0
        odd[message_of_row[faulty & known]] = True
        taken = ~odd[message_of_row]
        unknown_tags = [names[row] for row in np.flatnonzero(taken & ~known).tolist()]
        taken &= known
        fields = +Counter({field[:80]: int((has & taken).sum()) for field, has in unknown.items()})
        if not taken.all():
            readings, message_of_row = readings[taken], message_of_row[taken]
        left = np.flatnonzero(odd).tolist()
        return FastResult(readings, message_of_row, unknown_tags, left, fields)

    def _rows(self, payloads: Sequence[Any]) -> tuple[list[Any], Integers, NDArray[np.bool_]]:
        """The objects, the message of each, and which messages are odd."""
        odd, numbers = np.zeros(len(payloads), bool), np.arange(len(payloads))
        if (whole := self._as_one_buffer(payloads)) is None:
            documents, has_arrays = list(map(self._alone, payloads)), True
            odd[:] = [each is None for each in documents]
        else:
            documents, has_arrays = whole
        if not has_arrays:
            return documents, numbers, odd
        arrays = [each if type(each) is list else [each] if each else [] for each in documents]
        return list(chain.from_iterable(arrays)), numbers.repeat(list(map(len, arrays))), odd

    def _as_one_buffer(self, payloads: Sequence[Any]) -> tuple[list[Any], bool] | None:
        """One document for each message, and whether any is an array; or None.

        No message can borrow from its neighbour: JSON allows no line feed in a string, nor a
        closing bracket right before an opening one. So if every message begins and ends with a
        bracket, each holds whole documents, and if there are as many as messages, it holds one.
        """
        try:
            sizes = np.fromiter(map(len, payloads), np.int64, len(payloads))
        except TypeError:  # a tombstone
            return None
        if sizes.min() == 0 or sizes.max() > self._format.limits.message_bytes:
            return None
        buffer = b"\n".join(payloads)
        octets, ends = np.frombuffer(buffer, np.uint8), np.cumsum(sizes + 1) - 1
        first, last = octets[ends - sizes], ends - 1
        for trailing in b"\n\r":
            last -= (octets[last] == trailing) & (last > ends - sizes)
        if not (_OPENS[first].all() and _CLOSES[octets[last]].all()):
            return None
        try:
            documents = self._json.decode_lines(buffer)
        except _NOT_NATIVE:
            return None
        has_arrays = bool((first == ord("[")).any())
        return (documents, has_arrays) if len(documents) == len(payloads) else None

    def _alone(self, payload: bytes | None) -> Any:
        if not payload or len(payload) > self._format.limits.message_bytes:
            return None
        try:
            return self._json.decode(payload)
        except _NOT_NATIVE as error:
            if "unknown field" in str(error) and self._learn_extra_fields(payload):
                return self._alone(payload)
            return None

    def _learn_extra_fields(self, payload: bytes) -> bool:
        """Let further fields pass from now on, such as `host`, if their names mean nothing."""
        if len(self._extra_fields) == _MAX_EXTRA_FIELDS:
            return False
        try:
            found = msgspec.json.decode(payload, type=dict[str, _SCALAR] | list[dict[str, _SCALAR]])
        except _NOT_NATIVE:
            return False
        known = {*self._extra_fields, *(field[0] for field in _FIELDS)}
        for name in chain.from_iterable(found) if isinstance(found, list) else found:
            plain = name.isascii() and name.isprintable() and not set(name) & set('\\"')
            meant = meaning_of(name, self._format) or is_measurement_time(name)
            passes = not meant or name in self._format.source.ignore_fields
            if plain and passes and name not in known:
                self._extra_fields.append(name)
                self._json = self._json_decoder()
                return True
        return False

    def _json_decoder(self) -> msgspec.json.Decoder[Any]:
        extra = {f"extra_{number}": name for number, name in enumerate(self._extra_fields)}
        fields = [*_FIELDS, *((name, _SCALAR, None) for name in extra)]
        row: Any = msgspec.defstruct(
            "Row", fields, rename=extra, forbid_unknown_fields=True, gc=False
        )
        return msgspec.json.Decoder(row | list[row])

    def _check_unit(self, stated: tuple[str, str | None]) -> bool:
        return self._interpreter.check_unit(*stated)

    def _times(self, times: list[Any], horizon: int) -> Integers:
        with suppress(TypeError, ValueError, OverflowError):
            if not isinstance(times[0], str):
                return self._epoch_times(np.frombuffer(array("d", times)))
            if times[0] != times[len(times) > 1] and times[-1] != times[len(times) - 2]:
                return _written_times(times)
            # A gateway stamps a whole scan alike, and each run of one text is parsed once.
            changes = np.fromiter(map(ne, times, chain([None], times)), bool, len(times))
            return _written_times(list(compress(times, changes.tolist())))[changes.cumsum() - 1]
        # Without the time of sending, one in a clock change comes out as odd.
        return _check_column(times, lambda t: self._interpreter.time(t, None, -(2**62), horizon))

    def _epoch_times(self, numbers: NDArray[np.float64]) -> Integers:
        """Raises ValueError unless all plainly have one unit."""
        found, stated = epoch_unit(numbers.min()), self._format.source.time_unit
        if not found or found != epoch_unit(numbers.max()) or stated not in (None, found):
            raise ValueError
        if (times := np.round(numbers / PER_MILLISECOND[found])).min() < SURELY_UNIX_MS:
            raise ValueError
        return times.astype(np.int64)


def _has_meaning(cell: Any) -> bool:
    return isinstance(cell, str) and bool(is_plain(cell[:200]) or sensor_unit(cell))


def _written_times(texts: list[str]) -> Integers:
    """Raises TypeError or ValueError unless all are ISO 8601 with an offset."""
    spans = map(sub, map(datetime.fromisoformat, texts), repeat(EPOCH))
    seconds = np.fromiter(map(timedelta.total_seconds, spans), float, len(texts))
    return np.where(
        seconds < _EXACT_SECONDS, np.round(seconds * 1e6).astype(np.int64) // 1000, _ODD
    )


def _check_column(column: Sequence[Hashable], check: Callable[[Any], int]) -> Integers:
    """Apply the general path's check to a column, once for each distinct entry."""
    verdicts = {}
    alike = column[0] == column[-1] and column.count(column[0]) == len(column)  # spares hashing
    for entry in column[:1] if alike else set(column):
        try:
            verdicts[entry] = int(check(entry))
        except Unreadable:
            verdicts[entry] = _ODD
    if len(set(verdicts.values())) == 1:
        return np.full(len(column), verdicts.popitem()[1])
    return np.fromiter(map(verdicts.__getitem__, column), np.int64, len(column))
