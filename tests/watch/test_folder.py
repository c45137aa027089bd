"""However the exports arrive, the files are those of one replay."""

import json
import resource
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from shutil import copytree

import pytest

from pipedrift import load_settings
from pipedrift.errors import CheckpointError, ConfigError, InputError, PipedriftError
from pipedrift.service.checkpointing import checkpoints
from pipedrift.service.checkpointing.checkpoints import Checkpoint
from pipedrift.service.watch.process import declaration_client
from pipedrift.service.watch.store import NAME, VERSION, Store
from pipedrift.version import __version__
from tests.support.environment import run_cli
from tests.support.processes import wait_for
from tests.support.spreadsheet import open_in_spreadsheet
from tests.support.watch import LINE
from tests.support.web import Recorder

STORED = Path(__file__).with_name("stored")


def test_exports_may_overlap_and_each_run_equals_a_replay(station):
    for number, (since, until) in enumerate([(0, 1.1), (0.9, 2.31), (2, 3)]):
        station.drop(f"{number}.csv", station.days(since, until))
        station.once()
        station.assert_as_replay(station.days(0, until))
    assert "flow_imbalance,firing" in (station.out / "alerts.csv").read_text()
    assert "Read 0 readings" in station.once()
    station.assert_as_replay()


def test_a_half_written_line_waits_for_its_end(station):
    station.frame["TT-101"] -= 12.5  # below zero, so a cut number is the higher one
    text = station.frame.to_csv().encode()
    for end in (10, text.index(b",-", len(text) // 2) + 3, len(text) * 3 // 4, len(text)):
        (station.exports / "growing.csv").write_bytes(text[:end])
        assert "conflicting" not in station.once()
    station.assert_as_replay()


def test_exports_may_come_tag_by_tag_and_out_of_order(station):
    station.drop("first.csv", station.days(0, 1))
    for tag in station.frame:
        station.drop(f"{tag}.csv", station.days(1, 2)[[tag]])
        station.once()
    for name, span in (("later.csv", (2.6, 3)), ("earlier.csv", (2, 2.6))):
        station.drop(name, station.days(*span))
        station.once()
    station.assert_as_replay()


def test_a_dead_tag_and_a_hole_that_stay_change_nothing(station):
    station.tables["watch"]["backfill_wait"] = "6 h"
    station.frame.loc[station.days(1, 1.7).index, "PT-201"] = None
    station.frame = station.frame.drop(station.days(2.5, 2.8).index)
    for number in range(6):
        station.drop(f"{number}.csv", station.days(number / 2, number / 2 + 0.5))
        station.once()
    station.assert_as_replay()
    alerts = (station.out / "alerts.csv").read_text()
    assert "sensor_fault,resolved" in alerts and "no_data,resolved" in alerts


def test_a_bad_file_is_reported_and_read_once_it_is_mended(station):
    station.drop("0.csv", station.days(0, 2))
    (station.exports / "1.xlsx").write_bytes(b"PK\x03\x04 cut short")
    (station.exports / "2.csv").write_text("time,PT-101\nyesterday,high\n")
    process = station.start()
    station.wait_for_data(process, station.days(0, 2))
    assert process.metric("bad_files") == 2
    assert f"{station.exports / '2.csv'}" in process.get("/").data.decode()

    refused = run_cli("watch", station.config, station.exports, "--out", station.out, "--once")
    assert refused.returncode == 2 and "another `pipedrift watch`" in refused.stderr

    station.drop("2.csv", station.days(2, 3))
    wait_for(lambda: process.metric("bad_files") == 1, "the mended file")
    process.stop()
    assert len(process.said(r"passed over.*1\.xlsx")) == 1
    station.assert_as_replay()


def test_kills_and_a_full_disk_lose_nothing(station):
    with Recorder() as hook:
        station.tables["receiver"] = [{"kind": "webhook", "url": hook.url}]
        for number, delay in enumerate((0.0, 0.1, 0.25)):
            process = station.start()
            process.said("Watching")
            station.drop(f"{number}.csv", station.days(number * 0.6, number * 0.6 + 0.6))
            time.sleep(delay)
            process.kill()
        process = station.start()
        station.wait_for_data(process, station.days(0, 1.8))
        # No file may grow beyond this, as on a full disk.
        room = (station.out / NAME).stat().st_size
        resource.prlimit(process.process.pid, resource.RLIMIT_FSIZE, (room, -1))
        station.drop("rest.csv", station.days(1.8, 3))
        process.said("Waiting to save the state")
        assert process.get("/readyz").status == 503
        resource.prlimit(process.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
        process.said("Able to save the state again")
        wait_for(lambda: "flow_imbalance" in str(hook.accepted()), "the notice")
        process.stop()
    station.assert_as_replay()
    # The silence since the record's end is notified, but is no row of a replay.
    kinds = [each["kind"] for each in hook.accepted()]
    assert kinds.count("flow_imbalance") == 1 and set(kinds) == {"flow_imbalance", "no_data"}


@pytest.mark.parametrize("name", ["estimates.csv", "report.html"])
def test_a_result_file_that_is_open_in_a_spreadsheet_is_named_and_written_later(station, name):
    station.drop("0.csv", station.days(0, 1))
    station.once()
    before = (station.out / name).read_bytes()
    station.drop("1.csv", station.days(1, 3))
    with (
        open_in_spreadsheet(station.out / name),
        pytest.raises(PipedriftError, match=f"{name} is open in another program"),
    ):
        station.once()
    assert (station.out / name).read_bytes() == before
    assert "flow_imbalance" in (station.out / "alerts.csv").read_text()

    assert "Read 0 readings" in station.once()
    assert (station.out / name).read_bytes() != before
    station.assert_as_replay()


def test_a_new_section_reads_the_folder_from_its_start(station):
    station.drop("all.csv", station.frame)
    station.once()
    station.tables["section"].append(LINE.section_table("twin"))
    station.once()
    station.assert_as_replay()


def test_the_commands_declare_to_a_folder_of_results(station):
    station.drop("0.csv", station.days(0, 2))
    station.once()
    work = {"kind": "recalibration", "time": "2025-04-03T12:00:00Z"}
    arguments = ("main", work["kind"], "--time", work["time"], "--out", station.out, "--json")
    done = run_cli("declare", station.config, *arguments)
    assert json.loads(done.stdout).items() >= work.items()
    station.drop("1.csv", station.days(2, 3))
    station.once()
    station.tables["section"][0]["events"] = [work]
    station.assert_as_replay()
    assert "flow_imbalance,resolved" in (station.out / "alerts.csv").read_text()


def test_what_cannot_be_watched_is_explained(station):
    settings = load_settings(station.tables)
    with pytest.raises(ConfigError, match="give a FOLDER"):
        station.once(None)
    with pytest.raises(InputError, match=f"has no {NAME}"):
        declaration_client(settings, station.exports)
    station.out = station.exports
    with pytest.raises(InputError, match="another --out"):
        station.once()
    station.out = station.exports / "results"
    station.once()
    assert "Read 0 readings" in station.once()
    with closing(Store(station.out)) as store:
        store.write({("checkpoints", b"main"): checkpoints.encode(Checkpoint(0, b"rubbish"))})
    with pytest.raises(CheckpointError, match=f"'main' .written by pipedrift {__version__}"):
        station.once()
    with closing(sqlite3.connect(station.out / NAME)) as db:
        db.execute(f"PRAGMA user_version = {VERSION + 1}")
    with pytest.raises(CheckpointError, match=f"a newer release.*by pipedrift {__version__}"):
        station.once()
    (station.out / NAME).write_text("no database " * 100)
    with pytest.raises(CheckpointError, match="is damaged"):
        station.once()


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_each_releases_file_is_continued(version, station, database):
    """`python -m tests.watch.store` wrote it, while InfluxDB and the receiver were away."""
    copytree(STORED / f"v{version}", station.out)
    (declared,) = declaration_client(load_settings(station.tables), station.out).view.of_section(
        "main"
    )
    assert declared.note == "crew sent"
    with Recorder() as hook:
        station.tables["receiver"] = [{"kind": "webhook", "url": hook.url, "name": "pager"}]
        station.tables["influxdb"] = database.table()
        station.drop("rest.csv", station.days(2.5, 3))
        station.once()
    assert [each["id"] for each in hook.accepted()] == [declared.alert_id]
    windows = (station.out / "windows.csv").read_text().splitlines()[1:]
    assert len(windows) == 3 * 96 == database.count("window") + 1
    with closing(Store(station.out)) as store:
        assert store.oldest_points() is None
