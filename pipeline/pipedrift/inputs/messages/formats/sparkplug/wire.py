"""The parts of Sparkplug B's topic and payload that readings need. Protobuf skips the rest."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from google.protobuf import (  # type: ignore[import-untyped]
    descriptor_pb2,
    descriptor_pool,
    message_factory,
)
from google.protobuf.message import DecodeError  # type: ignore[import-untyped]

from pipedrift.config.connections.limits import Limits
from pipedrift.inputs.messages.payload import inflated, unpacked
from pipedrift.inputs.messages.raw import Unreadable

# Each field's number, name and type, from the specification. A star marks a repeated one.
_MESSAGES = {
    "Payload": "1 timestamp uint64, 2 metrics *Metric, 4 uuid bytes, 5 body bytes",
    "Metric": "1 name bytes, 2 alias uint64, 3 timestamp uint64, 4 datatype uint32, "
    "5 is_historical bool, 7 is_null bool, 9 properties PropertySet, 10 int_value uint32, "
    "11 long_value uint64, 12 float_value float, 13 double_value double, 14 boolean_value bool, "
    "15 string_value bytes, 16 bytes_value bytes, 17 dataset_value bytes, "
    "18 template_value Template",
    "Template": "2 metrics *Metric, 5 is_definition bool",
    "PropertySet": "1 keys *bytes, 2 values *PropertyValue",
    "PropertyValue": "2 is_null bool, 3 int_value uint32, 4 long_value uint64, "
    "5 float_value float, 6 double_value double, 7 boolean_value bool, 8 string_value bytes",
}
_TOPIC = re.compile(
    r"spBv1\.0/([^/]+)/([ND])(BIRTH|DEATH|DATA|CMD)/([^/\"]+)(?:/([^/\"]+))?\"?\s*$"
)
_HOST_STATE = re.compile(r"(^\"?|spBv1\.0/)STATE/")
_LONGEST_TOPIC = 1000
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by data type; they travel as unsigned
_DATE_TIME = 13


class MqttTopic(NamedTuple):
    """`device` is the edge node's path, `group/node`, or that of a device behind it."""

    kind: str
    device: str

    @property
    def node(self) -> str:
        return "/".join(self.device.split("/")[:2])


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    kinds: Any = descriptor_pb2.FieldDescriptorProto
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, field_name, kind in map(str.split, fields.split(", ")):
            label = kinds.LABEL_REPEATED if kind[0] == "*" else kinds.LABEL_OPTIONAL
            field = message.field.add(name=field_name, number=int(number), label=label)
            if (kind := kind.lstrip("*")) in _MESSAGES:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
            if field_name.endswith("_value"):
                field.oneof_index = 0
        if "_value" in fields:
            message.oneof_decl.add(name="value")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


def topic_of(key: str | None) -> MqttTopic | None:
    """None for what holds no readings: a command, or a host's state."""
    return _topic((key or "")[-_LONGEST_TOPIC:])


@lru_cache(maxsize=4096)
def _topic(key: str) -> MqttTopic | None:
    if (match := _TOPIC.search(key)) and (match[2] == "D") == bool(match[5]):
        device = "/".join(filter(None, (match[1], match[4], match[5])))
        return None if match[3] == "CMD" else MqttTopic(match[3], device)
    if _HOST_STATE.search(key):
        return None
    raise Unreadable(
        f"the key {key!r:.80} is no Sparkplug topic, such as spBv1.0/plant/NDATA/edge; "
        "have the bridge use the MQTT topic as the key",
        "missing_field",
    )


def payload_of(data: bytes, limits: Limits) -> Any:
    data = unpacked(data, limits)
    if data.startswith(b"{"):
        raise Unreadable('JSON, not Protobuf; set format = "json"', "unsupported")
    try:
        payload = _Payload.FromString(data)
        if payload.uuid == _COMPRESSED:
            return _Payload.FromString(inflated(payload.body, limits))
    except DecodeError:
        raise Unreadable("not a Sparkplug B payload") from None
    return payload


def text(field: bytes) -> str:
    return field.decode(errors="replace")


def with_members(name: str, metric: Any) -> Iterator[tuple[str, Any]]:
    """The metric, or if it is an instance of a template, its members as `name/member`."""
    if not metric.HasField("template_value"):
        yield name, metric
    elif not metric.template_value.is_definition:
        for member in metric.template_value.metrics:
            yield from with_members(f"{name}/{text(member.name)}", member)


def value_of(holder: Any, datatype: int) -> Any:
    """Of a metric or a property. None if it is null or absent."""
    field = holder.WhichOneof("value")
    if holder.is_null or field is None:
        return None
    value = getattr(holder, field)
    if field == "string_value":
        return text(value)
    if datatype == _DATE_TIME or isinstance(value, bytes):
        return Unreadable(f"a metric of data type {datatype} is no number")
    if type(value) is int and (bits := _SIGNED_BITS.get(datatype)):
        return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return value


def property_of(metric: Any, key: bytes) -> Any:
    """`key` is in lower case."""
    if metric.HasField("properties"):
        for name, holder in zip(metric.properties.keys, metric.properties.values, strict=False):
            if name.lower() == key:
                return value_of(holder, 0)
    return None
