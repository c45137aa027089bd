"""Talk to InfluxDB, and say in plain words what it refused. No secret enters a message."""

import base64
import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

import msgspec
import urllib3

from pipedrift.clients.web import connection_problem, pool, retry_after
from pipedrift.config.influxdb import InfluxSettings
from pipedrift.errors import ServerError

_BATCH_LINES = 2000
_ABOUT_POINTS = re.compile(r"pars|partial write|conflict|retention|line|field|point", re.I)


class Influx:
    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        self._name = f"InfluxDB at {settings.url}"
        self._http = pool(settings.ca_file, settings.timeout, settings.verify)
        self._client: Any = None
        self._headers, self._token = {}, None
        if settings.token:
            self._token = settings.token.get_secret_value()
            self._headers["Authorization"] = f"Token {self._token}"
        elif settings.password:
            self._token = f"{settings.username}:{settings.password.get_secret_value()}"
            self._headers["Authorization"] = (
                f"Basic {base64.b64encode(self._token.encode()).decode()}"
            )

    def write(self, lines: Sequence[str]) -> list[tuple[str, str]]:
        """Write line protocol in ms. Returns the lines that were rejected, each with the reason.

        Raises ServerError where the same lines should be sent again later, which does no harm.
        """
        rejected = []
        for start in range(0, len(lines), _BATCH_LINES):
            rejected += self._write(lines[start : start + _BATCH_LINES])
        return rejected

    def query(
        self, statement: str, bucket: str | None = None, epoch: str = "ms", **bound: Any
    ) -> list[Any]:
        """The series of an InfluxQL statement. Users' text goes in `bound`, or is `quoted`."""
        bucket = bucket or self._settings.bucket
        parameters = {"db": bucket, "q": statement, "epoch": epoch}
        if bound:
            parameters["params"] = msgspec.json.encode(bound).decode()
        status, body, _ = self._request("POST", "/query", parameters, form=True)
        if status != 200:
            raise self._refusal(status, body, bucket)
        try:
            (result,) = msgspec.json.decode(body)["results"]
        except (ValueError, KeyError, TypeError, msgspec.DecodeError):
            raise ServerError(f"{self._name} does not answer InfluxQL at /query.") from None
        if "error" in result:
            raise self._refusal(
                404 if "not found" in result["error"] else 400, result["error"], bucket
            )
        return result.get("series", [])

    def check(self) -> str:
        """Try the address, the login and the bucket with a write that holds no point."""
        status, body, _ = self._post(b"\n")
        if status >= 300 and not (status == 400 and re.search("points|empty|no data", body)):
            raise self._refusal(status, body, self._settings.bucket)
        return f"{self._name} accepts writes to {self._settings.bucket!r}."

    def close(self) -> None:
        self._http.clear()
        if self._client:
            self._client.close()

    def _write(self, lines: Sequence[str]) -> list[tuple[str, str]]:
        status, body, headers = self._post("\n".join(lines).encode())
        if 200 <= status < 300:
            return []
        faulty = status in (400, 422) and _ABOUT_POINTS.search(body)
        if not (faulty or status == 413 or (status >= 500 and "beyond retention" in body)):
            error = self._refusal(status, body, self._settings.bucket)
            error.retry_after = retry_after(headers)
            raise error
        if len(lines) == 1:
            return [(lines[0], f"{status}: {self._detail(body)}")]
        half = len(lines) // 2
        return self._write(lines[:half]) + self._write(lines[half:])

    def _post(self, data: bytes) -> tuple[int, str, Any]:
        settings = self._settings
        if settings.api == "v1":
            return self._request("POST", "/write", {"db": settings.bucket, "precision": "ms"}, data)
        from influxdb_client import InfluxDBClient
        from influxdb_client.client.write_api import SYNCHRONOUS
        from influxdb_client.rest import ApiException

        self._client = self._client or InfluxDBClient(
            settings.url.rstrip("/"),
            token=self._token,
            org=settings.org,
            timeout=round(settings.timeout * 1000),
            verify_ssl=settings.verify,
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
        )
        try:
            self._client.write_api(SYNCHRONOUS).write(
                settings.bucket, record=data, write_precision="ms"
            )
        except ApiException as error:
            if not error.status:
                raise self._unreachable(error) from None
            body = error.body or ""
            return (
                error.status,
                body if isinstance(body, str) else body.decode(errors="replace"),
                error.headers,
            )
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise self._unreachable(error) from None
        return 204, "", {}

    def _request(
        self,
        method: str,
        path: str,
        parameters: dict[str, str],
        data: bytes = b"",
        form: bool = False,
    ) -> tuple[int, str, Any]:
        url, headers = self._settings.url.rstrip("/") + path, dict(self._headers)
        if form:
            # Long lists of tags do not fit an address.
            data = urlencode(
                {k: parameters.pop(k) for k in list(parameters) if k in ("q", "params")}
            ).encode()
            headers["Content-Type"] = "application/x-www-form-urlencoded"
        try:
            answer = self._http.request(
                method, f"{url}?{urlencode(parameters)}", data, headers=headers
            )
        except urllib3.exceptions.HTTPError as error:
            raise self._unreachable(error) from None
        return answer.status, answer.data.decode(errors="replace"), answer.headers

    def _unreachable(self, error: Exception) -> ServerError:
        return ServerError(f"{self._name} {connection_problem(error, 'influxdb')}")

    def _refusal(self, status: int, body: str, bucket: str) -> ServerError:
        mend = ""
        if status in (401, 403):
            mend = "Check influxdb.token, or influxdb.username and influxdb.password."
        elif status == 404 and re.search("database|bucket|organization", body):
            mend = f"Create {bucket!r}, or check influxdb.bucket and influxdb.org."
        elif status == 404:
            mend = 'Check influxdb.url; before version 1.8, set influxdb.api = "v1".'
        return ServerError(f"{self._name} answers {status}: {self._detail(body)}. {mend}".rstrip())

    def _detail(self, body: str) -> str:
        for secret in (self._settings.token, self._settings.password):
            if secret and secret.get_secret_value():
                body = body.replace(secret.get_secret_value(), "***")
        try:
            parsed = msgspec.json.decode(body)
            body = str(parsed.get("message") or parsed.get("error") or body)
        except (msgspec.DecodeError, AttributeError):
            pass
        return " ".join(body.split())[:300]


def quoted(name: str) -> str:
    """An InfluxQL identifier."""
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'
