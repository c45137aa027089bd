"""Cells as times."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from pipedrift.errors import InputError
from pipedrift.inputs.epochs import PER_MILLISECOND, epoch_unit
from pipedrift.inputs.files.formats.arrays import Integers, Mask, filled, numbers_of, pc
from pipedrift.inputs.files.formats.grid import TYPED, distinct
from pipedrift.inputs.files.rows.numbers import tidy
from pipedrift.notation.times import DAY_MS, HOUR_MS

_CLOCK = (
    r"(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,9}))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?:(?:utc|gmt)?\s*(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"\s*(?P<zone>[a-z]{1,5}|\(?[a-z]+/[\w/+-]+\)?|\[.*\]|\(.*\))?"
)
_WORD = r"[a-zäéû]{3,9}"
_DATE_AND_TIME = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    rf"(?P<a>\d{{1,4}}|{_WORD})(?:st|nd|rd|th)?[-./\s]{{1,2}}"
    rf"(?P<b>\d{{1,2}}|{_WORD})(?:st|nd|rd|th)?[-./,\s]{{1,2}}(?P<c>\d{{1,4}})"
    rf"(?:(?:t|_|-|,?\s+){_CLOCK})?$"
)
_COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)[t_ ]?(\d\d):?(\d\d):?(\d\d)"
# As epoch milliseconds these would lie in 1976.
_COMPACT_MINUTE = r"^(20\d\d)(0[1-9]|1[0-2])([0-3]\d)[t_ ]?([0-2]\d):?([0-5]\d)$"
_LOOKS = re.compile(f"{_DATE_AND_TIME}|{_COMPACT}(?:z|[-+.].*)?$|{_COMPACT_MINUTE}", re.ASCII)
_CLOCK_ALONE = re.compile(
    r"\d{1,2}:\d\d(:\d\d([.,:]\d+)?)?\s*([ap]\.?m\.?)?([-+][\d:]+| ?[a-z]{1,5})?", re.I
)
_MONTHS = (
    *("jan ene", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai", "jun juin", "jul juil"),
    *("aug aoû ago", "sep", "oct okt", "nov", "dec dez déc dic"),
)
_MONTH_OF = {name: n for n, names in enumerate(_MONTHS, 1) for name in names.split()}
_NIGHT_MS = 6 * HOUR_MS  # the longest step that still shows one day following another
_SERIAL_DAYS, _SERIAL_1970 = (20_000, 80_000), 25_569


DateOrder = Literal["day-first", "month-first", "year-first"]
Part = Literal[
    "year",
    "month",
    "day",
    "day of year",
    "yyyymmdd",
    "hour",
    "minute",
    "second",
    "millisecond",
    "hhmm",
    "hhmmss",
    "second of day",
    "share of day",
    "clock",
]


class _Range(NamedTuple):
    most: int
    milliseconds: int = 0  # of one, where the part is a plain multiple


PARTS: dict[Part, _Range] = {
    "year": _Range(2200),
    "month": _Range(12),
    "day": _Range(31),
    "day of year": _Range(366),
    "yyyymmdd": _Range(22001231),
    "hour": _Range(24, HOUR_MS),
    "minute": _Range(59, 60_000),
    "second": _Range(60, 1000),
    "millisecond": _Range(999, 1),
    "hhmm": _Range(2400),
    "hhmmss": _Range(240000),
    "second of day": _Range(86400, 1000),
    "share of day": _Range(1, DAY_MS),
    "clock": _Range(86400, 1000),
}


class Timestamps(NamedTuple):
    time: Integers  # ms since 1970: in UTC, or on the wall clock where `local`
    local: Mask
    known: Mask
    zones: pa.Array | None = None  # what each cell says after its time, such as "CET"

    def first(self, rows: int) -> "Timestamps":
        zones = None if self.zones is None else self.zones[:rows]
        return Timestamps(self.time[:rows], self.local[:rows], self.known[:rows], zones)


def looks_like_time(cell: str) -> bool:
    if len(cell) < 12 and cell.count(".") == 1 and cell.replace(".", "").isdigit():
        return False  # most cells are such numbers
    match = 5 < len(cell) < 80 and _LOOKS.match(_plain(cell))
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


def is_count(cell: str) -> bool:
    """Whether it is as large as an epoch number or a spreadsheet's day."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return False
    return bool(epoch_unit(number)) or _SERIAL_DAYS[0] < number < _SERIAL_DAYS[1]


def _plain(cell: str) -> str:
    return re.sub("[\u00a0\u202f]", " ", cell).strip("'\"= ").lower()


def _month(word: str) -> int:
    return _MONTH_OF.get(word[:4]) or _MONTH_OF.get(word[:3], 0)


