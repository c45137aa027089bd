"""Checkpoints across restarts, changes of the configuration, and damage."""

import zlib
from dataclasses import replace
from types import SimpleNamespace

import msgspec
import pytest

from pipedrift import load_settings
from pipedrift.errors import CheckpointError
from pipedrift.offline.simulation.line import Line
from pipedrift.service.checkpointing import checkpoints
from pipedrift.service.checkpointing.shard_store import ShardStore
from pipedrift.service.options import RunOptions
from pipedrift.service.preflight import check_kafka
from pipedrift.service.routing.routing_tables import Announcement
from pipedrift.version import __version__
from tests.support.environment import run_cli
from tests.support.live import Live, at, record_of
from tests.support.records import frame_of


def halves(site):
    readings = site.fleet.readings
    middle = len(readings) // 20 * 10
    return readings[:middle], readings[middle:]


def test_a_new_section_and_a_new_threshold_keep_the_other_state(site):
    first, second = halves(site)
    site.kafka.send(site.messages(first))
    site.run_until_idle()
    site.tables["section"].append(site.fleet.lines["s0"].section_table("new", "new."))
    site.tables["alerts"] = {"resistance_drift": "5 %"}
    site.kafka.send(site.messages(second))
    assert "new configuration" not in site.run_until_idle()
    site.assert_as_undisturbed()


def test_a_new_length_is_foreseen_by_check_and_keeps_what_was_learned(site):
    first, second = halves(site)
    site.kafka.send(site.messages(first))
    site.run_until_idle()
    site.tables["section"][0] = site.tables["section"][0] | {"length": "31 km"}
    (foreseen,) = [x for x in check_kafka(load_settings(site.config())) if "Section" in x]
    assert foreseen.startswith("Section s0: Changed: length. The baseline is kept")
    site.kafka.send(site.messages(second))
    assert "s0 has a new configuration. Changed: length." in site.run_until_idle()
    site.assert_as_undisturbed(but=lambda _, row: row["section"] == "s0")
    stored = {row["section"]: row for row in site.database.rows("estimate")}
    undisturbed = {each.section: each for each in site.fleet.expected().estimates}["s0"]
    assert stored["s0"]["baseline_friction_factor"] == pytest.approx(
        undisturbed.baseline_friction_factor * 30 / 31, rel=0.003
    )


@pytest.mark.parametrize(
    ("value", "reason"), [(b"rubbish", "damaged"), (b"PDC\x09later", "newer release")]
)
def test_an_unreadable_checkpoint_is_reported_and_kept(site, value, reason):
    site.run_until_idle()
    topic, partition = f"{site.kafka.prefix}.checkpoints", zlib.crc32(b"s0") % 4
    site.kafka.send([value], [b"s0"], [partition], topic)
    site.kafka.send(site.messages())
    assert reason in site.run_until_idle(status=1)
    assert {m.key: m.value for m in site.topic("checkpoints")}[b"s0"] == value
    site.run_until_idle("--discard-checkpoint", "s0")
    assert [letter.value for letter in site.topic("dead-letters")] == [value]
    site.assert_as_undisturbed()


def test_a_replay_of_history_is_handed_to_the_live_service(site, tmp_path):
    _, second = halves(site)
    files, state = [tmp_path / f"{name}.csv" for name in site.fleet.lines], tmp_path / "state"
    for (name, line), file in zip(site.fleet.lines.items(), files, strict=True):
        history = frame_of(line).add_prefix(f"{name}.")
        history[history.index.as_unit("ms").asi8 < second.time[0]].to_csv(file)
    flags = ("--out", tmp_path / "out", "--influxdb", "--save-state", state)
    assert run_cli("replay", site.config(), *files, *flags).returncode == 0
    site.kafka.send(site.messages(second))
    site.run_until_idle("--start-from", state)
    site.assert_as_undisturbed()


def test_a_section_has_a_snapshot_from_its_first_reading_on():
    live = Live(line := Line(days=0.1))
    assert live.shard.checkpoint("main").snapshot == b""
    live.send(record_of(line)[:1], at(0))
    live.restart()
    assert live.shard.engine.buffered_readings.tolist() == [1]


def test_a_large_snapshot_goes_in_parts_and_is_whole_or_refused():
    saved = checkpoints.Checkpoint(7, bytes(range(256)) * 100)
    records = dict(checkpoints.records("s", saved, 4000))
    assert max(map(len, records.values())) <= 4000
    assert checkpoints.checkpoint_of("s", records).snapshot == saved.snapshot
    assert checkpoints.checkpoint_of("s", records).written_by == __version__
    del records[next(iter(records))]
    with pytest.raises(CheckpointError, match="missing"):
        checkpoints.checkpoint_of("s", records)


@pytest.mark.parametrize(
    ("version", "stamp", "named"), [(1, {}, "0.1.0"), (9, {"written_by": "9.1.0"}, "9.1.0")]
)
def test_an_error_names_the_release_that_wrote_the_checkpoint(fleet, version, stamp, named):
    body = msgspec.msgpack.encode({"offset": 0, "snapshot": b"PDS\xff"} | stamp)
    latest = {b"s0": replace(checkpoints.FORMAT, version=version).wrap(body)}
    topics = SimpleNamespace(sources=[("t", 0)], checkpoints="checkpoints")
    store = ShardStore(fleet.settings, RunOptions(), topics, Announcement(0, 0, [0]), 0)
    with pytest.raises(CheckpointError, match=f"by pipedrift {named}; this is {__version__}"):
        store.load(["s0"], latest, range(1))
