"""Every column, zone and unit of an export is used, ignored for a reason, or an error."""

import json
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from pipedrift.errors import InputError
from pipedrift.inputs.files import find_tags, read_exports
from pipedrift.inputs.files.formats import opening, stream
from pipedrift.inputs.intake import Intake
from pipedrift.offline.simulation.line import TAGS
from tests.support.decoding import settings_with
from tests.support.environment import shared
from tests.support.exports import BERLIN, UNITS, csv_text, expected, read, suggested, truth

TIMES, VALUES = truth()
ALL = expected(TIMES, VALUES)
FIRST_TAG = {key: value for key, value in ALL.items() if key[0] == 0}
BAD_FROM = 20  # the row
MINUTE = timedelta(minutes=1)


def iso(moment):
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}"


def local(form, zone=BERLIN):
    """Cells of a time, with a bar between them."""
    return lambda moment: moment.astimezone(zone).strftime(form).split("|")


def wide(titles=("Time",), time=lambda t: [iso(t)], more=(), cells=lambda n: (), above=()):
    rows = [[*time(t), *VALUES[n], *cells(n)] for n, t in enumerate(TIMES)]
    return [*above, [*titles, *TAGS, *more], *rows]


def long(titles=("Value",), cells=lambda n, value: [value], tag=str):
    rows = [
        [iso(t), tag(name), *cells(n, value)]
        for n, t in enumerate(TIMES)
        for name, value in zip(TAGS, VALUES[n], strict=True)
    ]
    return [["Time", "Tag", *titles], *rows]


def beside(titles, cells):
    """Several columns for each tag."""
    header = ["Time", *(title.format(tag) for tag in TAGS for title in titles)]
    rows = [[iso(t), *(c for v in VALUES[n] for c in cells(n, v))] for n, t in enumerate(TIMES)]
    return [header, *rows]


def stacked(heading):
    rows = []
    for number, tag in enumerate(["XX-900", *TAGS[:2], "XX-901", *TAGS[2:]]):
        values = [row[TAGS.index(tag)] if tag in TAGS else number + 0.5 for row in VALUES]
        rows += [*heading(tag), *zip(map(iso, TIMES), values, strict=True), []]
    return rows


def marks(good, bad):
    return lambda n, *value: [*value, good if n < BAD_FROM else bad]


def by_time(name):
    return lambda n, *value: [*value, name if n < 12 else "Manual"]


def once(rows, *columns):
    """With these columns' cells left empty where they repeat the row above."""
    pairs = pairwise(rows)
    return [
        rows[0],
        *(["" if n in columns and c == a[n] else c for n, c in enumerate(b)] for a, b in pairs),
    ]


def later(seconds, form=iso):
    return lambda moment: form(moment + timedelta(seconds=seconds))


def ticks(moment, year):
    return (moment - datetime(year, 1, 1, tzinfo=UTC)) // timedelta(seconds=1) * 10**7


def rarely(usual, rare):
    return lambda n, *value: [*value, rare if n == 22 else usual]


@pytest.fixture
def export(tmp_path):
    def export(rows, name="export.csv", **options):
        (tmp_path / name).write_text(csv_text(rows), "utf-8")
        return read(tmp_path / name, **{"timezone": "Europe/Berlin"} | options)

    return export


