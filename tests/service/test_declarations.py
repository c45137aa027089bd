"""Cleanings, recalibrations and acknowledgements, from the command and the API to the engine."""

import json
from datetime import UTC, datetime

import jsonschema
import pytest
import urllib3

from pipedrift import load_settings
from pipedrift.clients.health import Health
from pipedrift.errors import InputError
from pipedrift.offline.simulation.line import Line
from pipedrift.service.declarations.record import event_declaration
from pipedrift.service.declarations.view import DeclarationView
from pipedrift.service.http.openapi import declaration_schema
from tests.support.environment import free_port, run_cli
from tests.support.processes import wait_for
from tests.support.records import Fleet, run_engine
from tests.support.service import Site

NOW = round(datetime(2026, 3, 2, 12, tzinfo=UTC).timestamp() * 1000)
NOTE = '<script>alert(1)</script> =1+1 "Süd"\n\x1b[2J'
FIRST_FORMAT = (
    b'{"schema_version":1,"id":"a","section":"s","kind":"cleaning","time":"2026-03-01T08:00:00Z",'
    b'"note":"pig 7","declared_time":"2026-03-02T12:00:00Z","alert_id":null}'
)


@pytest.mark.parametrize(
    ("time", "zone", "meant"),
    [
        (None, None, "2026-03-02T12:00:00Z"),
        ("2026-03-01T09:00:00+01:00", None, "2026-03-01T08:00:00Z"),
        ("2026-03-01 09:00", "Europe/Berlin", "2026-03-01T08:00:00Z"),
        ("2026-03-01", None, "2026-03-02T00:00:00Z"),
    ],
)
def test_a_time_is_read_as_the_user_meant_it(time, zone, meant):
    document = event_declaration("s", "cleaning", time, NOTE, NOW, zone).document()
    jsonschema.validate(document, declaration_schema())
    assert (document["time"], document["note"]) == (meant, NOTE)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"time": "2026-03-02T12:05:00Z"}, "cleaning of 's' is dated 2026-03-02T12:05:00Z.*future"),
        ({"time": "9999-12-31T23:59:59-12:00"}, "future"),
        ({"time": "2026-03-01T09:00"}, "no offset"),
        ({"time": "2025-10-26T02:30", "zone": "Europe/Berlin"}, "clocks changed"),
        ({"time": "0026-03-01"}, "before 1970"),
        ({"time": "01.03.2026"}, "cannot be read"),
        ({"kind": "acknowledgement"}, "not cleaning, pig_launch or recalibration"),
        ({"note": "x" * 1001}, "1,001 characters"),
    ],
)
def test_a_wrong_declaration_is_an_error_that_names_it(given, said):
    usual = {"section": "s", "kind": "cleaning", "time": None, "note": "", "zone": None}
    with pytest.raises(InputError, match=said):
        event_declaration(now=NOW, **usual | given)


def test_a_record_that_cannot_be_read_changes_nothing(caplog):
    view = DeclarationView(load_settings({"section": [Line().section_table("s")]}), Health())
    view.loaded.set()
    view.put(b"a", FIRST_FORMAT)
    assert view.take_changed() == {"s"}
    newer = json.dumps(json.loads(FIRST_FORMAT) | {"schema_version": 2}).encode()
    for value in (newer, b"[]", b"\xff", FIRST_FORMAT.replace(b"08:00:00Z", b"08:00:00")):
        view.put(b"a", value)
    (event,) = view.events("s")
    assert (event.kind, event.time, event.note) == (
        "cleaning",
        datetime(2026, 3, 1, 8, tzinfo=UTC),
        "pig 7",
    )
    assert (view.take_changed(), "newer release" in caplog.text) == (set(), True)
    view.put(b"a", None)
    assert (view.events("s"), view.take_changed()) == ([], {"s"})


def test_a_declared_cleaning_counts_like_a_configured_one_until_it_is_withdrawn(
    tmp_path, kafka, database
):
    fleet, time = Fleet(1, days=12, interval=300, eventful=False), "2025-04-07T00:00:00Z"
    section = fleet.tables[0] | {"events": [{"kind": "cleaning", "time": time}]}
    with Site(tmp_path, fleet, kafka, database) as site:
        site.tables["http"]["write_token"] = "write"
        config = site.config()
        done = run_cli("declare", config, "s0", "cleaning", "--time", time, "--note", NOTE)
        assert (done.returncode, "\x1b" in done.stdout) == (0, False), done.stderr
        kafka.send(site.messages())
        site.run_until_idle()
        configured = run_engine(load_settings({"section": [section]}), fleet.readings)
        stored = [row["friction_factor"] for row in database.rows("estimate")]
        assert stored == pytest.approx([each.friction_factor for each in configured.estimates])
        worker = site.start()

        def cycles():
            """As the API and InfluxDB have them."""
            answer = worker.get("/api/v1/sections/s0/cycles")
            return [
                [(row["origin"], row["state"], row.get("end_time")) for row in rows]
                for rows in (answer.json() if answer.status == 200 else [], database.rows("cycle"))
            ]

        cut = [("record", "closed", time), ("declared", "open", None)]
        wait_for(lambda: cycles() == [cut, cut], "two cycles")
        (declared,) = worker.get("/api/v1/declarations").json()
        assert declared["note"] == NOTE
        url = f"{worker.url}/api/v1/declarations/{declared['id']}"
        headers = {"Authorization": "Bearer write"}
        assert urllib3.request("DELETE", url, headers=headers).status == 200
        wait_for(lambda: cycles() == [[("record", "open", None)]] * 2, "one cycle")
        url, event = f"{worker.url}/api/v1/sections/s0/declarations", {"kind": "cleaning"}
        answer = urllib3.request("POST", url, headers=headers, json=event | {"time": time})
        assert answer.status == 201
        wait_for(lambda: cycles() == [cut, cut], "two cycles again, from a date in the past")


def test_the_command_refuses_a_future_date_before_it_asks_kafka(site):
    config = site.config(bootstrap_servers=f"127.0.0.1:{free_port()}")
    done = run_cli("declare", config, "s0", "cleaning", "--time", "2099-01-01")
    assert (done.returncode, "dated 2099-01-01, which is in the future" in done.stderr) == (2, True)
