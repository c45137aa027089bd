"""What each release stored opens whole. `store.py` wrote `stored` and `interrupted`."""

import base64
import csv
import json
import zlib
from pathlib import Path

import jsonschema
import msgspec
import numpy as np
import pytest

from pipedrift import Engine, Readings, load_settings
from pipedrift.clients.influx import Influx
from pipedrift.config.connections.influxdb import InfluxSettings
from pipedrift.engine.results import Alert, Estimate
from pipedrift.engine.stored.snapshot import _MIGRATIONS, VERSION
from pipedrift.notation.times import rfc3339
from pipedrift.outputs import documents, points
from pipedrift.outputs.state_file import read_state
from pipedrift.service.checkpointing import checkpoints
from pipedrift.service.publishing import native_messages
from pipedrift.service.routing import frames
from tests.project.store import TOPICS, readings
from tests.support.environment import ROOT, run_cli
from tests.support.records import run_engine
from tests.support.service import Site
from tests.support.web import Recorder

HERE = Path(__file__).parent
# What a migration works into another form, or the fit makes anew. The rest comes through as it was.
CONVERTED = (
    *(".state.steadiness.means", ".state.balance.flow", ".state.balance.loss_excess"),
    *(".state.tracker.", ".state.baseline.", ".state.estimate.", ".state.watch."),
    *(".tracker.", ".history.", ".estimate.", ".watch.", ".tracking.", ".progress.", ".premises."),
)


@pytest.fixture(params=sorted((HERE / "stored").iterdir()), ids=lambda p: p.name)
def stored(request):
    return request.param


def messages(stored, topic):
    every = map(json.loads, (stored / "topics.jsonl").read_text().splitlines())
    return [
        each | {part: _bytes(each[part]) for part in ("key", "value")}
        for each in every
        if each["topic"] == topic
    ]


def _bytes(text):
    return None if text is None else base64.b64decode(text)


def fill_topics(kafka, folder):
    for kind in set(TOPICS) - {"alerts", "dead-letters"}:
        if kept := messages(folder, kind):
            kafka.create(1, topic := f"{kafka.prefix}.{kind}")
            kafka.send([m["value"] for m in kept], [m["key"] for m in kept], topic=topic)


def last_checkpoint(folder):
    latest = {each["key"]: each["value"] for each in messages(folder, "checkpoints")}
    return checkpoints.checkpoint_of("s0", latest), latest[b"s0"]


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


def values(content, place=""):
    """Every number, text and byte string, with where it is."""
    if isinstance(content, dict):
        for key, value in content.items():
            yield from values(value, f"{place}.{key}")
    elif isinstance(content, list):
        for value in content:
            yield from values(value, place)
    elif content == content:
        yield place, content


def content_of(snapshot):
    return msgspec.msgpack.decode(zlib.decompress(snapshot[8:]))


def test_a_state_file_and_a_checkpoint_lose_nothing(stored):
    checkpoint, record = last_checkpoint(stored)
    again = msgspec.msgpack.encode(checkpoint)
    assert_holds(msgspec.msgpack.decode(again), msgspec.msgpack.decode(record[8:]))
    for snapshot in (checkpoint.snapshot, read_state(stored / "history.state")["s0"]):
        engine = Engine(load_settings(stored / "pipedrift.toml"))
        changed, _ = engine.restore("s0", snapshot)
        assert not changed
        now, then = content_of(engine.snapshot("s0")), content_of(snapshot)
        kept = {value for _, value in values(now)}
        lost = {place for place, value in values(then) if value not in kept}
        assert not {place for place in lost if not place.startswith(CONVERTED)}
        for version in range(snapshot[3], VERSION):
            then = _MIGRATIONS[version](then)
        then = msgspec.msgpack.decode(msgspec.msgpack.encode(then))
        if then["tracking"] != now["tracking"]:  # it has been fitted again
            old, new = then["estimate"], engine.latest_estimate("s0")
            assert new.baseline_friction_factor == pytest.approx(
                old["baseline_friction_factor"], rel=0.002
            )
            assert old["friction_factor_low"] < new.friction_factor < old["friction_factor_high"]
            assert [row.start_time for row in engine.cycles("s0")] == [then["history"]["began"]]
            then = {k: v for k, v in then.items() if k not in ("history", "estimate", "tracking")}
        assert_holds(now, then)


