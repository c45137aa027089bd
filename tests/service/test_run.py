import json
import time

import pandas as pd
import pytest

from pipedrift import load_settings, replay
from pipedrift.notation.times import rfc3339
from tests.support.environment import free_port, run_cli, shared
from tests.support.influxdb import Database
from tests.support.processes import wait_for
from tests.support.records import Fleet, fired, toml_text
from tests.support.service import headers
from tests.support.web import Alertmanager, Recorder


@pytest.fixture(scope="module")
def fleet():
    return Fleet(interval=120)


def test_keyless_messages_over_four_partitions_give_the_engines_results(site, client):
    site.kafka.send(site.messages(per_message=1))
    done = site.run_until_idle()
    site.assert_as_undisturbed()
    expected = site.fleet.expected()
    assert {alert.kind for alert in expected.alerts} == {"flow_imbalance", "sensor_fault"}
    assert f"Read {len(site.fleet.readings):,} readings" in done
    on_topic = {(a["id"], a["state"]) for a in (json.loads(m.value) for m in site.topic("alerts"))}
    assert on_topic == {(alert.id, alert.state) for alert in expected.alerts}
    latest = {m.key.decode(): json.loads(m.value) for m in site.topic("estimates")}
    for estimate in {each.section: each for each in expected.estimates}.values():
        assert latest[estimate.section]["time"] == rfc3339(estimate.time)
        assert latest[estimate.section]["schema_version"] == 1


def test_the_offtakes_record_leaves_the_estimates_of_replay_in_influxdb(tmp_path, kafka, database):
    folder, config = shared("scenarios", "offtakes"), tmp_path / "pipedrift.toml"
    servers = toml_text({"influxdb": database.table(), "http": {"port": 0}})
    config.write_text(servers + (folder / "pipedrift.toml").read_text() + kafka.toml())
    kafka.create(4)
    assert run_cli("publish", config, folder / "readings.csv.gz").returncode == 0
    sent = kafka.read(kafka.topic)
    assert {(m.partition, m.key) for m in sent} == {(n, None) for n in range(4)}
    assert run_cli("run", config, "--until-idle").returncode == 0
    expected = replay(config, folder / "readings.csv.gz").estimates
    stored = pd.DataFrame(database.rows("estimate"))
    assert list(stored.time) == [round(t.timestamp() * 1000) for t in expected.time]
    columns = [
        "friction_factor",
        "k",
        "roughness_m",
        "deposit_m",
        "deposit_high_m",
        "resistance_change",
    ]
    pd.testing.assert_frame_equal(stored[columns], expected[columns], rtol=1e-9)


def test_bad_messages_are_set_aside_with_their_reason_and_the_service_goes_on(site):
    reading = {"tag": "s0.PT-101", "time": "2025-04-01T00:00:30Z", "value": 5}
    bad = {
        b"not json": "malformed",
        b"[" * 40 + b"]" * 40: "too_deep",
        b'"' + b"x" * 9000 + b'"': "too_large",
        b"\x00\x00\x00\x00\x07\x0cPT-101": "unsupported",
        json.dumps(reading | {"time": "2099-01-01T00:00:00Z"}).encode(): "future",
        json.dumps(reading | {"unit": "psi"}).encode(): "wrong_unit",
    }
    site.tables |= {"limits": {"message_bytes": 8000}, "log": {"format": "json"}}
    worker, messages = site.start(), site.messages()
    site.kafka.send(
        [*messages[:9], *bad, json.dumps(reading | {"tag": "nobody"}).encode(), *messages[9:]]
    )
    wait_for(lambda: worker.metric("readings_total") == len(site.fleet.readings), "all readings")
    for reason in bad.values():
        assert worker.metric(f'refused_messages_total{{reason="{reason}"}}') == 1
    assert worker.metric('dropped_readings_total{reason="unknown_tag"}') == 1
    wait_for(lambda: worker.metric('windows_total{verdict="steady"}') > 0, "a sample")
    worker.stop()
    entries = [json.loads(x) for x in worker.log.read_text().splitlines() if x.startswith("{")]
    warnings = " ".join(each["message"] for each in entries if each["level"] == "warning")
    assert "ignored: nobody" in warnings
    assert "is in psi here" in warnings
    assert {m.value: headers(m)["reason"] for m in site.topic("dead-letters")} == bad
    site.run_until_idle()
    site.assert_as_undisturbed()


