"""InfluxDB's line protocol, as Telegraf writes it to Kafka."""

import re
from collections.abc import Iterator
from typing import Any

from pipedrift.inputs.messages.formats.telegraf import point_readings
from pipedrift.inputs.messages.payload import text_of
from pipedrift.inputs.messages.raw import Envelope, MessageFormat, RawReading, Unreadable, instant

# Possessive, so that no line can make them backtrack.
_NAME = r"(?:[^\\,= \n]|\\.)++"
_TAG_VALUE = r"(?:[^\\, \n]|\\.)++"
_VALUE = r'"(?:[^\\"]|\\[\s\S])*+"|[^", \r\n]++'
_LINE = re.compile(
    rf"({_TAG_VALUE})((?:,{_NAME}={_TAG_VALUE})*+) ++"
    rf"({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(-?[0-9]{{1,20}}))? *+\r?(?:\n|\Z)"
)
_BETWEEN = re.compile(r"(?:\s++|#[^\n]*+)*+")
_TAG = re.compile(rf",({_NAME})=({_TAG_VALUE})")
_FIELD = re.compile(rf",?({_NAME})=({_VALUE})")
_ESCAPE = re.compile(r"\\([, =])")
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


class LineProtocol(MessageFormat):
    def read(self, payload: bytes, envelope: Envelope) -> Iterator[RawReading]:
        text, position, broken = text_of(payload, self.limits), 0, None
        while (position := _skip(text, position)) < len(text):
            if not (line := _LINE.match(text, position)):
                broken = broken or text[position : position + 60]
                position = text.find("\n", position) + 1 or len(text)
                continue
            position = line.end()
            tags = {_plain(key): _plain(value) for key, value in _TAG.findall(line[2])}
            fields = {_plain(key): _typed(value) for key, value in _FIELD.findall(line[3])}
            time = int(line[4]) if line[4] else instant(envelope.sent)
            yield from point_readings(_plain(line[1]), tags, fields, time, self)
        if broken:
            raise Unreadable(f"not line protocol, from {broken!r}")


def _skip(text: str, position: int) -> int:
    match = _BETWEEN.match(text, position)
    return match.end() if match else position


def _plain(name: str) -> str:
    return _ESCAPE.sub(r"\1", name) if "\\" in name else name


def _typed(value: str) -> Any:
    if value[0] == '"':
        return re.sub(r'\\(["\\])', r"\1", value[1:-1])
    return _BOOLEANS.get(value.lower(), value.rstrip("iu"))