NEW_YORK, FIXED = ZoneInfo("America/New_York"), timezone(timedelta(hours=5, minutes=30))
WINTER = timezone(timedelta(hours=1))
PLAIN = "%Y-%m-%d %H:%M:%S"
SAME = {
    "date, hour, minute": wide(["Date", "Hour", "Minute"], local("%d.%m.%Y|%H|%M")),
    "calendar": wide(["Year", "Month", "Day", "Hour", "Min", "Sec"], local("%Y|%m|%d|%H|%M|%S")),
    "calendar in codes": wide(["YYYY", "MM", "DD", "hh", "mm"], local("%Y|%m|%d|%H|%M")),
    "calendar and clock": wide(["Year", "Month", "Day", "Time"], local("%Y|%m|%d|%H:%M")),
    "day of year": wide(["Year", "Day", "Hour_Minute"], local("%Y|%j|%H%M")),
    "compact date and clock": wide(["Date", "Time"], local("%Y%m%d|%H%M%S")),
    "compact minute": wide(["Time"], local("%Y%m%d%H%M")),
    "clock apart": wide(["Date", "Weekday", "Time"], local("%Y-%m-%d|%a|%I:%M %p")),
    "year first": wide(["Time"], local("%y/%m/%d %H:%M")),
    "local and UTC": wide(["Local", "UTC"], lambda t: local(PLAIN)(t) + local(PLAIN, UTC)(t)),
    "stored later": wide(["Received", "When"], lambda t: [iso(t + timedelta(hours=1)), iso(t)]),
    "offset in title": wide(["Time (UTC+05:30)"], local(PLAIN, FIXED)),
    "zone in title": wide(["Time [America/New_York]"], local(PLAIN, NEW_YORK)),
    "own abbreviation": wide(["Time (CET)"], local(PLAIN)),
    "zone in a line": wide(time=local(PLAIN, NEW_YORK), above=[["Timezone", "America/New_York"]]),
    "zone in a sentence": wide(time=local(PLAIN, UTC), above=[["# All times are in GMT."]]),
    "zone of Windows": wide(
        time=local(PLAIN, NEW_YORK), above=[["Time zone: (UTC-05:00) Eastern Time (US & Canada)"]]
    ),
    "cities of Windows": wide(
        time=local(PLAIN), above=[["Time zone: (UTC+01:00) Amsterdam, Berlin, Bern"]]
    ),
    "no zone of the data": wide(time=local(PLAIN), above=[["Exported 2025-07-01 08:00:00 UTC"]]),
    "zone in cells": wide(time=local(PLAIN + " %Z", NEW_YORK)),
    "zone in brackets": wide(time=local(PLAIN + "[America/New_York]", NEW_YORK)),
    "zone column": wide(["datetime", "tz_cd"], local(PLAIN + "|%Z", NEW_YORK)),
    "offset column": wide(["Time", "Offset"], local(PLAIN + "|%z", FIXED)),
    "zone as a unit": [
        *wide(time=local(PLAIN, UTC))[:1],
        ["UTC", "bar", "bar", "m3/h", "m3/h", "degC"],
        *wide(time=local(PLAIN, UTC))[1:],
    ],
    "zone under its label": wide(time=local(PLAIN, UTC), above=[["Site", "TZ"], ["North", "UTC"]]),
    "zone after a title": wide(time=local(PLAIN, UTC), above=[["Daily report (UTC)"]]),
    "clock with a dot": wide(["Date", "Time"], local("%Y-%m-%d|%H.%M")),
    "epoch last": [[*r[1:], r[0]] for r in wide(["at"], lambda t: [int(t.timestamp() * 1000)])],
    "a flag of the plant": wide(more=["Leak flag"], cells=marks(0, 1)),
    "units in a line": wide(above=[["Pressures in bar, flows in m3/h"]]),
    "accountants' minus": long(cells=lambda n, v: [v if v > 0 else (f"({-v})", f"{-v}-")[n % 2]]),
    "one site": wide(more=["Site"], cells=lambda n: ["North"]),
    "a state": wide(more=["Status"], cells=by_time("Auto")),
    "a pump's fault": wide(more=["Pump status"], cells=marks("OK", "Fault")),
    "another tag's quality": wide(more=["XX-900", "XX-900 Quality"], cells=lambda n: [1.5, "Bad"]),
    "a digital tag": wide(more=["XV-301"], cells=lambda n: [("Open", "Bad Input")[n % 2]]),
    "a flow named Q": wide(more=["Q", "T", "V"], cells=lambda n: [1300 + 7 * n, 11.5, 1.5]),
    "a product": wide(more=["Product"], cells=by_time("Diesel")),
    "remarks": wide(more=["Comment"], cells=lambda n: [("", "checked", "rain")[n % 3]]),
    "row numbers": wide(more=["Line"], cells=lambda n: [n + 1]),
    "statistics": long(["Min", "Average", "Max", "Count"], lambda n, v: [v - 1, v, v + 1, 60]),
    "raw and value": long(["Raw Value", "Value"], lambda n, v: [round(v * 13), v]),
    "typed values": long(["intvalue", "floatvalue", "stringvalue"], lambda n, v: ["", v, ""]),
    "a value twice": long(["Value", "vValue"], lambda n, v: [v, v]),
    "descriptions": long(["Description", "Reading"], lambda n, v: ["a meter", v]),
    "padded tags": long(tag="{}\u00a0 ".format),
    "statistics of each": beside(["{} Min", "{}_Avg", "Max({})"], lambda n, v: [v - 1, v, v + 1]),
    "raw beside each": beside(["{} raw", "{}"], lambda n, v: [round(v * 13), v]),
    "statistics in a row": [
        ["Time", *(cell for tag in TAGS for cell in (tag, "", ""))],
        ["", *["Min", "Max", "Mean"] * 5],
        *beside([], lambda n, v: [v - 1, v + 1, v])[1:],
    ],
    "header repeats": [*wide()[:10], ["Page 2"], *wide()[:1], *wide()[10:]],
    "header changes": [*wide()[:10], *([*r[::-1], "x"] for r in wide()[:1] + wide()[10:])],
    "header changes at once": [*wide()[:2], *(r[:1] + r[:0:-1] for r in wide()[:1] + wide()[2:])],
    "statistics below": [*wide(), [], ["", *TAGS], ["Mean", 1, 2, 3, 4, 5]],
    "a table for each tag": stacked(lambda tag: [["Time", tag]]),
    "a title for each tag": stacked(lambda tag: [[f"Tag: {tag}"], ["Time", "Value"]]),
    "a bare title for each": stacked(lambda tag: [[tag], ["Time", "Value"]]),
    "a clock's zero": [*wide()[:1], ["2000-01-01T00:00:05Z", *[0] * 5], *wide()[1:]],
    "a spreadsheet's zero": [*wide(), ["1899-12-30T00:00:00Z", *[0] * 5]],
    "an epoch's zero": [*wide()[:1], [0] * 6, *wide(time=lambda t: [int(t.timestamp())])[1:]],
    "header far down": [["All times in UTC"], *[["a remark"]] * 400, *wide(time=local(PLAIN, UTC))],
    "a date written once": once(wide(["Date", "Time"], local("%d.%m.%Y|%H:%M")), 0),
    "a calendar written once": once(
        wide(["Year", "Month", "Day", "Time"], local("%Y|%m|%d|%H:%M")), 0, 1, 2
    ),
    "a tag written once": once([long()[0], *sorted(long()[1:], key=lambda row: row[1])], 1),
    "a tag in a row of its own": [["Tag", "Time", "Value"]]
    + [row for tag in TAGS for row in [[tag], *(["", t, v] for t, own, v in long() if own == tag)]],
    "a time written once": once(long(), 0),
    "a date at midnight": wide(["Date", "Time"], local("%m/%d/%Y 12:00:00 AM|%H:%M")),
    "a clock on day zero": wide(["Date", "Time"], local("%Y-%m-%d 00:00:00|1899-12-30 %H:%M:%S")),
    "half of the day apart": wide(["Päivä", "Aika", "X"], local("%Y-%m-%d|%I:%M|%p")),
    "two titles over one time": wide(["Datum", "Uhrzeit"], local(PLAIN)),
    "Chinese date": wide(["时间"], local("%Y年%m月%d日 %H:%M:%S")),
    "Japanese clock": wide(["日時"], local("%Y年%m月%d日 %H時%M分")),
    "Korean afternoon": wide(
        ["시간"],
        lambda t: [local("%Y. %m. %d. %p %I:%M")(t)[0].replace("AM", "오전").replace("PM", "오후")],
    ),
    "Java's date": wide(time=local("%a %b %d %H:%M:%S %Z %Y", NEW_YORK)),
    "C's date": wide(time=local("%a %b %d %H:%M:%S %Y")),
    "Polish month": wide(["Czas"], local("%d cze %Y %H:%M")),
    "Russian month": wide(["Время"], local("%d июня %Y г. %H:%M")),
    "Spanish month": wide(["Fecha"], local("%d de junio de %Y %H:%M")),
    "German weekday": wide(["Zeit"], local("Sa. %d.%m.%Y %H:%M")),
    "Windows file times": wide(time=lambda t: [ticks(t, 1601)]),
    "arrival with a zone": wide(
        ["EnqueuedUtc", "Aika"], lambda t: [later(2820)(t), *local(PLAIN)(t)]
    ),
    "a later time of any title": wide(["Saapui", "Time"], lambda t: [later(2820)(t), iso(t)]),
    "the source's time": wide(["Timestamp", "DeviceTime"], lambda t: [later(2820)(t), iso(t)]),
    "an epoch before its arrival": wide(
        ["ReceivedAt", "ts"], lambda t: [later(99)(t), int(t.timestamp())]
    ),
    "a later time amid": [
        [*row[:3], later(2820)(datetime.fromisoformat(row[0])) if n else "Abruf", *row[3:]]
        for n, row in enumerate(wide())
    ],
    "a date of something else": wide(
        more=["Calibrated"], cells=lambda n: [f"2024-0{1 + n // 20}-01 10:00"]
    ),
    "tables side by side": [
        [cell for tag in TAGS for cell in ("Aika", tag)],
        *([c for v in row[1:] for c in (row[0], v)] for row in wide()[1:]),
    ],
    "winter time": wide(["Heure (heure d'hiver)"], local(PLAIN, WINTER)),
    "no summer time": wide(time=local(PLAIN, WINTER), above=[["Times in CET", "no DST"]]),
    "zone after a date": wide(
        time=local(PLAIN, UTC), above=[["Vienti 2025-10-27 08:00", "ajat UTC"]]
    ),
    "a date's own zone": wide(time=local(PLAIN), above=[["Exported 2025-10-27 UTC"]]),
    "zone denied": wide(time=local(PLAIN), above=[["Ortszeit, nicht UTC"]]),
    "cities between commas": wide(
        time=local(PLAIN, ZoneInfo("Asia/Tokyo")), above=[["(UTC+09:00) Osaka", "Sapporo", "Tokyo"]]
    ),
    "Windows' name in a title": wide(["Time (Eastern Standard Time)"], local(PLAIN, NEW_YORK)),
    "notes with times above": wide(
        above=[["Time", "Note"], *([iso(t), "started"] for t in TIMES[:3]), []]
    ),
    "units in the cells": long()[:1]
    + [[time, tag, f"{value} {UNITS[tag]}"] for time, tag, value in long()[1:]],
    "units under any title": [[*r, UNITS.get(r[1], "Yksikkö")] for r in long()],
    "a plant's unit": long(["Value", "Unit"], lambda n, v: [v, "U1"]),
    "a remark in a title": [
        [c.replace("PT-101", "PT-101 (inlet)") for c in wide()[0]],
        *wide()[1:],
    ],
    "the tag of each row": [
        ["Time", "Satz", *TAGS],
        *(
            [time, tag, *(value if tag == t else "" for t in TAGS)]
            for time, tag, value in long()[1:]
        ),
    ],
    "a duty pump in turns": wide(more=["Käyttö"], cells=lambda n: ["AB"[n % 2]]),
    "a pump's rare fault": wide(more=["Pump"], cells=rarely("OK", "Fault")),
    "a rare state": wide(more=["Tila"], cells=rarely("Auto", "Manual")),
    "a rare remark": wide(more=["Huomautus"], cells=rarely("", "akku vaihdettu")),
    "a numbered digital tag": wide(more=["XS-301"], cells=rarely(0, 1)),
    "a tag's mode": beside(["{}", "{} Mode"], by_time("Auto")),
    "an exact title": wide(more=["pt_101", "pt-101"], cells=lambda n: [0.5, 0.5]),
    "empty cells left out": wide(more=["Comment"], cells=lambda n: ["checked"] * (n == 3)),
    "exact duplicates": wide() + wide()[1:],
}


