"""Time zones as the input states them: in a field, a title, or a line around the header."""

import re
import zoneinfo
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache

# Unambiguous abbreviations. CST, IST and the like are known only through `input.timezone`.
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
_SEASONS = datetime(2025, 1, 15), datetime(2025, 7, 15)
_GERMAN = {"mez": "cet", "mesz": "cest"}
_UTC = r"utc|u\.t\.c|gmt|zulu|(?:coordinated )?universal time|greenwich mean time|weltzeit"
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
    r"|(?<![\w:])[-+]\d\d:?\d\d(?!\d)|(?<=[(\[])[-+]\d\d(?=[)\]])"
    r"|(?!local|in |are |use)(?<![\w.])(?:[a-z]\. |central |us |aus\w* )?"
    r"(?:[a-z]+ standard|(?:eastern|central|mountain|pacific)(?: daylight)?|british summer) time"
)
_STATEMENT = re.compile(
    r"(?:time[ _-]?zone|zeitzone|fuseau horaire|(?<![a-z/])tz|(?:utc|gmt)[ _]offset)(?![a-z])"
    r"(?: is| used| offset| name)?(?: ?[(\[]h(?:ours)?[)\]])?[\s:=]*(.*)"
)
_NO_SUMMER_TIME = re.compile(
    r"winter[ -]?(?:time|zeit|tijd)|vintertid|normal(?:zeit|tid)|heure d.hiver|ora solare|invierno"
    r"|(?:^|[(\[,:] ?|local |in |are |use )standard time|\blst\b"
    r"|(?:no|without|ohne|keine) (?:dst|daylight|summer|sommer)"
)
_ALL_YEAR = " without summer time"
# Beside a date or a time, a zone is that time's, as in "Exported at 08:00 UTC".
_OF_ONE_TIME = re.compile(
    r"(?:(?<![-+\d])\d\d?:\d\d[\d:.]*(?: ?[ap]m)? ?|\d[-./]\d+[-./]\d+ (?!\d))"
    r"\(?[\w/]*(?:[-+][\d:]+)?"
)
_DENIED = re.compile(
    r"\b(?:not?|nicht|keine?|non|pas|niet|ikke|inte|than|instead of) (?:\w\w )?\w+"
)
_LOCAL = re.compile(r"(local|lokal|ortszeit|browser|default|uhr|hrs?|h)( time)?|")


def _plain(text: str) -> str:
    return text.lower().replace("−", "-").replace("–", "-").strip(" #\"';,.")


def is_local(name: str) -> bool:
    """Whether this only says that the clock is the local one."""
    return bool(_LOCAL.fullmatch(_plain(name).strip("[]() ")))


def is_abbreviation(name: str) -> bool:
    return _plain(name) in _HOURS or _plain(name) in _AMBIGUOUS


def in_title(text: str) -> str | None:
    """The zone in a title such as `Date Time, GMT-05:00`, `TimeUTC` or `Time (winter time)`."""
    found = [match[0] for match in _IN_TITLE.finditer(_DENIED.sub("", _plain(text)))]
    return _with_season(max(found, key=lambda name: "/" in name, default=None), [text])


def in_file_name(stem: str) -> str | None:
    """As in `trend_UTC`. After a digit it belongs to the time of the export."""
    return "utc" if re.search(r"[a-z][\W_]+utc(?![a-z+-])", stem, re.I) else None


def _with_season(zone: str | None, texts: Iterable[str]) -> str | None:
    """Marks a zone, or the configured one, as fixed if a text says that it has no summer time."""
    for text in map(_plain, texts):
        both = re.search(r"s[ou]mmer|zomer|daylight|dst|\d\d\.\d", _NO_SUMMER_TIME.sub("", text))
        if _NO_SUMMER_TIME.search(text) and not both:
            return (zone or "local").removesuffix(_ALL_YEAR) + _ALL_YEAR
    return zone


