"""Alertmanager, which forgets what is not repeated and judges times by its own clock."""

import time
from collections.abc import Sequence
from typing import Any

from pipedrift.clients.clock import wall_ms
from pipedrift.config.connections.receivers import Receiver
from pipedrift.engine.results import Alert
from pipedrift.notation.times import rfc3339
from pipedrift.outputs.receivers.base import NoticeFailed
from pipedrift.outputs.receivers.webhook import Webhook

_ROUTE = "/api/v2/alerts"
# As long as Prometheus repeats a resolution, for an Alertmanager that restarted or has peers.
RESOLVED_SECONDS = 900.0
# A Date header is cut to the second, so two looks at one clock may differ by that and the trip.
_CLOCK_TOLERANCE_SECONDS = 2.0


class Alertmanager(Webhook):
    needs_reminding = True

    def __init__(self, receiver: Receiver) -> None:
        super().__init__(receiver)
        self._url = self._url.rstrip("/").removesuffix(_ROUTE) + _ROUTE
        self._resolved: dict[str, tuple[float, Alert]] = {}  # by id, with when it was first sent

    def send(self, alert: Alert) -> None:
        self._post_alerts([alert])
        self._resolved.pop(alert.id, None)
        if alert.state == "resolved":
            self._resolved[alert.id] = time.monotonic(), alert

    def check(self) -> str:
        self._post([], {})
        return f"{self._name} takes alerts."

    def remind(self, firing: Sequence[Alert]) -> None:
        oldest = time.monotonic() - RESOLVED_SECONDS
        self._resolved = {key: pair for key, pair in self._resolved.items() if pair[0] > oldest}
        if alerts := [*(alert for _, alert in self._resolved.values()), *firing]:
            self._post_alerts(alerts)

    def _post_alerts(self, alerts: Sequence[Alert]) -> None:
        """No time may be ahead of Alertmanager's clock, as its Date header gives it.

        It refuses an alert that starts well ahead, and goes on firing one that ends ahead.
        """
        lead, refusal = self._clock_lead, None
        try:
            self._post_stamped(alerts)
        except NoticeFailed as error:
            refusal = error
        if self._clock_lead < lead - _CLOCK_TOLERANCE_SECONDS:
            self._post_stamped(alerts)
        elif refusal:
            raise refusal

    def _post_stamped(self, alerts: Sequence[Alert]) -> None:
        now = wall_ms() + round(self._clock_lead * 1000)
        self._post([_document(alert, min(alert.time, now)) for alert in alerts], {})


def _document(alert: Alert, time: int) -> dict[str, Any]:
    labels = {
        "alertname": f"pipedrift_{alert.kind}",
        "section": alert.section,
        "kind": alert.kind,
        "severity": alert.severity,
        "id": alert.id,
    }
    annotations = {"summary": alert.message}
    if alert.sensor:
        labels["sensor"] = alert.sensor
    if alert.position_m is not None:
        annotations["position_m"] = f"{alert.position_m:.0f}"
    edge = "startsAt" if alert.state == "firing" else "endsAt"
    return {"labels": labels, "annotations": annotations, edge: rfc3339(time)}
