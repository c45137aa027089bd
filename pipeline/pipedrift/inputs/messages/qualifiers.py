"""Fields beside a value that could change its meaning. Each is understood, or is a fault."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from pipedrift.inputs.messages.raw import MessageFormat, Origin, RawReading, Unreadable

Meaning = Literal["quality", "flaw", "status", "unit", "zone", "site"]

# Without case, spaces or punctuation.
_NAMES: dict[Meaning, str] = {
    "quality": "quality qual qualitycode qualityflag dataquality opcquality statuscode "
    "good isgood valid isvalid",
    "flaw": "bad isbad invalid questionable stale isstale",
    "status": "status q flag flags",  # a quality in some systems, and a pump's state in others
    "unit": "unit units uom engunit engunits engineeringunit engineeringunits unitofmeasure",
    "zone": "timezone tz utcoffset",
    "site": "site siteid sitename plant plantid station stationid location facility "
    "asset assetid device deviceid",
}
_MEANINGS = {name: meaning for meaning, names in _NAMES.items() for name in names.split()}
_COMMON = frozenset(("tag", "time", "value", "id", "v", "t"))  # passed over at once, for speed
_OWN = re.compile(r"(.+?)[ ._:/-]+(quality|qual|status|statuscode|q|units?|uom)", re.IGNORECASE)
_PLAINLY_A_QUALITY = re.compile(
    r"(status ?)?(good|bad|uncertain)|(ok|192)$|.*\(0x[0-9a-f]{1,8}\)$", re.IGNORECASE
)
_LONGEST_NAME = 300  # of a field that may be a qualifier; it bounds the search and the cache


class Qualifiers(NamedTuple):
    """The parts of a `RawReading` that follow its value."""

    quality: tuple[Any, ...] = ()
    unit: Any = None
    zone: Any = None
    origin: Origin = ()

    def reading(self, tag: Any, time: Any, value: Any) -> RawReading:
        return RawReading(tag, time, value, *self)


_NONE = Qualifiers()


def meaning_of(field: str, form: MessageFormat) -> Meaning | None:
    """None for a configured tag, a field that the user dismissed, and any other name."""
    meaning = _meaning(field) if len(field) < _LONGEST_NAME else None
    if meaning and not form.is_tag(field) and field not in form.source.ignore_fields:
        return meaning
    return None


@lru_cache(maxsize=4096)
def _meaning(field: str) -> Meaning | None:
    return _MEANINGS.get(re.sub(r"[\W_]", "", field).lower())


def qualifiers_of(
    record: Mapping[str, Any], form: MessageFormat, *, wide: bool, outer: Qualifiers | None = None
) -> Qualifiers:
    """What a record's fields say of its values, on top of what `outer` says.

    A `wide` record holds several tags, so that its unit or status may be that of a machine.
    """
    quality, unit, zone, origin = outer or _NONE
    statuses, own = [], []
    for field, given in record.items():
        if field in _COMMON or given is None or (meaning := meaning_of(field, form)) is None:
            continue
        if meaning == "quality":
            own.append(given)
        elif meaning == "flaw" and str(given).lower() in ("true", "1"):
            own.append(False)
        elif meaning == "status":
            statuses.append((field, given))
        elif meaning == "unit" and not wide:
            unit = given
        elif meaning == "zone":
            zone = given
        elif meaning == "site" and isinstance(given, str | int):
            origin += ((field, str(given)),)
    for field, given in () if own else statuses:
        if _PLAINLY_A_QUALITY.match(str(given)[:_LONGEST_NAME].strip()):
            own.append(given)
        elif not wide:
            settled = form.source.good_quality or isinstance(given, bool) or given == ""
            own.append(given if settled else _doubt(field, given))
    return Qualifiers((*quality, *own), unit, zone, origin)


def fields_by_tag(record: Mapping[str, Any], form: MessageFormat) -> dict[str, dict[str, Any]]:
    """The fields of a wide record that qualify one other, as `PT-101_quality` does."""
    found: dict[str, dict[str, Any]] = {}
    for field, given in record.items():
        if own := qualified_field(field, form):
            found.setdefault(own[0], {})[own[1]] = given
    return found


def qualified_field(field: str, form: MessageFormat) -> tuple[str, str] | None:
    own = _split(field) if len(field) < _LONGEST_NAME else None
    return None if not own or form.is_tag(field) or field in form.source.ignore_fields else own


@lru_cache(maxsize=4096)
def _split(field: str) -> tuple[str, str] | None:
    match = _OWN.fullmatch(field.strip())
    return (match[1], match[2]) if match else None


def _doubt(field: str, given: Any) -> Unreadable:
    return Unreadable(
        f"{field!r} is {given!r:.40}, which may be a quality; list the good ones in the source's "
        "good_quality, or name the field in ignore_fields",
        "quality",
    )
