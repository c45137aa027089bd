"""The HTTP server and its guards, without a worker behind them."""

import socket
import threading
import time
from contextlib import ExitStack, contextmanager

import pytest
import urllib3

from pipedrift import load_settings
from pipedrift.clients.health import Health
from pipedrift.errors import ConfigError
from pipedrift.offline.simulation.line import Line
from pipedrift.service.delivery.core import Delivery
from pipedrift.service.http.exchange import as_text
from pipedrift.service.http.routes import Routes
from pipedrift.service.http.server import MOST_CONNECTIONS, serve
from pipedrift.service.telemetry import Telemetry
from tests.support.environment import free_port
from tests.support.processes import wait_for
from tests.support.web import certificate

JSON = {"Content-Type": "application/json"}
WRITER = JSON | {"Authorization": "Bearer write"}


@contextmanager
def serving(routes=Routes, **http):
    """Gives the port and the Delivery."""
    http["port"] = free_port()
    settings = load_settings({"section": [Line().section_table("s")], "http": http})
    delivery = Delivery(settings, Health(), Telemetry())
    stop = serve(settings.http, routes(delivery))
    try:
        yield http["port"], delivery
    finally:
        stop()


def ask(port, path, method="GET", **options):
    url = f"http://127.0.0.1:{port}{path}"
    return urllib3.request(method, url, retries=False, timeout=20, **options)


def test_idle_and_half_sent_connections_keep_no_health_check_waiting():
    with serving() as (port, _), ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port), 20))
            for _ in range(MOST_CONNECTIONS + 20)
        ]
        for each in idle[-100:]:
            each.sendall(b"GET /healthz HT")
        assert ask(port, "/healthz").status == 200
        assert idle[0].recv(1) == b"", "the oldest makes room"


def test_pages_that_hang_hold_up_neither_the_health_check_nor_the_metrics():
    release, asked = threading.Event(), threading.Event()

    class Hanging(Routes):
        def answer(self, request):
            if request.path != [""]:
                return super().answer(request)
            asked.set()
            return as_text(str(release.wait(60)))

    with serving(Hanging) as (port, _), ExitStack() as stack:
        stack.callback(release.set)
        for _ in range(10):
            page = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            page.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert asked.wait(20)
        assert [ask(port, path).status for path in ("/healthz", "/metrics")] == [200, 200]


def test_the_health_check_fails_while_a_stage_stands_still():
    with serving(stall_timeout="1 s", token="read") as (port, delivery):

        def health(*beating, **options):
            for stage in beating:
                delivery.health.beat(stage)
            return ask(port, "/healthz", **options)

        time.sleep(1.1)
        assert (health("routing").status, health().data) == (503, b"stalled\n")
        told = health(headers={"Authorization": "Bearer read"}).data
        assert b"No progress in identifying" in told
        assert ask(port, "/readyz").status == 503
        wait_for(lambda: health("routing", "identifying").status == 200, "recovery")


def test_a_section_that_never_had_a_sample_has_an_age():
    with serving() as (port, delivery):
        delivery.telemetry.owned_sections = ["s"]
        delivery.telemetry.started -= 7_200_000
        lines = ask(port, "/metrics").data.decode().splitlines()
    (age,) = (x.split()[1] for x in lines if x.startswith("pipedrift_last_sample_age_seconds{sec"))
    assert 7200 <= float(age) < 7300


def test_tls_is_served_with_the_configured_certificate(tmp_path):
    public, key = certificate(tmp_path)
    with serving(cert_file=public, key_file=key) as (port, _):
        trusting = urllib3.PoolManager(ca_certs=public, retries=False)
        assert trusting.request("GET", f"https://127.0.0.1:{port}/healthz").data == b"ok\n"
        with pytest.raises(urllib3.exceptions.HTTPError):
            ask(port, "/healthz")
    with pytest.raises(ConfigError, match=r"http\.cert_file"), serving(cert_file=public):
        pass


@pytest.mark.parametrize("http", [{}, {"token": "write"}])
def test_writing_is_off_without_a_token_of_its_own(http):
    with serving(**http) as (port, _):
        for method in ("POST", "DELETE"):
            answer = ask(port, "/api/v1/sections/s/declarations", method, headers=WRITER)
            assert (answer.status, "http.write_token" in answer.json()["error"]) == (403, True)


def test_only_a_program_that_holds_the_write_token_may_write():
    with serving(token="read", write_token="write") as (port, _):
        let_in = 503  # nothing has been read from Kafka
        for headers, status in (
            (WRITER, let_in),
            (WRITER | {"Origin": f"http://127.0.0.1:{port}"}, let_in),
            (JSON, 401),
            (JSON | {"Authorization": "Bearer read"}, 401),
            (JSON | urllib3.make_headers(basic_auth="browser:write"), 401),
            (WRITER | {"Origin": "https://elsewhere.invalid"}, 403),
            (WRITER | {"Origin": "null"}, 403),
            (WRITER | {"Sec-Fetch-Site": "same-site"}, 403),
            (WRITER | {"Content-Type": "text/plain"}, 415),
        ):
            answer = ask(
                port, "/api/v1/sections/s/declarations", "POST", headers=headers, body="{}"
            )
            assert answer.status == status, headers
        large = ask(
            port, "/api/v1/alerts/a/acknowledgement", "POST", headers=WRITER, body=" " * 17000
        )
        assert large.status == 413
        preflight = ask(port, "/api/v1/declarations/x", "OPTIONS", headers=WRITER)
        assert preflight.status == 405
        assert "Access-Control-Allow-Origin" not in preflight.headers
