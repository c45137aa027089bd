"""Exports give exactly the readings that were written, or a message that names the cause."""

import csv
import gzip
import io
import json
import lzma
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipedrift import load_settings
from pipedrift.errors import InputError
from pipedrift.inputs.files import read_exports, spool
from pipedrift.inputs.intake import Intake
from pipedrift.offline.simulation.line import TAGS, Line
from tests.support.exports import BERLIN, STARTS, UNITS, expected, read, truth

TIME_FORMS = {
    "utc": lambda t: t.strftime("%Y-%m-%dT%H:%M:%SZ"),
    "offset": lambda t: t.astimezone(BERLIN).isoformat(timespec="milliseconds"),
    "seconds": lambda t: f"{t.timestamp():.0f}",
    "nanoseconds": lambda t: f"{t.timestamp():.0f}000000000",
}
LOCAL_FORMS = {
    "iso": "%Y-%m-%d %H:%M:%S",
    "german": "%d.%m.%Y %H:%M",
    "british": "%d/%m/%y %H:%M:%S",
    "american": "%m/%d/%Y %I:%M:%S %p",
    "pi": "%d-%b-%y %H:%M:%S",
    "spelt": "%B %d, %Y %H:%M",
    "serial": None,
}


def time_text(moment, form, decimal):
    if form in TIME_FORMS:
        return TIME_FORMS[form](moment)
    local = moment.astimezone(BERLIN).replace(tzinfo=None)
    if LOCAL_FORMS[form]:
        return local.strftime(LOCAL_FORMS[form])
    return f"{(local - datetime(1899, 12, 30)) / timedelta(days=1):.8f}".replace(".", decimal)


