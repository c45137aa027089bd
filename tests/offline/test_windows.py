"""What Windows lacks or forbids, imitated here."""

import errno
import os
import zipfile
import zoneinfo
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from pipedrift import load_settings
from pipedrift.cli.replay import _processes_for
from pipedrift.inputs.files.event_log import read_event_log
from pipedrift.inputs.files.formats import opening
from pipedrift.offline.simulation.line import TAGS, Line
from pipedrift.report.sink import ReportSink
from tests.support.exports import STARTS, csv_text, expected, read, truth

SETTINGS = load_settings({"section": [Line().section_table()]})
TIMES, VALUES = truth()
WRITERS = pytest.mark.parametrize("write", [pa.parquet.write_table, pa.feather.write_feather])


def stamps(times):
    """In a zone that no database has, so that any look-up by Arrow fails."""
    milliseconds = pa.array([round(each.timestamp() * 1000) for each in times])
    return milliseconds.view(pa.timestamp("ms", "No/Such_Zone"))


def table():
    columns = dict(zip(TAGS, zip(*VALUES, strict=True), strict=True))
    return pa.table({"time": stamps(TIMES), **columns})


@WRITERS
def test_typed_times_need_no_zone_database(tmp_path, write):
    write(table(), tmp_path / "export")
    assert read(tmp_path / "export") == expected(TIMES, VALUES)
    write(pa.table({"section": ["main"], "time": stamps(TIMES[:1])}), tmp_path / "log")
    assert read_event_log(tmp_path / "log", SETTINGS)["main"][0].time == TIMES[0]


def test_local_times_need_no_zone_files_of_the_system(tmp_path):
    times, values = truth(STARTS[1])
    local = pd.DatetimeIndex(times).tz_convert("Europe/Berlin").tz_localize(None)
    rows = [[time, *row] for time, row in zip(local, values, strict=True)]
    (tmp_path / "a.csv").write_text(csv_text([["time", *TAGS], *rows]))
    zoneinfo.reset_tzpath([])
    try:
        zoneinfo.ZoneInfo.clear_cache(only_keys=["Europe/Oslo"])
        assert read(tmp_path / "a.csv", timezone="Europe/Oslo") == expected(times, values)
    finally:
        zoneinfo.reset_tzpath()


@WRITERS
@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs a list of open files")
def test_a_copy_from_an_archive_is_closed_before_it_is_deleted(tmp_path, monkeypatch, write):
    left_open = []

    class Folder(opening.tempfile.TemporaryDirectory):
        def cleanup(self):
            files = (os.path.realpath(each) for each in Path("/proc/self/fd").iterdir())
            left_open.append([each for each in files if each.startswith(self.name)])
            super().cleanup()

    monkeypatch.setattr(opening.tempfile, "TemporaryDirectory", Folder)
    write(table(), tmp_path / "export")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "export", "export.arrow")
    assert read(tmp_path / "a.zip") == expected(TIMES, VALUES)
    assert left_open == [[]]


def test_cores_are_counted_without_an_affinity_mask(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    (tmp_path / "a.csv").write_bytes(bytes(10**7))
    assert _processes_for([tmp_path]) == 2


def test_a_report_that_is_open_elsewhere_is_named_and_kept(tmp_path, monkeypatch):
    def deny(source, target):
        raise PermissionError(errno.EACCES, "Access is denied", str(source))

    (path := tmp_path / "report.html").write_text("earlier")
    monkeypatch.setattr(Path, "replace", deny)
    with pytest.raises(PermissionError, match="close the program that has it open") as error:
        ReportSink(SETTINGS, path).close()
    assert error.value.filename == str(path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")
