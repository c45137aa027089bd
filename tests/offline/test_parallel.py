import multiprocessing
import os

import numpy as np
import pytest

from pipedrift import PipedriftError, Readings, load_settings
from pipedrift.offline.replay import run_replay
from pipedrift.offline.simulation.line import as_readings
from pipedrift.offline.sinks import Collector
from pipedrift.offline.summary import Tally
from pipedrift.outputs.files import CsvSink
from pipedrift.outputs.state_file import StateFile
from pipedrift.report.sink import ReportSink
from tests.support.records import Fleet

FLEET = Fleet(sections=3, interval=300)


def test_the_number_of_processes_changes_no_byte(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "fork", raising=False)  # as on Windows
    # A fourth section shares the first one's tags, and the second falls silent half way.
    # The third has a metered branch and a condition, whose tags are no part of its `sensors`.
    first, second, third = FLEET.tables
    third = third | {
        "branches": [{"at": "9 km", "flow": {"tag": "FT-301", "unit": "m3/h"}}],
        "only_when": [{"tag": "XV-1", "equals": 0}],
    }
    settings = load_settings({"section": [first, second, third, first | {"id": "twin"}]})
    assert settings.tags[15:] == ("FT-301", "XV-1")
    readings, time = FLEET.readings, np.unique(FLEET.readings.time)
    readings = readings[(readings.tag // 5 != 1) | (readings.time < np.median(readings.time))]
    more = as_readings(time, np.array([0.0 * time, time > time[-100]]))
    readings = Readings.concatenate(
        [readings, Readings(more.tag + 15, more.time, more.value, more.good)]
    )
    readings = readings[np.argsort(readings.time, kind="stable")]
    found = []
    for processes in (1, 3):
        out, tally, collector = tmp_path / str(processes), Tally(), Collector()
        sinks = [CsvSink(out), ReportSink(settings, out / "report.html"), collector]
        batches = [readings[start : start + 2000] for start in range(0, len(readings), 2000)]
        run_replay(settings, batches, sinks, tally, StateFile(out / "state").save, processes)
        files = {path.name: path.read_bytes() for path in out.iterdir()}
        found.append((files, tally.text(settings), collector.results.estimates))
    assert found[0] == found[1]
    assert b"s1,no_data,firing" in found[0][0]["alerts.csv"]
    assert b"excluded" in found[0][0]["windows.csv"]


def test_a_process_that_dies_is_reported_and_leaves_nothing_behind(tmp_path):
    before = set(multiprocessing.active_children())

    def batches():
        yield FLEET.readings[:100]
        (set(multiprocessing.active_children()) - before).pop().kill()
        yield FLEET.readings[100:]

    with pytest.raises(PipedriftError, match="--jobs 1"):
        run_replay(FLEET.settings, batches(), [CsvSink(tmp_path)], Tally(), processes=2)
    assert set(multiprocessing.active_children()) == before
    assert list(tmp_path.iterdir()) == []
