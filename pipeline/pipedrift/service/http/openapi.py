"""The API's OpenAPI 3.1 description."""

from typing import Any, get_args

import msgspec

from pipedrift.config.pipeline.plan import EventKind
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.identification.prediction import Prediction
from pipedrift.engine.results import Alert, Estimate
from pipedrift.outputs.documents import schema
from pipedrift.service.declarations.record import NOTE_CHARACTERS, VERSION, Kind

# What the ranking repeats of each section's estimate.
RANKED_FIGURES = (
    *("time", "status", "resistance_change"),
    *("cost_per_day", "cost_low_per_day", "cost_high_per_day"),
    *("throughput_loss", "throughput_loss_low", "throughput_loss_high"),
    *("excess_resistance", "excess_cost_per_day", "excess_throughput_loss"),
    *("cleaning_outlook", "planned_cleaning_reason"),
    *(f"{x}_cleaning{bound}_time" for x in ("best", "planned") for bound in ("", "_low", "_high")),
)
_LINE = {
    "type": "object",
    "required": ["id", "sections", "estimate"],
    "properties": {
        "id": {"type": "string"},
        "sections": {"type": "array", "items": {"type": "string"}},
        "estimate": {"anyOf": [{"$ref": "#/components/schemas/Estimate"}, {"type": "null"}]},
    },
}
_SECTION = {
    "type": "object",
    "required": ["id", "length_m", "diameter_m", "fluid", "status", "open_alerts"],
    "properties": {
        "id": {"type": "string"},
        "length_m": {"type": "number"},
        "diameter_m": {"type": "number"},
        "fluid": {"enum": ["water", "liquid", "gas"]},
        "status": {"enum": ["learning", "ok", "implausible", None]},
        "open_alerts": {"type": "integer"},
    },
}
_ERROR = {"type": "object", "required": ["error"], "properties": {"error": {"type": "string"}}}
_ID = {"name": "id", "in": "path", "required": True, "schema": {"type": "string"}}
_QUERY = {
    "flow": 'At the inlet, with its unit: "980 m3/h".',
    "temperature": 'As in "12 degC". Default: the reference temperature.',
    "outlet_flow": "Default: the branches take their usual share.",
    "inlet_pressure": 'For a gas, as in "60 barg".',
    "hydrogen": 'Blended into a gas, as in "10 mol%". Default: its constant, or none.',
}
_NOTE = {"type": "string", "maxLength": NOTE_CHARACTERS}
_TIME = {"type": "string", "format": "date-time"}
_NEW_EVENT = {
    "type": "object",
    "required": ["kind"],
    "additionalProperties": False,
    "properties": {
        "kind": {"enum": list(get_args(EventKind))},
        "time": {"type": "string", "description": "RFC 3339, not in the future. Default: now."},
        "note": _NOTE,
    },
}
_NEW_ACKNOWLEDGEMENT = {
    "type": "object",
    "additionalProperties": False,
    "properties": {"note": _NOTE},
}
_NEW_SHELVING = _NEW_ACKNOWLEDGEMENT | {
    "required": ["duration"],
    "properties": {"duration": {"type": "string", "description": 'As in "8 h".'}, "note": _NOTE},
}
_READ_REFUSALS = "400 a bad parameter, 401 no token, 404 no such section, 409 no estimate"
_WRITE_REFUSALS = (
    "400 a bad field, 401 no write token, 403 writing is off or the request came from another "
    "site, 404 no such section, alert or declaration, 413 too large, 415 not JSON"
)


def declaration_schema() -> dict[str, Any]:
    """JSON Schema 2020-12 of `Declaration.document`."""
    properties = {
        "schema_version": {"const": VERSION},
        "id": {"type": "string"},
        "section": {"type": "string"},
        "kind": {"enum": list(get_args(Kind))},
        "time": _TIME,
        "note": _NOTE,
        "declared_time": _TIME,
        "alert_id": {"type": ["string", "null"]},
        "until_time": _TIME,
    }
    return {
        "title": f"pipedrift declaration, version {VERSION}",
        "type": "object",
        "properties": properties,
        "required": [name for name in properties if name not in ("alert_id", "until_time")],
    }


def _named(name: str) -> dict[str, Any]:
    return {"$ref": f"#/components/schemas/{name}"}


def _content(shape: Any) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": shape}}}


def _operation(
    summary: str, shape: Any, parameters: Any, refusals: str, status: str = "200"
) -> dict[str, Any]:
    responses = {
        status: {"description": summary, **_content(shape)},
        "default": {"description": f"{refusals}, 503 not now", **_content(_named("Error"))},
    }
    return {"summary": summary, "parameters": list(parameters), "responses": responses}


