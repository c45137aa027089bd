import pandas as pd
import pytest

from pipedrift import replay
from pipedrift.offline.simulation.line import TAGS, Line
from tests.support.environment import run_cli
from tests.support.records import frame_of, toml_text

LINE = Line(days=1.5, interval=300)


@pytest.mark.parametrize("keyed", [True, False], ids=["a series per tag", "a field per tag"])
def test_history_in_influxdb_replays_like_the_same_readings_in_a_frame(tmp_path, database, keyed):
    time, table = LINE.record()
    form = "raw\\ data,name={} value={} {}" if keyed else "raw\\ data {}={} {}"
    database.write(
        form.format(tag, value, moment)
        for tag, row in zip(TAGS, table.tolist(), strict=True)
        for moment, value in zip(time.tolist(), row, strict=True)
    )
    history = {"measurement": "raw data", "page_rows": 97} | ({"tag_key": "name"} if keyed else {})
    tables = {"section": [LINE.section_table()], "influxdb": database.table()}
    (tmp_path / "c.toml").write_text(toml_text(tables | {"input": {"history": history}}))
    command = ("replay", tmp_path / "c.toml", "--from-influxdb", "--out", tmp_path)
    done = run_cli(*command, "--until", "2025-04-02", "--influxdb")
    assert "Read 1,440 readings" in done.stdout, done.stderr
    expected = replay(tables, frame_of(LINE)[:288]).samples.friction_factor
    assert list(pd.read_csv(tmp_path / "samples.csv").friction_factor) == pytest.approx(expected)
    assert [row["friction_factor"] for row in database.rows("sample")] == list(expected)
    empty = run_cli(*command, "--since", "2026-01-01")
    assert (empty.returncode, "holds no reading" in empty.stderr) == (2, True)
