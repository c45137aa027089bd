"""Cells as times."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipedrift.engine.sampling.channels import Integers
from pipedrift.errors import InputError
from pipedrift.inputs.epochs import PER_MILLISECOND, epoch_unit
from pipedrift.inputs.files.numbers import tidy
from pipedrift.inputs.files.table import TYPED
from pipedrift.notation.times import DAY_MS, HOUR_MS

_CLOCK = (
    r"(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,9}))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?P<zone>z|utc|gmt|[cew]es?t|me[sz]z?)?"
    r"\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?:\s*\[.*\]|\s+[a-z]{3,5})?"
)
_WORD = r"[a-zäéû]{3,9}"
_MOMENT = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    rf"(?P<a>\d{{1,4}}|{_WORD})(?:st|nd|rd|th)?[-./\s]{{1,2}}"
    rf"(?P<b>\d{{1,2}}|{_WORD})(?:st|nd|rd|th)?[-./,\s]{{1,2}}(?P<c>\d{{1,4}})"
    rf"(?:(?:t|_|-|,?\s+){_CLOCK})?$"
)
_COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)[t_ ]?(\d\d):?(\d\d):?(\d\d)"
_LOOKS = re.compile(f"{_MOMENT}|{_COMPACT}(?:z|[-+.].*)?$", re.ASCII)
_CLOCK_ALONE = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?(z|[-+][\d:]+)?", re.I)
_MONTHS = (
    *("jan ene", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai", "jun juin", "jul juil"),
    *("aug aoû ago", "sep", "oct okt", "nov", "dec dez déc dic"),
)
_MONTH_OF = {name: n for n, names in enumerate(_MONTHS, 1) for name in names.split()}
_ZONE_HOURS = {"wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_SERIAL_DAYS, _SERIAL_1970 = (20_000, 80_000), 25_569


class Moments(NamedTuple):
    time: Integers  # ms since 1970: in UTC, or on the wall clock where `local`
    local: NDArray[np.bool_]
    known: NDArray[np.bool_]


def looks_like_time(cell: str) -> bool:
    match = len(cell) < 80 and _LOOKS.match(_plain(cell))
    if not match or match["a"] is None:
        return bool(match)
    a, b, c = match["a"], match["b"], match["c"]
    words = [part for part in (a, b) if not part.isdigit()]
    return all(map(_month, words)) and (len(a) == 4 or len(c) in (2, 4))


def is_date_alone(cell: str) -> bool:
    text = _plain(cell).removesuffix("t00:00:00")
    return looks_like_time(text) and not re.search(r"\d:\d|\d{6}|\s\d+[.h]\d\d", text)


def is_clock(cell: str) -> bool:
    return bool(_CLOCK_ALONE.fullmatch(cell))


def counts_time(number: float) -> bool:
    return bool(epoch_unit(number)) or _SERIAL_DAYS[0] < number < _SERIAL_DAYS[1]


def _plain(cell: str) -> str:
    return re.sub("[\u00a0\u202f]", " ", cell).strip("'\"= ").lower()


def _month(word: str) -> int:
    return _MONTH_OF.get(word[:4]) or _MONTH_OF.get(word[:3], 0)


def from_numbers(numbers: Any) -> Moments:
    """Epoch numbers in any unit, and spreadsheet days, which are local."""
    time, known = np.zeros(len(numbers), np.int64), np.isfinite(numbers)
    usual = float(np.median(numbers[known])) if known.any() else 0.0
    if unit := epoch_unit(usual):
        exact = numbers / PER_MILLISECOND[unit]
        known &= (exact > 1e11) & (exact < 2.0**53)
    else:
        known &= (numbers > _SERIAL_DAYS[0]) & (numbers < _SERIAL_DAYS[1])
        exact = (np.where(known, numbers, 0) - _SERIAL_1970) * DAY_MS
        # Days with six or eight decimals miss the second that they stand for.
        if np.all(np.abs(exact - np.round(exact, -3)) < 50):
            exact = np.round(exact, -3)
    time[known] = np.round(exact[known])
    return Moments(time, np.full(len(time), unit is None), known)


def from_timestamps(column: pa.Array) -> Moments:
    per_ms = {"ms": 1, "ns": 10**6}[column.type.unit]
    time = np.frombuffer(column.buffers()[1] or b"", np.int64, len(column), 8 * column.offset)
    known = np.ones(len(column), bool)
    if column.null_count:
        known = column.is_valid().to_numpy(zero_copy_only=False)
    return Moments(time // per_ms, np.full(len(column), column.type.tz is None), known)


class Dates:
    """One table's written times. `scan` goes through all of them, should that be needed."""

    def __init__(self, name: str, order: str | None, scan: Callable[[], Iterable[Any]]) -> None:
        self.order, self._name, self._scan = order, name, scan

    def read(self, column: pa.Array, line: int) -> Moments:
        for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
            try:
                # A cast that fails is slow, so a few cells are tried first.
                column[:20].cast(kind)
                return from_timestamps(column.cast(kind))
            except pa.ArrowInvalid:
                continue
        parts = _Parts(column)
        if self.order is None and len(doubtful := np.flatnonzero(parts.doubtful)):
            row = int(doubtful[0])
            self.order = self._settle(column[row].as_py(), line + row)
        moments = parts.moments(self.order)
        if parts.doubtful.any():
            other = parts.moments("month-first" if self.order == "day-first" else "day-first")
            if len(wrong := np.flatnonzero(other.known & ~moments.known)):
                raise InputError(
                    f"{self._name}, line {line + wrong[0]}: {column[int(wrong[0])].as_py()!r} is "
                    f"no {self.order} date; use one order throughout, and check input.date_order"
                )
        return moments

    def _settle(self, example: str, line: int) -> str:
        """A number above 12 is a day. Failing that, it is the number that changes at midnight."""
        at_midnight = set()
        for column in self._scan():
            parts = _Parts(column)
            readings = {order: parts.moments(order) for order in ("day-first", "month-first")}
            for (order, this), that in zip(
                readings.items(), reversed(readings.values()), strict=True
            ):
                if (this.known & ~that.known).any():
                    return order
                steps, others = (np.abs(np.diff(each.time[this.known])) for each in (this, that))
                if ((steps <= 2 * HOUR_MS) & (others > 20 * DAY_MS)).any():
                    at_midnight.add(order)
        if len(at_midnight) == 1:
            return at_midnight.pop()
        raise InputError(
            f"{self._name}, line {line}: {example!r} may begin with the day or the month, and "
            'nothing in the file tells which; set input.date_order = "day-first" or "month-first"'
        )


