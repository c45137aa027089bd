import json
import re
import time
from contextlib import closing

import pytest
import urllib3
from msgspec.structs import replace

from pipedrift import load_settings
from pipedrift.clients.clock import wall_ms
from pipedrift.clients.influx import Influx
from pipedrift.config.connections.influxdb import InfluxSettings
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.results import Alert, Results
from pipedrift.errors import ServerError
from pipedrift.notation.times import DAY_MS
from pipedrift.offline.simulation.line import Line
from pipedrift.outputs import points
from pipedrift.outputs.influx_check import check_influxdb
from tests.support.environment import free_port
from tests.support.influxdb import Database, InfluxServer, Relay, VictoriaMetrics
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


@pytest.mark.parametrize("old", [2000, 1300, 1])
def test_points_beyond_retention_are_set_aside_in_a_few_requests(influx_url, old):
    database, now = Database(influx_url, "WITH DURATION 1d"), wall_ms()
    times = [now - 9 * DAY_MS + n if n < old else now - n for n in range(2000)]
    lines = [f"m v=1.5 {times[n * 7 % 2000]}" for n in range(2000)]
    with Relay(influx_url) as relay:
        rejected = write(lines, **database.table() | {"url": relay.url})
    assert sorted(int(line.split()[-1]) for line, _ in rejected) == times[:old]
    assert len(database.query("SELECT * FROM m")) == 2000 - old
    assert len(relay.requests) <= 4


@pytest.mark.parametrize(
    ("status", "said", "most"),
    [
        (422, "dropped {0} points outside retention policy of duration 24h0m0s dropped={0}", 4),
        (500, "points beyond retention policy", 15),
        (403, "data in table m is outside of the retention period", 15),
    ],
)
def test_other_versions_words_for_retention_are_understood(status, said, most):
    def answer(request):
        old = sum(int(line.split()[-1]) < 1300 for line in request.body.splitlines())
        return (status, json.dumps({"message": said.format(old)}), {}) if old else 204

    lines = [f"m v=1.5 {n}" for n in range(2000)]
    with Recorder(answer) as server:
        assert [line for line, _ in write(lines, url=server.url)] == lines[:1300]
    assert server.requests[-1].body.decode().split("\n") == lines[1300:]
    assert len(server.requests) <= most


def test_a_measurement_of_the_wrong_type_is_set_aside_as_a_whole(database):
    database.write(['clash v="text" 1'])
    lines = [f"{'clash' if n % 3 else 'fine'},n=1 v=1.5 {n + 2}" for n in range(2000)]
    with Relay(database.url) as relay:
        rejected = write(lines, **database.table() | {"url": relay.url})
    assert [line for line, _ in rejected] == [x for x in lines if x.startswith("clash")]
    assert len(relay.requests) <= 23  # two for each halving


def test_a_bucket_may_name_a_retention_policy(database):
    database.query(f"CREATE RETENTION POLICY long ON {database.name} DURATION INF REPLICATION 1")
    table = database.table() | {"bucket": f"{database.name}/long"}
    alert = Alert(1000, "s", "no_data", "firing", "warning", "1", "text")
    assert write([points.line(alert)], **table) == []
    assert database.rows("alert") == []
    assert len(database.query("SELECT * FROM long.pipedrift_alert")) == 1
    with closing(Influx(InfluxSettings(**table))) as influx:
        assert list(points.read_rows(influx, Alert, "s", 0)) == [alert]


FIRST = Cycle(time=5 * DAY_MS, section="it's", start_time=DAY_MS, energy_loss_j=1.0)
CLOSED = replace(FIRST, state="closed", end_time=5 * DAY_MS)
SECOND = Cycle(time=6 * DAY_MS, section="it's", start_time=5 * DAY_MS, origin="declared")
REOPENED = replace(FIRST, time=7 * DAY_MS, energy_loss_j=3.0)


@pytest.mark.parametrize("can_delete", [True, False])
def test_the_open_cycle_is_rewritten_and_a_withdrawn_one_leaves_nothing(database, can_delete):
    def refuse(request):
        return None if can_delete or b"DELETE" not in request.body else "not implemented"

    with (
        Relay(database.url, refuse) as relay,
        closing(Influx(InfluxSettings(**database.table() | {"url": relay.url}))) as influx,
    ):
        for rows, expected in (
            ([FIRST], [FIRST]),
            ([CLOSED, SECOND], [CLOSED, SECOND]),
            ([replace(SECOND, state="withdrawn"), REOPENED], [REOPENED]),
        ):
            assert points.apply(influx, points.cycle_changes(rows)) == []
            assert list(points.read_rows(influx, Cycle, "it's", 0)) == expected
    stored = [(row["state"], row.get("end_time")) for row in database.rows("cycle")]
    kept = [("open", "1970-01-06T00:00:00Z"), ("withdrawn", None)]
    assert stored == ([("open", None)] if can_delete else kept)


def test_a_replay_with_another_cleaning_log_replaces_the_cycles(database):
    for cycles in ([FIRST, CLOSED, SECOND], [REOPENED]):
        with closing(points.InfluxSink(InfluxSettings(**database.table()))) as sink:
            sink.write(Results(cycles=cycles))
    assert [(x["state"], x.get("end_time")) for x in database.rows("cycle")] == [("open", None)]


def checked(table, **tables):
    settings = load_settings({"section": [Line().section_table()], "influxdb": table, **tables})
    return " ".join(check_influxdb(settings))


def test_the_check_tries_a_write_and_a_read_and_changes_nothing(database):
    said = checked(database.table(), input={"history": {"measurement": "raw"}})
    assert re.search("accepts writes.*answers queries on.*readings in 'raw'", said)
    assert database.query("SHOW MEASUREMENTS") == []


def test_the_check_explains_a_missing_dbrp_mapping():
    def answer(request):
        unmapped = json.dumps({"results": [{"error": "database not found: plant"}]})
        return (200, unmapped, {}) if request.path.startswith("/query") else 204

    with Recorder(answer) as server:
        table = {"url": server.url, "bucket": "plant"}
        assert re.search("Warning: .*influx v1 dbrp create .* --db plant", checked(table))
        with pytest.raises(ServerError, match="DBRP mapping"):
            checked(table, input={"history": {"measurement": "raw"}})
