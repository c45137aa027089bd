"""From one table to readings of the configured tags."""

from collections.abc import Iterator
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pipedrift.config.settings import Settings
from pipedrift.errors import InputError
from pipedrift.inputs.files.cells import Cells, distinct
from pipedrift.inputs.files.layout import Series, TimeColumn, find_layout
from pipedrift.inputs.files.moments import Moments
from pipedrift.inputs.files.names import Tags
from pipedrift.inputs.files.numbers import ABSENT
from pipedrift.inputs.files.spool import Spool
from pipedrift.inputs.files.table import Block, Table, cell_text
from pipedrift.inputs.files.wall_clock import RepeatedHour, to_utc
from pipedrift.inputs.intake import Intake
from pipedrift.inputs.stated_units import check_unit
from pipedrift.notation.text import counted, listing


class TableReader:
    """`series` are those that can hold a configured tag; `tag_of` gives a column's."""

    def __init__(
        self, table: Table, settings: Settings, tags: Tags, intake: Intake, timed: bool = True
    ) -> None:
        self._table, self._settings, self._tags, self._tally = table, settings, tags, intake
        layout = find_layout(table, tags, timed)
        self.tag_of: dict[int, int] = {}
        for each in layout.series:
            if each.tag is None and (tag := tags.find(each.name)) is not None:
                self._claim(each, tag, layout.series)
            elif each.tag is None and each.name:
                intake.note_unknown(each.name)
        self.series = [s for s in layout.series if s.tag is not None or s.value in self.tag_of]
        self.cells = Cells(table, layout, self.series, settings.input)
        self._repeated = RepeatedHour()
        self._checked_units: set[tuple[int, str]] = set()
        self._first_untimed: str | None = None

    def read_into(self, spool: Spool) -> Iterator[None]:
        """Yields after each block, for a progress bar."""
        if not self.series:
            return
        for block in self.cells.blocks():
            for time in dict.fromkeys(each.time for each in self.series if each.time):
                self._read(block, time, [s for s in self.series if s.time == time], spool)
            yield
        resolved, unresolved = self._repeated.resolve()
        spool.add(resolved.time, [resolved.value], resolved.tag, by_row=True)
        if unresolved:
            self._tally.refuse("in the repeated hour of a clock change", unresolved)
            self._note("the row order does not tell the two passes of the repeated hour apart")
        if states := self.cells.numbers.states:
            self._note(f"taken as bad readings: {listing(sorted(states), 5)}")
        if marks := self.cells.unknown_marks:
            self._note(f"quality not good: {listing(sorted(marks), 5)} (see input.good_quality)")
        if self.cells.dates.order and not self._settings.input.date_order:
            self._note(f"dates are {self.cells.dates.order}")
        if self._first_untimed:
            self._note(f"no time in {self._first_untimed}")

    def _claim(self, series: Series, tag: int, every: list[Series]) -> None:
        name = self._settings.tags[tag]
        for other in every:
            if self.tag_of.get(other.value) == tag and other.time == series.time:
                raise InputError(
                    f"{self._table.name}: columns {other.value + 1} and {series.value + 1} are "
                    f"both {name}; remove or rename one"
                )
        self.tag_of[series.value] = tag
        if series.unit:
            check_unit(self._table.name, self._settings.sensor_of[name], series.unit)

    def _note(self, text: str) -> None:
        self._tally.notes.append(f"{self._table.name}: {text}.")

    def _read(self, block: Block, time: TimeColumn, series: list[Series], spool: Spool) -> None:
        moments, by_row = self.cells.moments(block, time), series[0].tag is not None
        if series[0].tag is not None:
            tags = self._row_tags(block, series[0].tag, moments.known)
            wanted = tags >= 0
        else:
            tags = np.array([self.tag_of[each.value] for each in series], np.int32)
            wanted = np.ones(len(moments.time), bool)
        rows = wanted & moments.known
        if not moments.known.all():
            self._account_for_untimed(block, time, series, wanted & ~moments.known)
        columns = [self.cells.values(block, each, rows) for each in series]
        if by_row:
            columns[0][columns[0] == ABSENT] = np.nan
        for n, each in enumerate(series):
            if each.unit_column is not None:
                self._check_units(block, each.unit_column, tags if by_row else tags[n], rows)
        first, second = self._in_utc(block, time, moments, rows)
        if second is not first:
            twice = np.flatnonzero(rows & (first != second))
            rows = rows & (first == second)
            self._repeated.note_order(first[rows])
            for n, column in enumerate(columns):
                held = twice[column[twice] != ABSENT]
                if len(held):
                    tag = tags[held] if by_row else tags[n]
                    self._repeated.hold(
                        tag, block.line + held, first[held], second[held], column[held]
                    )
        keep: Any = slice(None) if rows.all() else rows
        spool.add(first[keep], [c[keep] for c in columns], tags[keep] if by_row else tags, by_row)

    def _row_tags(self, block: Block, column: int, timed: Any) -> Any:
        names, index = distinct(block.columns[column])
        found = np.array([-1 if (n := self._tags.find(name)) is None else n for name in names], int)
        for number in np.flatnonzero(np.bincount(index[timed], minlength=len(names))).tolist():
            if found[number] < 0 and names[number]:
                self._tally.note_unknown(names[number])
        return found[index]

    def _check_units(self, block: Block, column: int, tags: Any, rows: Any) -> None:
        units, index = distinct(block.columns[column])
        for pair in np.unique((tags * len(units) + index.astype(np.int64))[rows]).tolist():
            tag, unit = pair // len(units), units[pair % len(units)]
            if (tag, unit) not in self._checked_units:
                self._checked_units.add((tag, unit))
                sensor = self._settings.sensor_of[self._settings.tags[tag]]
                check_unit(self._table.name, sensor, unit)

    def _account_for_untimed(
        self, block: Block, time: TimeColumn, series: list[Series], rows: Any
    ) -> None:
        """Footers and the odd broken row are counted. Many broken rows mean a form not known."""
        filled = np.zeros(len(rows), bool)
        for each in series:
            filled |= block.columns[each.value].is_valid().to_numpy(zero_copy_only=False)
        untimed = np.flatnonzero(rows & filled)
        cells = [cell_text(each) for each in block.columns[time.index].take(untimed).to_pylist()]
        broken = [n for n, cell in enumerate(cells) if cell[:1].isdigit()]
        if not cells:
            return
        example = broken[0] if broken else 0
        place = f"line {block.line + untimed[example]}: {cells[example][:60]!r}"
        if len(broken) > max(len(rows) / 100, 1):
            raise InputError(
                f"{self._table.name}, {place} is no time, nor are "
                f"{counted(len(broken) - 1, 'more')}; write times as in 2026-03-02T08:00:00Z"
            )
        self._tally.skipped["rows without a time"] += len(untimed)
        self._first_untimed = self._first_untimed or place

    def _in_utc(
        self, block: Block, time: TimeColumn, moments: Moments, rows: Any
    ) -> tuple[Any, Any]:
        """Each row's time, and its second occurrence in the hour that comes twice."""
        local = np.flatnonzero(moments.local & rows)
        if time.utc or not len(local):
            return moments.time, moments.time

        def place(row: int) -> str:
            cell = cell_text(block.columns[time.index][row].as_py())
            return f"{self._table.name}, line {block.line + row}: {cell.lstrip(chr(31))!r}"

        if (zone := self._settings.input.timezone) is None:
            raise InputError(
                f"{place(int(local[0]))} has no offset from UTC; "
                'set input.timezone, as in "Europe/Berlin" or "UTC"'
            )
        first, second = moments.time.copy(), moments.time.copy()
        first[local], second[local] = to_utc(moments.time[local], ZoneInfo(zone))
        if len(skipped := np.flatnonzero(first > second)):
            raise InputError(
                f"{place(int(skipped[0]))} does not exist in {zone}, whose clocks skip that hour; "
                'if the historian keeps standard time, set input.timezone as in "Etc/GMT-1" (UTC+1)'
            )
        return first, second
