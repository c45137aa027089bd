"""Time zones as files state them: in a cell, a column's title, or a line above the header."""

import re
import zoneinfo
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache

# Those that mean one thing. CST, IST and the like are known only through `input.timezone`.
_HOURS = {
    name: hours
    for hours, names in {
        0: "wet",
        1: "cet mez west",
        2: "cest mesz eet sast",
        3: "eest msk",
        8: "awst sgt hkt",
        9: "jst kst",
        10: "aest",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
        -4: "edt",
        -5: "est",
        -6: "mdt",
        -7: "mst pdt",
        -8: "pst",
    }.items()
    for name in names.split()
}
_AMBIGUOUS = ("cst", "cdt", "ist", "bst", "ast", "adt", "gst", "et", "ct")
_GERMAN = {"mez": "cet", "mesz": "cest"}
# Windows names a zone after its winter time, and means its summer time too.
_WINDOWS = {
    "w. europe": "Europe/Berlin",
    "central europe": "Europe/Budapest",
    "central european": "Europe/Warsaw",
    "romance": "Europe/Paris",
    "gmt": "Europe/London",
    "eastern": "America/New_York",
    "central": "America/Chicago",
    "mountain": "America/Denver",
    "pacific": "America/Los_Angeles",
}
_UTC = r"utc|gmt|zulu|coordinated universal time"
_OFFSET = re.compile(
    rf"(?:(?:{_UTC})\s*)?([-+])\s*(\d\d?)(?:(?:[:h]|(?<=\d\d))(\d\d)(?::00)?|\.([05])0*)?\s*h?"
)
_CITIES = re.compile(r"\((?:utc|gmt)[^)]*\)\s*(\w.*)")
_IN_TITLE = re.compile(
    r"(?:africa|america|asia|atlantic|australia|europe|indian|pacific|etc|us)/[\w/+-]+"
    r"|\((?:utc|gmt)[^)]*\)\s*[a-z][a-z ,]+"
    rf"|(?:{_UTC}|(?<![a-z])(?:{'|'.join([*_HOURS, *_AMBIGUOUS[:-2]])}))(?![a-z])"
    r"(?:\s*[-+]\s*\d[\d:.]*)?"
    r"|(?<=time[ _(\[])z(?![a-z])|(?<=time [(\[])z(?![a-z])"
    r"|(?<![\w:])[-+]\d\d:?\d\d(?!\d)"
)
_STATEMENT = re.compile(
    r"(?:time[ _-]?zone|zeitzone|fuseau horaire|(?<![a-z/])tz|(?:utc|gmt)[ _]offset)(?![a-z])"
    r"(?: is| used| offset| name)?(?: ?[(\[]h(?:ours)?[)\]])?[\s:=]*(.*)"
)
_SENTENCE = re.compile(r"(?:times|timestamps?|time stamps?|dates|zeiten|time in|time:)\s")
_LOCAL = re.compile(r"(local|lokal|ortszeit|browser|default|uhr|hrs?|h)( time)?|")


def _plain(text: str) -> str:
    return text.lower().replace("−", "-").replace("–", "-").strip(" #\"';,.")


def is_local(name: str) -> bool:
    """Whether this only says that the clock is the local one."""
    return bool(_LOCAL.fullmatch(_plain(name).strip("[]() ")))


def is_abbreviation(name: str) -> bool:
    return _plain(name) in _HOURS or _plain(name) in _AMBIGUOUS


def in_title(text: str) -> str | None:
    """The zone in a title such as `Date Time, GMT-05:00` or `TimeUTC`."""
    found = [match[0] for match in _IN_TITLE.finditer(_plain(text))]
    return max(found, key=lambda name: "/" in name) if found else None


def in_lines(lines: Sequence[list[str]]) -> str | None:
    """The zone that the lines around a header state for the readings."""
    found = map(in_line, lines, [*lines[1:], []])
    stated = list(dict.fromkeys(zone for zone in found if zone and not is_local(zone)))
    # "Time zone: Europe/Berlin" says more than "UTC offset: +02:00".
    stated = [zone for zone in stated if "/" in zone] or stated
    agree = len({zone_named(zone, None) for zone in stated}) == 1
    return stated[0] if agree else " and ".join(stated) or None


def in_line(row: list[str], below: Sequence[str] = ()) -> str | None:
    """The zone of the readings, if this line states one. `Exported at 08:00 UTC` does not."""
    for label, cell in zip(row[:50], below, strict=False):
        labelled = (match := _STATEMENT.fullmatch(_plain(label))) and not match[1]
        if labelled and not cell.isdigit() and zone_named(cell, None):
            return _plain(cell)
    text = _plain(" ".join(filter(None, row[:50]))[:500])
    if match := _STATEMENT.search(text):
        rest = match[1].strip()
        first = _plain(re.split(r"[\s;,)]", rest)[0])
        if zone_named(rest, None):
            return rest
        return (
            in_title(rest)
            or (first if is_local(first) or zone_named(first, None) else rest)
            or None
        )
    # Beside a time, a zone is that time's. A bare abbreviation may be any word.
    zone = None if re.search(r"(?<![-+\d])\d\d?:\d\d|\d{4}-", text) else in_title(text)
    sure = zone and (zone.startswith(("utc", "gmt")) or "/" in zone or f"({zone})" in text)
    return zone if sure or _SENTENCE.search(text) else None


def zone_named(name: str, configured: str | None, all_year: bool = False) -> tzinfo | None:
    """None if it is not known.

    With `all_year` the name stands for a whole record, where CET may mean the configured zone.
    """
    text = _plain(name)
    if match := _CITIES.fullmatch(text):
        cities = (city.strip().replace(" ", "_") for city in match[1].split(","))
        found = next(filter(None, map(_iana().get, cities)), None)
        text = found.lower() if found else match[1].partition(" (")[0]
    text = text.strip("[]() ")
    if re.fullmatch(f"{_UTC}|z", text):
        return UTC
    if (hours := _hours(text)) is not None:
        return timezone(timedelta(hours=hours))
    if configured and text.isalpha():
        zone = zoneinfo.ZoneInfo(configured)
        for day in (datetime(2025, 1, 15, tzinfo=zone), datetime(2025, 7, 15, tzinfo=zone)):
            if (day.tzname() or "").lower() == _GERMAN.get(text, text):
                return zone if all_year else timezone(day.utcoffset() or timedelta())
    if text in _HOURS:
        return timezone(timedelta(hours=_HOURS[text]))
    if text.endswith(" time"):
        found = _WINDOWS.get(text.removesuffix(" time").removesuffix(" standard"))
    else:
        found = _iana().get(text) if "/" in text else None
    return zoneinfo.ZoneInfo(found) if found else None


def _hours(text: str) -> float | None:
    """An offset from UTC. A bare number without a sign may only be 0, or whole hours."""
    if not (match := _OFFSET.fullmatch(f"+{text}" if text[:1].isdigit() else text)):
        return None
    hours = int(match[2]) + int(match[3] or 0) / 60 + int(match[4] or 0) / 10
    return (hours if match[1] == "+" else -hours) if hours <= 14 else None


@cache
def _iana() -> dict[str, str]:
    """Each zone by its name and by its city, in lower case."""
    names = sorted(zoneinfo.available_timezones())
    cities = {name.rpartition("/")[2].lower(): name for name in names if "/" in name}
    return cities | {name.lower(): name for name in names}