@pytest.mark.parametrize("case", SAME)
def test_a_layout_gives_the_readings_that_were_written(export, case):
    assert export(SAME[case]) == ALL


MARKED = {
    "unknown title": long(["Value", "Chk"], marks("Good", "Suspect")),
    "OPC codes": long(["Value", "X"], marks(192, 24)),
    "true is bad": long(["Value", "Questionable"], marks("FALSE", "TRUE")),
    "two columns": long(["Value", "IsGood", "Error"], lambda n, v: [v, True, int(n >= BAD_FROM)]),
    "one clear of two": long(
        ["Value", "Quality", "OPCQuality"], lambda n, v: marks(192, 0)(n, v, 0)
    ),
    "exceptions only": long(["Value", "Status"], marks("", "E")),
    "for the row": wide(more=["Data quality"], cells=marks("Good", "Bad")),
    "faults among states": wide(more=["Status"], cells=marks("Auto", "Comm Fail")),
    "dotted": beside(["{}.Value", "{}.Q"], marks(192, 0)),
    "any ending": beside(["{}", "{}_xs"], marks("OK", "Invalid")),
    "word first": beside(["{}", "Status {}"], marks("Good", "Bad")),
    "in brackets": beside(["{}", "{} (quality)"], marks("Good", "Uncertain")),
    "by place": beside(["{}", "QC"], marks("Good", "Bad")),
    "a fault bit": beside(["{}", "{}_Err"], marks(0, 1)),
    "a joined ending": beside(["{}", "{}Err"], marks(0, 1)),
    "a letter like a unit": beside(["{}", "{}_F"], marks("Good", "Bad")),
    "a word in brackets": beside(["{}", "{} (gyldig)"], marks("OK", "Fail")),
    "stale": long(["Value", "IsStale"], marks("false", "true")),
    "per cent": long(["Value", "Luottamus"], marks(100, 0)),
    "per cent good": long(["Value", "PctGood"], marks(100, 40)),
    "other words": long(["Value", "Kwaliteit"], marks("Goed.", "Twijfel")),
    "a station's status": wide(more=["Logger state"], cells=marks("Good", "Bad")),
    "before each": beside(["Flag", "{}"], lambda n, v: marks("", "E")(n, v)[::-1]),
}


