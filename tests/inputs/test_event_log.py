from datetime import UTC, datetime

import pandas as pd
import pytest

from pipedrift import load_settings
from pipedrift.errors import InputError
from pipedrift.inputs.files.event_log import read_event_log
from pipedrift.offline.simulation.line import Line
from tests.support.environment import shared

KNOWN = {"kind": "cleaning", "time": "2024-03-02T07:00:00Z", "note": "configured"}
SECTIONS = [Line().section_table("north") | {"events": [KNOWN]}, Line().section_table(7)]
SETTINGS = load_settings({"section": SECTIONS, "input": {"timezone": "Europe/Berlin"}})


@pytest.fixture
def log(tmp_path):
    def log(text):
        (tmp_path / "log.csv").write_text(text)
        return read_event_log(tmp_path / "log.csv", SETTINGS)

    return log


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("section,time\nnorth,2024-03-02T08:00:00Z", utc(2024, 3, 2, 8)),
        ("section,time\n North ,2024-07-02 08:00", utc(2024, 7, 2, 6)),
        ("Pig runs\n\nSection;Date;Time\nnorth;22.03.2024;08:30", utc(2024, 3, 22, 7, 30)),
        ("section,time (UTC)\nnorth,2024-07-02 08:00", utc(2024, 7, 2, 8)),
        ("section,date\nnorth,2024-03-02", utc(2024, 3, 2, 23)),
        ("section,date\nnorth,2024-W09", utc(2024, 3, 3, 23)),
        ("section,year,first_week,last_week\nnorth,2017,50,51", utc(2017, 12, 24, 23)),
        ("section,year,first_week,last_week\nnorth,2020,53,1", utc(2021, 1, 10, 23)),
    ],
)
def test_an_event_counts_from_the_end_of_the_span_that_is_given(log, text, time):
    assert [(each.kind, each.time) for each in log(text)["north"]] == [("cleaning", time)]


def test_events_join_the_configured_ones_in_order(log):
    events = log(
        "section,time,kind,note\n"
        'north,2024-05-01T00:00Z,Recalibration,"new PT-101, =2+2"\n'
        "north,2024-03-02T07:00Z,,logged\nnorth,2023-01-01T00:00Z,pigging,\n7,2023-01-01T00:00Z,,\n"
    )
    north, seventh = SETTINGS.with_events(events).section
    assert [(each.kind, each.note) for each in north.events] == [
        ("cleaning", ""),
        ("cleaning", "configured"),
        ("recalibration", "new PT-101, =2+2"),
    ]
    assert (len(seventh.events), len(SETTINGS.sections_by_id["north"].events)) == (1, 1)


def test_a_workbook_and_a_frame_are_logs_too(tmp_path):
    frame = pd.DataFrame({"section": [7], "date": [pd.Timestamp("2024-03-02")]})
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    for source in (frame, tmp_path / "log.xlsx"):
        assert read_event_log(source, SETTINGS)["7"][0].time == utc(2024, 3, 2, 23)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("north,2099-03-02,", "2099-03-0.* is in the future"),
        ("north,2024-02-30,", "'2024-02-30' is no date"),
        ("north,,", "'' is no date"),
        ("north,01/02/2024,", "input.date_order"),
        ("north,2021-W53,", "no ISO weeks"),
        ("north,2024-03-02,repair", "'repair' is no kind of event"),
        ("north,2024-03-02,cleaning,a,b", "more cells than columns"),
    ],
)
def test_an_error_names_the_row(log, row, message):
    with pytest.raises(InputError, match=rf"log\.csv, line 3: .*{message}"):
        log(f"section,date,kind\nnorth,2024-01-15,\n{row}\n")


def test_an_unknown_section_is_a_warning_unless_none_is_known(log, caplog):
    assert list(log("section,date\nnorth,2024-01-15\nnroth,2024-03-02\n")) == ["north"]
    assert "line 3: there is no section 'nroth' (the nearest is 'north')" in caplog.text
    with pytest.raises(InputError, match=r"line 2: there is no section 'south'.*known: north, 7"):
        log("section,date\nsouth,2024-03-02\n")


@pytest.mark.parametrize(
    ("title", "cells", "message"),
    [
        ("Toimenpide", ("pigging", "inspection"), "line 3: 'inspection' .* 'Toimenpide'"),
        ("kind", ("pig run", "pig launcher repair"), "line 3: .* is no kind of event"),
        ("kind", ("Cleaning", "cleaning cancelled"), "line 3: .* is no kind of event"),
        ("Stand", ("erledigt", "abgesagt"), "'Stand' holds 'abgesagt'"),
        ("Loppu", ("2024-01-18", ""), "line 2: 'Loppu' may be its end"),
    ],
)
def test_a_column_that_may_undo_a_cleaning_is_named(log, title, cells, message):
    with pytest.raises(InputError, match=message):
        log(f"section,date,{title}\nnorth,2024-01-15,{cells[0]}\nnorth,2024-03-02,{cells[1]}\n")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("activity", "'activity'"), ("planned", "'status'"), ("kind2", "line 2: .* no kind")],
)
def test_the_shared_logs_with_other_events_name_the_column(name, cause):
    settings = load_settings(shared("exports", "pipedrift.toml"))
    with pytest.raises(InputError, match=cause):
        read_event_log(shared("exports", "more", "tables", f"log-{name}.csv"), settings)


def test_other_columns_are_judged_by_what_they_hold(log, caplog):
    events = log(
        "section;date;end date;Art;Firma;Kosten\n"
        "north;2024-01-15;2024-01-18;Reinigung;A;1200\n;2024-03-02;;Kalibrierung;B;300\n"
    )
    assert [(each.kind, each.time) for each in events["north"]] == [
        ("cleaning", utc(2024, 1, 18, 23)),
        ("recalibration", utc(2024, 3, 2, 23)),
    ]
    assert "'Firma' holds A, B" in caplog.text
    assert "Kosten" not in caplog.text


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_a_log_is_in_the_configured_code_page_unless_it_is_utf8(tmp_path, encoding):
    (tmp_path / "log.csv").write_text("section,date,note\nnorth,2024-03-02,поршень\n", encoding)
    settings = load_settings({"section": SECTIONS, "input": {"encoding": "cp1251"}})
    assert read_event_log(tmp_path / "log.csv", settings)["north"][0].note == "поршень"
