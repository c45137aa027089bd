"""Post each notice as JSON."""

from typing import Any

import msgspec
import urllib3

from pipedrift.clients.web import BUSY, connection_problem, pool, retry_after, seconds_ahead
from pipedrift.config.receivers import Receiver
from pipedrift.engine.results import Alert
from pipedrift.errors import ServerError
from pipedrift.outputs.documents import document
from pipedrift.outputs.receivers.base import Failure, NoticeFailed, ReceiverClient

_TIMEOUT_SECONDS = 10.0
# Of the 4xx, those that a wrong token or address gives.
_DENIED = frozenset({401, 402, 403, 404, 405, 407, 410, 421})


class Webhook(ReceiverClient):
    def __init__(self, receiver: Receiver) -> None:
        super().__init__(receiver)
        self._url = receiver.address
        self._http = pool(receiver.ca_file, _TIMEOUT_SECONDS)
        self._clock_lead = 0.0  # seconds that the receiver's clock was last seen ahead of ours

    def send(self, alert: Alert) -> None:
        self._post(document(alert), {"Idempotency-Key": f"{alert.id}-{alert.state}"})

    def _post(self, body: Any, headers: dict[str, str]) -> None:
        headers["Content-Type"] = "application/json"
        if token := self._receiver.token:
            headers["Authorization"] = f"Bearer {token.get_secret_value()}"
        try:
            answer = self._http.request(
                "POST", self._url, msgspec.json.encode(body), headers=headers
            )
        except urllib3.exceptions.HTTPError as error:
            raise ServerError(f"{self._name} {connection_problem(error, 'receiver')}") from None
        self._clock_lead = seconds_ahead(answer.headers.get("Date", "")) or 0.0
        if (status := answer.status) < 300:
            return
        said = f"{self._name} answers {status}."
        refusal = ServerError(said) if status in BUSY else NoticeFailed(said, _failure(status))
        refusal.retry_after = retry_after(answer.headers)
        raise refusal


def _failure(status: int) -> Failure:
    if status >= 500:
        return "failed"
    return "denied" if status < 400 or status in _DENIED else "invalid"
