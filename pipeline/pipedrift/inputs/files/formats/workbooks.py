"""Excel workbooks.

calamine loads a whole sheet into memory, as a full rectangle. So an .xlsx sheet is cut into slabs
of rows, and each slab is parsed as a small workbook of its own.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pipedrift.config.connections.limits import Limits
from pipedrift.errors import InputError
from pipedrift.inputs.files.formats.containers import readable
from pipedrift.inputs.files.formats.grid import RowGrid
from pipedrift.inputs.files.formats.stream import check_expansion

_FIRST_SLAB_BYTES = 2**20  # enough for the layout
_SLAB_BYTES = 2**23
_MAX_SLAB_CELLS = 4_000_000  # of the rectangle, at 32 bytes each
_MAX_TEXT_BYTES = 2**27  # of the workbook's shared texts, which every slab needs
_MAX_ROWS = 2**20  # Excel's own limit
_SHEET_DATA = re.compile(rb"<((?:\w+:)?)sheetData[^>]*>")
_ROW_NUMBER = re.compile(rb'<(?:\w+:)?row [^>]*?\br="(\d+)"')
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,})\d')


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()))


def old_sheets(path: Path, name: str, stem: str) -> list[tuple[str, RowGrid]]:
    """Each sheet of an .xls file, with its title. The format has at most 65,536 rows."""
    from python_calamine import CalamineWorkbook

    kind = ".xls workbook; if it is encrypted, save it without a password"
    with readable(name, kind):
        book = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))

    @lru_cache(maxsize=1)
    def cells(title: str) -> list[list[Any]]:
        with readable(name, kind):
            return book.get_sheet_by_name(title).to_python(skip_empty_area=False)

    def rows(title: str, skipped: int) -> Sequence[Sequence[Any]]:
        return cells(title)[skipped:]

    return _named(name, stem, {title: partial(rows, title) for title in book.sheet_names})


def sheets(path: Path, name: str, stem: str, limits: Limits) -> list[tuple[str, RowGrid]]:
    """Each sheet of an .xlsx file, with its title."""
    with readable(name, ".xlsx workbook"), zipfile.ZipFile(path) as archive:
        sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        check_expansion(name, path.stat().st_size, sum(sizes.values()), limits)
        if "xl/workbook.xml" not in sizes:
            raise InputError(f"{name}: save this workbook as .xlsx or CSV")
        common = [each for each in sizes if re.search(r"workbook|styles|strings|rels", each, re.I)]
        common = [each for each in common if "worksheets/" not in each]
        if sum(sizes[each] for each in common) > _MAX_TEXT_BYTES:
            raise InputError(f"{name}: holds over {_MAX_TEXT_BYTES:,} bytes of text; save as CSV")
        book = _Book(path, name, {each: archive.read(each) for each in common})
        return _named(name, stem, {t: partial(book.rows, t, part) for t, part in book.parts()})


def _named(name: str, stem: str, rows: dict[str, Any]) -> list[tuple[str, RowGrid]]:
    if len(rows) == 1:
        return [(title, RowGrid(name, stem, each)) for title, each in rows.items()]
    return [(t, RowGrid(f"{name}, sheet {t!r}", t, each)) for t, each in rows.items()]


class _Book:
    def __init__(self, path: Path, name: str, common: dict[str, bytes]) -> None:
        self._path, self._name, self._common = path, name, common

    def parts(self) -> Iterator[tuple[str, str]]:
        """The title of each worksheet, and where the archive has it."""
        relations = ElementTree.fromstring(self._common["xl/_rels/workbook.xml.rels"])
        targets = {
            each.get("Id"): posixpath.join("/xl", each.get("Target", "")).lstrip("/")
            for each in relations
            if each.get("Type", "").endswith("/worksheet")
        }
        for sheet in ElementTree.fromstring(self._common["xl/workbook.xml"]).iterfind(
            ".//{*}sheet"
        ):
            key = next((value for name, value in sheet.items() if name.endswith("}id")), None)
            if key in targets:
                yield sheet.get("name", ""), targets[key]

    def rows(self, title: str, part: str, skipped: int) -> Iterator[Sequence[Any]]:
        """Includes empty rows, so that messages give Excel's row numbers."""
        done = 0
        for opening, slab, closing in self._slabs(part):
            span = _row_span(slab)
            if span and span[1] <= skipped:
                done = span[1]
                continue
            with readable(self._name, ".xlsx workbook"):
                start, rows = self._parse(title, part, opening + slab + closing)
            gap = max(start - done, 0) if span else start
            yield from islice(chain(repeat((), gap), rows), max(skipped - done, 0), None)
            done += gap + len(rows)

    def _parse(self, title: str, part: str, xml: bytes) -> tuple[int, list[list[Any]]]:
        from python_calamine import CalamineWorkbook

        small = io.BytesIO()
        with zipfile.ZipFile(small, "w") as archive:
            for name, data in self._common.items():
                archive.writestr(name, data)
            # calamine gives #N/A as an empty cell, but it is a bad reading.
            archive.writestr(part, xml.replace(b' t="e"', b' t="str"'))
        small.seek(0)
        sheet = CalamineWorkbook.from_filelike(small).get_sheet_by_name(title)
        row, column = sheet.start or (0, 0)
        rows: list[list[Any]] = sheet.to_python()
        return row, [[None] * column + each for each in rows] if column else rows

    def _slabs(self, part: str) -> Iterator[tuple[bytes, bytes, bytes]]:
        """Runs of whole rows, between the XML that makes a sheet of them."""
        with readable(self._name, ".xlsx workbook"):
            archive = zipfile.ZipFile(self._path)
            file = archive.open(part)
            data = file.read(_FIRST_SLAB_BYTES)
        with archive, file:
            if not (match := _SHEET_DATA.search(data)) or match[0].endswith(b"/>"):
                return
            # calamine would allocate the declared dimensions.
            opening = re.sub(rb"<(\w+:)?dimension [^>]*/>", b"", data[: match.end()])
            closing = b"</%bsheetData></%bworksheet>" % (match[1], match[1])
            end_of_row, data = b"</%brow>" % match[1], data[match.end() :]
            while True:
                if (cut := data.rfind(end_of_row)) >= 0:
                    slab, data = data[: cut + len(end_of_row)], data[cut + len(end_of_row) :]
                    for piece in self._small_rectangles(slab, end_of_row):
                        yield opening, piece, closing
                with readable(self._name, ".xlsx workbook"):
                    more = file.read(_SLAB_BYTES)
                if b"</%bsheetData>" % match[1] in data:
                    return
                if not more:
                    raise InputError(f"{self._name}: not a readable .xlsx workbook (cut short)")
                if len(data) > _SLAB_BYTES:
                    raise InputError(f"{self._name}: a row is longer than {_SLAB_BYTES:,} bytes")
                data += more

    def _small_rectangles(self, slab: bytes, end_of_row: bytes) -> Iterator[bytes]:
        """Halve a slab until a stray cell far to the right or below costs little."""
        first, last = _row_span(slab) or (1, slab.count(end_of_row))
        if not first <= last <= _MAX_ROWS:
            raise InputError(f"{self._name}: not a readable .xlsx workbook (row {last})")
        letters = max(set(_FAR_COLUMN.findall(slab)), key=lambda x: (len(x), x), default=b"Z")
        width = sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters[:5])))
        if (last - first + 1) * width <= _MAX_SLAB_CELLS:
            yield slab
            return
        cut = max(slab.rfind(end_of_row, 0, len(slab) // 2), slab.find(end_of_row))
        if (cut := cut + len(end_of_row)) == len(slab):
            if width > _MAX_SLAB_CELLS // 200:
                raise InputError(f"{self._name}: not a readable .xlsx workbook (row {last})")
            yield slab
            return
        yield from self._small_rectangles(slab[:cut], end_of_row)
        yield from self._small_rectangles(slab[cut:], end_of_row)


def _row_span(slab: bytes) -> tuple[int, int] | None:
    """The first and last row's number, from 1. Some writers number no row."""
    numbers = [int(each) for each in _ROW_NUMBER.findall(slab)]
    return (min(numbers), max(numbers)) if numbers else None
