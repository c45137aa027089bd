"""Split the sources into tables. A new header below the data begins another table."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pipedrift.errors import InputError
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.grid import HEAD_ROWS, LONG_HEAD_ROWS, CellGrid, holds_data
from pipedrift.inputs.files.formats.opening import OpenGrid, grids
from pipedrift.inputs.files.layout import ColumnLayout
from pipedrift.inputs.files.layout.detection import find_layout
from pipedrift.inputs.files.layout.header import NoReadings
from pipedrift.inputs.files.rows.reader import TableReader
from pipedrift.notation import zones

MAX_TABLES = 2000  # in one file; each takes some milliseconds
_MAX_SHORT_TABLES, _MIN_ROWS = 100, 10


def readers(
    sources: Sequence[Any], extraction: Extraction, timed: bool = True
) -> Iterator[tuple[TableReader, Callable[[], float]]]:
    """A reader for each table, and how much of all sources is done.

    The next table is looked for where the reader stopped, so use each before taking the next.
    """
    for found, start, share in grids(sources, extraction):

        def done(found: OpenGrid = found, start: float = start, share: float = share) -> float:
            return start + share * found.share_read()

        for reader in _readers_of(found, extraction, timed):
            yield reader, done


def _readers_of(found: OpenGrid, extraction: Extraction, timed: bool) -> Iterator[TableReader]:
    grid, header_row, earlier = found.grid, extraction.options.header_row or 0, None
    # A zone stated on a sheet of notes applies to the whole workbook.
    notes = (row for other in found.others if _is_notes(other) for row in other.head)
    zone = zones.in_lines(list(notes))
    if header_row > HEAD_ROWS // 2:
        grid = grid.below(0, header_row + HEAD_ROWS)
    for count in range(MAX_TABLES):
        if grid.top < _MIN_ROWS * (count - _MAX_SHORT_TABLES):
            break
        try:
            grid, layout = _layout_of(grid, extraction, timed, zone)
        except NoReadings:
            if earlier is not None:
                footer = [row for row in grid.head if any(row)]
                earlier.times.check_footer(zones.in_lines(footer))
                earlier.units.check_below(footer)
                if footer:
                    extraction.note(grid.name, f"no readings from line {grid.top + 1} on")
                return
            if not found.optional or _names_a_tag(grid, extraction):
                raise
            extraction.note(grid.name, "holds no readings")
            return
        yield (earlier := TableReader(grid, layout, extraction, earlier))
        if earlier.end is None:
            return
        zone = zones.in_lines(layout.header.lines) or zone
        grid = grid.below(earlier.end)
    raise InputError(
        f"{grid.name}, line {grid.top + 1}: the header changes too often; export one table, or "
        "split the file"
    )


def _layout_of(
    grid: CellGrid, extraction: Extraction, timed: bool, zone: str | None
) -> tuple[CellGrid, ColumnLayout]:
    """Also the grid, whose head grows if it shows only a preamble."""
    try:
        return grid, find_layout(grid, extraction, timed, zone)
    except NoReadings:
        if len(grid.head) < HEAD_ROWS:
            raise
    grid = grid.below(grid.top, LONG_HEAD_ROWS)
    return grid, find_layout(grid, extraction, timed, zone)


def _is_notes(grid: CellGrid) -> bool:
    return len(grid.head) < 50 and sum(holds_data(row[:1]) for row in grid.head) < 2


def _names_a_tag(grid: CellGrid, extraction: Extraction) -> bool:
    """A list of tags on a sheet of notes does not count: it has no rows of numbers."""
    cells = (cell for row in grid.head[:20] for cell in row)
    named = any(map(extraction.tags.named_in, (grid.stem, *cells)))
    return named and sum(holds_data(row[:1]) for row in grid.head) > 1
