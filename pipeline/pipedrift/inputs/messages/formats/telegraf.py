"""Telegraf's points: a measurement, tags and fields, of which any may name the sensor."""

from collections.abc import Iterator
from typing import Any

from pipedrift.inputs.messages.payload import JsonFormat
from pipedrift.inputs.messages.qualifiers import (
    fields_by_tag,
    meaning_of,
    qualified_field,
    qualifiers_of,
)
from pipedrift.inputs.messages.raw import (
    Envelope,
    MessageFormat,
    RawReading,
    Unreadable,
    objects,
    one_object,
)
from pipedrift.inputs.quality import is_plain
from pipedrift.inputs.titles import content_of
from pipedrift.notation.text import listing


class TelegrafJson(JsonFormat):
    def readings(self, message: Any, envelope: Envelope) -> Iterator[RawReading]:
        if isinstance(message, dict) and "metrics" in message:
            message = message["metrics"]
        for each in objects(message, "a Telegraf metric"):
            fields = one_object(each.get("fields"), 'a Telegraf metric with "fields"')
            tags = one_object(each.get("tags") or {}, '"tags" to be an object')
            yield from point_readings(each.get("name"), tags, fields, each.get("timestamp"), self)


def point_readings(
    measurement: Any, tags: dict[str, Any], fields: dict[str, Any], time: Any, form: MessageFormat
) -> Iterator[RawReading]:
    """A reading for each field that does not describe another."""
    names = {field: _tag(measurement, tags, field, form) for field in fields if field != "DataType"}
    describing = {f for f in names if meaning_of(f, form) or qualified_field(f, form)}
    values = [f for f in names if f not in describing or form.is_tag(names[f])]
    if form.source.tag_template and "{field}" not in form.source.tag_template:
        # All fields then have one tag, and only one of them is its value.
        values = [field for field in names if field not in describing]
        values = [field for field in values if field not in form.source.ignore_fields]
        values = [f for f in values if (content_of(f) or [None])[0] == "value"] or values
        if len(values) > 1:
            hint = f"{listing(values, 3)} may each be the value; put {{field}} in the tag_template"
            fields, values = fields | {values[0]: Unreadable(hint, "ambiguous")}, values[:1]
    others = tags | {field: fields[field] for field in names.keys() - set(values)}
    own = fields_by_tag(others, form)
    # Telegraf adds these two, and the others name the tag or describe one field.
    read = {
        "id",
        "host",
        *(k for k, v in others.items() if form.is_tag(v) or qualified_field(k, form)),
    }
    shared = qualifiers_of(dict(sorted(others.items())), form, read, wide=len(values) > 1)
    if len(values) > 1:
        # Tags are no readings, nor is other text beside a field that is called "value".
        texts = tags | (fields if "value" in fields else {})
        read |= {"value", *describing, *form.source.ignore_fields}
        unknown = ((k, v) for k, v in texts.items() if k not in read and is_plain(str(v)[:200]))
        shared = shared._replace(others=(*shared.others, *unknown))
    if not values:  # a bad status may come without any value
        yield shared.reading(_tag(measurement, tags, "value", form), time, None)
    for field in values:
        qualifiers, tag = shared, names[field]
        if field.strip() in own:
            qualifiers = qualifiers_of(own[field.strip()], form, outer=shared)
        if len(values) == 1 and not form.source.tag_template:
            tag = form.tag_among([tag, tags.get("id")], tag)
        yield qualifiers.reading(tag, time, fields[field])


def _tag(measurement: Any, tags: dict[str, Any], field: str, form: MessageFormat) -> Any:
    if form.source.tag_template:
        return form.templated_tag((tags | {"measurement": measurement, "field": field}).get)
    if field.strip().lower() != "value":
        return field
    node = str(tags.get("id", "")).partition(";s=")[2]
    return form.tag_among([field, *map(str, tags.values()), measurement, node], field)
