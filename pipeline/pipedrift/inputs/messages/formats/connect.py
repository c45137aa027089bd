"""Kafka Connect's JSON, as Debezium writes it: decimals in base64, and changes to rows."""

import base64
import math
from datetime import datetime, timedelta
from typing import Any

from pipedrift.inputs.messages.raw import Unreadable

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_LONGEST_DECIMAL_BYTES, _LARGEST_SCALE = 128, 300  # a float holds no more
_DELETE_AND_TRUNCATE = ("d", "t")
# Timestamps without a zone: local time, counted from 1970 as if it were UTC.
WALL_CLOCK_TICKS_PER_SECOND = {
    "io.debezium.time.Timestamp": 10**3,
    "io.debezium.time.MicroTimestamp": 10**6,
    "io.debezium.time.NanoTimestamp": 10**9,
}


def has_schema(message: Any) -> bool:
    return (
        isinstance(message, dict)
        and isinstance(message.get("schema"), dict)
        and "payload" in message
    )


def typed(node: Any, schema: Any, local_times: bool) -> Any:
    """A payload with its decimals as numbers, and if asked, its zoneless times as such."""
    if node is None or not isinstance(schema, dict):
        return node
    name = str(schema.get("name"))
    if name == _DECIMAL and isinstance(node, str):
        parameters = schema.get("parameters")
        return decimal(node, parameters.get("scale") if isinstance(parameters, dict) else None)
    if local_times and name in WALL_CLOCK_TICKS_PER_SECOND and type(node) is int:
        return wall_clock(node, WALL_CLOCK_TICKS_PER_SECOND[name])
    if isinstance(node, list):
        return [typed(each, schema.get("items"), local_times) for each in node]
    if not isinstance(node, dict):
        return node
    fields = schema["fields"] if isinstance(schema.get("fields"), list) else []
    known = {str(each.get("field")): each for each in fields if isinstance(each, dict)}
    return {k: typed(v, known.get(k, schema.get("values")), local_times) for k, v in node.items()}


def wall_clock(ticks: int, per_second: int) -> datetime | Unreadable:
    try:
        return datetime(1970, 1, 1) + timedelta(microseconds=ticks * 10**6 // per_second)
    except OverflowError:
        return Unreadable("a timestamp is out of range", "time")


def decimal(digits: str | bytes, scale: Any) -> float | Unreadable:
    """A big-endian two's complement integer, over ten to the power of `scale`."""
    try:
        octets = base64.b64decode(digits, validate=True) if isinstance(digits, str) else digits
        if 0 < len(octets) <= _LONGEST_DECIMAL_BYTES and abs(int(scale)) <= _LARGEST_SCALE:
            number = float(f"{int.from_bytes(octets, signed=True)}e{-int(scale)}")
            if math.isfinite(number):
                return number
    except (TypeError, ValueError, OverflowError):
        pass
    return Unreadable(f"{digits!r:.40} with the scale {scale!r:.20} is no decimal")


def is_variable_scale_decimal(node: dict[str, Any]) -> bool:
    return node.keys() == {"scale", "value"} and isinstance(node["value"], str | bytes)


def is_deletion(change: Any) -> bool:
    """A row that a historian purges is no reading, and no fault."""
    if not isinstance(change, dict):
        return False
    if "before" in change or "after" in change:
        return change.get("op") in _DELETE_AND_TRUNCATE
    return change.get("__deleted") in ("true", True)
