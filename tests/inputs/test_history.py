import re
import tomllib
from urllib.parse import parse_qs

import pandas as pd
import pytest

from pipedrift import load_settings, replay
from pipedrift.errors import InputError
from pipedrift.inputs.history import read_history
from pipedrift.notation.times import DAY_MS, HOUR_MS
from pipedrift.offline.simulation.line import START_MS, TAGS, Line
from tests.support.environment import run_cli
from tests.support.influxdb import Database, InfluxServer, Relay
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


def read(influxdb, since=None, tag=TAGS[0], **history):
    """One tag's times and values."""
    section = LINE.section_table()
    section["sensors"]["inlet_pressure"]["tag"] = tag
    history = {"measurement": "raw", **history}
    settings = load_settings(
        {"section": [section], "influxdb": influxdb, "input": {"history": history}}
    )
    return [
        (time, value)
        for page in read_history(settings, since, None)
        for time, value in zip(page.time.tolist(), page.value.tolist(), strict=True)
    ]


@pytest.mark.parametrize("since", [None, START_MS])
def test_a_server_that_refuses_wide_queries_and_ignores_parameters_gives_all(database, since):
    """As InfluxDB 3 Core, which counts the files that a query would read."""
    times = [START_MS + n * HOUR_MS for n in [*range(240), *range(5000, 5100)]]
    tag = "it's-$a\\b"
    database.write(f"raw,name={tag} value={n}.5 {time}" for n, time in enumerate(times))

    def refuse(request):
        (statement,) = (form := parse_qs(request.body.decode())).pop("q")
        assert not form
        start, stop = (int(ns) // 10**6 for ns in re.findall(r"time [<>]=? (\d+)", statement))
        if sum(start <= time < stop for time in times) > 20:
            return "Query would exceed file limit of 432 parquet files"
        return None

    with Relay(database.url, refuse) as relay:
        found = read(database.table() | {"url": relay.url}, since, tag, tag_key="name")
    assert found == [(time, n + 0.5) for n, time in enumerate(times)]
    assert len(relay.requests) < 200


def test_an_answer_that_the_server_cut_short_is_followed_up(tmp_path):
    with InfluxServer(tmp_path, "max-row-limit = 37") as server:
        database = Database(server.url)
        database.write(
            f"raw,name={tag} value={n}.5 {START_MS + n}" for n in range(100) for tag in TAGS
        )
        found = read(database.table(), tag_key="name")
    assert found == [(START_MS + n, n + 0.5) for n in range(100) for _ in TAGS]


@pytest.mark.parametrize("keyed", [True, False], ids=["a series per tag", "a field per tag"])
def test_two_series_under_one_tag_are_an_error_that_its_keys_settle(database, keyed):
    form = "raw,site={},name=PT-101 value={} {}" if keyed else "raw,site={} PT-101={} {}"
    north, south = (START_MS, 1.5), (START_MS + 3 * DAY_MS, 7.5)
    database.write([form.format("north", *north[::-1]), form.format("south", *south[::-1])])
    layout = {"tag_key": "name"} if keyed else {}
    with pytest.raises(InputError, match="'PT-101' in two series") as error:
        read(database.table(), **layout)
    where, merge = re.findall(r"where = \{.*?\}|merge = \[.*?\]", str(error.value))
    assert read(database.table(), **layout, **tomllib.loads(where)) == [north]
    assert read(database.table(), **layout, **tomllib.loads(merge)) == [north, south]


@pytest.mark.parametrize("form", ["raw,q={} PT-101=1.5 {}", 'raw q="{}",PT-101=1.5 {}'])
def test_a_quality_makes_no_second_series_even_as_a_tag(database, form):
    database.write([form.format("Good", START_MS), form.format("Bad", START_MS + 1)])
    values = [value for _, value in read(database.table(), quality_field="q")]
    assert values == pytest.approx([1.5, float("nan")], nan_ok=True)