def from_numbers(numbers: Any, unit: str | None = None) -> Timestamps:
    """Epoch numbers in any unit, and spreadsheet days, which are local."""
    time, known = np.zeros(len(numbers), np.int64), np.isfinite(numbers)
    usual = float(np.median(numbers[known])) if known.any() else 0.0
    if unit := unit if unit in PER_MILLISECOND else epoch_unit(usual):
        exact = numbers / PER_MILLISECOND[unit]
        known &= (exact > 1e11) & (exact < 2.0**53)
    else:
        known &= (numbers > _SERIAL_DAYS[0]) & (numbers < _SERIAL_DAYS[1])
        exact = (np.where(known, numbers, 0) - _SERIAL_1970) * DAY_MS
        # Days with six or eight decimals miss the second that they stand for.
        if np.all(np.abs(exact - np.round(exact, -3)) < 50):
            exact = np.round(exact, -3)
    time[known] = np.round(exact[known])
    return Timestamps(time, np.full(len(time), unit is None), known)


def from_arrow(column: pa.Array) -> Timestamps:
    time = numbers_of(column, np.int64)
    time = time // 10**6 if column.type.unit == "ns" else time
    return Timestamps(time, np.full(len(column), column.type.tz is None), filled(column))


def from_format(column: pa.Array, form: str) -> Timestamps:
    """By the codes of strptime."""
    import pandas as pd

    texts, index = distinct(column)
    parsed = pd.to_datetime(pd.Index(texts, object), format=form, errors="coerce", utc=True)
    local = np.full(len(index), "%z" not in form.lower())
    return Timestamps(parsed.as_unit("ms").asi8[index], local, parsed.notna()[index])


def seconds_on_clock(column: pa.Array) -> Any:
    """Of `14:30`, `2:30:00 PM` or `38:30:00`. NaN for anything else."""

    def seconds(text: str) -> float:
        match = re.fullmatch(
            r"(\d+)[:.]([0-5]\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", text
        )
        if not match:
            return np.nan
        hour = int(match[1]) % 12 + 12 * (match[4] == "p") if match[4] else float(match[1])
        return hour * 3600 + int(match[2]) * 60 + float((match[3] or "0").replace(",", "."))

    texts, index = distinct(column)
    return np.array([seconds(text.lower()) for text in texts])[index]


