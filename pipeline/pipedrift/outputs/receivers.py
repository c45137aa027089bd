"""Tell a webhook, Alertmanager, or mail and chat about one alert."""

from collections.abc import Sequence
from typing import Any

import msgspec
import urllib3

from pipedrift.clients.web import connection_problem, pool, retry_after
from pipedrift.config.receivers import Receiver
from pipedrift.engine.results import Alert
from pipedrift.errors import ConfigError, ServerError
from pipedrift.notation.times import rfc3339
from pipedrift.outputs.documents import document

_TIMEOUT = 10.0
_SEVERITIES = ("info", "warning", "critical")


class Channel:
    """One receiver. Its methods raise ServerError, which never holds the address."""

    def __init__(self, receiver: Receiver) -> None:
        self.label, self._receiver = receiver.label, receiver
        self._url = receiver.url.get_secret_value()
        self._http = pool(receiver.ca_file, _TIMEOUT)
        self._apprise: Any = None
        if receiver.kind == "apprise":
            import apprise

            self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False))
            if not self._apprise.add(self._url):
                raise ConfigError(f"receiver {self.label}: url is no address that Apprise knows")

    @property
    def needs_reminding(self) -> bool:
        """Alertmanager lets an alert expire unless it is posted again."""
        return self._receiver.kind == "alertmanager"

    def wants(self, alert: Alert) -> bool:
        return _SEVERITIES.index(alert.severity) >= _SEVERITIES.index(self._receiver.min_severity)

    def send(self, alert: Alert) -> None:
        if self._receiver.kind == "webhook":
            self._post(self._url, document(alert), {"Idempotency-Key": f"{alert.id}-{alert.state}"})
        elif self._receiver.kind == "alertmanager":
            self.remind([alert])
        elif not self._apprise.notify(
            title=f"[{alert.state}] {alert.section}: {alert.kind.replace('_', ' ')}",
            body=f"{alert.message}\n{rfc3339(alert.time)}, alert {alert.id}",
            notify_type=_tone(alert),
            body_format="text",
        ):
            raise ServerError(f"The receiver {self.label} did not take the notice.")

    def remind(self, alerts: Sequence[Alert]) -> None:
        url = self._url.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
        self._post(url, list(map(_for_alertmanager, alerts)), {})

    def _post(self, url: str, body: Any, headers: dict[str, str]) -> None:
        headers["Content-Type"] = "application/json"
        if token := self._receiver.token:
            headers["Authorization"] = f"Bearer {token.get_secret_value()}"
        name = f"The receiver {self.label}"
        try:
            answer = self._http.request("POST", url, msgspec.json.encode(body), headers=headers)
        except urllib3.exceptions.HTTPError as error:
            raise ServerError(f"{name} {connection_problem(error, 'receiver')}") from None
        if answer.status >= 300:
            refusal = ServerError(f"{name} answers {answer.status}.")
            refusal.retry_after = retry_after(answer.headers)
            raise refusal


def _tone(alert: Alert) -> str:
    if alert.state == "resolved":
        return "success"
    return "failure" if alert.severity == "critical" else alert.severity


def _for_alertmanager(alert: Alert) -> dict[str, Any]:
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
    return {"labels": labels, "annotations": annotations, edge: rfc3339(alert.time)}