def _get(summary: str, name: str, many: bool = False, parameters: Any = ()) -> dict[str, Any]:
    shape = {"type": "array", "items": _named(name)} if many else _named(name)
    return {"get": _operation(summary, shape, parameters, _READ_REFUSALS)}


def _write(summary: str, body: dict[str, Any] | None = None) -> dict[str, Any]:
    """A POST of this body, or without one a DELETE."""
    status = "201" if body else "200"
    operation = _operation(summary, _named("Declaration"), [_ID], _WRITE_REFUSALS, status)
    operation["security"] = [{"write_token": []}]
    return {"post": operation | {"requestBody": _content(body)}} if body else {"delete": operation}


def _ranked() -> dict[str, Any]:
    of_estimate = schema(Estimate)["properties"]
    properties = {
        "rank": {"type": ["integer", "null"], "description": "null without a figure to rank by"},
        "section": {"type": "string"},
        "open_alerts": {"type": "integer"},
        **{key: {"anyOf": [of_estimate[key], {"type": "null"}]} for key in RANKED_FIGURES},
    }
    return {"type": "object", "required": list(properties), "properties": properties}


def description() -> dict[str, Any]:
    """What /openapi.json answers."""
    alert = schema(Alert)
    for key in ("acknowledgement", "shelving"):
        alert["properties"][key] = {"anyOf": [_named("Declaration"), {"type": "null"}]}
    (prediction,) = msgspec.json.schema_components([Prediction])[1].values()
    prediction["properties"] |= {
        key: schema(Estimate)["properties"][key] for key in ("time", "status")
    }
    query = [
        {
            "name": name,
            "in": "query",
            "required": name == "flow",
            "description": text,
            "schema": {"type": "string"},
        }
        for name, text in _QUERY.items()
    ]
    return {
        "openapi": "3.1.0",
        "info": {"title": "pipedrift", "version": "1", "description": "Values are SI."},
        "security": [{}, {"token": []}],
        "paths": {
            "/api/v1/sections": _get("All sections", "Section", many=True),
            "/api/v1/estimates": _get("Each section's latest estimate", "Estimate", many=True),
            "/api/v1/alerts": _get("The open alerts", "Alert", many=True),
            "/api/v1/sections/{id}": _get("One section", "Section", parameters=[_ID]),
            "/api/v1/sections/{id}/estimate": _get(
                "Its latest estimate", "Estimate", parameters=[_ID]
            ),
            "/api/v1/sections/{id}/prediction": _get(
                "Its pressure loss at a flow, with the 95 % interval",
                "Prediction",
                parameters=[_ID, *query],
            ),
            "/api/v1/lines": _get("All lines, with their costs and dates", "Line", many=True),
            "/api/v1/lines/{id}": _get("One line", "Line", parameters=[_ID]),
            "/api/v1/ranking": _get("Lines and lone sections, dearest first", "Ranked", many=True),
            "/api/v1/cycles": _get("All spans between cleanings", "Cycle", many=True),
            "/api/v1/sections/{id}/cycles": _get(
                "Its spans between cleanings, oldest first", "Cycle", True, [_ID]
            ),
            "/api/v1/declarations": _get("The declarations in force", "Declaration", many=True),
            "/api/v1/sections/{id}/declarations": (
                _get("Its declarations, oldest first", "Declaration", True, [_ID])
                | _write("Declare an event of a section, or of the line with this id", _NEW_EVENT)
            ),
            "/api/v1/alerts/{id}/acknowledgement": _write(
                "Acknowledge an open alert", _NEW_ACKNOWLEDGEMENT
            ),
            "/api/v1/alerts/{id}/shelving": _write(
                "Shelve an open alert, and any like it, for a time", _NEW_SHELVING
            ),
            "/api/v1/declarations/{id}": (
                _get("One declaration", "Declaration", parameters=[_ID]) | _write("Withdraw it")
            ),
        },
        "components": {
            "securitySchemes": {
                name: {"type": "http", "scheme": "bearer"} for name in ("token", "write_token")
            },
            "schemas": {
                "Section": _SECTION,
                "Line": _LINE,
                "Estimate": schema(Estimate),
                "Alert": alert,
                "Cycle": schema(Cycle),
                "Ranked": _ranked(),
                "Declaration": declaration_schema(),
                "Prediction": prediction,
                "Error": _ERROR,
            },
        },
    }
