"""Post each notice as JSON."""

from typing import Any

import msgspec
import urllib3

from pipedrift.clients import web
from pipedrift.config.connections.receivers import Receiver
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
        self._http = web.pool(receiver.ca_file, _TIMEOUT_SECONDS)
        self._clock_lead = 0.0  # seconds that the receiver's clock was last seen ahead of ours

    def send(self, alert: Alert) -> None:
        self._post(document(alert), {"Idempotency-Key": f"{alert.id}-{alert.state}"})

    def check(self) -> str:
        # A hook need not know this method, so only a demand for a login counts against it.
        if (answer := self._request("OPTIONS", None, {})).status == 401:
            self._judge(answer)
        return f"{self._name} answers."

    def _post(self, body: Any, headers: dict[str, str]) -> None:
        headers["Content-Type"] = "application/json"
        self._judge(self._request("POST", msgspec.json.encode(body), headers))

    def _request(self, method: str, body: bytes | None, headers: dict[str, str]) -> Any:
        receiver = self._receiver
        if receiver.token:
            headers["Authorization"] = f"Bearer {receiver.token.get_secret_value()}"
        elif receiver.username and receiver.password:
            password = receiver.password.get_secret_value()
            headers["Authorization"] = web.basic_login(receiver.username, password)
        try:
            answer = self._http.request(method, self._url, body, headers=headers)
        except urllib3.exceptions.HTTPError as error:
            raise ServerError(f"{self._name} {web.connection_problem(error, 'receiver')}") from None
        self._clock_lead = web.seconds_ahead(answer.headers.get("Date", "")) or 0.0
        return answer

    def _judge(self, answer: Any) -> None:
        if (status := answer.status) < 300:
            return
        said = f"{self._name} answers {status}."
        if status == 401:
            said += " Check its token, or its username and password."
        refusal = ServerError(said) if status in web.BUSY else NoticeFailed(said, _failure(status))
        refusal.retry_after = web.retry_after(answer.headers)
        raise refusal


def _failure(status: int) -> Failure:
    if status >= 500:
        return "failed"
    return "denied" if status < 400 or status in _DENIED else "invalid"