def test_the_service_continues_from_its_topics(stored, tmp_path, fleet, kafka, database):
    """The notice that waited is sent, and the alert that was open resolves under its id."""
    (alert,) = (json.loads(each["value"]) for each in messages(stored, "alerts"))
    estimate = json.loads(messages(stored, "estimates")[-1]["value"])
    with Recorder() as hook, Site(tmp_path, fleet, kafka, database, 1) as site:
        fill_topics(kafka, stored)
        site.tables |= msgspec.toml.decode((stored / "pipedrift.toml").read_bytes())
        site.tables["receiver"] = [{"kind": "webhook", "url": hook.url, "name": "ops"}]
        kafka.send(native_messages(*readings(stored / "after.csv.gz"), 50))
        assert "new configuration" not in site.run_until_idle(partitions=1)
        told = [(each["id"], each["state"]) for each in hook.accepted()]
    assert told == [(alert["id"], "firing"), (alert["id"], "resolved")]
    first = next(e for e in database.rows("estimate") if rfc3339(e["time"]) > estimate["time"])
    assert first["samples"] == estimate["samples"] + 1
    assert first["baseline_friction_factor"] == pytest.approx(
        estimate["baseline_friction_factor"], rel=0.002
    )


@pytest.mark.parametrize("folder", sorted((HERE / "interrupted").iterdir()), ids=lambda p: p.name)
def test_a_service_that_was_killed_in_mid_stream_is_taken_over(
    folder, tmp_path, fleet, kafka, database
):
    """Its checkpoint has open windows, and its frames run beyond that. Some are routed again."""
    record = HERE / "stored" / "v1"
    settings, released = load_settings(record / "pipedrift.toml"), results_of(folder)
    (tags, before), (_, after) = (readings(record / f"{n}.csv.gz") for n in ("before", "after"))
    checkpoint, _ = last_checkpoint(folder)
    unsaved = messages(folder, "routed")[checkpoint.offset :]
    assert sum(len(frames.decode(each["value"]).rows) for each in unsaved) > 100
    with Site(tmp_path, fleet, kafka, database, 1) as site:
        fill_topics(kafka, folder)
        site.tables |= msgspec.toml.decode((record / "pipedrift.toml").read_bytes())
        kafka.send(native_messages(tags, Readings.concatenate([before[-5:], after]), 50))
        site.run_until_idle(partitions=1)

        engine = Engine(settings)
        engine.restore("s0", checkpoint.snapshot)
        saved_until = int(engine.closed_until[0])
        undisturbed = engine.process(Readings.concatenate([before, after]))
        undisturbed.extend(engine.finish())
        site.assert_as_undisturbed(undisturbed)

    # And as the release itself went on, in the windows that today's engine takes as steady.
    samples = {row["time"]: row["friction_factor"] for row in database.rows("sample")}
    theirs = {time: friction for time, friction in released["samples"] if time > saved_until}
    both = sorted(samples.keys() & theirs.keys())
    replayed = run_engine(settings, Readings.concatenate([before, after])).samples
    assert len(both) >= 0.9 * len({each.time for each in replayed} & theirs.keys()) > 0
    assert [samples[t] for t in both] == pytest.approx([theirs[t] for t in both], rel=0.002)
    assert [[a["id"], a["state"]] for a in database.rows("alert")] == [
        [name, state] for time, name, state in released["alerts"] if time > saved_until
    ]
    last = database.rows("estimate")[-1]
    assert last["friction_factor_low"] < released["friction_factor"] < last["friction_factor_high"]


def results_of(folder):
    return json.loads((folder / "results.json").read_text())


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
    row_types = {name: row_type for row_type, name in points.MEASUREMENTS.items()}
    for measurement in (line.partition(",")[0] for line in old):
        row_type = row_types[measurement]
        (row,) = points.read_rows(influx, row_type, "s0", 0)
        (before,) = database.query(f"SELECT * FROM {measurement}")
        database.query(f"DELETE FROM {measurement} WHERE time = {before['time']}ms")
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
