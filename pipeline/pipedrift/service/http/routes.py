"""What each path answers."""

from typing import Any
from urllib.parse import unquote

import msgspec

from pipedrift.config.section import Section
from pipedrift.config.sensors import FLOW_KINDS
from pipedrift.config.units import Kind, parse_quantity
from pipedrift.engine.identification.prediction import Curve, predict
from pipedrift.errors import InputError
from pipedrift.outputs.documents import document
from pipedrift.service.fleet import Fleet
from pipedrift.service.http.live import LivePages
from pipedrift.service.http.openapi import description
from pipedrift.service.metrics import Metrics
from pipedrift.service.shared import Shared

Answer = tuple[int, str, bytes]
_TEXT, _HTML = "text/plain; charset=utf-8", "text/html; charset=utf-8"
_QUANTITIES: dict[str, tuple[Kind, ...]] = {
    "flow": FLOW_KINDS,
    "temperature": ("temperature",),
    "outlet_flow": FLOW_KINDS,
    "inlet_pressure": ("pressure",),
}


def _json(value: Any, status: int = 200) -> Answer:
    return status, "application/json", msgspec.json.encode(value)


def problem(status: int, message: str) -> Answer:
    return _json({"error": message}, status)


class Routes:
    def __init__(self, shared: Shared, fleet: Fleet) -> None:
        self._shared, self._fleet = shared, fleet
        self._sections = shared.settings.sections_by_id
        self._metrics, self._pages = Metrics(shared), LivePages(shared.settings, fleet)

    def get(self, path: str, query: dict[str, str], trusted: bool) -> Answer:
        fleet = self._fleet
        match [unquote(part) for part in path.split("/")[1:]]:
            case ["healthz"]:
                return 200, _TEXT, b"ok\n"
            case ["readyz"]:
                problems = self._shared.health.problems
                text = "\n".join(problems if trusted else ["not ready"]) if problems else "ready"
                return 503 if problems else 200, _TEXT, f"{text}\n".encode()
            case ["metrics"]:
                return 200, "text/plain; version=0.0.4; charset=utf-8", self._metrics.text()
            case ["openapi.json"]:
                return _json(description())
            case [""] | ["api", "v1", *_] if not fleet.is_loaded:
                return problem(503, "the fleet's results are still being read from Kafka")
            case [""] if query.get("section", "") in ("", *self._sections):
                return 200, _HTML, self._pages.page(query.get("section")).encode()
            case ["api", "v1", "sections"]:
                return _json([self._section(each) for each in self._sections.values()])
            case ["api", "v1", "estimates"]:
                return _json(
                    [document(e) for name in self._sections if (e := fleet.estimate(name))]
                )
            case ["api", "v1", "alerts"]:
                return _json(
                    [document(a) for name in self._sections for a in fleet.open_alerts(name)]
                )
            case ["api", "v1", "sections", name] if name in self._sections:
                return _json(self._section(self._sections[name]))
            case ["api", "v1", "sections", name, "estimate"] if name in self._sections:
                estimate = fleet.estimate(name)
                return _json(document(estimate)) if estimate else problem(409, "no estimate yet")
            case ["api", "v1", "sections", name, "prediction"] if name in self._sections:
                return self._prediction(self._sections[name], query)
        return problem(404, "no such path or section; see /openapi.json and /api/v1/sections")

    def _section(self, section: Section) -> dict[str, Any]:
        estimate = self._fleet.estimate(section.id)
        return {
            "id": section.id,
            "length_m": section.length,
            "diameter_m": section.diameter,
            "fluid": section.fluid,
            "status": estimate and estimate.status,
            "open_alerts": len(self._fleet.open_alerts(section.id)),
        }

    def _prediction(self, section: Section, query: dict[str, str]) -> Answer:
        if "flow" not in query or query.keys() - _QUANTITIES.keys():
            return problem(400, f'give flow, as in "980 m3/h"; known: {", ".join(_QUANTITIES)}')
        estimate = self._fleet.estimate(section.id)
        if not (curve := estimate and Curve.of(section, estimate)):
            return problem(409, (estimate and estimate.reason) or "no estimate yet")
        try:
            given = {
                name: parse_quantity(text[:100], *_QUANTITIES[name]) for name, text in query.items()
            }
            found = msgspec.structs.asdict(predict(curve, **given))
        except (ValueError, InputError) as error:
            return problem(400, str(error))
        return _json(found | {key: document(curve.estimate)[key] for key in ("time", "status")})
