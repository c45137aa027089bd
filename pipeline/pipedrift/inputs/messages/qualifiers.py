"""Fields beside a value that could change its meaning. Each is understood, refused or counted."""

import re
from collections.abc import Container, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from pipedrift.inputs import quality
from pipedrift.inputs.messages.raw import Fields, MessageFormat, Origin, RawReading, Unreadable
from pipedrift.inputs.titles import (
    Content,
    content_of,
    is_measurement_time,
    is_of_the_plant,
    pieces,
    squash,
)

_MEANINGS = ("quality", "status", "fault", "unit", "zone", "site", "factor")
# In a file these titles may identify a site or zone. In a message they describe the gateway.
_OF_A_GATEWAY = ("host", "line", "pipeline", "well", "area", "logger", "zone", "offset")
# Under these names, a mark that is not understood is refused. Under others it is counted.
_STRICT = ("qual", "good", "valid", "statuscode")
_STRICT_STATUS = ("status", "q", "flag", "flags")
_OF_A_MACHINE = re.compile("err|fault|fail|fehler", re.I)  # beside several tags, or as a count
_LONGEST_NAME = 300  # of a field that may be a qualifier; it bounds the search and the cache


class Qualifiers(NamedTuple):
    """The parts of a `RawReading` that follow its value."""

    quality: tuple[Any, ...] = ()
    unit: Any = None
    zone: Any = None
    origin: Origin = ()
    others: Fields = ()

    def reading(self, tag: Any, time: Any, value: Any) -> RawReading:
        return RawReading(tag, time, value, *self)


def meaning_of(field: str, form: MessageFormat) -> Content | None:
    """What a field's name means. None for a configured tag, an ignored or an unknown field."""
    meaning = _meaning(field) if len(field) < _LONGEST_NAME else None
    return None if not meaning or _is_tag_or_ignored(field, form) else meaning


def _is_tag_or_ignored(field: str, form: MessageFormat) -> bool:
    return form.is_tag(field) or field in form.source.ignore_fields


@lru_cache(maxsize=4096)
def _meaning(field: str) -> Content | None:
    (content, _), name = content_of(field) or (None, 0), squash(field)
    if content == "quality" and not any(word in name for word in _STRICT):
        return "status"
    if (content in ("site", "zone") and name.startswith(_OF_A_GATEWAY)) or name[-1:].isdigit():
        return None
    return content if content in _MEANINGS else None


def qualifiers_of(
    record: Mapping[str, Any],
    form: MessageFormat,
    read: Container[str] = (),
    *,
    wide: bool = False,
    outer: Qualifiers | None = None,
    lenient: bool = False,
) -> Qualifiers:
    """The qualifiers in a record's fields, except those in `read`, added to those of `outer`.

    A `wide` record holds several tags, so that its unit or status may be that of a machine.
    With `lenient`, as for a nested object, only unambiguous qualifiers count.
    """
    marks, unit, zone, origin, others = outer or Qualifiers()
    statuses, own, strict = [], [], not (wide or lenient)
    for field, given in record.items():
        if field in read or given is None or _is_tag_or_ignored(field, form):
            continue
        meaning = meaning_of(field, form)
        if meaning == "quality" and (not lenient or isinstance(given, bool)):
            own.append(given)
        elif isinstance(given, dict) and strict and not is_of_the_plant(field):
            inner = qualifiers_of(given, form, lenient=True)
            marks, others = marks + inner.quality, others + inner.others
        elif isinstance(given, list) and strict and meaning in ("status", "fault"):
            others += tuple((field, each) for each in given)
        elif isinstance(given, dict | list):
            others += ((field, None),) * bool(given and not wide and not is_of_the_plant(field))
        elif meaning in ("quality", "status"):
            statuses.append((field, given))
        elif (
            meaning == "fault"
            and (raised := quality.is_raised(given)) is not None
            and not ((wide or (lenient and given is not True)) and _OF_A_MACHINE.search(field))
        ):
            marks += (False,) * raised
        elif meaning == "fault" and strict and isinstance(given, str):
            marks += (_ambiguous(field, given, "an error"),)
        elif meaning == "unit" and strict:
            unit = given
        elif meaning == "zone":
            zone = given
        elif meaning == "site" and isinstance(given, str | int):
            origin += ((field, str(given)),)
        elif meaning == "factor" and strict and type(given) in (int, float):
            marks += (_ambiguous(field, given, "a factor"),) * (given != 1)
        elif meaning or not wide or is_measurement_time(field):
            others += ((field, given),)
    for field, given in () if own else statuses:
        text = quality.word(given)[:_LONGEST_NAME]
        settled = form.source.good_quality or isinstance(given, bool) or not text
        is_listed = squash(field) in _STRICT_STATUS  # other names are not under good_quality
        if (settled and (field == "q" or (strict and is_listed))) or (
            is_listed and re.match("(status ?)?(good|bad|uncertain)", text)
        ):
            own.append(given)
        elif quality.is_plain(str(given)[:_LONGEST_NAME]) or text in ("ok", "192"):
            own += [given] if is_listed else [False] * (quality.verdict(text) == "bad")
        elif strict and is_listed:
            own.append(_ambiguous(field, given, "a quality"))
        else:
            others += ((field, given),)
    return Qualifiers((*marks, *own), unit, zone, origin, others)


def fields_by_tag(record: Mapping[str, Any], form: MessageFormat) -> dict[str, dict[str, Any]]:
    """The fields of a wide record that describe another, as `PT-101_quality` does."""
    found: dict[str, dict[str, Any]] = {}
    for field, given in record.items():
        if own := qualified_field(field, form):
            found.setdefault(own[0], {})[own[1]] = given
    return found


def qualified_field(field: str, form: MessageFormat) -> tuple[str, str] | None:
    """Split into the described name and a suffix, if the suffix is known or the name is a tag."""
    if len(field) >= _LONGEST_NAME or _is_tag_or_ignored(field, form):
        return None
    for name, rest, meaning in _splits(field):
        if meaning in ("quality", "status", "fault", "unit") or form.is_tag(name):
            return name, rest
    return None


@lru_cache(maxsize=4096)
def _splits(field: str) -> list[tuple[str, str, Content | None]]:
    field = field.strip()
    splits = ((name, field[len(name) :].strip(" ._:/-()[]")) for name in pieces(field))
    return [
        (name, rest, _meaning(rest))
        for name, rest in splits
        if field.startswith(name) and rest.isalpha()
    ]


def _ambiguous(field: str, given: Any, what: str) -> Unreadable:
    hint = "list the good ones in the source's good_quality, or " * (what == "a quality")
    return Unreadable(
        f"{field!r} is {given!r:.40}, which may be {what}; {hint}name the field in ignore_fields",
        "ambiguous" if what == "a factor" else "quality",
    )