class _Parts:
    """The numbers in a column of dates, before it is known which is which."""

    def __init__(self, column: pa.Array) -> None:
        text = pc.utf8_lower(tidy(column.fill_null("")))
        text = pc.replace_substring_regex(text, f"[\u00a0\u202f{TYPED}]", " ")
        text = pc.replace_substring_regex(text, _COMPACT, r"\1-\2-\3t\4:\5:\6")
        self._fields = pc.extract_regex(text, _MOMENT)
        self._matched = self._fields.is_valid().to_numpy(zero_copy_only=False)
        self.a, self.b, self.c = (self._map(name, _day_part) for name in "abc")
        self._year_first = self._map("a", lambda a: len(a) == 4 and a.isdigit()) > 0
        self._named = [self._map(name, str.isalpha) > 0 for name in "ab"]
        plain = ~(self._year_first | self._named[0] | self._named[1])
        self.doubtful = self._matched & plain & (self.a != self.b)

    def moments(self, order: str | None) -> Moments:
        a, b, c = self.a, self.b, self.c
        year_first = self._year_first | (~self._named[0] & (order == "year-first"))
        month_first = self._named[0] | (~year_first & ~self._named[1] & (order == "month-first"))
        year, month = np.where(year_first, a, c), np.where(month_first, a, b)
        day = np.where(year_first, c, np.where(month_first, b, a))
        year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        start, end = (each.astype("datetime64[D]").astype(np.int64) for each in (first, first + 1))
        hour, minute, second = (self._map(n, _day_part) for n in ("hour", "minute", "second"))
        half = self._map("half", lambda text: {"a": 1, "p": 2}.get(text, 0))
        known = self._matched & (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
        known &= (minute < 60) & (second <= 60) & (year > 1900)
        known &= np.where(half, hour <= 12, hour * 3600 + minute * 60 + second <= 86400)
        hour = np.where(half, hour % 12 + 12 * (half - 1), hour)
        sign = self._map("sign", lambda text: {"+": 1, "-": -1}.get(text, 0))
        offset = sign * (60 * self._map("hours", _day_part) + self._map("minutes", _day_part))
        offset += self._map("zone", lambda text: 60 * _ZONE_HOURS.get(text, 0)) * (sign == 0)
        time = (start + day - 1) * DAY_MS + ((hour * 60 + minute - offset) * 60 + second) * 1000
        time += self._map("fraction", lambda text: int(text.ljust(3, "0")[:3]))
        return Moments(time, (sign == 0) & (self._map("zone", len) == 0), known)

    def _map(self, field: str, convert: Callable[[str], int]) -> Integers:
        """Each field takes few values, so only those go through Python."""
        encoded = self._fields.field(field).fill_null("").dictionary_encode()
        values = np.array([convert(each) for each in encoded.dictionary.to_pylist()], np.int64)
        return values[encoded.indices.to_numpy()]


def _day_part(text: str) -> int:
    return int(text) if text.isdigit() else _month(text)
