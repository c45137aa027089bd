"""From one table to readings of the configured tags."""

import math
import re
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from pipedrift.errors import InputError
from pipedrift.hydraulics.types import Floats
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.arrays import Mask, filled, mask_of, pc
from pipedrift.inputs.files.formats.grid import Block, CellGrid, distinct, holds_data
from pipedrift.inputs.files.layout import ColumnLayout, SideColumn, ValueColumn
from pipedrift.inputs.files.layout.header import Column, is_header, is_unit_row
from pipedrift.inputs.files.layout.time_columns import TimeSource
from pipedrift.inputs.files.rows.cells import Cells
from pipedrift.inputs.files.rows.description import describe
from pipedrift.inputs.files.rows.numbers import ABSENT
from pipedrift.inputs.files.rows.row_times import RowTimes
from pipedrift.inputs.files.rows.side_tally import SideTally
from pipedrift.inputs.files.rows.table_units import TableUnits
from pipedrift.inputs.files.rows.timestamps import Timestamps
from pipedrift.inputs.files.rows.wall_clock import RepeatedHour
from pipedrift.inputs.files.spool import Spool
from pipedrift.notation import zones
from pipedrift.notation.text import counted, listing
from pipedrift.notation.times import DAY_MS

_MANY_UNTIMED = 5000
_MAX_TAGS_TALLIED = 10  # against a column that describes the whole row
_MAX_NAMES_KEPT = 1_000_000
_MAX_REMARKS = 200


