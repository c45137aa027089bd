"""What each path answers."""

from collections.abc import Iterable
from typing import Any

import msgspec

from pipedrift.clients.clock import wall_ms
from pipedrift.config.pipeline.plan import Line
from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import FLOW_KINDS
from pipedrift.config.units import Kind, parse_quantity
from pipedrift.engine.costs.ranking import ranked_ids
from pipedrift.engine.identification.prediction import Curve, predict
from pipedrift.engine.results import Alert
from pipedrift.errors import InputError
from pipedrift.outputs.documents import document
from pipedrift.service.delivery.base import BaseDelivery
from pipedrift.service.http.exchange import Answer, Request, as_json, as_text, problem
from pipedrift.service.http.live import LivePages
from pipedrift.service.http.openapi import RANKED_FIGURES, description
from pipedrift.service.http.writing import WriteRoutes
from pipedrift.service.telemetry import PrometheusExporter

_LEAST_STALL_SECONDS = 60.0  # far above any one step of a busy worker
_QUANTITY_CHARACTERS = 100
_QUANTITIES: dict[str, tuple[Kind, ...]] = {
    "flow": FLOW_KINDS,
    "temperature": ("temperature",),
    "outlet_flow": FLOW_KINDS,
    "inlet_pressure": ("pressure",),
    "hydrogen": ("fraction",),
}


