"""Read a table's cells in blocks, and convert its value columns to numbers."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from pipedrift.config.units import find_unit
from pipedrift.errors import InputError
from pipedrift.hydraulics.types import Floats
from pipedrift.inputs.files.cross_checks import SAME_VALUE
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.arrays import Mask, as_text, filled, mask_of, only, pc
from pipedrift.inputs.files.formats.grid import Block, CellGrid, Expected, distinct
from pipedrift.inputs.files.layout import ColumnLayout, ValueColumn
from pipedrift.inputs.files.layout.header import Column
from pipedrift.inputs.files.layout.time_columns import TimeSource
from pipedrift.inputs.files.rows.numbers import ABSENT, Numbers, tidy
from pipedrift.inputs.quality import state_reading
from pipedrift.inputs.stated_units import StatedUnits
from pipedrift.inputs.titles import fold
from pipedrift.notation.numbers import WITH_UNIT, decimal_shown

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
        options, self._tags = extraction.options, extraction.tags.names
        self.units = StatedUnits(grid.name, extraction.sensor_of, options.units)
        self.states: set[str] = set()  # texts found in place of a number
        self._state_tags = [extraction.tags.index[tag] for tag in extraction.state_tags]
        columns = [each.column for each in layout.values]
        shown = decimal_shown(c for column in columns for c in column.cells if grid.separator)
        decimal = options.decimal or shown or (earlier.numbers.decimal if earlier else None)
        self.numbers: Numbers = Numbers(
            grid.name, decimal, grid.separator, partial(self.scan, columns)
        )

    def blocks(self) -> Iterator[Block]:
        """With every column that the values, their times and their side columns need."""
        layout, plain = self._layout, self.numbers.decimal == "."
        wanted: dict[Column, Expected] = {}
        for each in self._wanted:
            zone = each.time.zone_column if each.time else None
            labels = [*each.tag, *(side.column for side in each.beside), zone]
            wanted |= dict.fromkeys(filter(None, labels), "label")
        wanted |= dict.fromkeys((column for column, _ in layout.filters), "label")
        for each in self._wanted:
            for column in (each.column, *each.alternatives):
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

    def values(self, block: Block, each: ValueColumn, rows: Mask, tags: Any) -> Floats:
        """Only `rows` need make sense. `tags` is one tag's number, or one for each row."""
        values = self._numbers(block, each.column, rows, tags)
        for alternative in each.alternatives:
            other = self._numbers(block, alternative, rows, tags)
            both = np.flatnonzero(rows & np.isfinite(values) & np.isfinite(other))
            differ = np.abs(values[both] - other[both]) > SAME_VALUE * np.abs(values[both])
            if differ.any():
                raise self._disagreement(block, each, alternative, int(both[differ][0]))
            values = np.where(np.isfinite(other) | (values == ABSENT), other, values)
        return values

    def _numbers(self, block: Block, column: Column, rows: Mask, tags: Any) -> Floats:
        cells = block.columns[column.index]
        if not pa.types.is_string(cells.type):
            return self.numbers.read(cells, block.line)
        values = self.numbers.read(cells if rows.all() else only(cells, rows), block.line)
        if self._state_tags and (said := np.isnan(values) & np.isin(tags, self._state_tags)).any():
            words, index = distinct(tidy(only(cells, said)))
            values[said] = np.array(list(map(state_reading, words)))[index[said]]
        if (text := np.isnan(values)).any():
            parts = pc.extract_regex(tidy(only(cells, text)), WITH_UNIT)
            units, index = distinct(parts.field("unit"))
            is_unit = np.array([column.has_units or bool(find_unit(unit)) for unit in units])
            if (found := is_unit[index] & filled(parts)).any():
                pairs = np.where(found, tags * len(units) + index.astype(np.int64), -1)
                for pair, row in zip(*np.unique(pairs, return_index=True), strict=True):
                    if pair >= 0:
                        tag, unit = divmod(int(pair), len(units))
                        self.units.check(self._tags[tag], units[unit], line=block.line + int(row))
                numbers = only(parts.field("number"), found)
                values[found] = self.numbers.read(numbers, block.line)[found]
            states = distinct(only(cells, np.isnan(values)))[0]
            self.states.update(filter(None, states[: 20 * (len(self.states) < 20)]))
        return values

    def _disagreement(
        self, block: Block, each: ValueColumn, alternative: Column, row: int
    ) -> InputError:
        cells, first = block.cells(row), each.column
        place = f"{self._grid.name}, line {block.line + row}"
        differ = f"differ ({cells[first.index]} and {cells[alternative.index]})"
        if fold(first.text) == fold(alternative.text):
            return InputError(
                f"{place}: columns {first.index + 1} and {alternative.index + 1} are both "
                f"{each.name or first.text}, and {differ}; leave one out, as in "
                f"input.ignore_columns = [{alternative.index + 1}]"
            )
        return InputError(
            f"{place}: {first} and {alternative} could both hold the values, and {differ}; name "
            f"the right one, as in input.value_column = {first.key} or {alternative.key}"
        )

    def _blocks(self, wanted: Mapping[Column, Expected]) -> Iterator[Block]:
        header = self._layout.header
        indices = {column.index: expected for column, expected in wanted.items()}
        last = {c.index: pa.nulls(1, pa.string()) for c in self._layout.written_once if c in wanted}
        indices |= dict.fromkeys(last, "text")
        for block in self._grid.blocks(header.first_row, len(header.columns), indices):
            for n in last:
                column = pc.utf8_trim_whitespace(as_text(block.columns[n]))
                column = only(column, mask_of(pc.not_equal(column, "")))
                column = pc.fill_null_forward(pa.concat_arrays([last[n], column]))
                block.columns[n], last[n] = column[1:], column[-1:]
            yield block


def _expected_time(source: TimeSource) -> Expected:
    cells = source.lead.cells
    if source.form == "counted" and not source.parts and "," not in "".join(cells):
        return "number"
    if source.form == "written" and len(source.every) == 1 and (iso := _ISO.fullmatch(cells[0])):
        return "utc time" if iso[3] else "local time"
    return "text"
