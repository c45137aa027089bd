"""Each cell lands under its title, by count or by position, or its line is an error."""

import gzip
import json
import random
import tracemalloc

import pyarrow as pa
import pytest

from pipedrift.errors import InputError
from pipedrift.inputs.files.formats.arrays import as_text
from pipedrift.offline.simulation.line import TAGS
from tests.support.exports import UNITS, csv_text, expected, read, truth

TIMES = truth()[0]
# As real readings do, these stay near their own levels.
VALUES = [[round(x + n / 100, 2) for x in (20.7, 5.3, 1325.1, 1000.7, 6.2)] for n in range(24)]
STAMPS = [f"{moment:%Y-%m-%d %H:%M:%S}" for moment in TIMES]
ALL = expected(TIMES, VALUES)
ROWS = [[stamp, *values] for stamp, values in zip(STAMPS, VALUES, strict=True)]


@pytest.fixture
def export(tmp_path):
    def export(text, name="export.txt"):
        (tmp_path / name).write_text(text, "utf-8")
        return read(tmp_path / name, timezone="UTC")

    return export


def without(blanks):
    """The rows and their readings, less those at these rows and tags."""
    rows = [
        [r[0], *("" if (n, k) in blanks else v for k, v in enumerate(r[1:]))]
        for n, r in enumerate(ROWS)
    ]
    gone = {(k, round(TIMES[n].timestamp() * 1000)) for n, k in blanks}
    return rows, {key: value for key, value in ALL.items() if key not in gone}


@pytest.mark.parametrize("seed", range(60))
def test_blank_cells_between_spaces_keep_their_place(export, seed):
    rng = random.Random(seed)
    blanks = {(rng.randrange(24), rng.randrange(5)) for _ in range(rng.choice([0, 3, 30]))}
    if rng.random() < 0.3:
        blanks |= {(n, seed % 5) for n in range(24)}
    rows, readings = without(blanks)
    titles = rng.choice([TAGS, [f"{tag} [{UNITS[tag]}]" for tag in TAGS]])
    time, align = rng.choice(["Time", "Päivä      Aika", "Date Time"]), rng.choice("<>")
    lines = [
        f"{row[0]:21}" + "".join(f"{cell!s:{align}16}" for cell in row[1:])
        for row in [[time, *titles], *rows]
    ]
    text = "".join(line.rstrip() + "\n" for line in rng.choice([[], ["Daily report", ""]]) + lines)
    assert export(text) == readings


def test_a_clock_between_spaces_keeps_its_half_of_the_day(export):
    rows = [[f"{t:%m/%d/%Y}", f"{t:%I:%M %p}", *v] for t, v in zip(TIMES, VALUES, strict=True)]
    lines = ("".join(f"{cell!s:12}" for cell in row) for row in [["Date", "Time", *TAGS], *rows])
    assert export("\n".join(lines)) == ALL


@pytest.mark.parametrize("blank", ["nan", "NaN", "NA"])
def test_a_placeholder_between_spaces_is_an_empty_cell_and_no_bad_reading(export, blank):
    rows, readings = without({(0, 0), (5, 4), (9, 2), (9, 3)})
    lines = (" ".join(str(cell) or blank for cell in row) for row in [["Time", *TAGS], *rows])
    assert export("\n".join(lines)) == readings


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("lost", range(4))
def test_a_row_that_has_lost_a_cell_is_an_error(export, separator, lost):
    rows = [["Time", *TAGS], *(list(row) for row in ROWS)]
    del rows[9][1 + lost]
    with pytest.raises(InputError, match="line 10: 5 cells under 6 columns"):
        export("".join(separator.join(map(str, row)) + "\n" for row in rows))


def test_empty_cells_at_the_end_of_a_row_may_be_left_out(export):
    rows, readings = without({(0, 4), (5, 4), (9, 3), (9, 4)})
    lines = csv_text([["Time", *TAGS], *rows]).splitlines()
    assert export("".join(line.rstrip(",") + "\n" for line in lines)) == readings


def cells(row, form):
    return "".join(form.format(cell) for cell in row)


RECORDS = {tag: [{"t": row[0], "v": row[1 + k]} for row in ROWS] for k, tag in enumerate(TAGS)}
DOCUMENTS = {
    "HTML": "<html><head><style>td {}</style></head><body><h1>Trend</h1><table>"
    + "".join(f"<tr>{cells(row, '<td><b>{}</b>')}" for row in [["Time", *TAGS], *ROWS]),
    "a spreadsheet's XML": '<?xml version="1.0"?><Workbook><Worksheet><Table>'
    + f"<Row>{cells(['Time', 'Spare', *TAGS], '<Cell><Data>{}</Data></Cell>')}</Row>"
    + "".join(
        f'<Row><Cell><Data>{time}</Data></Cell><Cell ss:Index="3"><Data>{first}</Data></Cell>'
        f"{cells(rest, '<Cell><Data>{}</Data></Cell>')}</Row>"
        for time, first, *rest in ROWS
    ),
    "arrays under their tags": json.dumps({"data": RECORDS}, indent=1),
    "series with a name": json.dumps(
        {"time": STAMPS[0], "series": [{"name": tag, "points": RECORDS[tag]} for tag in TAGS]}
    ),
    "objects within lines": "\n".join(
        json.dumps({"time": row[0], "fields": dict(zip(TAGS, row[1:], strict=True))})
        for row in ROWS
    ),
    "one long line": json.dumps(
        [dict(zip(["time", *TAGS], row, strict=True)) | {"pad": "x" * 50_000} for row in ROWS]
    ),
}


@pytest.mark.parametrize("case", DOCUMENTS)
def test_a_document_gives_its_table(export, case):
    assert export(DOCUMENTS[case], "export.xls") == ALL


@pytest.mark.parametrize("above", ["", csv_text([["Time", *TAGS], *ROWS])], ids=["alone", "below"])
def test_packed_blank_lines_take_little_memory(tmp_path, above):
    (tmp_path / "a.gz").write_bytes(gzip.compress(above.encode() + b"\n" * 10**8))
    tracemalloc.start()
    with pytest.raises(InputError, match=r"a\.gz"):
        read(tmp_path / "a.gz", timezone="UTC", limits={"expanded_bytes": 3 * 10**7})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8


def test_a_time_is_written_without_arrows_zone_database():
    column = pa.array([1_750_000_000_000, None]).view(pa.timestamp("ms", "No/Such_Zone"))
    assert as_text(column).to_pylist() == ["2025-06-15 15:06:40.000Z", None]
