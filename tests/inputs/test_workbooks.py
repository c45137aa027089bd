"""A sheet is read in slabs, which must add up to the whole."""

import zipfile

import openpyxl
import pytest

from pipedrift.errors import InputError
from pipedrift.inputs.files.formats import workbooks
from pipedrift.offline.simulation.line import TAGS
from tests.support.exports import expected, read, truth

TIMES, VALUES = truth()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rows(shift=0):
    body = (
        [None, moment.replace(tzinfo=None), *(value + shift for value in values)]
        for moment, values in zip(TIMES, VALUES, strict=True)
    )
    return [[], [], [None, "Time", *TAGS], *body]


def test_slabs_keep_every_row_and_its_number(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "_FIRST_SLAB_BYTES", 1200)
    monkeypatch.setattr(workbooks, "_SLAB_BYTES", 700)
    spaced = [each for row in rows() for each in (row, [], [])]
    assert read(workbook(tmp_path / "a.xlsx", Data=spaced), timezone="UTC") == expected(*truth())
    spaced[60][2] = "5 psi"
    with pytest.raises(InputError, match="line 61: PT-101 is in psi"):
        read(workbook(tmp_path / "a.xlsx", Data=spaced), timezone="UTC")


def test_an_error_cell_is_a_bad_reading(tmp_path):
    table = rows()
    table[5][2] = "#N/A"
    found = read(workbook(tmp_path / "a.xlsx", Data=table), timezone="UTC")
    assert found == expected(*truth()) | {(0, TIMES[2].timestamp() * 1000): None}


def test_a_stray_cell_in_the_far_corner_costs_no_rectangle(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", Data=rows()))
    book.active["XFD200000"] = " "
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx", timezone="UTC") == expected(*truth())


def test_notes_state_the_zone_and_a_key_chooses_among_sheets(tmp_path):
    notes = [["Tags", *TAGS], ["Time zone", "UTC"]]
    path = workbook(tmp_path / "a.xlsx", Raw=rows(1), Checked=rows(), Info=notes)
    with pytest.raises(InputError, match=r"conflicting values.*input\.sheet"):
        read(path, timezone="Asia/Tokyo")
    for sheet in ("checked", 2):
        assert read(path, timezone="Asia/Tokyo", sheet=sheet) == expected(*truth())
    with pytest.raises(InputError, match=r"names the sheet 'Data'.*Raw, Checked, Info"):
        read(path, sheet="Data")


def test_a_damaged_workbook_is_named(tmp_path):
    with zipfile.ZipFile(workbook(tmp_path / "a.xlsx", Data=rows())) as whole:
        parts = {name: whole.read(name) for name in whole.namelist()}
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as cut:
        for name, data in parts.items():
            cut.writestr(name, data[: len(data) // 2] if "sheet1" in name else data)
    with pytest.raises(InputError, match=r"b\.xlsx: not a readable"):
        read(tmp_path / "b.xlsx", timezone="UTC")
