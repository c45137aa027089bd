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
from pipedrift.inputs.messages.raw import Envelope, MessageFormat, RawReading, objects, one_object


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
    values = [
        field
        for field, name in names.items()
        if form.is_tag(name) or not (meaning_of(field, form) or qualified_field(field, form))
    ]
    others = tags | {field: fields[field] for field in fields.keys() - set(values)}
    shared = qualifiers_of(dict(sorted(others.items())), form, wide=len(values) > 1)
    own = fields_by_tag(others, form)
    if not values:  # a bad status may come without any value
        yield shared.reading(_tag(measurement, tags, "value", form), time, None)
    for field in values:
        qualifiers, tag = shared, names[field]
        if field.strip() in own:
            qualifiers = qualifiers_of(own[field.strip()], form, wide=False, outer=shared)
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
