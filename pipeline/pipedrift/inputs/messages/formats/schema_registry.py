"""A client for Confluent's schema registry and compatible servers."""

import ssl
from typing import NamedTuple
from urllib.parse import quote
from uuid import UUID

import msgspec
import urllib3

from pipedrift.clients import web
from pipedrift.clients.oauth import access_token
from pipedrift.config.connections.source import SchemaRegistry
from pipedrift.errors import ConfigError, ServerError

_TABLE = "schema_registry"
_TIMEOUT_SECONDS = 3.0  # the worker's other sources wait for as long
_PAUSE_SECONDS = 2.0
_LARGEST_ANSWER_BYTES = 2**24
_NO_SUCH_SCHEMA = range(40401, 40500)


class SchemaReference(msgspec.Struct):
    subject: str
    version: int


class RegisteredSchema(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None  # none means Avro
    references: list[SchemaReference] | None = None


class _ErrorBody(msgspec.Struct):
    error_code: int


class _Answer(NamedTuple):
    status: int
    body: bytes
    retry_after: float


class RegistryClient:
    """Each method raises ServerError unless the registry gives a definite answer."""

    def __init__(self, settings: SchemaRegistry) -> None:
        self._settings, self._url = settings, settings.url.rstrip("/")
        self._pool = web.pool(settings.ca_file, _TIMEOUT_SECONDS)
        if settings.cert_file:
            try:
                context = ssl.create_default_context(cafile=settings.ca_file)
                password = settings.key_password.get_secret_value() if settings.key_password else ""
                context.load_cert_chain(settings.cert_file, settings.key_file, password)
            except OSError:
                raise ConfigError(
                    f"{_TABLE}.cert_file: cannot load {settings.cert_file} with its key_file "
                    "and key_password"
                ) from None
            self._pool.connection_pool_kw["ssl_context"] = context
        self._has_served = False

    def by_id(self, schema_id: int | UUID) -> RegisteredSchema | None:
        """None if the registry has no such schema."""
        kind = "guids" if isinstance(schema_id, UUID) else "ids"
        return self._schema(f"/schemas/{kind}/{schema_id}")

    def by_reference(self, reference: SchemaReference) -> RegisteredSchema | None:
        subject = quote(reference.subject, safe="")
        return self._schema(f"/subjects/{subject}/versions/{reference.version}")

    def _schema(self, path: str) -> RegisteredSchema | None:
        answer = self._get(path)
        if answer.status == 200:
            try:
                schema = msgspec.json.decode(answer.body, type=RegisteredSchema)
            except (msgspec.DecodeError, ValueError, RecursionError):
                raise self._outage(f"answers without a schema. Check {_TABLE}.url.") from None
            self._has_served = True
            return schema
        # A wrong address is answered with 404 too, and must not send everything to dead letters.
        if answer.status == 404 and _error_code(answer.body, self._has_served) in _NO_SUCH_SCHEMA:
            return None
        if answer.status in (401, 403):
            problem = f"refuses the login. Check {_TABLE}.username and password, token or oauth."
        elif answer.status == 429 or answer.status >= 500:
            problem = f"answers {answer.status}."
        else:
            problem = f"answers {answer.status}. Check {_TABLE}.url."
        raise self._outage(problem, answer.retry_after)

    def _headers(self) -> dict[str, str]:
        settings = self._settings
        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if settings.username and settings.password:
            password = settings.password.get_secret_value()
            headers["Authorization"] = web.basic_login(settings.username, password)
        elif settings.token:
            headers["Authorization"] = f"Bearer {settings.token.get_secret_value()}"
        elif settings.oauth:
            headers["Authorization"] = f"Bearer {access_token(settings.oauth).value}"
        return headers | {name: text.get_secret_value() for name, text in settings.headers.items()}

    def _get(self, path: str) -> _Answer:
        try:
            response = self._pool.request(
                "GET", self._url + path, headers=self._headers(), preload_content=False
            )
            try:
                body = response.read(_LARGEST_ANSWER_BYTES)
            finally:
                response.close()
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise self._outage(web.connection_problem(error, _TABLE)) from None
        return _Answer(response.status, body, web.retry_after(response.headers))

    def _outage(self, problem: str, retry_after: float = 0.0) -> ServerError:
        error = ServerError(f"The schema registry at {self._url} {problem}")
        error.retry_after = max(retry_after, _PAUSE_SECONDS)
        return error


def _error_code(body: bytes, trusted: bool) -> int:
    """An empty 404 means "no such schema" only from an address that is known to be right."""
    try:
        return msgspec.json.decode(body, type=_ErrorBody).error_code
    except (msgspec.DecodeError, ValueError, RecursionError):
        return _NO_SUCH_SCHEMA[0] if trusted and not body else 0
