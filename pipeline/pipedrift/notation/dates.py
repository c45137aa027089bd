"""Written dates and times. The patterns suit Python and Arrow alike, on text in lower case."""

import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np

from pipedrift.notation.times import DAY_MS

DateOrder = Literal["day-first", "month-first", "year-first"]

_LETTER = "[a-z\u00e0-\u052f]"  # Latin, Greek and Cyrillic
_CLOCK = (
    r"(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,9}))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?:(?:utc|gmt)?\s*(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"\s*(?P<zone>[a-z]{1,5}|\(?[a-z]+/[\w/+-]+\)?|\[.*\]|\(.*\))?"
)
DATE_AND_TIME = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    rf"(?P<a>\d{{1,4}}|{_LETTER}{{3,12}})(?:st|nd|rd|th)?[-./\s]{{1,2}}"
    rf"(?P<b>\d{{1,2}}|{_LETTER}{{3,12}})(?:st|nd|rd|th)?[-./,\s]{{1,2}}(?P<c>\d{{1,4}})\.?"
    rf"(?:(?:t|_|-|,?\s+){_CLOCK})?$"
)
# Each rewrites another notation into the one that DATE_AND_TIME matches.
REWRITES = (
    ("[\u00a0\u2009\u202f\x1f]| de ", " "),
    (r" [гр]\.|^d(?:ate_and_)?t(?:ime)?#", ""),  # "year", and a PLC's literal
    (r"^(\d\d?:\d\d[\d:.]*(?: ?[ap]m)?),? +(\d.*\d)$", r"\2 \1"),  # the clock first
    (r"^(\d\d)/?([a-z]{3})/?(\d{4}|\d\d)[: ]", r"\1 \2 \3 "),  # Apache and SAS
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)[t_ ]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3t\4:\5:\6"),
    (r"^(20\d\d)(0[1-9]|1[0-2])([0-3]\d)[t_ ]?([0-2]\d):?([0-5]\d)$", r"\1-\2-\3t\4:\5"),
    (r"^(\d+) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일] ?(?:\(.\) ?)?(.*)$", r"\1-\2-\3 \4"),
    (r"(\d) ?[時时시] ?(\d\d) ?[分분] ?(\d*)[秒초]?", r"\1:\2:\3"),
    ("[: ]$", ""),
    (r"(?:上午|午前|오전|\bam ) ?(\d\d?:[\d:.]+)", r"\1 am"),
    (r"(?:下午|午後|오후|\bpm ) ?(\d\d?:[\d:.]+)", r"\1 pm"),
    (rf"(\d{{4}}|[-./]\d\d)\.?,? (?:[-@|]|{_LETTER}{{1,4}}\.?) (\d\d?[:.h]\d\d)", r"\1 \2"),  # at
    (r"(\d[t_ ]\d\d)-(\d\d)-(\d\d)$", r"\1:\2:\3"),  # as in a file's name
    (r"π\.μ\.", "am"),
    (r"μ\.μ\.", "pm"),
    (r"^(?:[a-z]{3} )?([a-z]{3}) +(\d\d?) (\d+:\d\d.*) (\d{4})$", r"\1 \2 \4 \3"),  # Java and C
    (rf"^(?:{_LETTER}{{2,12}}\.?,|{_LETTER}{{2,3}}\.?) +(\d+(?:[-./]| {_LETTER}))", r"\1"),  # Sa.
)
# A typed date is exported with a midnight, and a typed clock with a spreadsheet's day zero.
FILLER = r"(?i)[t ](?:00?:00(?::00)?[.0]*z?|12:00(?::00)? am)$|^(?:1899-12-3[01]|1900-01-01)[t ]"
_DATE_AND_TIME = re.compile(DATE_AND_TIME, re.ASCII)
_THREE_PARTS = re.compile(r"\d{8}|\d\D+\d")
_CLOCK_ALONE = re.compile(
    r"(1899-12-3[01][t ]|1900-01-01[t ])?"
    r"\d{1,2}:\d\d(:\d\d([.,:]\d+)?)?\s*([ap]\.?m\.?)?([-+][\d:]+| ?[a-z]{1,5})?",
    re.I,
)
_ENGLISH = "january february march april may june july august september october november december"
_LANGUAGES = "de fr es it pt nl sv da nb fi pl cs sk hu ro tr ru uk bg el id ca et sl hr"


def _fields(cell: str) -> re.Match[str] | None:
    if not 5 < len(cell) < 80 or (cell.replace(".", "", 1).isdigit() and len(cell) < 12):
        return None  # most cells are such numbers
    text = cell.strip("'\"= ").lower()
    if (match := _DATE_AND_TIME.match(text)) or not _THREE_PARTS.search(text):
        return match
    for pattern, replacement in REWRITES:
        text = re.sub(pattern, replacement, text, flags=re.ASCII)
    return _DATE_AND_TIME.match(text)


