"""Talk to InfluxDB, and say in plain words what it refused. No secret enters a message."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

import msgspec
import urllib3

from pipedrift.clients.web import BUSY, basic_login, connection_problem, pool, retry_after
from pipedrift.config.connections.influxdb import InfluxSettings
from pipedrift.errors import ServerError

_BATCH_LINES = 2000  # about 1 MB, far below the 25 MB that InfluxDB 1 takes by default
_ABOUT_POINTS = re.compile(r"pars|partial write|conflict|retention|line|field|point", re.I)
# Up to 1.11, from then on and in 2.7, and in Cloud.
_TOO_OLD = re.compile(r"beyond retention|outside (of the )?retention", re.I)
_DROPPED = re.compile(r"\bdropped=(\d+)")
_NO_DATABASE = re.compile(r"(database|retention policy|bucket).*not found|dbrp", re.I)

Rejected = list[tuple[str, str]]  # lines, each with the reason


class QueryRefused(ServerError):
    """The server is there, takes the login and has the database, but not this statement."""


class AccessDenied(ServerError):
    """No statement will do: the login may not query, or InfluxQL does not know the bucket."""


class Influx:
    """One server and bucket. Methods raise ServerError where a later attempt may succeed."""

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
            password = settings.password.get_secret_value()
            self._token = f"{settings.username}:{password}"
            self._headers["Authorization"] = basic_login(str(settings.username), password)

    def write(self, lines: Sequence[str]) -> Rejected:
        """Write line protocol in ms. Sending the same lines again does no harm."""
        reasons: dict[str, str] = {}
        for start in range(0, len(lines), _BATCH_LINES):
            reasons.update(self._write(lines[start : start + _BATCH_LINES]))
        return [(line, reasons[line]) for line in lines if line in reasons] if reasons else []

    def query(self, statement: str, bucket: str | None = None, epoch: str = "ms") -> list[Any]:
        """The series of an InfluxQL statement, marked `partial` where the server cut them short.

        Users' text must be `quoted`, or a `literal`.
        """
        bucket = bucket or self._settings.bucket
        parameters = _database(bucket) | {"q": statement, "epoch": epoch}
        status, body, _ = self._request("POST", "/query", parameters, form=True)
        if status != 200:
            raise self._query_refusal(status, body, bucket)
        try:
            (result,) = msgspec.json.decode(body)["results"]
        except (ValueError, KeyError, TypeError, msgspec.DecodeError):
            raise QueryRefused(f"{self._name} does not answer InfluxQL at /query.") from None
        if "error" in result:
            raise self._query_refusal(400, str(result["error"]), bucket)
        series = result.get("series") or []
        if series and result.get("partial"):
            series[-1]["partial"] = True
        return series

    def retention_policy(self, bucket: str | None = None) -> str | None:
        """Of a bucket that is named `database/policy`."""
        return _database(bucket or self._settings.bucket).get("rp")

    def check(self) -> str:
        """Try the address, the login and the bucket with a write that holds no point."""
        status, body, _ = self._post(b"\n")
        if status >= 300 and not (status == 400 and re.search("points|empty|no data", body)):
            raise self._refusal(status, body, self._settings.bucket)
        return f"{self._name} accepts writes to {self._settings.bucket!r}."

    def close(self) -> None:
        """Drop the connections."""
        self._http.clear()
        if self._client:
            self._client.close()

    def _write(self, lines: Sequence[str]) -> Rejected:
        """No version names all the lines that it rejects, so they are found by halving."""
        if not lines or not (fault := self._fault(lines)):
            return []
        reason, counted = f"{fault[0]}: {self._detail(fault[1])}", _DROPPED.search(fault[1])
        dropped = int(counted[1]) if counted else None
        if len(lines) in (1, dropped):
            return [(line, reason) for line in lines]
        if _TOO_OLD.search(fault[1]):
            by_age = sorted(lines, key=_time_of)
            if old := self._count_too_old(by_age, dropped):
                return [(line, reason) for line in by_age[:old]] + self._write(by_age[old:])
        # A field of the wrong type spoils a whole measurement, whose lines then go together.
        kinds = sorted(lines, key=lambda line: line.partition(",")[0])
        half = len(lines) // 2
        return self._write(kinds[:half]) + self._write(kinds[half:])

    def _count_too_old(self, by_age: Sequence[str], dropped: int | None) -> int:
        """How many lines lie before the retention period. Single lines are tried to find out."""

        def is_kept(line: str) -> bool:
            fault = self._fault([line])
            return not (fault and _TOO_OLD.search(fault[1]))

        if is_kept(by_age[0]):
            return 0  # the server's limit is one on future times
        likely = min(dropped or len(by_age), len(by_age))
        if not is_kept(by_age[likely - 1]):
            return likely
        return bisect_left(by_age, True, 1, likely - 1, key=is_kept)

    def _fault(self, lines: Sequence[str]) -> tuple[int, str] | None:
        """Post lines. Returns the status and the body of an answer that blames them."""
        status, body, headers = self._post("\n".join(lines).encode())
        if 200 <= status < 300:
            return None
        about_points = _ABOUT_POINTS.search(body) and not _NO_DATABASE.match(self._detail(body))
        # Some versions answer 403 or 500 for points that are too old.
        if status == 413 or (status in (400, 422) and about_points) or _TOO_OLD.search(body):
            return status, body
        error = self._refusal(status, body, self._settings.bucket)
        error.retry_after = retry_after(headers)
        raise error

    def _post(self, data: bytes) -> tuple[int, str, Any]:
        settings = self._settings
        if settings.api == "v1":
            parameters = _database(settings.bucket) | {"precision": "ms"}
            return self._request("POST", "/write", parameters, data)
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
            data = urlencode({"q": parameters.pop("q")}).encode()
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
        elif _NO_DATABASE.search(body) or (
            status == 404 and re.search("database|bucket|organization", body)
        ):
            mend = f"Create {bucket!r}, or check influxdb.bucket and influxdb.org."
        elif status == 404:
            mend = 'Check influxdb.url; before version 1.8, set influxdb.api = "v1".'
        return ServerError(f"{self._name} answers {status}: {self._detail(body)}. {mend}".rstrip())

    def _query_refusal(self, status: int, body: str, bucket: str) -> ServerError:
        said = f"{self._name} answers a query with {status}: {self._detail(body)}."
        if status in (401, 403):
            return AccessDenied(f"{said} The token or the user needs read access to {bucket!r}.")
        if _NO_DATABASE.search(body):
            named = _database(bucket)
            return AccessDenied(
                f"{said} Create {bucket!r}, or check its name. If the bucket exists, it lacks the "
                "DBRP mapping that InfluxQL needs in InfluxDB 2 and Cloud: influx v1 dbrp create "
                f"--bucket-id ID --db {named['db']} --rp {named.get('rp', 'autogen')} --default"
            )
        return ServerError(said) if status in BUSY else QueryRefused(said)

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


def _database(bucket: str) -> dict[str, str]:
    """The parameters of the 1.x routes for a bucket, which may be named `database/policy`."""
    database, _, policy = bucket.partition("/")
    return {"db": database, "rp": policy} if policy else {"db": database}


def _time_of(line: str) -> float:
    stamp = line.rpartition(" ")[2]
    return int(stamp) if stamp.isdecimal() else float("inf")
