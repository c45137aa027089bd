"""The time of each row, from the columns that give it to UTC."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from pipedrift.config.connections.input import InputSettings
from pipedrift.config.units import find_unit
from pipedrift.errors import InputError
from pipedrift.inputs.epochs import (
    FILETIME,
    MILLISECONDS,
    Epoch,
    as_count,
    other_epochs,
    stated_epochs,
)
from pipedrift.inputs.files.formats.arrays import Integers, Mask, as_text, pc
from pipedrift.inputs.files.formats.grid import Block, distinct
from pipedrift.inputs.files.layout.header import Column
from pipedrift.inputs.files.layout.time_columns import TimeSource
from pipedrift.inputs.files.rows import timestamps
from pipedrift.inputs.files.rows.numbers import Numbers, tidy
from pipedrift.inputs.files.rows.timestamps import Dates, Timestamps
from pipedrift.inputs.files.rows.wall_clock import to_utc
from pipedrift.inputs.titles import content_of
from pipedrift.notation import zones
from pipedrift.notation.dates import FILLER, DateOrder
from pipedrift.notation.times import to_milliseconds

_FORCE = "set input.timezone to the right one, and input.force_timezone = true"


class RowTimes:
    """Reads one grid's times. `zones_used` records each zone's origin, for the summary."""

    def __init__(
        self,
        name: str,
        options: InputSettings,
        sources: list[TimeSource],
        scan: Callable[[list[Column]], Iterator[Block]],
        usual_order: DateOrder | None,
    ) -> None:
        self._name, self._options = name, options
        written = [source for source in sources if source.form == "written"]

        def all_written() -> Iterator[pa.Array]:
            for block in scan([column for source in written for column in source.columns]):
                yield from (as_text(_joined(block, source)) for source in written)

        self.dates = Dates(name, options.date_order, all_written, usual_order)
        self.zones_used: dict[str, None] = {}
        self.doubtful_zone: str | None = None  # what the file says, if summer time was assumed
        self._last_clock = 0.0
        self._took_configured = False

    def restart(self) -> None:
        self._last_clock = 0.0

    def read(self, block: Block, source: TimeSource) -> Timestamps:
        options, base = self._options, None
        epochs = _epochs_of(source.lead) if source.form == "counted" else []
        from_start = options.time_start is not None and bool(options.time_unit or epochs)
        if source.form == "formatted":
            base = timestamps.from_format(_joined(block, source), options.time_format or "")
        elif source.form == "written":
            column = _joined(block, source)
            if pa.types.is_timestamp(column.type):
                base = timestamps.from_arrow(column)
            else:
                base = self.dates.read(column.cast(pa.string()), block.line)
        elif source.form == "elapsed" or (source.form == "counted" and from_start):
            return self._since_start(block, source.lead)
        elif source.form == "counted":
            self._check_epoch(source.lead, epochs)
            base = timestamps.from_numbers(self._numbers(block, source.lead), options.time_unit)
        if base is not None and not source.parts:
            return base
        parts = {
            part: timestamps.seconds_on_clock(block.columns[column.index])
            if part == "clock"
            else self._numbers(block, column)
            for part, column in source.parts.items()
        }
        return timestamps.with_parts(base, parts)

    def in_utc(
        self, block: Block, source: TimeSource, found: Timestamps, rows: Mask
    ) -> tuple[Integers, Integers]:
        """Each row's first and second occurrence, as `to_utc` gives them."""
        if not (local := found.local & rows).any():
            return found.time, found.time
        first, second = found.time.copy(), found.time.copy()
        beside = block.columns[source.zone_column.index] if source.zone_column else None
        for cells in () if self._options.force_timezone else (found.zones, beside):
            names, index = ([], None) if cells is None else distinct(cells)
            for number, name in enumerate(names):
                if not zones.is_local(name) and (here := local & (index == number)).any():
                    zone = self._stated(name, block.line + int(here.argmax()), all_year=False)
                    first[here], second[here] = to_utc(found.time[here], zone)
                    local = local & ~here
        if local.any():
            zone = self._zone_of_grid(block, source, int(local.argmax()))
            first[local], second[local] = to_utc(found.time[local], zone)
        return first, second

    def check_footer(self, stated: str | None) -> None:
        """A zone that is stated below the rows comes too late, and must be the one used."""
        configured = self._options.timezone
        if stated and self._took_configured and configured and not self._options.force_timezone:
            zone = zones.zone_named(stated, configured, all_year=True)
            if str(zone) != configured:
                raise InputError(
                    f"{self._name}: below its rows, the file states the time zone {stated[:60]!r}, "
                    f"not {configured}; {_FORCE}"
                )

    def place(self, block: Block, source: TimeSource, row: int) -> str:
        """A row and its time as written, for a message."""
        cells = block.cells(row)
        text = " ".join(cells[c.index] for c in source.every if c.index < len(cells))
        return f"{self._name}, line {block.line + row}: {text[:80]!r}"

    def _zone_of_grid(self, block: Block, source: TimeSource, row: int) -> tzinfo:
        configured = self._options.timezone
        if source.zone and not self._options.force_timezone:
            zone = self._stated(source.zone, None, all_year=True)
            if zones.is_abbreviation(source.zone) and zone.utcoffset(None) is None:
                self.doubtful_zone = source.zone.upper()
            return zone
        if configured is None:
            raise InputError(
                f"{self.place(block, source, row)} has no offset from UTC; name the zone, as in "
                'input.timezone = "Europe/Berlin" or "UTC"'
            )
        self.zones_used[f"in {configured} (input.timezone)"] = None
        self._took_configured = True
        # A title with further words may name a zone in a language that is not known here.
        words = re.findall(r"[^\W\d_]{4,}", source.lead.text)
        if len(words) > 1 and not (content_of(words[-1]) or zones.is_local(words[-1])):
            self.doubtful_zone = None if self._options.force_timezone else source.lead.text
        return ZoneInfo(configured)

    def _stated(self, name: str, line: int | None, all_year: bool) -> tzinfo:
        if (zone := zones.zone_named(name, self._options.timezone, all_year)) is None:
            place = f"{self._name}, line {line}" if line else self._name
            raise InputError(
                f"{place}: the file states the time zone {name[:60]!r}, which is unknown or means "
                f"several; {_FORCE}"
            )
        if name != "z":
            self.zones_used[f"in {zone} (as stated)"] = None
        return zone

    def _check_epoch(self, column: Column, epochs: list[Epoch]) -> None:
        if epochs and FILETIME not in epochs and not self._options.time_unit:
            keys = (
                f'{e.name}: input.time_start = {e.start} and input.time_unit = "{e.unit}"'
                for e in epochs
            )
            raise InputError(
                f"{self._name}: {column} holds numbers such as {column.cells[0]}, which do not "
                "seem to be Unix times or spreadsheet days. They may be "
                f"{'; or '.join(keys)}. Leave out the Z for a local clock. For Unix times, set "
                "input.time_unit alone"
            )

    def _since_start(self, block: Block, column: Column) -> Timestamps:
        options, clock = self._options, not column.has_numbers()
        stated = find_unit(column.title.unit or column.text, "duration")
        scale = 1000 * stated.scale if stated else MILLISECONDS.get(column.title.unit or "")
        epochs = _epochs_of(column) if scale is None else []
        unit = options.time_unit or "".join(epoch.unit for epoch in epochs[:1])
        scale = 1000 if clock else MILLISECONDS.get(unit, scale)
        if options.time_start is None or scale is None:
            keys = ["input.time_start = 2026-01-05T06:00:00Z"] * (options.time_start is None)
            keys += ['input.time_unit = "s"'] * (scale is None)
            raise InputError(
                f"{self._name}: {column} holds elapsed times ({', '.join(column.cells[:3])}, ...), "
                f"and nothing tells what they count from, or in; say so, as in {' and '.join(keys)}"
            )
        if clock:
            counts = timestamps.seconds_on_clock(block.columns[column.index])
            known = np.isfinite(counts)
            # A clock starts anew at midnight.
            on = np.unwrap(np.append(self._last_clock, counts[known]), period=86400)
            if column.cells and counts[known].max(initial=0) <= 86400 and known.any():
                on += counts[known][0] - on[1] if not self._last_clock else 0
                counts[known], self._last_clock = on[1:], on[-1]
        else:
            counts = self._numbers(block, column)
        known = np.abs(counts) < 2.0**47 / scale
        start, elapsed = options.time_start, np.round(np.where(known, counts, 0) * scale)
        # A count from an epoch follows the clock, and one from a logger's start does not.
        local = start.tzinfo is None and (start.year <= 2000 or options.timezone is None)
        if start.tzinfo is None:
            start = start.replace(tzinfo=UTC if local else ZoneInfo(options.timezone or "UTC"))
        self.zones_used["counted from input.time_start"] = None
        time = to_milliseconds(start) + elapsed.astype(np.int64)
        return Timestamps(time, np.full(len(time), local), known & (time < 2**43))

    def _numbers(self, block: Block, column: Column) -> Any:
        cells = block.columns[column.index]
        if pa.types.is_string(cells.type):
            # A time has no thousands marks, so either mark is its decimal one.
            cells = pc.replace_substring(tidy(cells), ",", ".")
        return Numbers(self._name, ".", None, tuple).read(cells, block.line)


def _epochs_of(column: Column) -> list[Epoch]:
    """The epoch that its title states, or else those that its numbers suggest."""
    number = as_count(column.cells[-1])
    return stated_epochs(f"{column.text} {column.title.unit}", number) or other_epochs(number)


def _joined(block: Block, source: TimeSource) -> pa.Array:
    first, *others = (block.columns[column.index] for column in source.columns)
    if not others:
        return first
    date, *rest = (tidy(as_text(column)) for column in (first, *others))
    clock = pc.replace_substring_regex(rest[0], FILLER, "")
    return pc.binary_join_element_wise(
        pc.replace_substring_regex(date, FILLER, ""), clock, *rest[1:], " "
    )