def in_lines(lines: Sequence[list[str]]) -> str | None:
    """The zone that the lines around a header state for the readings."""
    found = (zone.removesuffix(_ALL_YEAR) for zone in map(in_line, lines, [*lines[1:], []]) if zone)
    stated = list(dict.fromkeys(zone for zone in found if not is_local(zone)))
    # "Time zone: Europe/Berlin" says more than "UTC offset: +02:00".
    stated = [zone for zone in stated if "/" in zone] or stated
    agree = len({zone_named(zone, None) for zone in stated}) == 1
    zone = stated[0] if agree else " and ".join(stated) or None
    return _with_season(zone, (", ".join(filter(None, row[:50]))[:500] for row in lines))


def in_line(row: list[str], below: Sequence[str] = ()) -> str | None:
    """The zone of the readings, if this line states one. `Exported at 08:00 UTC` does not."""
    for label, cell in zip(row[:50], below, strict=False):
        labelled = (match := _STATEMENT.fullmatch(_plain(label))) and not match[1]
        if labelled and not cell.isdigit() and zone_named(cell, None):
            return _plain(cell)
    text = _plain(written := " ".join(filter(None, row[:50]))[:500])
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
    if match := re.fullmatch(r"\D+[:=： ]([-+]\d\d:\d\d)", text):  # under a label in any language
        return match[1]
    if not (zone := in_title(_OF_ONE_TIME.sub("", text))) or zone[0] in "+-":
        return None
    if zone in ("utc", "gmt") and re.search(r"\blo[ck]al|ortszeit", text):
        return f"local time or {zone}"  # as in "converted from UTC to local time"
    # An abbreviation may be any word, unless it is in brackets, or in capitals within a sentence.
    as_zone = re.search(rf"[a-z]:? {re.escape(zone.upper())}\b", written) or f"({zone})" in text
    timed = re.search(r"\b(time|date|zeit)", text)
    return zone if not is_abbreviation(zone) or timed or (as_zone and zone[:2] != "we") else None


@lru_cache(maxsize=256)
def zone_named(name: str, configured: str | None, all_year: bool = False) -> tzinfo | None:
    """The zone of this name, offset or abbreviation. None if it is not known.

    With `all_year` the name stands for a whole record, where CET may mean the configured zone.
    """
    text = _plain(name)
    if text.endswith(_ALL_YEAR):
        text = text.removesuffix(_ALL_YEAR)
        zone = zone_named((configured or "") if is_local(text) else text, configured, all_year=True)
        return zone and timezone(min(zone.utcoffset(day) or timedelta() for day in _SEASONS))
    if match := _CITIES.fullmatch(text):
        cities = [city.strip().replace(" ", "_") for city in match[1].split(",")]
        cities += match[1].split() * ("time" not in text)  # a CSV line loses the commas
        found = next(filter(None, map(_iana().get, cities)), None)
        text = found.lower() if found else match[1].partition(" (")[0]
    text = text.strip("[]() ")
    if re.fullmatch(f"{_UTC}|z", text):
        return UTC
    if (hours := _hours(text)) is not None:
        return timezone(timedelta(hours=hours))
    if configured and text.isalpha():
        zone = zoneinfo.ZoneInfo(configured)
        for day in (each.replace(tzinfo=zone) for each in _SEASONS):
            if (day.tzname() or "").lower() == _GERMAN.get(text, text):
                return zone if all_year else timezone(day.utcoffset() or timedelta())
    if text in _HOURS:
        return timezone(timedelta(hours=_HOURS[text]))
    if text.endswith(" time"):
        from babel.core import get_global

        # Windows names a zone after its winter time, and means its summer time too.
        windows = {name.lower(): zone for name, zone in get_global("windows_zone_mapping").items()}
        found = windows.get(re.sub("( standard| daylight)? time$", " standard time", text))
        if found and configured and not re.search("standard|daylight", text):
            # Mountain Time is Arizona's too, which has no summer time.
            winters = {
                _SEASONS[0].replace(tzinfo=zoneinfo.ZoneInfo(x)) for x in (found, configured)
            }
            found = configured if len(winters) == 1 else found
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