def test_points_that_influxdb_rejects_go_to_the_dead_letters(site):
    clash = [f"pipedrift_alert,section=old severity=1i {site.fleet.readings.time[-1]}"]
    site.database.write(clash)
    site.kafka.send(site.messages())
    site.run_until_idle()
    expected, letters = site.fleet.expected(), site.topic("dead-letters")
    assert site.database.count("estimate") == len(expected.estimates)
    assert len(letters) == len(expected.alerts)
    assert all("conflict" in headers(letter)["detail"] for letter in letters)


def test_a_missing_database_holds_the_data_until_it_is_there(site):
    site.database.query(f"DROP DATABASE {site.database.name}")
    site.kafka.send(site.messages())
    worker = site.start()
    worker.said(f"Create '{site.database.name}'")
    worker.stop()
    site.database.query(f"CREATE DATABASE {site.database.name}")
    site.run_until_idle()
    site.assert_as_undisturbed()


def test_an_unreachable_broker_is_waited_for_and_named(site):
    address = f"127.0.0.1:{free_port()}"
    worker = site.start(bootstrap_servers=address)
    worker.said(f"Kafka at {address} cannot be reached")
    assert address in worker.get("/readyz").data.decode()
    worker.stop()


def test_a_silent_topic_raises_no_data_by_the_wall_clock(site):
    section = site.tables["section"][0] | {"window": "1 s", "alerts": {"no_data": "3 s"}}
    site.tables |= {"section": [section], "input": {"lateness": "1 s"}}
    tags, now = load_settings({"section": [section]}).tags, time.time()
    values = dict(zip(tags, (9.0, 3.0, 1000.0, 1000.0, 10.0), strict=True))
    site.kafka.send(
        json.dumps({"tag": tag, "time": now - n / 2, "value": value + n / 1e4}).encode()
        for n in range(40, 0, -1)
        for tag, value in values.items()
    )
    worker = site.start(straggler_wait="2 s")
    worker.said("no_data firing")
    (alert,) = wait_for(lambda: worker.get("/api/v1/alerts").json(), "the open alert")
    assert (alert["kind"], alert["section"]) == ("no_data", "s0")


def test_catching_up_pages_only_for_what_is_still_open(site, tmp_path):
    readings = site.fleet.readings
    early = readings[readings.time < readings.time[int(len(readings) * 0.78)]]
    still_open = [a for a in fired(site.fleet.expected(early)) if a.kind == "sensor_fault"]
    with Recorder() as hook, Alertmanager(tmp_path / "alertmanager") as manager:
        site.tables["receiver"] = [
            {"kind": "webhook", "url": hook.url},
            {"kind": "alertmanager", "url": manager.url},
        ]
        site.kafka.send(site.messages(early))
        site.run_until_idle()
        assert [(a["id"], a["state"]) for a in hook.accepted()] == [(still_open[0].id, "firing")]
        assert [a["labels"]["id"] for a in manager.firing()] == [still_open[0].id]
        site.kafka.send(site.messages(readings[len(early) :]))
        site.run_until_idle()
        assert [a["state"] for a in hook.accepted()] == ["firing", "resolved"]
        assert manager.firing() == []


def test_a_receiver_that_is_down_blocks_nothing_and_gets_the_alert_after_a_restart(site):
    readings = site.fleet.readings
    early = readings[: len(readings) // 20 * 11]
    with Recorder(lambda request: 503) as hook:
        site.tables["receiver"] = [{"kind": "webhook", "url": f"{hook.url}/hook/s3cr3t"}]
        site.tables["log"] = {"level": "debug"}
        site.kafka.send(site.messages(early))
        done = site.run_until_idle()
        site.assert_as_undisturbed(site.fleet.expected(early))
        assert "saved for the next start" in done
        assert "s3cr3t" not in done
        hook.answer = lambda request: 200
        site.run_until_idle()
        assert {a["id"] for a in hook.accepted()} == {
            a.id for a in fired(site.fleet.expected(early))
        }
        assert len(hook.accepted()) == 2


def test_a_second_run_writes_nothing_again(site):
    site.kafka.send(site.messages())
    site.run_until_idle()
    second = Database(site.database.url)
    site.tables["influxdb"] = second.table()
    assert "Read 0 readings" in site.run_until_idle()
    assert second.count("window") == 0
