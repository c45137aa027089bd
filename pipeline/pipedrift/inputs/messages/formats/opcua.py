"""OPC UA PubSub in JSON, with or without its headers, and Azure's OPC Publisher's modes."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote

from pipedrift.inputs.messages.payload import JsonFormat
from pipedrift.inputs.messages.qualifiers import qualifiers_of
from pipedrift.inputs.messages.raw import Envelope, RawReading, Unreadable, objects, one_object
from pipedrift.inputs.quality import is_good

_DATA_MESSAGES = (None, "ua-data", "ua-keyframe", "ua-deltaframe")
_HEADER_FIELDS = frozenset(
    "MessageId MessageType PublisherId WriterGroupName DataSetWriterGroup DataSetClassId "  # noqa: SIM905
    "DataSetWriterId DataSetWriterName SequenceNumber MetaDataVersion MinorVersion Timestamp "
    "Status EndpointUrl ApplicationUri ExtensionFields".split()
)
_ORIGIN_FIELDS = ("PublisherId", "DataSetWriterId", "DataSetWriterName", "EndpointUrl", "NodeId")
# Azure IoT Operations writes the header in camel case.
_SPELLINGS = {n[0].lower() + n[1:]: n for n in (*_HEADER_FIELDS, "Messages", "Payload")}
_DATA_VALUE_FIELDS = frozenset(
    "value body type uatype dimensions statuscode status code symbol nodeid displayname "  # noqa: SIM905
    "sourcetimestamp sourcepicoseconds servertimestamp serverpicoseconds".split()
) | {name.lower() for name in _HEADER_FIELDS}
_STATUS_CODE_TYPE = (19, "19", "StatusCode")
_SHORT_STATUS = 0x10000  # a data set's status is the upper half of a code in version 1.04


class _DataValue(NamedTuple):
    value: Any
    status: Any = None
    source_time: Any = None
    server_time: Any = None
    others: dict[str, Any] | None = None  # the fields that the standard does not name


class OpcUa(JsonFormat):
    convention = "zero"

    def readings(self, message: Any, envelope: Envelope) -> Iterator[RawReading]:
        return self._walk(message, {})

    def _walk(self, node: Any, outer: dict[str, Any]) -> Iterator[RawReading]:
        for given in objects(node, "an OPC UA message, which is an object"):
            each = {
                _SPELLINGS[key] if key in _SPELLINGS and not self.is_tag(key) else key: part
                for key, part in given.items()
            }
            kind = each.get("MessageType")
            if kind not in _DATA_MESSAGES:
                if not str(kind).startswith("ua-"):
                    raise Unreadable(f"{kind!r:.40} is no MessageType of OPC UA")
                continue  # metadata, an event or a keep-alive
            header = outer | {k: v for k, v in each.items() if k in _HEADER_FIELDS}
            if "Messages" in each:
                yield from self._walk(each["Messages"] or [], header)
            elif "Payload" in each:
                fields = one_object(each["Payload"] or {}, 'a "Payload" object')
                yield from self._data_set(fields, header)
            elif "NodeId" in each or "DisplayName" in each:
                yield self._sample(each)
            else:
                fields = {k: v for k, v in each.items() if k not in header or self.is_tag(k)}
                timed = any(_data_value(field).source_time for field in fields.values())
                if fields and not (timed or header or any(map(self.is_tag, fields))):
                    raise Unreadable('expected "Messages", "Payload", "NodeId" or a data set')
                yield from self._data_set(fields, header)

    def _data_set(self, fields: dict[str, Any], header: dict[str, Any]) -> Iterator[RawReading]:
        values = {name: _data_value(field) for name, field in fields.items()}
        shared = _status(header.get("Status"))
        if isinstance(shared, int) and shared < _SHORT_STATUS:
            shared <<= 16
        # The set's status is that of its worst field. Apply it only if no field is marked bad.
        if _is_good(shared) or any(not _is_good(each.status) for each in values.values()):
            shared = None
        for name, each in values.items():
            status = shared if each.status is None else each.status
            yield self._reading([name], each._replace(status=status), header)

    def _sample(self, sample: dict[str, Any]) -> RawReading:
        outer, inner = _data_value(sample), _data_value(sample.get("Value"))
        merged = _DataValue(*(b if a is None else a for a, b in zip(inner, outer, strict=True)))
        if not _is_good(outer.status):
            merged = merged._replace(status=outer.status)
        names = [sample.get("DisplayName"), sample.get("NodeId")]
        return self._reading([name for name in names if name], merged, sample)

    def _reading(self, names: list[Any], data: _DataValue, header: dict[str, Any]) -> RawReading:
        tag = name = names[0] if names else None
        if self.source.tag_template:
            tag = self.templated_tag((header | {"field": name}).get)
        elif len(names) > 1 or not self.is_tag(name):
            tag = self.tag_among([*reversed(names), *map(_identifier, names)], name)
        origin = tuple((key, str(header[key])) for key in _ORIGIN_FIELDS if key in header)
        if "NodeId" not in header and not self.is_tag(name):  # one name in two namespaces
            origin += (("field", str(name).strip()),)
        sent = _time(header.get("Timestamp")) or data.server_time
        time = data.source_time or data.server_time or sent
        more = qualifiers_of(data.others or {}, self, lenient=True)
        marks = (data.status, *more.quality)
        return RawReading(tag, time, data.value, marks, more.unit, None, origin, more.others, sent)


def _identifier(node: Any) -> Any:
    """`PT-101` of `ns=2;s=PT-101`, `http://plant/#s=PT-101` or `{"Id": "PT-101"}`."""
    if isinstance(node, dict):
        return node.get("Id")
    text = str(node)
    if "#s=" in text:
        return unquote(text.partition("#s=")[2])
    return text[2:] if text.startswith("s=") else text.partition(";s=")[2]


def _data_value(field: Any) -> _DataValue:
    """Of a bare value, a Variant or a DataValue, in the names of version 1.04 or 1.05."""
    if not isinstance(field, dict):
        return _DataValue(field)
    others = {key: part for key, part in field.items() if key.lower() not in _DATA_VALUE_FIELDS}
    field = {key.lower(): part for key, part in field.items()}  # gateways differ in letter case
    value = field.get("value", field.get("body"))
    status = _status(field.get("statuscode", field.get("status")))
    # A Variant has no room for a status, so a bad one takes the value's place.
    if field.get("uatype", field.get("type")) in _STATUS_CODE_TYPE:
        inner = _DataValue(None, _status(value))
    elif "code" in field or "symbol" in field:
        inner = _DataValue(None, _status(field))
    else:
        inner = _data_value(value)
    return _DataValue(
        inner.value,
        inner.status if _is_good(status) and inner.status is not None else status,
        _time(field.get("sourcetimestamp")) or inner.source_time,
        _time(field.get("servertimestamp")) or inner.server_time,
        others or inner.others,
    )


def _status(status: Any) -> Any:
    if not isinstance(status, dict):
        return status
    parts = {key.lower(): part for key, part in status.items()}
    # A good status is written as an empty object. One of other keys is left to be refused.
    return parts.get("code", parts.get("symbol", status or 0))


def _time(given: Any) -> Any:
    """None for OPC UA's null time: the least that JSON writes, or the start of its own epoch."""
    return None if str(given).startswith(("0001-01-01", "1601-01-01")) else given


def _is_good(status: Any) -> bool:
    return status is not False and (not status or is_good(str(status)[:200], "zero", None))
