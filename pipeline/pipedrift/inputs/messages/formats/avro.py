"""Avro or JSON behind a schema registry: a zero byte, the schema's id, then the body.

Or the message is the body alone, and a Kafka header has that zero and id, or a one and a GUID.
"""

import io
import json
import time
from collections.abc import Container, Iterable, Sequence
from typing import Any
from uuid import UUID

import fastavro
from fastavro.read import LOGICAL_READERS

from pipedrift.config.connections.limits import Limits
from pipedrift.config.connections.source import Source
from pipedrift.errors import ServerError
from pipedrift.inputs.messages.formats import connect
from pipedrift.inputs.messages.formats.schema_registry import RegisteredSchema, RegistryClient
from pipedrift.inputs.messages.formats.site_json import SiteJson
from pipedrift.inputs.messages.payload import REGISTRY_HEADER_BYTES, is_registered, unpacked
from pipedrift.inputs.messages.raw import Envelope, RawReading, Unreadable

_SCHEMAS_KEPT = 1000  # the registry's own clients keep as many
_RETRY_SECONDS = 60.0  # after which an id that was unknown is asked for again
_MAX_REFERENCES = 100
_JSON = "JSON"
_ID_HEADER, _GUID_BYTES = "__value_schema_id", 16
_LOCAL_TIMESTAMPS = {
    10**3: "local-timestamp-millis",
    10**6: "local-timestamp-micros",
    10**9: "local-timestamp-nanos",
}
# fastavro leaves this one a plain number, which would be taken for UTC.
LOGICAL_READERS.setdefault(
    "long-local-timestamp-nanos", lambda ticks, *_: connect.wall_clock(ticks, 10**9)
)


class Avro(SiteJson):
    def __init__(self, source: Source, tags: Container[str], limits: Limits) -> None:
        super().__init__(source, tags, limits)
        assert source.schema_registry
        self._registry = RegistryClient(source.schema_registry)
        self._schemas: dict[int | UUID, tuple[Any, float]] = {}  # each with its expiry time
        self._id_headers: dict[int, bytes] = {}  # of the messages in hand, by offset

    def check(self) -> None:
        self._registry.by_id(1)

    def prepare(self, messages: Sequence[Any], partition: int) -> None:
        self._id_headers = {
            message.offset: value
            for message in messages
            for name, value in getattr(message, "headers", ())
            if name == _ID_HEADER and value
        }

    def read(self, payload: bytes, envelope: Envelope) -> Iterable[RawReading]:
        if header := self._id_headers.get(envelope.offset):
            schema_id, start = _schema_id(header), 0
        elif is_registered(payload := unpacked(payload, self.limits)):
            schema_id, start = _schema_id(payload[:REGISTRY_HEADER_BYTES]), REGISTRY_HEADER_BYTES
        elif self.source.format == "json":
            return super().read(payload, envelope)
        else:
            raise Unreadable("expected a schema registry's header: a zero byte and a schema's id")
        if (schema := self._schema(schema_id)) is _JSON:
            return super().read(payload, envelope)
        body = io.BytesIO(payload[start:])
        try:
            message: Any = fastavro.schemaless_reader(body, schema, None)
        except Exception:  # damage shows as almost any error
            message = None
        if message is None or body.read(1):
            raise Unreadable(f"the body does not fit schema {schema_id}")
        return self.readings(message["body"], envelope)

    def _schema(self, schema_id: int | UUID) -> Any:
        schema, until = self._schemas.get(schema_id, (None, 0.0))
        if schema is None or time.monotonic() > until:
            try:
                schema, until = self._fetch(schema_id), float("inf")
            except ServerError:
                raise
            except Exception as error:  # fastavro's errors have no common class
                schema = Unreadable(f"schema {schema_id} cannot be used: {error}", "schema")
                until = time.monotonic() + _RETRY_SECONDS
            if len(self._schemas) >= _SCHEMAS_KEPT:
                # Garbage brings unknown ids without end, and must not push out the real ones.
                del self._schemas[min(self._schemas, key=lambda each: self._schemas[each][1])]
            self._schemas[schema_id] = schema, until
        if isinstance(schema, Unreadable):
            raise schema.with_traceback(None)
        return schema

    def _fetch(self, schema_id: int | UUID) -> Any:
        if (registered := self._registry.by_id(schema_id)) is None:
            raise ValueError("the registry does not know it")
        if registered.schema_type == _JSON:
            return _JSON
        if registered.schema_type not in (None, "AVRO"):
            raise ValueError(f"it is {registered.schema_type}, where Avro and JSON are read")
        named: dict[str, Any] = {}
        self._define_references(registered, named, set())
        # The wrapper adds no byte, and lets any type stand at the top.
        fields = [{"name": "body", "type": self._parsed(registered)}]
        wrapper = {"type": "record", "name": "PipedriftMessage", "fields": fields}
        schema = fastavro.parse_schema(wrapper, named)
        _measure(schema, named, self.limits.message_depth + 1, {})
        return schema

    def _define_references(
        self, registered: RegisteredSchema, named: dict[str, Any], seen: set[tuple[str, int]]
    ) -> None:
        for reference in registered.references or ():
            if (key := (reference.subject, reference.version)) in seen:
                continue
            seen.add(key)
            if len(seen) > _MAX_REFERENCES or not (other := self._registry.by_reference(reference)):
                raise ValueError(f"its reference to {reference.subject!r:.80} cannot be followed")
            self._define_references(other, named, seen)
            fastavro.parse_schema(self._parsed(other), named)

    def _parsed(self, registered: RegisteredSchema) -> Any:
        return json.loads(registered.schema, object_hook=self._with_local_times)

    def _with_local_times(self, node: dict[str, Any]) -> dict[str, Any]:
        ticks = connect.WALL_CLOCK_TICKS_PER_SECOND.get(str(node.get("connect.name")))
        if ticks and self.source.timezone:
            return node | {"logicalType": _LOCAL_TIMESTAMPS[ticks]}
        return node


def _schema_id(header: bytes) -> int | UUID:
    """Protobuf's headers go on after the id."""
    if is_registered(header):
        return int.from_bytes(header[1:REGISTRY_HEADER_BYTES])
    if header[0] == 1 and len(header) > _GUID_BYTES:
        return UUID(bytes=header[1 : 1 + _GUID_BYTES])
    raise Unreadable(f"the header {_ID_HEADER} holds no schema's id", "schema")


def _measure(schema: Any, named: dict[str, Any], room: int, known: dict[Any, bool]) -> bool:
    """Whether every value takes a byte.

    Raises ValueError where a few bytes could unfold without bound: in a type that holds itself,
    or an array of things that take no byte.
    """
    if isinstance(schema, str):
        if schema in named and (schema, room) not in known:
            known[schema, room] = _measure(named[schema], named, room, known)
        return known.get((schema, room), schema != "null")
    if isinstance(schema, list):
        for branch in schema:
            _measure(branch, named, room, known)
        return True
    if schema["type"] not in ("record", "error", "array", "map"):
        return schema.get("size") != 0 and _measure(schema["type"], named, room, known)
    if room == 0:
        raise ValueError("it nests deeper than limits.message_depth")
    if "fields" in schema:
        sized = [_measure(each["type"], named, room - 1, known) for each in schema["fields"]]
        return any(sized)
    inner = _measure(schema.get("items", schema.get("values")), named, room - 1, known)
    if schema["type"] == "array" and not inner:
        raise ValueError("it has an array of nothing")
    return True