@pytest.mark.parametrize("case", MARKED)
def test_a_quality_is_found_under_any_title(export, case):
    end = TIMES[BAD_FROM].timestamp() * 1000
    assert export(MARKED[case]) == {key: v if key[1] < end else None for key, v in ALL.items()}


def test_a_quality_belongs_to_its_own_tag_alone(export):
    found = export(wide(more=["PT-201 QC"], cells=lambda n: ["Bad"]))
    assert found == {key: None if key[0] == 1 else value for key, value in ALL.items()}


def two_sites(title, names, delay):
    def later(row):
        return [iso(datetime.fromisoformat(row[0]) + delay), row[1], row[2] + 1, names[1]]

    rows = long(["Value", title], lambda n, value: [value, names[0]])
    return rows + [later(row) for row in rows[1:]]


SECOND = timedelta(seconds=1)
# The rows, the key that the error names, and its value; None takes the one that the error offers.
UNCLEAR = {
    "two values": (long(["A", "B"], lambda n, v: [v, v + 1]), "value_column", None),
    "two titled values": (long(["Value", "Scaled"], lambda n, v: [v + 1, v]), "value_column", 4),
    "only extremes": (long(["Min", "Max"], lambda n, v: [v, v + 1]), "value_column", None),
    "a tag twice": (wide(more=["PT-101"], cells=lambda n: [0.5]), "ignore_columns", None),
    "sites": (two_sites("Site", "NS", 0 * SECOND), "where", None),
    "sites by number": (two_sites("StationId", (7, 9), 9**6 * SECOND), "where", None),
    "sites of any title": (two_sites("Ort", "NS", SECOND), "where", None),
    "sites in turn": (
        [*two_sites("Ort", "NS", SECOND)[:1], *sorted(two_sites("Ort", "NS", SECOND)[1:])],
        "where",
        None,
    ),
    "two times": (wide("AB", lambda t: [iso(t), iso(t + 99 * SECOND)]), "time_columns", None),
    "elapsed": (wide(["t [min]"], lambda t: [(t - TIMES[0]).seconds / 60]), "time_start", TIMES[0]),
    "elapsed like days": (
        wide(["Time [s]"], lambda t: [45000 + (t - TIMES[0]).seconds]),
        "time_start",
        TIMES[0] - 45000 * SECOND,
    ),
    "clock alone": (wide(time=local("%H:%M:%S")), "time_start", "2025-06-13T00:00:00"),
    "strange times": (wide(time=local("%H%M h on %j/%Y")), "time_format", "%H%M h on %j/%Y"),
    "unknown zone": (wide(time=local(PLAIN), above=[["Time zone: Plant"]]), "force_timezone", None),
    "zone of several": (wide(time=local(PLAIN + " CST")), "force_timezone", None),
    "zone below": ([*wide(time=local(PLAIN)), ["All times in UTC"]], "force_timezone", None),
    "minutes or a clock": (
        wide(["Time", "UTC offset"], local(PLAIN + "|120")),
        "force_timezone",
        None,
    ),
    "a factor": (long(["Value", "Multiplier"], lambda n, v: [v, 10]), "ignore_columns", None),
    "unit in a line": (wide(above=[["All pressures in psi."]]), "units", None),
    "unknown marks": (wide(more=["Quality"], cells=marks("A", "A")), "good_quality", None),
    "unknown states": (wide(more=["Status"], cells=by_time("Phase")), "ignore_columns", None),
    "a flag": (long(["Value", "Flag"], marks("false", "false")), "good_quality", None),
    "unknown unit": (long(tag=lambda t: t.replace("FT-101", "FT-101 [cbm/Std]")), "units", None),
    "wrong unit": (long(tag=lambda t: t.replace("PT-101", "PT-101 [psi]")), "units", None),
    "a rare mark": (
        long(["Value", "Laatu"], lambda n, v: [v, "H" if n else "V"]),
        "ignore_columns",
        None,
    ),
    "a rare share": (long(["Value", "Osuus"], rarely(1.0, 0.25)), "ignore_columns", None),
    "a rare code of the row": (wide(more=["Yhteys"], cells=rarely(1, 0)), "ignore_columns", None),
    "a tag's own code": (beside(["{}", "{}_xs"], marks(3, 7)), "ignore_columns", None),
    "an earlier time": (
        wide(["Time", "Aika"], lambda t: [later(2820)(t), iso(t)]),
        "time_columns",
        None,
    ),
    "two plain times": (
        wide(["Time", "Timestamp"], lambda t: [later(2820)(t), iso(t)]),
        "time_columns",
        None,
    ),
    "UTC or local": (
        wide(time=local(PLAIN), above=[["From UTC to local time"]]),
        "force_timezone",
        None,
    ),
    "another unit under any title": (
        [[*r, "psi" if r[1] == "PT-101" else UNITS.get(r[1], "Мера")] for r in long()],
        "units",
        None,
    ),
    "a unit of no known form": (
        long(tag=lambda t: t.replace("PT-101", "PT-101 (Torr)")),
        "units",
        None,
    ),
    "a title with the separator": (
        [["Time", "Level", "north", *TAGS], *([r[0], 1.5, *r[1:]] for r in wide()[1:])],
        "column_names",
        ["Time", "Level", *TAGS],
    ),
    "conflicts": (wide() + [[r[0], 1, 2, 3, 4, 5] for r in wide()[1:]], "duplicates", "first"),
    "header very far down": ([["a remark"]] * 10_400 + wide(), "header_row", 10_401),
}


