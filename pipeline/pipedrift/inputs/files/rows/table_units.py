"""Check the units that a table states: in its titles, or else in the lines above or below it."""

from collections.abc import Sequence

from pipedrift.inputs.files.layout import ColumnLayout, ValueColumn
from pipedrift.inputs.files.layout.header import is_unit_row, legend_of
from pipedrift.inputs.files.layout.side_columns import holds_units
from pipedrift.inputs.stated_units import StatedUnits, units_in_lines
from pipedrift.inputs.titles import Tags


class TableUnits:
    """A tag that has a column of units beside it is left to that column's `SideTally`."""

    def __init__(self, units: StatedUnits, tags: Tags, layout: ColumnLayout) -> None:
        self._units, self._tags = units, tags
        self._above = self._statements(layout.header.lines)
        sides = {side for each in layout.values for side in each.beside}
        self._unit_columns = {s for s in sides if holds_units(s.column, s.column.cells, 1)}
        self._without_unit: dict[int, ValueColumn] = {}

    def check(self, tag: int, stated: str | None, values: ValueColumn) -> None:
        """`stated` is the unit in the tag's title."""
        if stated:
            self._units.check(self._tags.names[tag], stated)
        elif self._unit_columns.isdisjoint(values.beside):
            self._without_unit[tag] = values
            self._check_lines(tag, self._above)

    def check_below(self, lines: Sequence[list[str]]) -> None:
        """Check the remarks among the rows and under them."""
        below, rows = self._statements(lines), list(filter(is_unit_row, lines))
        for tag, values in self._without_unit.items():
            self._check_lines(tag, below)
            at = values.column.index
            for row in (row for row in rows if at < len(row) and not values.tag):
                self._units.check(self._tags.names[tag], row[at].strip("[]() "), own=False)

    def _statements(self, lines: Sequence[list[str]]) -> dict[int | None, list[str]]:
        """The units stated for each tag by name, and under None those stated for all."""
        legends = filter(None, (legend_of(row, self._tags) for row in lines))
        return {None: units_in_lines(lines), **dict(legends)}

    def _check_lines(self, tag: int, statements: dict[int | None, list[str]]) -> None:
        self._units.check_lines(self._tags.names[tag], statements.get(tag, statements[None]))