def looks_like_time(cell: str) -> bool:
    """Whether the cell is a date, with or without a time of day."""
    if not (match := _fields(cell)) or (cell.startswith(("1899", "1900")) and is_clock(cell)):
        return False
    a, b, c = match["a"], match["b"], match["c"]
    if not (a.isdigit() or len(c) == 4 or a[:3] in _ENGLISH):
        return False  # a tag, such as LIS-10-20
    return all(x.isdigit() or month_of(x) for x in (a, b)) and (len(a) == 4 or len(c) in (2, 4))


def is_date_alone(cell: str) -> bool:
    """Without a time of day, or with a midnight that may only fill its place."""
    match = _fields(re.sub(FILLER, "", cell))
    return bool(match and not match["hour"] and looks_like_time(cell))


def is_clock(cell: str) -> bool:
    """Whether the cell is a time of day without a date."""
    return bool(_CLOCK_ALONE.fullmatch(cell))


@lru_cache(maxsize=1024)
def month_of(word: str) -> int:
    """The month, from 1, whose name begins so in any known language. 0 if none or several do."""
    english = {n for n, name in enumerate(_ENGLISH.split(), 1) if name.startswith(word)}
    months = english or {n for name, n in _month_names() if name.startswith(word)}
    return months.pop() if len(months) == 1 else 0


@cache
def _month_names() -> set[tuple[str, int]]:
    from babel import Locale

    return {("mrz", 3)} | {  # as Windows writes it
        (name.lower(), number)
        for language in _LANGUAGES.split()
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in Locale(language).months[context][width].items()
    }


def days_since_1970(year: Any, month: Any, day: Any) -> tuple[Any, Any]:
    """The day number of each date in these arrays, and whether that date exists."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    start, end = (each.astype("datetime64[D]").astype(np.int64) for each in (first, first + 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start) & (year > 1000)
    return start + day - 1, valid


class DateFields:
    """The numbers of many dates, before it is known which is the day.

    `field` applies a function to one group of DATE_AND_TIME, in every date.
    """

    def __init__(self, field: Callable[[str, Callable[[str], int]], Any]) -> None:
        self._field = field
        self._numbers = a, b, c = [field(name, _number) for name in "abc"]
        self._year_first = field("a", lambda a: len(a) == 4 and a.isdigit()) > 0
        self._named = [field(name, str.isalpha) > 0 for name in "ab"]
        plain = ~(self._year_first | self._named[0] | self._named[1])
        short = plain & (field("c", lambda c: 0 < len(c) < 3) > 0)
        self.short_years = bool(short.any())
        self.doubtful = plain & ((a != b) | (short & (a != c)))

    def times(self, order: DateOrder | None) -> tuple[Any, Any, Any]:
        """Milliseconds since 1970, which of them lack a UTC offset, and which are valid."""
        (a, b, c), field = self._numbers, self._field
        year_first = self._year_first | (~self._named[0] & (order == "year-first"))
        month_first = self._named[0] | (~year_first & ~self._named[1] & (order == "month-first"))
        year, month = np.where(year_first, a, c), np.where(month_first, a, b)
        day = np.where(year_first, c, np.where(month_first, b, a))
        days, valid = days_since_1970(year, month, day)
        hour, minute, second = (field(name, _number) for name in ("hour", "minute", "second"))
        half = field("half", lambda text: {"a": 1, "p": 2}.get(text, 0))
        valid &= (minute < 60) & (second <= 60)
        valid &= np.where(half, hour <= 12, hour * 3600 + minute * 60 + second <= 86400)
        hour = np.where(half, hour % 12 + 12 * (half - 1), hour)
        sign = field("sign", lambda text: {"+": 1, "-": -1}.get(text, 0))
        offset = sign * (60 * field("hours", _number) + field("minutes", _number))
        time = days * DAY_MS + ((hour * 60 + minute - offset) * 60 + second) * 1000
        return time + field("fraction", lambda text: int(text.ljust(3, "0")[:3])), sign == 0, valid


def _number(text: str) -> int:
    return int(text) if text.isdigit() else month_of(text) if text else 0


@lru_cache(maxsize=256)
def read_time(text: str, order: DateOrder | None) -> tuple[int, str | None] | None:
    """Milliseconds since 1970 and, unless they are in UTC, the zone that is named, or "".

    None if it is no time, or needs an `order` that is not given.
    """
    if not (match := _fields(text)):
        return None
    fields = DateFields(lambda name, convert: np.array([convert(match[name] or "")], np.int64))
    (time,), (local,), (valid,) = fields.times(order)
    if not valid or (order is None and fields.doubtful[0]):
        return None
    return int(time), (match["zone"] or "") if local else None
