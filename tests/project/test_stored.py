"""What each release stored opens whole. `store.py` wrote the folders of `stored`."""

import base64
import csv
import json
import zlib
from pathlib import Path

import jsonschema
import msgspec
import numpy as np
import pandas as pd
import pytest

from pipedrift import Engine, Readings, load_settings
from pipedrift.clients.influx import Influx
from pipedrift.config.influxdb import InfluxSettings
from pipedrift.engine.results import Alert, Estimate
from pipedrift.outputs import documents, points
from pipedrift.outputs.state_file import read_state
from pipedrift.service import checkpoints, frames
from pipedrift.service.publishing import native_messages
from tests.support.environment import ROOT, run_cli
from tests.support.service import Site
from tests.support.web import Recorder


@pytest.fixture(params=sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda p: p.name)
def stored(request):
    return request.param


def messages(stored, topic):
    every = map(json.loads, (stored / "topics.jsonl").read_text().splitlines())
    found = [
        each | {part: each[part] and base64.b64decode(each[part]) for part in ("key", "value")}
        for each in every
        if each["topic"] == topic
    ]
    assert found
    return found


def readings(path):
    frame = pd.read_csv(path, index_col="time", parse_dates=True, float_precision="round_trip")
    tag = np.tile(np.arange(frame.shape[1]), len(frame))
    time = np.repeat(frame.index.as_unit("ms").asi8, frame.shape[1])
    return list(frame.columns), Readings(tag, time, frame.to_numpy().ravel(), tag >= 0)


def assert_holds(now, then, place=""):
    """All that was stored is still there. Keys and trailing fields may have been added."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{place}.{key} is lost"
            assert_holds(now[key], value, f"{place}.{key}")
    elif isinstance(then, list):
        assert len(now) >= len(then), place
        for index, value in enumerate(then):
            assert_holds(now[index], value, f"{place}[{index}]")
    else:
        assert now == then or (now != now and then != then), place


def test_a_state_file_and_a_checkpoint_lose_nothing(stored):
    latest = {each["key"]: each["value"] for each in messages(stored, "checkpoints")}
    checkpoint = checkpoints.checkpoint_of("s0", latest)
    again = msgspec.msgpack.encode(checkpoint)
    assert_holds(msgspec.msgpack.decode(again), msgspec.msgpack.decode(latest[b"s0"][8:]))
    for snapshot in (checkpoint.snapshot, read_state(stored / "history.state")["s0"]):
        engine = Engine(load_settings(stored / "pipedrift.toml"))
        changed, _ = engine.restore("s0", snapshot)
        assert not changed
        both = (engine.snapshot("s0"), snapshot)
        assert_holds(*(msgspec.msgpack.decode(zlib.decompress(each[8:])) for each in both))


def test_the_service_continues_from_its_topics(stored, tmp_path, fleet, kafka, database):
    """The notice that waited is sent, and the alert that was open resolves under its id."""
    (alert,) = (json.loads(each["value"]) for each in messages(stored, "alerts"))
    estimate = json.loads(messages(stored, "estimates")[-1]["value"])
    with Recorder() as hook, Site(tmp_path, fleet, kafka, database, 1) as site:
        for kind in ("routed", "checkpoints", "estimates", "open-alerts"):
            kept, topic = messages(stored, kind), f"{kafka.prefix}.{kind}"
            kafka.create(1, topic)
            kafka.send([m["value"] for m in kept], [m["key"] for m in kept], topic=topic)
        site.tables |= msgspec.toml.decode((stored / "pipedrift.toml").read_bytes())
        site.tables["receiver"] = [{"kind": "webhook", "url": hook.url, "name": "ops"}]
        kafka.send(native_messages(*readings(stored / "after.csv.gz"), 50))
        assert "afresh" not in site.run_until_idle(partitions=1)
        told = [(each["id"], each["state"]) for each in hook.accepted()]
    assert told == [(alert["id"], "firing"), (alert["id"], "resolved")]
    first = database.rows("estimate")[0]
    assert first["samples"] == estimate["samples"] + 1
    assert first["baseline_friction_factor"] == pytest.approx(
        estimate["baseline_friction_factor"], rel=0.002
    )


def test_frames_hold_the_readings_that_were_sent(stored):
    tags, sent = readings(stored / "before.csv.gz")
    rows = np.concatenate([frames.decode(m["value"]).rows for m in messages(stored, "routed")])
    expected = zip(frames.tag_hashes(tags)[sent.tag], sent.time, sent.value, strict=True)
    assert sorted(rows[["tag", "time", "value"]].tolist()) == sorted(expected)


@pytest.mark.parametrize(("topic", "row_type"), [("estimates", Estimate), ("alerts", Alert)])
def test_json_documents_are_read_whole_and_follow_their_schema(stored, topic, row_type):
    then = json.loads(messages(stored, topic)[-1]["value"])
    name = f"{row_type.__name__.lower()}.v{then['schema_version']}.schema.json"
    jsonschema.validate(then, json.loads((ROOT / "config" / name).read_text()))
    now = documents.document(documents.row_of(then, row_type))
    assert_holds(now | {"schema_version": then["schema_version"]}, then)


def test_points_are_read_whole_and_todays_fit_beside_them(stored, database, fleet):
    old = (stored / "points.lp").read_text().splitlines()
    database.write(old)
    influx = Influx(InfluxSettings(**database.table()))
    for row_type, measurement in points.MEASUREMENTS.items():
        (row,) = points.read_rows(influx, row_type, "s0", 0)
        (before,) = database.query(f"SELECT * FROM {measurement}")
        database.query(f"DELETE FROM {measurement} WHERE time = {row.time}ms")
        database.write([points.line(row)])
        assert_holds(database.query(f"SELECT * FROM {measurement}")[0], before, measurement)
    influx.close()
    # InfluxDB refuses a field whose type has changed.
    database.write([*old, *points.lines(fleet.expected())])


def test_a_result_file_is_exported(stored, tmp_path):
    files = (stored / "pipedrift.toml", stored / "estimates.csv")
    done = run_cli("export", *files, "--format", "json", "--out", tmp_path / "out.json")
    assert done.returncode == 0, done.stderr
    (row,) = csv.DictReader(files[1].read_text().splitlines())
    assert f'"friction_factor": {row["friction_factor"]}' in (tmp_path / "out.json").read_text()


def test_dead_letters_keep_their_headers(stored, site):
    site.kafka.send([b"garbage"])
    site.run_until_idle()
    (then,), (now,) = messages(stored, "dead-letters"), site.topic("dead-letters")
    headers = {name: value.decode() for name, value in now.headers}
    assert now.value == then["value"]
    assert headers.keys() >= then["headers"].keys()
    assert headers["reason"] == then["headers"]["reason"]
