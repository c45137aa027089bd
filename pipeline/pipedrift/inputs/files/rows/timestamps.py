"""Cells as times."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pipedrift.clients.clock import wall_ms
from pipedrift.errors import InputError
from pipedrift.inputs.epochs import FILETIME, PER_MILLISECOND, SERIAL_DAYS, epoch_unit, other_epochs
from pipedrift.inputs.files.formats.arrays import Integers, Mask, filled, numbers_of, pc
from pipedrift.inputs.files.formats.grid import distinct
from pipedrift.inputs.files.rows.numbers import tidy
from pipedrift.notation.dates import DATE_AND_TIME, REWRITES, DateFields, DateOrder, days_since_1970
from pipedrift.notation.times import DAY_MS, HOUR_MS

_NIGHT_MS = 6 * HOUR_MS  # the longest step that still shows one day following another
_SERIAL_1970 = 25_569

# The parts of a time that may have a column of their own: each one's largest value, and its
# milliseconds where it is a plain multiple.
PARTS = {
    "year": (2200, 0),
    "month": (12, 0),
    "day": (31, 0),
    "day of year": (366, 0),
    "yyyymmdd": (22001231, 0),
    "hour": (24, HOUR_MS),
    "minute": (59, 60_000),
    "second": (60, 1000),
    "millisecond": (999, 1),
    "hhmm": (2400, 0),
    "hhmmss": (240000, 0),
    "second of day": (86400, 1000),
    "share of day": (1, DAY_MS),
    "clock": (86400, 1000),
}


class Timestamps(NamedTuple):
    time: Integers  # ms since 1970: in UTC, or on the wall clock where `local`
    local: Mask
    known: Mask
    zones: pa.Array | None = None  # what each cell says after its time, such as "CET"

    def first(self, rows: int) -> "Timestamps":
        zones = None if self.zones is None else self.zones[:rows]
        return Timestamps(self.time[:rows], self.local[:rows], self.known[:rows], zones)


def from_numbers(numbers: Any, unit: str | None = None) -> Timestamps:
    """Epoch numbers in any unit, and spreadsheet days, which are local."""
    time, known = np.zeros(len(numbers), np.int64), np.isfinite(numbers)
    usual = float(np.median(numbers[known])) if known.any() else 0.0
    is_file_time = unit in (None, FILETIME.unit) and FILETIME in other_epochs(usual)
    if unit := unit if unit in PER_MILLISECOND else epoch_unit(usual):
        exact = FILETIME.time(numbers) if is_file_time else numbers / PER_MILLISECOND[unit]
        known &= (exact > 1e11) & (exact < 2.0**53)
    else:
        known &= (numbers > SERIAL_DAYS[0]) & (numbers < SERIAL_DAYS[1])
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


def with_parts(base: Timestamps | None, parts: Mapping[str, Any]) -> Timestamps:
    """Add the numbers of columns such as hour and minute to a date, or make the date of them."""
    known = np.logical_and.reduce([(x >= 0) & (x <= PARTS[p][0]) for p, x in parts.items()])
    parts = {part: np.where(known, numbers, 1) for part, numbers in parts.items()}
    whole = {part: numbers.astype(np.int64) for part, numbers in parts.items()}
    if base is None:
        if "yyyymmdd" in whole:
            date = whole["yyyymmdd"]
            days, valid = days_since_1970(date // 10000, date // 100 % 100, date % 100)
        elif "day of year" in whole:
            days, valid = days_since_1970(whole["year"], np.ones_like(whole["year"]), 1)
            days, valid = days + whole["day of year"] - 1, valid & (whole["day of year"] > 0)
        else:
            days, valid = days_since_1970(whole["year"], whole["month"], whole["day"])
        base = Timestamps(days * DAY_MS, np.ones(len(days), bool), valid)
    time = base.time.copy()
    for part, numbers in parts.items():
        if part in ("hhmm", "hhmmss"):
            digits = whole[part] * (100 if part == "hhmm" else 1)
            hour, minute, second = digits // 10000, digits // 100 % 100, digits % 100
            known &= (minute < 60) & (second < 60)
            time += ((hour * 60 + minute) * 60 + second) * 1000
        else:
            exact = numbers * PARTS[part][1]
            time += np.round(exact, -3 if part == "share of day" else 0).astype(np.int64)
    return base._replace(time=time, known=base.known & known)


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
        parts = _Written(column)
        if self.order is None and len(doubtful := np.flatnonzero(parts.doubtful)):
            row = int(doubtful[0])
            self.order = self._detect_order(column[row].as_py(), line + row)
        found = parts.timestamps(self.order)
        if (parts.doubtful & ~found.known).any():
            other = parts.timestamps("month-first" if self.order == "day-first" else "day-first")
            if len(wrong := np.flatnonzero(other.known & ~found.known)):
                raise InputError(
                    f"{self._name}, line {line + wrong[0]}: {column[int(wrong[0])].as_py()!r} is "
                    f"no {self.order} date; use one order throughout, and check input.date_order"
                )
        return found

    def _detect_order(self, example: str, line: int) -> DateOrder:
        """Keep the orders that parse all cells, then prefer one whose day changes at midnight."""
        orders: list[DateOrder] = ["day-first", "month-first", "year-first"]
        midnights, next_days = Counter[DateOrder](), Counter[DateOrder]()
        next_year = wall_ms() + 366 * DAY_MS
        for parts in map(_Written, self._scan()):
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


class _Written(DateFields):
    """A column of dates, split by Arrow."""

    def __init__(self, column: pa.Array) -> None:
        text = pc.utf8_lower(tidy(column))
        self._groups = pc.extract_regex(text, DATE_AND_TIME)
        if self._groups.null_count > text.null_count:
            for pattern, replacement in REWRITES:
                text = pc.replace_substring_regex(text, pattern, replacement)
            self._groups = pc.extract_regex(text, DATE_AND_TIME)
        super().__init__(self._convert)

    def timestamps(self, order: DateOrder | None) -> Timestamps:
        return Timestamps(*self.times(order), self._groups.field("zone"))

    def _convert(self, group: str, convert: Callable[[str], int]) -> Integers:
        """Each group takes few values, so only those go through Python."""
        texts, index = distinct(self._groups.field(group))
        return np.array(list(map(convert, texts)), np.int64)[index]
