"""The formats that spell out one reading at a time: `native`, `kepware` and `value`."""

from collections.abc import Iterator
from typing import Any

from pipedrift.inputs.messages.payload import JsonFormat, json_of, text_of
from pipedrift.inputs.messages.qualifiers import qualifiers_of
from pipedrift.inputs.messages.raw import (
    Envelope,
    MessageFormat,
    RawReading,
    Unreadable,
    instant,
    objects,
)


class Native(JsonFormat):
    def readings(self, message: Any, envelope: Envelope) -> Iterator[RawReading]:
        for each in objects(message, 'an object with "tag", "time" and "value"'):
            qualifiers = qualifiers_of(each, self, ("tag", "time", "value"))
            tag = each.get("tag") if "value" in each or qualifiers.quality else None
            yield qualifiers.reading(tag, each.get("time"), _value(each, "value"))


class Kepware(JsonFormat):
    convention = "opc"

    def readings(self, message: Any, envelope: Envelope) -> Iterator[RawReading]:
        for batch in objects(message, 'an object with "values"'):
            outer = qualifiers_of(batch, self, wide=True) if "values" in batch else None
            for each in objects(batch.get("values", batch), '"values" with "id", "v", "q" and "t"'):
                named = {"quality" if key == "q" else key: given for key, given in each.items()}
                qualifiers = qualifiers_of(named, self, ("id", "v", "t", "timestamp"), outer=outer)
                time = each.get("t", batch.get("timestamp"))
                yield qualifiers.reading(each.get("id"), time, _value(each, "v"))


class BareValue(MessageFormat):
    """As MQTT bridges send it: the key is the tag, and the record's time is the reading's."""

    def read(self, payload: bytes, envelope: Envelope) -> Iterator[RawReading]:
        if not envelope.key:
            raise Unreadable('no key, which is the tag in format = "value"', "missing_field")
        text = text_of(payload, self.limits).strip().rstrip("\0")
        if text.startswith(("{", "[")):
            raise Unreadable('expected a bare number; for JSON, set format = "json"')
        if not text.isprintable():
            raise Unreadable("expected a number written as text")
        value = json_of(text, self.limits) if text.startswith('"') else text
        # Kafka Connect's JSON converter puts a key in quotes.
        tag = self.tag_among([envelope.key.strip().strip('"')], envelope.key)
        yield RawReading(tag, instant(envelope.sent), value)


def _value(record: dict[str, Any], key: str) -> Any:
    """Null is a bad reading. Only a bad one may leave its value out."""
    return record[key] if key in record else Unreadable(f"no {key!r} in it", "missing_field")
