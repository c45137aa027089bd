"""The API's OpenAPI 3.1 description."""

from typing import Any

import msgspec

from pipedrift.engine.identification.prediction import Prediction
from pipedrift.engine.results import Alert, Estimate
from pipedrift.outputs.documents import schema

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
}


def _get(summary: str, name: str, many: bool = False, parameters: Any = ()) -> dict[str, Any]:
    def content(shape: Any) -> Any:
        return {"application/json": {"schema": shape}}

    one = {"$ref": f"#/components/schemas/{name}"}
    refusal = (
        "400 a bad parameter, 401 no token, 404 no such section, 409 no estimate, 503 starting"
    )
    responses = {
        "200": {
            "description": summary,
            "content": content({"type": "array", "items": one} if many else one),
        },
        "default": {
            "description": refusal,
            "content": content({"$ref": "#/components/schemas/Error"}),
        },
    }
    return {"get": {"summary": summary, "parameters": list(parameters), "responses": responses}}


def description() -> dict[str, Any]:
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
        "info": {"title": "pipedrift", "version": "1", "description": "Read-only. Values are SI."},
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
        },
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": {
                "Section": _SECTION,
                "Estimate": schema(Estimate),
                "Alert": schema(Alert),
                "Prediction": prediction,
                "Error": _ERROR,
            },
        },
    }
