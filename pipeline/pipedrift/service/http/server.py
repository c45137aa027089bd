"""Serve the routes with uvicorn, so that no client can keep a health check waiting."""

import asyncio
import logging
import socket
import ssl
import threading
from collections import Counter
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, ClassVar
from urllib.parse import parse_qsl, unquote

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from pipedrift.config.connections.http import HttpSettings
from pipedrift.errors import ConfigError
from pipedrift.report.policy import content_security_policy
from pipedrift.service.http.access import refusal
from pipedrift.service.http.exchange import Answer, Request, problem
from pipedrift.service.http.routes import Routes

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 256  # a quarter of the usual limit on open files
_CONNECTION_SECONDS = 120.0  # for one request and its answer
_MOST_BODY_BYTES = 16_384  # a note of 1,000 characters, each escaped as a pair, fits
_MOST_WAITING = 64  # requests for one thread pool
# Pages wait for InfluxDB and writes for Kafka. Neither may hold up metrics or the API.
_LANE_THREADS = {"pages": 1, "writes": 1, "reads": 2}
_PROBES = (["healthz"], ["readyz"])

Receive = Callable[[], Awaitable[dict[str, Any]]]
Send = Callable[[dict[str, Any]], Awaitable[None]]


class _Connection(H11Protocol):
    """uvicorn keeps silent connections for ever. Here they end, and the oldest makes room."""

    _deadlines: ClassVar[dict["_Connection", asyncio.TimerHandle]] = {}

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self._deadlines) >= MOST_CONNECTIONS:
            self._deadlines.pop(oldest := next(iter(self._deadlines))).cancel()
            oldest.transport.abort()
        self._deadlines[self] = self.loop.call_later(_CONNECTION_SECONDS, transport.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        if deadline := self._deadlines.pop(self, None):
            deadline.cancel()
        super().connection_lost(exc)


class _Application:
    """ASGI. Probes are answered at once, and all else in threads."""

    def __init__(self, settings: HttpSettings, routes: Routes) -> None:
        self._settings, self._routes = settings, routes
        self._lanes = {lane: ThreadPoolExecutor(n, "http") for lane, n in _LANE_THREADS.items()}
        self._waiting: Counter[str] = Counter()

    async def __call__(self, scope: dict[str, Any], receive: Receive, send: Send) -> None:
        request = Request(
            scope["method"],
            # The server's own `path` is decoded, so a slash in a section's id would split it.
            [unquote(part) for part in scope["raw_path"].decode("latin-1").split("/")[1:]],
            dict(parse_qsl(scope["query_string"].decode("latin-1"))),
            {name.decode("latin-1"): value.decode("latin-1") for name, value in scope["headers"]},
        )
        try:
            answer = await self._answer(request, receive)
        except Exception:
            log.exception("Answering /%s failed", "/".join(request.path))
            answer = problem(500, "the worker's log has the cause")
        headers = [
            ("Content-Type", answer.content_type),
            ("Content-Length", str(len(answer.body))),
            ("Connection", "close"),
            ("Cache-Control", "no-store"),
            ("X-Content-Type-Options", "nosniff"),
            ("Content-Security-Policy", content_security_policy()),
            *answer.headers,
        ]
        encoded = [(name.lower().encode(), value.encode()) for name, value in headers]
        await send({"type": "http.response.start", "status": answer.status, "headers": encoded})
        await send({"type": "http.response.body", "body": answer.body})

    def close(self) -> None:
        for lane in self._lanes.values():
            lane.shutdown(wait=False, cancel_futures=True)

    async def _answer(self, request: Request, receive: Receive) -> Answer:
        refused = refusal(self._settings, request)
        if request.only_reads and request.path in _PROBES:
            return self._routes.probe(request, trusted=not refused)
        # Read even if refused: closing on unread bytes would reset the answer away.
        body, more = b"", not request.only_reads
        while more and len(body) <= _MOST_BODY_BYTES:
            if (message := await receive())["type"] == "http.disconnect":
                return problem(400, "the request was cut short")
            body, more = body + message["body"], message["more_body"]
        if refused:
            return refused
        if len(body) > _MOST_BODY_BYTES:
            return problem(413, f"send at most {_MOST_BODY_BYTES:,} bytes")
        lane = "writes" if not request.only_reads else "pages" if request.path == [""] else "reads"
        if self._waiting[lane] >= _MOST_WAITING:
            return problem(503, "too many requests wait; ask again", ("Retry-After", "5"))
        self._waiting[lane] += 1
        try:
            work = self._lanes[lane].submit(self._routes.answer, replace(request, body=body))
            return await asyncio.wrap_future(work)
        finally:
            self._waiting[lane] -= 1


def serve(settings: HttpSettings, routes: Routes) -> Callable[[], None]:
    """Listen in a thread. Returns what stops it. Raises ConfigError."""
    application = _Application(settings, routes)
    # Its lines are about clients' mistakes, and a request line may hold a misplaced token.
    logging.getLogger("uvicorn").setLevel(logging.CRITICAL)
    config = uvicorn.Config(
        application,
        loop="asyncio",
        http=_Connection,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    config.load()
    config.ssl = tls_context(settings)
    listener, server = _listen(settings), uvicorn.Server(config)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    log.info("Serving http%s://%s:%d/", "s" * bool(config.ssl), host, listener.getsockname()[1])
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()

    def stop() -> None:
        server.should_exit = True
        thread.join(2)
        application.close()

    return stop


def tls_context(settings: HttpSettings) -> ssl.SSLContext | None:
    """None without a `cert_file`. Raises ConfigError."""
    if not settings.cert_file:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise ConfigError(
            f"http.cert_file or key_file: cannot load {settings.cert_file} ({error.strerror}). "
            "Give unencrypted PEM files."
        ) from None
    return context


def _listen(settings: HttpSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    # As a bare socket would, "::" takes IPv4 too.
    both = settings.host == "::" and socket.has_dualstack_ipv6()
    try:
        return socket.create_server(
            (settings.host, settings.port), family=family, dualstack_ipv6=both
        )
    except OSError as error:
        if settings.model_fields_set & {"host", "port"}:
            raise ConfigError(
                f"cannot listen on {settings.host}:{settings.port} ({error.strerror}); "
                "give each worker on a machine its own PIPEDRIFT_HTTP__PORT"
            ) from None
        return socket.create_server((settings.host, 0))  # a second worker on one machine
