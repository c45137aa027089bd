"""Read a grid's columns under its conventions, which the whole grid settles."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import numpy as np
import pyarrow as pa

from pipedrift.errors import InputError
from pipedrift.hydraulics.types import Floats
from pipedrift.inputs.files.cross_checks import SAME_VALUE
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.arrays import Mask, only
from pipedrift.inputs.files.formats.grid import Block, CellGrid, Expected, distinct
from pipedrift.inputs.files.layout import ColumnLayout, ValueColumn
from pipedrift.inputs.files.layout.header import Column
from pipedrift.inputs.files.layout.time_columns import TimeSource
from pipedrift.inputs.files.rows.marks import Marks, UnclearMarks
from pipedrift.inputs.files.rows.numbers import ABSENT, Numbers, decimal_shown
from pipedrift.inputs.titles import fold

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,3})?)?(Z|[-+]\d\d:?\d\d)?")


class Cells:
    """The values of the `wanted` columns. `earlier` read the table above, in the same file."""

    def __init__(
        self,
        grid: CellGrid,
        layout: ColumnLayout,
        wanted: list[ValueColumn],
        extraction: Extraction,
        earlier: "Cells | None" = None,
    ) -> None:
        self._grid, self._layout, self._wanted = grid, layout, wanted
        options = extraction.options
        columns = [each.column for each in layout.values]
        shown = decimal_shown(c for column in columns for c in column.cells if grid.separator)
        decimal = options.decimal or shown or (earlier.numbers.decimal if earlier else None)
        self.numbers: Numbers = Numbers(
            grid.name, decimal, grid.separator, partial(self.scan, columns)
        )
        # The user's good marks are those of the likeliest column, where a value has several.
        first = {each.qualities[0] for each in wanted if each.qualities}
        self.marks = {
            column: Marks(
                grid.name,
                column,
                options.good_quality if column in first or options.quality_column else None,
                partial(self.scan, [column]),
            )
            for column in dict.fromkeys(column for each in wanted for column in each.qualities)
        }
        self._bad: tuple[Block | None, dict[Column, Mask]] = None, {}

    def blocks(self) -> Iterator[Block]:
        """With every column that the values, their times and the labels need."""
        layout, plain = self._layout, self.numbers.decimal == "."
        wanted: dict[Column, Expected] = dict.fromkeys(layout.labels, "label")
        for each in self._wanted:
            labels = [*each.tag, *each.qualities, each.unit_column]
            labels += [each.time.zone_column] if each.time else []
            wanted |= dict.fromkeys(filter(None, labels), "label")
        wanted |= dict.fromkeys((column for column, _ in layout.filters), "label")
        for each in self._wanted:
            for column in (each.column, *each.rivals):
                # Whole numbers prove no decimal mark, but between commas it is the point.
                number = plain or (self.numbers.decimal is None and self._grid.separator is None)
                wanted[column] = "number" if number else "text"
        for source in {each.time for each in self._wanted if each.time}:
            wanted |= dict.fromkeys(source.every, _expected_time(source))
        return self._blocks(wanted)

    def scan(self, columns: Iterable[Column]) -> Iterator[pa.Array]:
        """These columns' cells, from the first row to the last."""
        for block in self.scan_together(columns):
            yield from block.columns.values()

    def scan_together(self, columns: Iterable[Column]) -> Iterator[Block]:
        return self._blocks(dict.fromkeys(columns, "text"))

    def kept(self, block: Block) -> Mask:
        """The rows that pass `input.where`."""
        rows = np.ones(block.rows, bool)
        for column, wanted in self._layout.filters:
            texts, index = distinct(block.columns[column.index])
            rows &= np.array([fold(text) in wanted for text in texts], bool)[index]
        return rows

    def values(self, block: Block, each: ValueColumn, rows: Mask) -> Floats:
        """NaN where the quality is not good. Only `rows` need make sense."""
        values = self._numbers(block, each.column, rows)
        for rival in each.rivals:
            other = self._numbers(block, rival, rows)
            both = np.flatnonzero(rows & np.isfinite(values) & np.isfinite(other))
            differ = np.abs(values[both] - other[both]) > SAME_VALUE * np.abs(values[both])
            if differ.any():
                raise self._disagreement(block, each, rival, int(both[differ][0]))
            values = np.where(np.isfinite(other) | (values == ABSENT), other, values)
        for column in each.qualities:
            try:
                values[self._bad_rows(block, column, rows)] = np.nan
            except UnclearMarks:
                # A further column with marks of its own kind adds nothing to a clear first one.
                if column is each.qualities[0] or self.marks[each.qualities[0]].only_states:
                    raise
                column.use = "marks of an unknown kind"
        return values

    def _bad_rows(self, block: Block, column: Column, rows: Mask) -> Mask:
        if self._bad[0] is not block:
            self._bad = block, {}
        if column not in self._bad[1]:
            self._bad[1][column] = self.marks[column].bad_rows(block.columns[column.index], rows)
        return self._bad[1][column]

    def _numbers(self, block: Block, column: Column, rows: Mask) -> Floats:
        cells = block.columns[column.index]
        if pa.types.is_string(cells.type) and not rows.all():
            cells = only(cells, rows)
        return self.numbers.read(cells, block.line)

    def _disagreement(self, block: Block, each: ValueColumn, rival: Column, row: int) -> InputError:
        cells, first = block.cells(row), each.column
        place = f"{self._grid.name}, line {block.line + row}"
        differ = f"differ ({cells[first.index]} and {cells[rival.index]})"
        if fold(first.text) == fold(rival.text):
            return InputError(
                f"{place}: columns {first.index + 1} and {rival.index + 1} are both "
                f"{each.name or first.text}, and {differ}; leave one out, as in "
                f"input.ignore_columns = [{rival.index + 1}]"
            )
        return InputError(
            f"{place}: {first} and {rival} could both hold the values, and {differ}; name the "
            f"right one, as in input.value_column = {first.key} or {rival.key}"
        )

    def _blocks(self, wanted: Mapping[Column, Expected]) -> Iterator[Block]:
        heading = self._layout.heading
        indices = {column.index: expected for column, expected in wanted.items()}
        return self._grid.blocks(heading.first_row, len(heading.columns), indices)


def _expected_time(source: TimeSource) -> Expected:
    cells = source.lead.cells
    if source.form == "counted" and not source.parts and "," not in "".join(cells):
        return "number"
    if source.form == "written" and len(source.every) == 1 and (iso := _ISO.fullmatch(cells[0])):
        return "utc time" if iso[3] else "local time"
    return "text"
