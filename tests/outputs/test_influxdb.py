import json
import time
from contextlib import closing

import pytest
import urllib3

from pipedrift.clients.influx import Influx
from pipedrift.config.influxdb import InfluxSettings
from pipedrift.engine.results import Alert
from pipedrift.errors import ServerError
from pipedrift.outputs import points
from tests.support.environment import free_port
from tests.support.influxdb import Database, InfluxServer, VictoriaMetrics
from tests.support.processes import wait_for
from tests.support.web import Recorder, certificate

LINES = [f"m,n={n} v={n}.5 {1_750_000_000_000 + n}" for n in range(20)]
both_apis = pytest.mark.parametrize("api", ["v1", "v2"])


def write(lines=LINES, **table):
    with closing(Influx(InfluxSettings(**table))) as influx:
        return influx.write(lines)


def test_users_text_stays_text_in_points_and_queries(database):
    name, text = """a b,c=d "e" 'f' OR 1=1 -- Süd""", 'say "x", y=1 \\'
    alert = Alert(1000, name, "sensor_fault", "firing", "warning", "1", text, 2.0, "ns=2;s=P 1")
    other = Alert(1000, "other", "no_data", "firing", "warning", "2", "")
    assert write(list(map(points.line, (alert, other))), **database.table()) == []
    with closing(Influx(InfluxSettings(**database.table()))) as influx:
        assert list(points.read_rows(influx, Alert, name, 0)) == [alert]


def test_the_v2_call_reaches_a_real_server(tmp_path, fleet):
    results = fleet.expected()
    with VictoriaMetrics(tmp_path) as server:
        assert write(points.lines(results), url=server.url, token="t", org="o") == []

        def stored():
            urllib3.request("GET", f"{server.url}/internal/force_flush")
            match = {"match[]": 'pipedrift_estimate_k{section="s0"}'}
            data = urllib3.request("GET", f"{server.url}/api/v1/export", fields=match).data
            return data and json.loads(data)

        series = wait_for(stored, "the points")
    expected = [e for e in results.estimates if e.section == "s0" and e.k]
    assert series["timestamps"] == [e.time for e in expected]
    assert series["values"] == pytest.approx([e.k for e in expected])


def test_only_the_rejected_points_are_set_aside(influx_url):
    database, now = Database(influx_url, "WITH DURATION 1d"), time.time_ns() // 10**6
    good = [f"m v={n}.5 {now + n}" for n in range(9)]
    bad = [f'm v="text" {now + 10}', "m v=1.5 1000", "m,,"]
    rejected = write([*good[:4], *bad, *good[4:]], **database.table())
    assert [line for line, _ in rejected] == bad
    assert len(database.query("SELECT * FROM m")) == len(good)


def test_tls_is_verified_and_the_login_is_checked(tmp_path):
    public, key = certificate(tmp_path)
    options = "auth-enabled = true\nhttps-enabled = true\n"
    options += f'https-certificate = "{public}"\nhttps-private-key = "{key}"'
    with InfluxServer(tmp_path, options) as server:
        url, http = f"https://{server.address}", urllib3.PoolManager(ca_certs=public)
        admin = "CREATE USER me WITH PASSWORD 's3cr3t' WITH ALL PRIVILEGES"
        http.request("POST", f"{url}/query", fields={"q": admin})
        database = Database(url, "", http, urllib3.make_headers(basic_auth="me:s3cr3t"))
        table = database.table() | {"username": "me", "password": "s3cr3t"}
        with pytest.raises(ServerError, match=r"not trusted. Check influxdb\.ca_file"):
            write(**table)
        with pytest.raises(ServerError, match=r"401.*influxdb\.password"):
            write(**table | {"password": "wrong", "ca_file": public})
        assert write(**table, ca_file=public) == []
        assert len(database.query("SELECT * FROM m")) == len(LINES)


@both_apis
def test_a_token_goes_only_to_a_trusted_certificate(tmp_path, api):
    pair = certificate(tmp_path)
    with Recorder(tls=pair) as server:
        with pytest.raises(ServerError, match="not trusted"):
            write(url=server.url, api=api, token="s3cr3t")
        write(url=server.url, api=api, token="s3cr3t", ca_file=pair[0])
    assert [each.headers["Authorization"] for each in server.requests] == ["Token s3cr3t"]


@both_apis
def test_a_batch_that_is_too_large_is_split(api):
    with Recorder(lambda request: 413 if len(request.body) > 100 else 204) as server:
        assert write(url=server.url, api=api) == []
    taken = b"\n".join(each.body for each in server.requests if each.status == 204)
    assert taken.decode().split("\n") == LINES


@both_apis
@pytest.mark.parametrize("status", [401, 403, 404, 429, 503])
def test_a_refusal_of_the_request_keeps_the_points_for_later(api, status):
    answer = (status, '{"message": "no s3cr3t"}', {"Retry-After": "7"})
    with Recorder(lambda request: answer) as server, pytest.raises(ServerError) as refusal:
        write(url=server.url, api=api, token="s3cr3t")
    assert (len(server.requests), refusal.value.retry_after) == (1, 7)
    assert f"answers {status}" in str(refusal.value)
    assert "s3cr3t" not in str(refusal.value)


@both_apis
def test_an_unreachable_server_is_named(api):
    url = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(ServerError, match=f"{url} cannot be reached"):
        write(url=url, api=api)