class Routes:
    """For authorized requests. Safe for several threads."""

    def __init__(self, delivery: BaseDelivery) -> None:
        settings, self._health = delivery.settings, delivery.health
        self._latest, self._declarations = delivery.latest, delivery.declarations
        self._metrics = PrometheusExporter(delivery.telemetry, self._health, delivery.outbox)
        self._settings, self._sections = settings, settings.sections_by_id
        self._pages, self._writing = LivePages(delivery, self._problems), WriteRoutes(delivery)
        # A takeover and a slow answer are no stalls.
        self._stall_seconds = settings.http.stall_timeout or max(
            _LEAST_STALL_SECONDS, 2 * settings.kafka.session_timeout, 3 * settings.influxdb.timeout
        )

    def probe(self, request: Request, trusted: bool) -> Answer:
        """/healthz and /readyz. It never waits. Only the `trusted` get the reasons."""
        reasons = self._stalls()
        good, bad = ("ok", "stalled") if request.path == ["healthz"] else ("ready", "not ready")
        if reasons or good == "ready":
            reasons += self._health.problems
        if not reasons:
            return as_text(good)
        return as_text("\n".join(reasons) if trusted else bad, 503)

    def answer(self, request: Request) -> Answer:
        """All other paths."""
        match request.path:
            case [""] | ["api", "v1", *_] if not self._latest.is_loaded:
                return problem(503, "the fleet's results are still being read from Kafka")
            case _ if not request.only_reads:
                answer = self._writing.answer(request)
                self._pages.forget()
                return answer
            case ["metrics"]:
                return Answer(200, "text/plain; version=0.0.4; charset=utf-8", self._metrics.text())
            case ["openapi.json"]:
                return as_json(description())
            case [""] if request.query.get("section", "") in ("", *self._settings.ids):
                page = self._pages.page(request.query.get("section"))
                return Answer(200, "text/html; charset=utf-8", page.encode())
            case ["api", "v1", "sections", name, *rest] if name in self._sections:
                found = self._of_section(self._sections[name], rest, request.query)
            case ["api", "v1", *rest]:
                found = self._of_fleet(rest)
            case _:
                found = None
        return found or problem(
            404, "no such path, section or declaration; see /openapi.json and /api/v1/sections"
        )

    def _stalls(self) -> list[str]:
        seconds = self._stall_seconds
        return [f"No progress in {x} for {seconds:g} s." for x in self._health.stalled(seconds)]

    def _problems(self) -> list[str]:
        return self._stalls() + self._health.problems

    def _of_fleet(self, path: list[str]) -> Answer | None:
        latest, names = self._latest, self._sections
        match path:
            case ["sections"]:
                return as_json([self._section(each) for each in names.values()])
            case ["estimates"]:
                return as_json(
                    [document(e) for name in names if (e := latest.latest_estimate(name))]
                )
            case ["alerts"]:
                return as_json([self._alert(a) for name in names for a in latest.open_alerts(name)])
            case ["lines"]:
                return as_json([self._line(each) for each in self._settings.line])
            case ["lines", name] if name in self._settings.lines_by_id:
                return as_json(self._line(self._settings.lines_by_id[name]))
            case ["sections", name, "declarations"] if name in self._settings.lines_by_id:
                return self._declared([name])
            case ["ranking"]:
                return as_json(self._ranking())
            case ["cycles"]:
                return self._cycles(names)
            case ["declarations"]:
                return self._declared(self._settings.ids)
            case ["declarations", name] if declaration := self._declarations.get(name):
                return as_json(declaration.document())
        return None

    def _of_section(
        self, section: Section, path: list[str], query: dict[str, str]
    ) -> Answer | None:
        match path:
            case []:
                return as_json(self._section(section))
            case ["estimate"]:
                estimate = self._latest.latest_estimate(section.id)
                return as_json(document(estimate)) if estimate else problem(409, "no estimate yet")
            case ["prediction"]:
                return self._prediction(section, query)
            case ["cycles"]:
                return self._cycles([section.id])
            case ["declarations"]:
                return self._declared([section.id])
        return None

    def _cycles(self, sections: Iterable[str]) -> Answer:
        return as_json([document(each) for name in sections for each in self._latest.cycles(name)])

    def _declared(self, sections: Iterable[str]) -> Answer:
        found = (each for name in sections for each in self._declarations.of_section(name))
        return as_json([each.document() for each in found])

    def _alert(self, alert: Alert) -> dict[str, Any]:
        declared = {
            "acknowledgement": self._declarations.acknowledgement(alert),
            "shelving": self._declarations.shelving(alert, wall_ms()),
        }
        return document(alert) | {key: each and each.document() for key, each in declared.items()}

    def _ranking(self) -> list[dict[str, Any]]:
        settings, latest, entries = self._settings, self._latest, []
        estimates = {name: latest.latest_estimate(name) for name in self._sections}
        estimates |= {each.id: latest.line(settings, each) for each in settings.line}
        for place, name in enumerate(ranked_ids(settings, estimates.get), 1):
            fields = document(estimate) if (estimate := estimates[name]) else {}
            figures = {key: fields.get(key) for key in RANKED_FIGURES}
            is_ranked = (figures["cost_per_day"], figures["throughput_loss"]) != (None, None)
            entry = {"rank": place if is_ranked else None, "section": name, **figures}
            alerts = sum(len(latest.open_alerts(each)) for each in settings.ids[name])
            entries.append(entry | {"open_alerts": alerts})
        return entries

    def _line(self, line: Line) -> dict[str, Any]:
        row = self._latest.line(self._settings, line)
        return {"id": line.id, "sections": line.sections, "estimate": row and document(row)}

    def _section(self, section: Section) -> dict[str, Any]:
        estimate = self._latest.latest_estimate(section.id)
        return {
            "id": section.id,
            "length_m": section.length,
            "diameter_m": section.diameter,
            "fluid": section.fluid,
            "status": estimate and estimate.status,
            "open_alerts": len(self._latest.open_alerts(section.id)),
        }

    def _prediction(self, section: Section, query: dict[str, str]) -> Answer:
        if "flow" not in query or query.keys() - _QUANTITIES.keys():
            return problem(400, f'give flow, as in "980 m3/h"; known: {", ".join(_QUANTITIES)}')
        estimate = self._latest.latest_estimate(section.id)
        if not (curve := estimate and Curve.of(section, estimate, laminar=True)):
            return problem(409, (estimate and estimate.reason) or "no estimate yet")
        try:
            given = {
                name: parse_quantity(text[:_QUANTITY_CHARACTERS], *_QUANTITIES[name])
                for name, text in query.items()
            }
            found = msgspec.structs.asdict(predict(curve, **given))
        except (ValueError, InputError) as error:
            return problem(400, str(error))
        return as_json(found | {key: document(curve.estimate)[key] for key in ("time", "status")})