class TableReader:
    """Reads one table of a grid. If another begins below it, `end` is the rows above that one.

    `wanted` are the columns that can hold a configured tag, and `tag_of` gives a column's.
    """

    def __init__(
        self,
        grid: CellGrid,
        layout: ColumnLayout,
        extraction: Extraction,
        earlier: "TableReader | None" = None,
    ) -> None:
        self.grid, self.layout, self._extraction = grid, layout, extraction
        self._intake = extraction.intake
        self.tag_of = {
            each: tag
            for each in layout.values
            if not each.tag and (tag := extraction.tags.find(each.name)) is not None
        }
        self.wanted = [each for each in layout.values if each.tag or each in self.tag_of]
        self._by_time: defaultdict[TimeSource, list[ValueColumn]] = defaultdict(list)
        for each in self.wanted:
            if each.time:
                self._by_time[each.time].append(each)
        self.cells: Cells = Cells(
            grid, layout, self.wanted, extraction, earlier.cells if earlier else None
        )
        order = earlier.times.dates.order if earlier else None
        sources, scan = list(self._by_time), self.cells.scan_together
        self.times: RowTimes = RowTimes(grid.name, extraction.options, sources, scan, order)
        self.units = TableUnits(self.cells.units, extraction.tags, layout)
        for each, tag in self.tag_of.items():
            self.units.check(tag, each.unit, each)
        # `input.good_quality` applies to the likeliest column, where a value has several.
        options = extraction.options
        self._tallies: dict[SideColumn, SideTally] = {}
        for side, first in {s: v.beside[0] for v in self.wanted for s in v.beside}.items():
            listed = side is first or options.quality_column or not first.titled_quality
            self._tallies[side] = SideTally(
                grid.name, side, options.good_quality if listed else None
            )
        self._repeated = RepeatedHour()
        self._first_untimed: str | None = None
        self._row_tags: dict[str, int] = {}
        self._text_from: int | None = None  # the line at which the latest rows of text began
        self._last_text = -1
        self._remarks: deque[tuple[int, list[str]]] = deque(maxlen=_MAX_REMARKS)  # by line
        self.end: int | None = None

    def read_into(self, spool: Spool) -> Iterator[None]:
        """Yields after each block, for a progress bar."""
        if not self.wanted:  # a table of configured tags may follow below
            yield from (None for _ in self.skim([]))
            self._note_unknown_tags()
            return
        runs, skipped = len(spool), self._intake.skipped.copy()
        yield from self._read_rows(spool)
        if self.classify_side_columns():
            spool.truncate(runs)
            self._intake.skipped, self._repeated = skipped, RepeatedHour()
            self.times.restart()
            yield from self._read_rows(spool)
        self._finish(spool)

    def _read_rows(self, spool: Spool) -> Iterator[None]:
        for block in self.cells.blocks():
            found = {source: self.times.read(block, source) for source in self._by_time}
            timed = np.logical_or.reduce([each.known for each in found.values()])
            block, text = self.until_next_table(block, np.flatnonzero(~timed))
            kept = self.cells.kept(block) & ~text
            if left_out := int((timed[: block.rows] & ~kept).sum()):
                self._intake.skipped["rows left out by input.where"] += left_out
            for source, values in self._by_time.items():
                times = found[source].first(block.rows)
                for group in [[each] for each in values] if self.layout.by_row else [values]:
                    if block.rows:
                        self._read(block, source, times, group, kept, spool)
            yield
            if self.end is not None:
                break

    def values(
        self, block: Block, values: list[ValueColumn], rows: Mask, tags: Any, time: Any
    ) -> list[Floats]:
        """NaN where the quality is not good. `tags` has each column's, or else each row's."""
        sides = dict.fromkeys(side for each in values for side in each.beside)
        bad = {s: self._tallies[s].bad_rows(block.columns[s.column.index], rows) for s in sides}
        columns = []
        for n, each in enumerate(values):
            own = tags if each.tag else tags[n]
            columns.append(column := self.cells.values(block, each, rows, own))
            for side in each.beside:
                if side.is_own or n < _MAX_TAGS_TALLIED:
                    self._tallies[side].count(own, time, column, rows)
            for marked in (bad[side] for side in each.beside if bad[side] is not None):
                column[marked] = np.nan
        return columns

    def classify_side_columns(self) -> bool:
        """Classify the side columns after the last row. True if the rows must be read again."""
        again = [tally.finish() for tally in self._tallies.values()]
        without_quality = {
            side
            for each in self.wanted
            if not any(self._tallies[side].is_quality for side in each.beside)
            for side in each.beside
        }
        for side, tally in self._tallies.items():
            tags, timed = self._extraction.tags, bool(self.layout.times)
            tally.check(self.cells.units, tags, side not in without_quality, timed)
        if any(again):
            self.end, self._last_text = None, -1
        return any(again)

    def skim(self, columns: list[Column]) -> Iterator[tuple[Block, Mask]]:
        """These columns to the table's end, and the rows that seem to have a time."""
        time = self.layout.times[0]
        for block in self.cells.scan_together([time.lead, *columns]):
            dated = filled(cells := block.columns[time.lead.index])
            if pa.types.is_string(cells.type):
                dated = mask_of(pc.match_substring_regex(cells, r"^\W*\d|\d:\d\d"))
            block, _ = self.until_next_table(block, np.flatnonzero(~dated))
            yield block, dated[: block.rows]
            if self.end is not None:
                return

    def until_next_table(self, block: Block, untimed_rows: Any) -> tuple[Block, Mask]:
        """The block up to a header that differs, and which of its rows repeat the header."""
        repeats = np.zeros(block.rows, bool)
        if len(untimed_rows) > _MANY_UNTIMED:  # a sheet may be padded with a million empty rows
            used = np.any([filled(c) for c in block.columns.values()], 0)
            untimed_rows = untimed_rows[used[untimed_rows]]
        for row in untimed_rows.tolist():
            cells, line = block.cells(row), block.line + row
            if any(cells) and holds_data(cells[1:]) and not self._is_statement(cells):
                continue
            if line != self._last_text + 1:
                self._text_from = line
            self._last_text = line
            if any(cells) and self._begins_table(cells):
                self.end = (self._text_from or line) - 1
                block = block.first(max(self.end + 1 - block.line, 0))
                break
            repeats[row] = cells in self.layout.header.above
            if any(cells) and not repeats[row]:
                self._remarks.append((line, cells))
        width = len(self.layout.header.columns)
        untimed = set(untimed_rows.tolist() if block.uneven else ())
        for row in block.uneven:
            cells = block.cells(row)
            if holds_data(cells) and (len(cells) > width or (self.wanted and row not in untimed)):
                hint = "give an empty cell its place, or remove the row"
                if len(cells) > width:
                    hint = "numbers with a decimal comma need quotes or another separator"
                raise InputError(
                    f"{self.grid.name}, line {block.line + row}: {len(cells)} cells under {width} "
                    f"columns; {hint}"
                )
        return block, repeats[: block.rows]

    def _is_statement(self, cells: list[str]) -> bool:
        tags = self._extraction.tags
        return is_header(cells, tags) or (len(cells) < 50 and zones.in_line(cells) is not None)

    def _begins_table(self, cells: list[str]) -> bool:
        layout, tags = self.layout, self._extraction.tags
        texts = [cell for cell in cells if cell]
        if naming := [cell for cell in layout.naming_row or () if cell]:
            label = re.split("[:=]", naming[0])[0]
            same_form = re.split("[:=]", texts[0])[0] == label or (
                len(texts) == len(naming) == 1 and label == naming[0] and " " not in texts[0]
            )
            if texts != naming and (same_form or is_header(cells, tags)):
                return True
        if any(
            texts == list(filter(None, row)) and cells[: len(row)] == row[: len(cells)]
            for row in layout.header.above
        ):
            return False
        one_tag = not layout.by_row and len(texts) <= 2 and len(layout.values) == 1
        return (
            self._is_statement(cells)
            or (one_tag and any(map(tags.named_in, texts)))
            or (len(texts) > 1 and is_unit_row(cells) and cells[0] == "")
        )

    def _finish(self, spool: Spool) -> None:
        resolved, unresolved = self._repeated.resolve()
        spool.add(resolved.time, [resolved.value], resolved.tag, by_row=True)
        if unresolved and (name := self.times.doubtful_zone):
            raise InputError(
                f"{self.grid.name}: its times are marked {name!r}, and no hour comes twice when "
                "summer time ends; if the clock keeps one time all year, say so, as in "
                'input.timezone = "Etc/GMT-1" (UTC+1) and input.force_timezone = true'
            )
        if unresolved:
            self._intake.refuse("in the repeated hour of a clock change", unresolved)
            self._note("the row order does not tell the two passes of the repeated hour apart")
        self.report()

    def report(self) -> None:
        """Check the table's remarks, and note what was decided, for the summary."""
        last = self.end or math.inf  # later remarks belong to the next table
        self.units.check_below([cells for line, cells in self._remarks if line <= last])
        self._note_unknown_tags()
        if not self.layout.by_row or max(self._row_tags.values(), default=-1) >= 0:
            decision = describe(self.layout, self.wanted, self.cells, self.times)
            for each in (each for each in self.wanted if each.column.title.content == "mean"):
                numbers = self._row_tags.values() if each.tag else [self.tag_of[each]]
                self._intake.titled_means.update(
                    self._extraction.tags.names[n] for n in numbers if n >= 0
                )
            self._intake.decisions.setdefault(decision, []).append(self.grid.name)
        elif self._row_tags:
            column = self.wanted[0].tag[0]
            self._note(f"{column} holds no configured tag (another column: input.tag_column)")
        if states := self.cells.states:
            self._note(f"taken as bad readings: {listing(sorted(states), 5)}")
        if marks := {mark for each in self._tallies.values() for mark in each.not_good}:
            self._note(f"quality not good: {listing(sorted(marks), 5)} (see input.good_quality)")
        if self._first_untimed:
            self._note(f"no time in {self._first_untimed}")

    def _note_unknown_tags(self) -> None:
        for each in self.layout.values:
            if each.name and each not in self.tag_of and each.column.use == "value":
                self._intake.note_unknown(each.name)

    def _note(self, text: str) -> None:
        self._extraction.note(self.grid.name, text)

    def _read(
        self,
        block: Block,
        source: TimeSource,
        times: Timestamps,
        values: list[ValueColumn],
        kept: Mask,
        spool: Spool,
    ) -> None:
        by_row = bool(values[0].tag)
        if by_row:
            tags = self._tags_of_rows(block, values[0], times.known & kept)
            kept = kept & (tags >= 0)
        else:
            tags = np.array([self.tag_of[each] for each in values], np.int32)
        rows = kept & times.known
        if not times.known.all():
            self._count_untimed(block, source, values, kept & ~times.known)
        first, second = self.times.in_utc(block, source, times, rows)
        if source.lead.sparse and not by_row:
            self._check_midnights(block, source, times, rows)
        columns = self.values(block, values, rows, tags, first)
        if by_row:
            columns[0][columns[0] == ABSENT] = np.nan
        if second is not first:
            rows = rows & ~self._skipped_hour(block, source, rows & (first > second), columns)
            twice = np.flatnonzero(rows & (first != second))
            rows = rows & (first == second)
            self._repeated.note_order(first[rows])
            for n, column in enumerate(columns):
                if len(present := twice[column[twice] != ABSENT]):
                    tag, lines = tags[present] if by_row else tags[n], block.line + present
                    self._repeated.add(tag, lines, first[present], second[present], column[present])
        keep: Any = slice(None) if rows.all() else rows
        spool.add(first[keep], [c[keep] for c in columns], tags[keep] if by_row else tags, by_row)

    def _check_midnights(
        self, block: Block, source: TimeSource, times: Timestamps, rows: Mask
    ) -> None:
        """A date that is written once must be written again when the clock passes midnight."""
        time = times.time[rows]
        wraps = (np.diff(time // DAY_MS) == 0) & (abs(np.diff(time)) > 0.9 * DAY_MS)
        if wraps.any():
            place = self.times.place(block, source, int(np.flatnonzero(rows)[wraps.argmax() + 1]))
            raise InputError(f"{place} passes midnight without a new date; write it in that row")

    def _skipped_hour(self, block: Block, source: TimeSource, rows: Mask, columns: Any) -> Mask:
        """Tools that fill a regular grid leave empty rows in the hour that the clocks skip."""
        for column in columns if rows.any() else ():
            if len(wrong := np.flatnonzero(rows & np.isfinite(column))):
                zone = source.zone or self._extraction.options.timezone
                raise InputError(
                    f"{self.times.place(block, source, int(wrong[0]))} does not exist in {zone}, "
                    "whose clocks skip that hour; if the historian keeps standard time, say so, as "
                    'in input.timezone = "Etc/GMT-1" (UTC+1)'
                    + " and input.force_timezone = true"
                    * bool(source.zone)
                )
        return rows

    def _tags_of_rows(self, block: Block, values: ValueColumn, rows: Mask) -> Any:
        names, index = tag_names(block, values)
        if "" in names:
            untagged = (
                rows & (np.array(names) == "")[index] & filled(block.columns[values.column.index])
            )
            self._intake.skipped["rows without a tag"] += int(untagged.sum())
        if not self._row_tags.keys() >= set(names):
            # A row without a time, such as a footer, names no tag.
            for n in np.flatnonzero(np.bincount(index[rows], minlength=len(names))).tolist():
                if names[n] not in self._row_tags:
                    self._register_tag(names[n], values)
        return np.array([self._row_tags.get(name, -1) for name in names], np.int32)[index]

    def _register_tag(self, name: str, values: ValueColumn) -> None:
        tags = self._extraction.tags
        title = tags.title(name)
        number = tags.find(title.name) if title.content in (None, "value") else None
        if number is not None:
            if name != tags.names[number] and title.name == name:
                self._note(f"{name[:80]!r} is taken for {tags.names[number]}")
            self._row_tags[name] = number
            self.units.check(number, title.unit or values.unit, values)
            return
        if name:
            self._intake.note_unknown(name)
        if len(self._row_tags) < _MAX_NAMES_KEPT:
            self._row_tags[name] = -1

    def _count_untimed(
        self, block: Block, source: TimeSource, values: list[ValueColumn], rows: Mask
    ) -> None:
        """Count footers and occasional broken rows. Many mean an unknown time format: raise."""
        used = np.logical_or.reduce([filled(block.columns[each.column.index]) for each in values])
        if not len(untimed := np.flatnonzero(rows & used)):
            return
        texts, index = distinct(block.columns[source.lead.index])
        dated = np.array([bool(re.match(r"\d|.*\d:\d\d", text)) for text in texts])
        broken = untimed[dated[index[untimed]]]
        place = self.times.place(block, source, int(broken[0] if len(broken) else untimed[0]))
        if len(broken) > max(len(rows) / 100, len(self._row_tags), 1):
            columns = ", ".join(column.key for column in source.every)
            raise InputError(
                f"{place} is no time, nor are {counted(len(broken) - 1, 'more row')}; give their "
                f"form, as in input.time_columns = [{columns}] and "
                'input.time_format = "%d.%m.%Y %H:%M:%S"'
            )
        self._intake.skipped["rows without a time"] += len(untimed)
        self._first_untimed = self._first_untimed or place.removeprefix(f"{self.grid.name}, ")


def tag_names(block: Block, values: ValueColumn) -> tuple[list[str], Any]:
    """The different tags of a block, and each row's. Several columns are joined by dots."""
    names, index = distinct(block.columns[values.tag[0].index])
    for column in values.tag[1:]:
        more, further = distinct(block.columns[column.index])
        pairs, index = np.unique(index.astype(np.int64) * len(more) + further, return_inverse=True)
        names = [f"{names[n // len(more)]}.{more[n % len(more)]}" for n in pairs.tolist()]
    return names, index
