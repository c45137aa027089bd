"""Estimates, cycles and alerts as JSON, for topics, webhooks, the API and twins."""

import math
from datetime import datetime
from typing import Any, TypeVar

import msgspec

from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.results import Alert, Estimate, LineEstimate, is_time_column
from pipedrift.notation.times import rfc3339, to_milliseconds

Row = TypeVar("Row", Estimate, Alert, Cycle)
# Keys may be added under one version. Any other change raises it.
SCHEMA_VERSION = 1
_TIMES = {
    t: [n for n in t.__struct_fields__ if is_time_column(n)]
    for t in (Estimate, LineEstimate, Alert, Cycle)
}


def fields_of(row: Estimate | Alert | Cycle) -> dict[str, Any]:
    """With times in RFC 3339, and None for what is unknown."""
    fields = msgspec.structs.asdict(row)
    for name, value in fields.items():
        if isinstance(value, float):
            fields[name] = float(value) if math.isfinite(value) else None
    for name in _TIMES[type(row)]:
        fields[name] = fields[name] and rfc3339(fields[name])
    return fields


def document(row: Estimate | Alert | Cycle) -> dict[str, Any]:
    """A row as it is published."""
    return {"schema_version": SCHEMA_VERSION, **fields_of(row)}


def row_of(fields: dict[str, Any], row_type: type[Row]) -> Row:
    """The reverse of `document`. Raises ValueError or TypeError for anything else."""
    times = {
        n: to_milliseconds(datetime.fromisoformat(fields[n]))
        for n in _TIMES[row_type]
        if fields.get(n)
    }
    return msgspec.convert(fields | times, row_type)


def schema(row_type: type[Row]) -> dict[str, Any]:
    """JSON Schema 2020-12 of `document`."""
    found: dict[str, Any] = msgspec.json.schema_components([row_type])[1][row_type.__name__]
    properties: dict[str, Any] = {"schema_version": {"const": SCHEMA_VERSION}}
    for name, shape in found["properties"].items():
        shape.pop("default", None)
        time = {"type": ["string", "null"], "format": "date-time"}
        properties[name] = time if is_time_column(name) else shape
    return {
        "title": f"pipedrift {row_type.__name__.lower()}, version {SCHEMA_VERSION}",
        "description": "Values are SI, in the unit that the key names. null is unknown.",
        "type": "object",
        "properties": properties,
        "required": ["schema_version", *found["required"]],
    }