@settings(max_examples=250)
@given(data=st.data())
def test_random_dialects_are_read_back(tmp_path, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    start, form, decimal = pick(*STARTS), pick(*TIME_FORMS, *LOCAL_FORMS), pick(".", ",")
    grouping, case = pick("", ","), pick(str, str.lower, " {} ".format)
    times, values = truth(start, data.draw(st.integers(0, 99)))
    values[5][1] = None
    state = pick("Bad Input", "I/O Timeout", "#N/A", "NaN")

    def number(value):
        swap = str.maketrans(",.", ".,") if decimal == "," else {}
        return state if value is None else f"{value:{grouping}.2f}".translate(swap)

    stamps, layout = [time_text(t, form, decimal) for t in times], pick("wide", "long", "by tag")
    if layout == "wide":
        style = pick("plain", "bracketed", "row")
        head = [["Timestamp", *(case(t) + f" [{UNITS[t]}]" * (style == "bracketed") for t in TAGS)]]
        head += [["", *UNITS.values()]] * (style == "row")
        rows = [[stamp, *map(number, row)] for stamp, row in zip(stamps, values, strict=True)]
    else:
        head = [list(map(case, pick(("time", "tag", "value"), ("DateTime", "TagName", "Value"))))]
        rows = [
            [stamps[m], tag, number(values[m][n])] for m in range(24) for n, tag in enumerate(TAGS)
        ]
        rows.sort(key=lambda row: row[1] * (layout == "by tag"))
        if pick(False, True):
            head[0].append("Quality")
            rows = [[*r[:2], number(1), "Bad"] if r[2] == state else [*r, "Good"] for r in rows]
    order = pick("forward", "backward", "shuffled")
    if order == "backward":
        rows.reverse()
    elif order == "shuffled" and (form in TIME_FORMS or start != STARTS[2]):
        np.random.default_rng(0).shuffle(rows)
    rows.insert(9, pick([], [""] * len(rows[0]), ["# a remark"]))
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick(",", ";", "\t", "|"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        lineterminator=pick("\n", "\r\n"),
    ).writerows([*pick([], [["Trend Süd"], []], [["# exported"]]), *head, *rows])
    encoded = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    (tmp_path / "export").write_bytes(pick(bytes, gzip.compress, lzma.compress)(encoded))
    assert read(tmp_path / "export", timezone="Europe/Berlin") == expected(times, values)


def frame():
    times, values = truth()
    return pd.DataFrame(values, pd.Index(times, name="time"), TAGS)


def test_typed_containers_and_frames(tmp_path):
    table, long = frame(), frame().melt(var_name="tag", ignore_index=False).reset_index()
    table.to_parquet(tmp_path / "wide.parquet")
    long.to_parquet(tmp_path / "long.parquet")
    long.to_json(tmp_path / "long.jsonl", orient="records", lines=True, date_format="iso")
    long.to_json(tmp_path / "array.json", orient="records", indent=2, date_format="iso")
    table.tz_localize(None).to_excel(tmp_path / "book.xlsx", startrow=2)
    for source in (table, long, *tmp_path.iterdir()):
        assert read(source, timezone="UTC") == expected(*truth())


def test_files_may_overlap_and_split_the_tags(tmp_path):
    table = frame()
    table.iloc[10:, :2].to_csv(tmp_path / "a.csv")
    table.iloc[:15, :2].to_csv(tmp_path / "b.csv.gz")
    for tag in TAGS[2:]:
        table[tag].to_csv(tmp_path / f"{tag}.csv", header=False)
    assert read(tmp_path) == expected(*truth())


def test_a_file_sorted_by_tag_comes_in_bounded_batches_in_time_order(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_BATCH_READINGS", 8 * spool._MARK_READINGS)
    rows = 10 * spool._MARK_READINGS
    lines = (f"{1_750_000_000 + n},{tag},1.5\n" for tag in TAGS for n in range(rows))
    (tmp_path / "big.csv").write_text("time,tag,value\n" + "".join(lines))
    configuration = load_settings({"section": [Line().section_table()]})
    batches = list(read_exports([tmp_path / "big.csv"], configuration, Intake()))
    assert sum(map(len, batches)) == 5 * rows
    assert max(map(len, batches)) < 1.5 * rows
    assert all(a.time.max() < b.time.min() for a, b in pairwise(batches))


ROWS = "time,PT-101\n2025-06-01T00:00Z,1.5\n2025-06-01T00:01Z,1.6\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "the file is empty"),
        ("time,PT-101\n", {}, "no rows of readings"),
        (ROWS.replace("PT-101", "PT-999"), {}, "no reading of a configured tag.*PT-999"),
        (ROWS.replace("Z", ""), {}, "line 2.*input.timezone"),
        (ROWS.replace("PT-101", "PT-101 [psi]"), {}, "PT-101 is in psi here"),
        (ROWS.replace("1.", "1,"), {}, "decimal comma"),
        (ROWS.replace("1.6", "1.6 psi"), {}, "line 3: PT-101 is in psi"),
        ("time;PT-101\n2025-06-01T00:00Z;1,234\n2025-06-01T00:01Z;1,235\n", {}, "input.decimal"),
        ("time,PT-101\n01/02/2025 10:00,1\n01/02/2025 11:00,2\n", {}, "input.date_order"),
        (
            "time,PT-101\n13/02/2025 10:00,1\n02/14/2025 11:00,2\n",
            {"timezone": "UTC"},
            "use one order throughout",
        ),
        (
            "time,PT-101\n2025-03-30 01:30,1\n2025-03-30 02:30,2\n",
            {"timezone": "Europe/Berlin"},
            "line 3.*does not exist in Europe/Berlin",
        ),
        ("time,tag,value,quality\n2025-06-01T00:00Z,PT-101,1,0\n", {}, "input.good_quality"),
        (ROWS.replace("PT-101", "Pt-101,pt-101").replace(",1.", ",1,1."), {}, "both Pt-101"),
        ('{"time": 1750000000, "PT-101": 1}\n{"time":', {}, "line 2"),
        (ROWS + "x" * 2_000_000, {}, "line 4: longer than limits.line_bytes"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_doubtful_file_is_refused_with_the_setting_that_settles_it(
    tmp_path, text, options, message
):
    (tmp_path / "odd.csv").write_text(text)
    with pytest.raises(InputError, match=f"odd.csv.*{message}"):
        read(tmp_path / "odd.csv", **options)


def test_full_width_digits_are_numbers(tmp_path):
    (tmp_path / "wide.csv").write_text(ROWS.replace("1.5", "１．５"), "utf-8")
    (tmp_path / "plain.csv").write_text(ROWS)
    assert read(tmp_path / "wide.csv") == read(tmp_path / "plain.csv")


def test_a_stray_byte_or_an_error_cell_spoils_nothing_else(tmp_path):
    rows = "FT-101 [m³/h],time,PT-101,note\n#N/A,1750000000,1.5,\n2.5,1750000060,1.6,Süd\n"
    (tmp_path / "a.csv").write_bytes(rows.encode().replace("ü".encode(), b"\xfc"))
    assert sorted(read(tmp_path / "a.csv").values(), key=str) == [1.5, 1.6, 2.5, None]


def test_settings_settle_what_the_file_cannot(tmp_path):
    (tmp_path / "odd.csv").write_text("time;tag;value;quality\n01/02/2025 10:00;PT-101;1,234;0\n")
    options = {"timezone": "UTC", "date_order": "month-first", "decimal": ",", "good_quality": [0]}
    assert read(tmp_path / "odd.csv", **options) == {(0, 1_735_812_000_000): 1.234}


def test_the_order_of_day_and_month_is_settled_from_the_whole_file(tmp_path):
    times = pd.date_range("2025-01-02", "2025-01-13 01:00", freq="5s", tz="UTC")
    lines = "".join(f"{stamp},1.5\n" for stamp in times.strftime("%m/%d/%Y %H:%M:%S"))
    (tmp_path / "long.csv").write_text("time,PT-101\n" + lines)
    found = read(tmp_path / "long.csv", timezone="UTC")
    assert min(found)[1] == times[0].timestamp() * 1000


def test_archives_that_expand_too_far_or_end_too_soon_are_refused(tmp_path):
    packed = gzip.compress((ROWS + ROWS[12:] * 2_000_000).encode())
    (tmp_path / "big.gz").write_bytes(packed)
    with pytest.raises(InputError, match=r"limits\.expansion_ratio"):
        read(tmp_path / "big.gz")
    with pytest.raises(InputError, match=r"limits\.expanded_bytes"):
        read(tmp_path / "big.gz", limits={"expanded_bytes": 10**6})
    (tmp_path / "cut.gz").write_bytes(packed[:5000])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "cut.gz")


def test_what_is_left_out_is_told(tmp_path):
    text = (
        ROWS.replace("\n", ",\n").replace("101,", "101,spare")
        + "2025-06-01T00:02Z,Shutdown\nTotal,3.1\n"
    )
    (tmp_path / "notes.csv").write_text(text)
    read(tmp_path / "notes.csv", intake=(intake := Intake()))
    assert (intake.unknown_tags, intake.skipped) == ({"spare"}, {"rows without a time": 1})
    assert "Shutdown" in " ".join(intake.notes)


SEEDS = [
    frame()[:6].to_csv(),
    frame()[:6].to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "tag\ttime\tvalue\tquality\tunit\n" + "PT-101\t45821.5\t1.5\t192\tbar\n" * 4,
    (json.dumps({"tag": "PT-101", "time": 1_750_000_000, "value": 1.5}) + "\n") * 4,
]
SPLICES = st.one_of(
    st.binary(max_size=4),
    st.text('",;\t\n\r #:-.e09[]{}/', max_size=6).map(str.encode),
    st.sampled_from([b"9" * 30, b"1e999", b"\xff\xfe", b"PK\x03\x04", b"\x1f\x8b", b"time"]),
)


@settings(max_examples=400)
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), SPLICES), max_size=5),
)
def test_a_mangled_file_gives_readings_or_a_message(tmp_path, seed, edits):
    data = seed.encode()
    for place, removed, added in edits:
        at = int(place * len(data))
        data = data[:at] + added + data[at + removed :]
    (tmp_path / "mangled").write_bytes(data)
    try:
        assert all(0 <= tag < 5 for tag, _ in read(tmp_path / "mangled", timezone="Europe/Berlin"))
    except InputError as error:
        assert "mangled" in str(error)