def with_parts(base: Timestamps | None, parts: Mapping[Part, Any]) -> Timestamps:
    """Add the numbers of columns such as hour and minute to a date, or make the date of them."""
    known = np.logical_and.reduce([(x >= 0) & (x <= PARTS[p].most) for p, x in parts.items()])
    parts = {part: np.where(known, numbers, 1) for part, numbers in parts.items()}
    whole = {part: numbers.astype(np.int64) for part, numbers in parts.items()}
    if base is None:
        if "yyyymmdd" in whole:
            date = whole["yyyymmdd"]
            days, valid = _days(date // 10000, date // 100 % 100, date % 100)
        elif "day of year" in whole:
            days, valid = _days(whole["year"], np.ones_like(whole["year"]), 1)
            days, valid = days + whole["day of year"] - 1, valid & (whole["day of year"] > 0)
        else:
            days, valid = _days(whole["year"], whole["month"], whole["day"])
        base = Timestamps(days * DAY_MS, np.ones(len(days), bool), valid)
    time = base.time.copy()
    for part, numbers in parts.items():
        if part in ("hhmm", "hhmmss"):
            digits = whole[part] * (100 if part == "hhmm" else 1)
            hour, minute, second = digits // 10000, digits // 100 % 100, digits % 100
            known &= (minute < 60) & (second < 60)
            time += ((hour * 60 + minute) * 60 + second) * 1000
        else:
            exact = numbers * PARTS[part].milliseconds
            time += np.round(exact, -3 if part == "share of day" else 0).astype(np.int64)
    return base._replace(time=time, known=base.known & known)


def _days(year: Integers, month: Integers, day: Any) -> tuple[Integers, Mask]:
    """Days since 1970, and which dates exist."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    start, end = (each.astype("datetime64[D]").astype(np.int64) for each in (first, first + 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start) & (year > 1000)
    return start + day - 1, valid


class Dates:
    """One grid's written times. `scan` goes through all of them, should that be needed."""

    def __init__(
        self,
        name: str,
        order: DateOrder | None,
        scan: Callable[[], Iterable[pa.Array]],
        usual: DateOrder | None = None,
    ) -> None:
        """`usual` is the order of an earlier table in the same file."""
        self.order, self._name, self._scan, self._usual = order, name, scan, usual

    def read(self, column: pa.Array, line: int) -> Timestamps:
        for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
            try:
                # A cast that fails is slow, so a few cells are tried first.
                column[:20].cast(kind)
                return from_arrow(column.cast(kind))
            except pa.ArrowInvalid:
                continue
        parts = _Parts(column)
        if self.order is None and len(doubtful := np.flatnonzero(parts.doubtful)):
            row = int(doubtful[0])
            self.order = self._settle(column[row].as_py(), line + row)
        found = parts.timestamps(self.order)
        if (parts.doubtful & ~found.known).any():
            other = parts.timestamps("month-first" if self.order == "day-first" else "day-first")
            if len(wrong := np.flatnonzero(other.known & ~found.known)):
                raise InputError(
                    f"{self._name}, line {line + wrong[0]}: {column[int(wrong[0])].as_py()!r} is "
                    f"no {self.order} date; use one order throughout, and check input.date_order"
                )
        return found

    def _settle(self, example: str, line: int) -> DateOrder:
        """An order must make dates of all cells. Then the day is what changes at midnight."""
        orders: list[DateOrder] = ["day-first", "month-first", "year-first"]
        midnights, next_days = Counter[DateOrder](), Counter[DateOrder]()
        next_year = datetime.now(UTC).timestamp() * 1000 + 366 * DAY_MS
        for parts in map(_Parts, self._scan()):
            found = {order: parts.timestamps(order) for order in orders}
            anyhow = np.logical_or.reduce([each.known for each in found.values()])
            whole = [order for order in orders if (found[order].known == anyhow).all()]
            if not whole:  # the orders are mixed, which `read` reports
                return max(orders, key=lambda order: int(found[order].known.argmin()))
            times = {
                order: np.unique(found[order].time[anyhow & parts.doubtful]) for order in whole
            }
            if parts.doubtful.any():
                past = [order for order in whole if (times[order][:1] < next_year).all()]
                orders = [o for o in past or whole if o != "year-first" or parts.short_years]
                orders = orders or whole
            for order in orders:
                next_day = np.diff(times[order] // DAY_MS) == 1
                next_days[order] += int(next_day.sum())
                midnights[order] += int((np.diff(times[order])[next_day] <= _NIGHT_MS).sum())
            if len(orders) == 1:
                return orders[0]
        if best := _sole_best(orders, midnights):
            return best
        if "year-first" in orders:
            # The year comes last wherever dates are written with dots or slashes.
            if (best := _sole_best(orders, next_days)) == "year-first" and len(orders) == 2:
                return "year-first"
            if "-" not in example[:3] or best:
                orders.remove("year-first")
        if len(orders) == 1 or self._usual in orders:
            return self._usual if self._usual in orders else orders[0]
        raise InputError(
            f"{self._name}, line {line}: {example!r} may begin with the "
            + " or the ".join(order.removesuffix("-first") for order in orders)
            + ", and nothing in the file tells which; set input.date_order = "
            + " or ".join(f'"{order}"' for order in orders)
        )


def _sole_best(orders: list[DateOrder], votes: Counter[DateOrder]) -> DateOrder | None:
    best = max(orders, key=votes.__getitem__)
    return best if all(votes[best] > 2 * votes[o] for o in orders if o != best) else None


class _Parts:
    """The numbers in a column of dates, before it is known which is which."""

    def __init__(self, column: pa.Array) -> None:
        text = pc.utf8_lower(tidy(column.fill_null("")))
        text = pc.replace_substring_regex(text, f"[\u00a0\u202f{TYPED}]", " ")
        text = pc.replace_substring_regex(text, _COMPACT, r"\1-\2-\3t\4:\5:\6")
        text = pc.replace_substring_regex(text, _COMPACT_MINUTE, r"\1-\2-\3t\4:\5")
        self._fields = pc.extract_regex(text, _DATE_AND_TIME)
        self._matched = filled(self._fields)
        self.a, self.b, self.c = (self._map(name, _day_part) for name in "abc")
        self._year_first = self._map("a", lambda a: len(a) == 4 and a.isdigit()) > 0
        self._named = [self._map(name, str.isalpha) > 0 for name in "ab"]
        plain = ~(self._year_first | self._named[0] | self._named[1])
        short = self._matched & plain & (self._map("c", len) < 3)
        self.short_years = bool(short.any())
        self.doubtful = self._matched & plain & ((self.a != self.b) | (short & (self.a != self.c)))

    def timestamps(self, order: str | None) -> Timestamps:
        a, b, c = self.a, self.b, self.c
        year_first = self._year_first | (~self._named[0] & (order == "year-first"))
        month_first = self._named[0] | (~year_first & ~self._named[1] & (order == "month-first"))
        year, month = np.where(year_first, a, c), np.where(month_first, a, b)
        day = np.where(year_first, c, np.where(month_first, b, a))
        days, known = _days(year, month, day)
        hour, minute, second = (self._map(n, _day_part) for n in ("hour", "minute", "second"))
        half = self._map("half", lambda text: {"a": 1, "p": 2}.get(text, 0))
        known &= self._matched & (minute < 60) & (second <= 60)
        known &= np.where(half, hour <= 12, hour * 3600 + minute * 60 + second <= 86400)
        hour = np.where(half, hour % 12 + 12 * (half - 1), hour)
        sign = self._map("sign", lambda text: {"+": 1, "-": -1}.get(text, 0))
        offset = sign * (60 * self._map("hours", _day_part) + self._map("minutes", _day_part))
        time = days * DAY_MS + ((hour * 60 + minute - offset) * 60 + second) * 1000
        time += self._map("fraction", lambda text: int(text.ljust(3, "0")[:3]))
        return Timestamps(time, sign == 0, known, self._fields.field("zone"))

    def _map(self, field: str, convert: Callable[[str], int]) -> Integers:
        """Each field takes few values, so only those go through Python."""
        texts, index = distinct(self._fields.field(field))
        return np.array(list(map(convert, texts)), np.int64)[index]


def _day_part(text: str) -> int:
    return int(text) if text.isdigit() else _month(text)