@pytest.mark.parametrize("case", UNCLEAR)
def test_an_unclear_file_names_the_key_that_settles_it(export, case):
    rows, key, value = UNCLEAR[case]
    with pytest.raises(InputError, match=rf"export\.csv.*input\.{key}") as refusal:
        export(rows)
    assert export(rows, **{key: value or suggested(refusal.value, key)}) == ALL


def test_a_bad_mark_far_down_an_unknown_column_is_not_passed_over(export):
    start = TIMES[0]
    rows = [[iso(start + n * SECOND), 1.5, "Bad" * (n == 900)] for n in range(1000)]
    found = export([["Time", "PT-101", "Chk"], *rows])
    assert list(found.values()) == [1.5] * 900 + [None] + [1.5] * 99


def test_marks_that_only_the_last_rows_explain_are_applied_to_the_first(export, monkeypatch):
    monkeypatch.setattr(stream, "_MAX_LINES", 40)
    intake, rows = Intake(), long(["Value", "Laatu"], lambda n, v: [v, 24 if n < 4 else 192])
    found = export([*rows, ["Total", "PT-101", 1, ""]], intake=intake)
    start = TIMES[4].timestamp() * 1000
    assert found == {key: value if key[1] >= start else None for key, value in ALL.items()}
    assert intake.skipped == {"rows without a time": 1}


