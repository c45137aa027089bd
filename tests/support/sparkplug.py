"""Sparkplug B payloads, written byte by byte from the specification's field numbers."""

import struct

INT8, INT16, INT32, INT64, UINT32, FLOAT, DOUBLE, STRING, TEMPLATE = 1, 2, 3, 4, 7, 9, 10, 12, 19


def _varint(number):
    low, rest = number & 0x7F, number >> 7
    return bytes([low | 0x80]) + _varint(rest) if rest else bytes([low])


def field(number, value):
    if value is None:
        return b""
    if isinstance(value, float):
        return _varint(number << 3 | 1) + struct.pack("<d", value)
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    value = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(value)) + value


def metric(name=None, alias=None, value=None, time=None, datatype=None, raw=b"", **more):
    """`more` has `historical`, `null`, `members`, and properties by their names."""
    body = field(1, name) + field(2, alias) + field(3, time) + field(4, datatype)
    body += field(5, more.pop("historical", None)) + field(7, more.pop("null", None))
    if members := more.pop("members", None):
        body += field(18, b"".join(field(2, each) for each in members))
    if more:
        values = (
            field(1, STRING) + field(8, v) if isinstance(v, str) else field(1, INT32) + field(3, v)
            for v in more.values()
        )
        keys = b"".join(field(1, key) for key in more)
        body += field(9, keys + b"".join(field(2, each) for each in values))
    return body + field({int: 10, str: 15}.get(type(value), 13), value) + raw


def payload(time, *metrics):
    return field(1, time) + b"".join(field(2, each) for each in metrics) + field(3, 0)


def session(number):
    return metric("bdSeq", datatype=INT64, raw=field(11, number))


def topic(kind, device=None, node="edge"):
    return f"spBv1.0/plant/{'D' if device else 'N'}{kind}/{node}" + (f"/{device}" if device else "")
