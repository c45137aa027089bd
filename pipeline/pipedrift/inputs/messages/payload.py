"""From a message's bytes to text or JSON, within the limits."""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from pipedrift.config.connections.limits import Limits
from pipedrift.inputs.messages.raw import Envelope, MessageFormat, RawReading, Unreadable
from pipedrift.notation.text import parse_json

REGISTRY_HEADER_BYTES = 5  # a zero, then the schema's id
_GZIP = b"\x1f\x8b\x08"
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_MAX_GZIP_MEMBERS = 1000  # each one copies the rest of the message
_BRACKET_STEPS = np.zeros(256, np.int8)
_BRACKET_STEPS[list(b"[{")], _BRACKET_STEPS[list(b"]}")] = 1, -1


class JsonFormat(MessageFormat):
    """A format whose messages are JSON, perhaps gzipped or behind a schema registry's header."""

    def read(self, payload: bytes, envelope: Envelope) -> Iterable[RawReading]:
        return self.readings(json_of(text_of(payload, self.limits), self.limits), envelope)

    def readings(self, message: Any, envelope: Envelope) -> Iterable[RawReading]:
        raise NotImplementedError


def unpacked(payload: bytes, limits: Limits) -> bytes:
    """The payload, out of its gzip if it has one."""
    return inflated(payload, limits) if payload.startswith(_GZIP) else payload


def inflated(packed: bytes, limits: Limits) -> bytes:
    """The content of gzip or zlib streams. It stops at the limit, however much more there is."""
    parts, room = [], limits.unpacked_message_bytes
    for _ in range(_MAX_GZIP_MEMBERS):
        stream = zlib.decompressobj(_GZIP_OR_ZLIB)
        try:
            parts.append(stream.decompress(packed, room + 1))
        except zlib.error:
            raise Unreadable("its compression is damaged") from None
        if (room := room - len(parts[-1])) < 0:
            raise Unreadable("it unpacks to more than limits.unpacked_message_bytes", "too_large")
        if not stream.eof:
            raise Unreadable("its compression is cut short")
        if not (packed := stream.unused_data.lstrip(b"\0")):
            return b"".join(parts)
    raise Unreadable(f"it has more than {_MAX_GZIP_MEMBERS:,} gzip members", "too_large")


def is_registered(payload: bytes) -> bool:
    return len(payload) >= REGISTRY_HEADER_BYTES and payload[0] == 0


def text_of(payload: bytes, limits: Limits) -> str:
    """Raises Unreadable for a binary message, with the format that it seems to have."""
    if payload.startswith(b"{") and payload.isascii():
        return payload.decode()
    registered = is_registered(payload := unpacked(payload, limits))
    try:
        text = payload[REGISTRY_HEADER_BYTES if registered else 0 :].decode().removeprefix("\ufeff")
    except UnicodeDecodeError:
        text = None
    if registered and not (text and text.lstrip()[:1] in ("{", "[")):
        advice = 'binary data behind a schema registry; for Avro, set format = "avro"'
    elif payload.startswith((b"Obj\x01", b"\xc3\x01")):
        advice = 'Avro without a schema registry\'s header, which format = "avro" needs'
    elif payload.startswith(b"\x08"):
        advice = 'Protobuf, it seems; for Sparkplug B, set format = "sparkplug"'
    elif text is None:
        raise Unreadable("not UTF-8 text; check the source's format")
    else:
        return text
    raise Unreadable(advice, "unsupported")


def json_of(text: str, limits: Limits) -> Any:
    if (
        text.count("[") + text.count("{") > limits.message_depth
        and _depth(text) > limits.message_depth
    ):
        raise Unreadable("nested deeper than limits.message_depth", "too_deep")
    try:
        return parse_json(text)
    except ValueError as error:
        raise Unreadable(str(error)) from None


def _depth(text: str) -> int:
    outside = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    steps = _BRACKET_STEPS[np.frombuffer(outside.encode(), np.uint8)]
    return int(np.cumsum(steps, dtype=np.int32).max(initial=0))