@pytest.mark.parametrize(
    ("count", "name"),
    [
        (lambda t: ticks(t, 1), ".NET ticks"),
        (lambda t: ticks(t, 1904) // 10**7, "LabVIEW"),
        (lambda t: ticks(t, 1960) // 10**7, "SAS"),
        (lambda t: ticks(t, 2000) // 10**7, "since 2000"),
        (lambda t: ticks(t, 2000) // 10, "us since 2000"),
        (lambda t: f"{t.timestamp() / 86400 + 40587:.10f}", "Julian"),
    ],
)
def test_another_epoch_is_named_with_its_keys(export, count, name):
    rows = wide(time=lambda t: [count(t)])
    with pytest.raises(InputError, match=name) as refusal:
        export(rows)
    keys = {key: suggested(refusal.value, key) for key in ("time_start", "time_unit")}
    assert export(rows, **keys) == ALL


def counted_from(start, unit, title):
    origin = datetime.fromisoformat(start).replace(tzinfo=UTC)
    return wide([title.format(start)], lambda t: [(t - origin) / timedelta(**{unit: 1})])


@pytest.mark.parametrize(
    ("start", "unit", "title"),
    [
        ("1990-01-01", "seconds", "Seconds since {}"),
        ("1984-01-01", "milliseconds", "Time [ms ab {}]"),
        ("2001-01-01", "seconds", "Секунды с {}"),
        ("1950-01-01", "days", "days since {} 00:00:00"),
        ("1980-01-06", "seconds", "GPS time"),
    ],
)
def test_an_epoch_in_the_title_is_not_taken_for_the_usual_one(export, start, unit, title):
    rows = counted_from(start, unit, title)
    with pytest.raises(InputError, match=f"since {start}") as refusal:
        export(rows)
    keys = {key: suggested(refusal.value, key) for key in ("time_start", "time_unit")}
    assert export(rows, **keys) == ALL


@pytest.mark.parametrize(
    "title", ["Seconds since {}", "GPS time", "Time (2025-06-14)", "Time (1990-13-45)"]
)
def test_unix_times_are_read_under_a_title_that_resembles_another_epoch(export, title):
    assert export(counted_from("1970-01-01", "seconds", title)) == ALL


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (wide(more=["Quality"], cells=lambda n: ["Bad"]), "every reading is bad.*Bad"),
        (wide(time=lambda t: [iso(t.replace(year=2125))]), "every reading is dated in the future"),
        (
            wide(["Date", "Time"], lambda t: ["2025-06-13" * (t == TIMES[0]), *local("%H:%M")(t)]),
            "line 5.*passes midnight",
        ),
    ],
)
def test_readings_that_are_of_no_use_are_an_error(export, rows, message):
    with pytest.raises(InputError, match=message):
        export(rows)


def test_a_row_without_a_tag_is_counted(export):
    assert export([*long(), [iso(TIMES[0]), "", 1.5]], intake=(intake := Intake())) == ALL
    assert intake.skipped == {"rows without a tag": 1}


@pytest.mark.parametrize("name", ["PT-101_2025-06-13.csv", "trend PT-101 (2).csv", "PT-101/06.csv"])
def test_a_path_may_name_the_tag(export, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    assert export([["Time", "Value"], *(row[:2] for row in wide()[1:])], name) == FIRST_TAG


def test_a_longer_tag_in_a_files_name_is_another_tag(export):
    with pytest.raises(InputError, match="found here: PT-101_SP"):
        export([["Time", "Value"], *(row[:2] for row in wide()[1:])], "PT-101_SP.csv")


def test_a_tags_own_time_is_no_arrival_whatever_the_tag_is_called(tmp_path):
    rows = [[iso(t), 1.5, later(600)(t), 2.5] for t in TIMES[:3]]
    header = ["Druck Time", "Druck", "Eingangsdruck Time", "Eingangsdruck"]
    (tmp_path / "a.csv").write_text(csv_text([header, *rows]))
    (found,) = read_exports([tmp_path / "a.csv"], settings_with(*header[1::2]), Intake())
    assert found.time[found.tag == 1][0] == TIMES[0].timestamp() * 1000 + 600_000


def test_numbered_columns_are_tags(tmp_path):
    titles = ["ADC_1 [m]", "ADC_2 [V]", "field1", "Value2"]
    rows = [[iso(t), "", 12.5, 1060, n] for n, t in enumerate(TIMES[:2])]
    (tmp_path / "a.csv").write_text(csv_text([["Time", *titles], *rows]))
    found = find_tags([tmp_path / "a.csv"])
    assert found == {"ADC_1": "m", "ADC_2": "V", "field1": None, "Value2": None}


def test_keys_override_each_guess(export):
    rows = long(["Value", "Other", "Quality"], lambda n, v: [v + 1, v, "Bad"])
    assert export(rows, value_column="other", quality_column=[]) == ALL
    rows = [[time, "PT-101", tag, value] for time, tag, value in long()[1:]]
    assert export([["t", "Tag", "y", "v"], *rows], tag_column="y", ignore_columns="Tag") == ALL
    rows = wide(["Time (UTC)"], local(PLAIN))
    assert export(rows, force_timezone=True) == ALL
    rows = beside(["{} Min", "{} Avg"], lambda n, v: [v, v + 1])
    assert export(rows, value_column="Min") == ALL
    rows = wide(["n"], lambda t: [int(t.timestamp()) + 2_082_844_800])
    assert export(rows, time_start="1904-01-01T00:00:00Z", time_unit="s", time_columns="n") == ALL


@pytest.mark.parametrize("title", ["{} time", "Time", ""])
def test_each_time_may_stand_after_its_values(export, title):
    rows = [[cell for tag in TAGS for cell in (tag, title.format(tag))]]
    for moment, values in zip(TIMES, VALUES, strict=True):
        rows.append([c for k, v in enumerate(values) for c in (v, iso(moment + k * MINUTE))])
    assert export(rows) == {(k, time + 60_000 * k): value for (k, time), value in ALL.items()}


def test_a_time_without_values_of_its_own_competes_for_the_others(export):
    rows = wide(
        ["db_time"], lambda t: [iso(t + 9 * MINUTE)], ["plc_time"], lambda n: [iso(TIMES[n])]
    )
    with pytest.raises(InputError, match="both hold times") as refusal:
        export(rows)
    assert export(rows, time_columns=suggested(refusal.value, "time_columns")) == ALL


def test_json_may_hold_its_columns_or_its_rows_in_arrays(tmp_path):
    titles, *rows = wide()
    columns = {title: [row[n] for row in rows] for n, title in enumerate(titles)}
    for document in (
        {"time": iso(TIMES[-1]), "units": UNITS, "hourly": columns},
        {"results": [{"series": [{"name": "scada", "columns": titles, "values": rows}]}]},
        [{"tag": tag, "time": columns["Time"], "value": columns[tag]} for tag in TAGS],
    ):
        (tmp_path / "export").write_text(json.dumps(document))
        assert read(tmp_path / "export") == ALL
    for document, cause in (
        (columns | {"PT-101": columns["PT-101"][1:]}, "arrays differ in length"),
        ({"hourly": columns, "units": {"PT-101": "psi"}}, "PT-101 is in psi"),
    ):
        (tmp_path / "export").write_text(json.dumps(document))
        with pytest.raises(InputError, match=cause):
            read(tmp_path / "export")


@pytest.mark.parametrize(
    ("name", "hours"),
    [("Greenwich Mean", 0), ("Universal", 0), ("Eastern Daylight", -4), ("Pacific", -7)],
)
def test_a_zone_may_be_spelt_out(export, name, hours):
    time = local(PLAIN, timezone(timedelta(hours=hours)))
    assert export(wide(time=time, above=[[f"In {name} Time"]]), timezone="Europe/Berlin") == ALL


def test_a_regions_name_may_mean_another_zone_than_the_usual_one(export):
    rows = wide(time=local(PLAIN, timezone(timedelta(hours=-7))), above=[["Mountain Time"]])
    assert export(rows, timezone="America/Phoenix") == ALL
    rows = wide(time=local(PLAIN), above=[["Australian Eastern Standard Time"]])
    with pytest.raises(InputError, match=r"australian eastern.*force_timezone"):
        export(rows, timezone="Europe/Berlin")


@pytest.mark.parametrize("table", [wide(), long()], ids=["wide", "long"])
@pytest.mark.parametrize("line", ["{}: {}", "{}|A sensor|{}"])
def test_a_legend_gives_each_tag_its_unit(export, table, line):
    def legend(units):
        return [*(line.format(*pair).split("|") for pair in units.items()), []]

    assert export([*legend(UNITS), *table]) == ALL
    with pytest.raises(InputError, match=r"PT-201.*psi"):
        export([*legend(UNITS | {"PT-201": "psi"}), *table])


@pytest.mark.parametrize(
    ("table", "footer"),
    [
        (wide(), lambda unit: [["Units", unit, *list(UNITS.values())[1:]]]),
        (wide(), lambda unit: [["", unit, *list(UNITS.values())[1:]]]),
        (wide(), lambda unit: [[f"# Pressures in {unit}"]]),
        (long(), lambda unit: [[], [f"All pressures are in {unit}."]]),
        (long(), lambda unit: [[], [f"PT-101: {unit}"]]),
    ],
)
def test_a_unit_below_the_rows_is_checked(export, table, footer):
    assert export([*table, *footer("bar")]) == ALL
    with pytest.raises(InputError, match="PT-101 is in psi"):
        export([*table, *footer("psi")])


def test_a_unit_above_the_next_table_is_not_the_last_ones(export):
    other = [["Pressures in psi"], ["Time", "XX-900", "XX-901"], *([iso(t), 1, 2] for t in TIMES)]
    assert export([*wide(), [], *other]) == ALL


@pytest.mark.parametrize("form", ["{{{}}}", " {{{}}}", " <{}>", "（{}）", "; {}", " - {}", ": {}"])
def test_a_unit_may_follow_its_tag_after_any_mark(export, form):
    def titled(unit):
        titles, *rows = wide()
        return [[titles[0], titles[1] + form.format(unit), *titles[2:]], *rows]

    assert export(titled("bar")) == ALL
    with pytest.raises(InputError, match="PT-101 is in psi"):
        export(titled("psi"))


@pytest.mark.parametrize("form", ["{}\n{}", "{}\r\n[{}]"])
def test_a_title_may_have_its_unit_on_a_second_line(export, form):
    def titled(units):
        return [["Date\nTime", *(form.format(*pair) for pair in units.items())], *wide()[1:]]

    assert export([["Daily report"], *titled(UNITS)]) == ALL
    with pytest.raises(InputError, match="PT-201 is in psi"):
        export(titled(UNITS | {"PT-201": "psi"}))


@pytest.mark.parametrize(("title", "hours"), [("Time (U.T.C.)", 0), ("Time [-03]", -3)])
def test_a_zone_in_a_title_beats_the_configured_one(export, title, hours):
    assert export(wide([title], local(PLAIN, timezone(timedelta(hours=hours))))) == ALL


def test_a_row_of_unknown_units_is_an_error_until_they_are_explained(export):
    titles, *rows = wide()
    meant = {"бар": "bar", "м3/ч": "m3/h"}
    rows = [titles, ["", "бар", "бар", "м3/ч", "м3/ч", "°C"], *rows]
    with pytest.raises(InputError, match="no known unit"):
        export(rows)
    assert export(rows, units=meant) == ALL


def test_row_numbers_may_lack_their_title(export):
    titles, *rows = wide()
    assert export([titles, *([n, *row] for n, row in enumerate(rows, 1))]) == ALL


@pytest.mark.parametrize("key", ["time_columns", "tag_column", "value_column", "quality_column"])
def test_a_key_that_names_no_column_is_an_error(export, key):
    with pytest.raises(InputError, match=f"{key} names the column 'Vlaue'.*Time, Tag, Value"):
        export(long(), **{key: "Vlaue"})


@pytest.mark.parametrize("title", ["Time (CET)", "Aika (talviaika)", "Czas zimowy"])
def test_a_zone_that_keeps_winter_time_is_not_taken_for_the_configured_one(export, title):
    times, values = truth(datetime(2025, 10, 25, 21, tzinfo=UTC))
    winter = local(PLAIN, WINTER)
    rows = [[title, *TAGS], *([*winter(t), *v] for t, v in zip(times, values, strict=True))]
    with pytest.raises(InputError, match="no hour comes twice"):
        export(rows)
    assert export(rows, timezone="Etc/GMT-1", force_timezone=True) == expected(times, values)


def test_a_few_conflicting_duplicates_are_set_aside_and_told(export):
    intake, rows = Intake(), [*wide(), [iso(TIMES[3]), VALUES[3][0] + 2, *[""] * 4]]
    key = (0, TIMES[3].timestamp() * 1000)
    assert export(rows, intake=intake) == {k: v for k, v in ALL.items() if k != key}
    assert intake.set_aside == {"conflicting duplicates": 2}
    assert f"and {VALUES[3][0] + 2:g} at {iso(TIMES[3])}" in " ".join(intake.notes)
    assert export(rows, duplicates="mean")[key] == pytest.approx(VALUES[3][0] + 1)
    assert export(rows, duplicates="last")[key] == VALUES[3][0] + 2


def test_the_decisions_are_told(export):
    rows = long(["Min", "Avg", "QC"], lambda n, value: [0, value, "Good"])
    export(rows, intake=(intake := Intake()))
    assert list(intake.input_lines())[-1].endswith(
        "export.csv: tags in 'Tag', values in 'Avg'; times in 'Time'; quality in 'QC'; "
        "ignored 'Min' (other figures)."
    )


def test_the_file_of_one_tag_may_have_statistics_and_a_unit(export):
    rows = [[iso(t), v[0] - 1, v[0]] for t, v in zip(TIMES, VALUES, strict=True)]
    assert export([["Time", "Min", "Mean"], *rows], "PT-101.csv") == FIRST_TAG
    with pytest.raises(InputError, match="PT-101 is in psi"):
        export([["Unit: psi"], ["Time", "Min", "Mean"], *rows], "PT-101.csv")


def test_a_flow_named_q_is_a_tag(tmp_path):
    rows = [[iso(t), 9.5, 1300 + 7 * n] for n, t in enumerate(TIMES)]
    (tmp_path / "a.csv").write_text(csv_text([["Time", "P", "Q"], *rows]))
    assert list(find_tags([tmp_path / "a.csv"])) == ["P", "Q"]


def test_ten_thousand_quality_columns_each_find_their_tag(export):
    tags = [*(f"XX-{n}" for n in range(10_000)), TAGS[0]]
    rows = [
        [iso(t), *["1.5", "Bad"] * 10_000, row[0], "Good"]
        for t, row in zip(TIMES[:3], VALUES, strict=False)
    ]
    found = export([["Time", *(title for tag in tags for title in (tag, "Quality"))], *rows])
    assert found == dict(list(FIRST_TAG.items())[:3])


def test_folders_and_archives_are_read_whole(tmp_path):
    (inner := tmp_path / "site" / "2025" / "06").mkdir(parents=True)
    (inner / "a.csv").write_text(csv_text(wide()[:10]))
    frame = pd.DataFrame(VALUES, pd.Index(TIMES, name="time"), TAGS)
    frame[9:].reset_index().to_feather(inner.parent / "b.feather")
    (inner / "README.txt").write_text("Readings of PT-101, and others.\n")
    (inner / "photo.jpg").write_bytes(b"\xff\xd8")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for path in (tmp_path / "site").rglob("*"):
            archive.write(path, path.relative_to(tmp_path))
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as archive:
        archive.add(tmp_path / "site", "site")
    for name in ("site", "a.zip", "a.tgz"):
        assert read(tmp_path / name, intake=(intake := Intake())) == ALL
        assert "photo.jpg" in intake.notes[0]


def test_an_archive_past_a_limit_is_refused_unopened(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in "abc":
            archive.writestr(f"{name}.csv", "0" * 10**6)
    with pytest.raises(InputError, match=r"limits\.expanded_bytes"):
        read(tmp_path / "a.zip", limits={"expanded_bytes": 2 * 10**6})
    monkeypatch.setattr(opening, "MAX_ARCHIVED_FILES", 2)
    with pytest.raises(InputError, match="over 2 files"):
        read(tmp_path / "a.zip")


def test_a_header_that_changes_in_every_row_is_refused_early(export):
    rows = [
        row for n in range(3000) for row in (["Time", "PT-101", f"X{n}"], [iso(TIMES[0]), 1, 2])
    ]
    with pytest.raises(InputError, match=r"line 2\d\d: the header changes too often"):
        export(rows)


def good_readings(source, **options):
    found = read(source, timezone="Europe/Berlin", **options)
    return {key: value for key, value in found.items() if value is not None}


def test_the_hard_exports_give_the_readings_of_the_clean_one():
    clean = good_readings(shared("exports", "clean.csv"))
    for path in shared("exports").glob("*/same/*"):
        assert good_readings(path) == clean, path.name
    for name, key, value in (
        ("elapsed-seconds.csv", "time_start", "2025-10-25T12:00:00Z"),
        ("two-sites.csv", "where", {"Site": "North"}),
        ("two-value-columns.csv", "value_column", "B"),
        ("header-longer-than-rows.csv", "column_names", ["Time", "Level", *TAGS]),
        ("other-epoch.csv", "time_start", "1904-01-01T00:00:00Z"),
        ("quality-unknown-codes.csv", "good_quality", [3]),
    ):
        (path,) = shared("exports").glob(f"*/unclear/{name}")
        with pytest.raises(InputError, match=rf"input\.{key} = "):
            good_readings(path)
        assert good_readings(path, **{key: value}) == clean
    for name, cause in (("unit-column.csv", "FT-101 is in l/s"), ("unit-unknown.csv", "atm")):
        with pytest.raises(InputError, match=cause):
            good_readings(shared("exports", "more", "unclear", name))
