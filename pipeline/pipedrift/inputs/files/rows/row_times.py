"""The time of each row, from the columns that give it to UTC."""

from collections.abc import Callable, Iterator
from datetime import UTC, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from pipedrift.config.input import InputSettings
from pipedrift.config.units import find_unit
from pipedrift.errors import InputError
from pipedrift.inputs.files.formats.arrays import Integers, Mask, pc
from pipedrift.inputs.files.formats.grid import Block, distinct
from pipedrift.inputs.files.layout.header import Column
from pipedrift.inputs.files.layout.time_columns import TimeSource
from pipedrift.inputs.files.rows import timestamps
from pipedrift.inputs.files.rows.numbers import Numbers, tidy
from pipedrift.inputs.files.rows.timestamps import DateOrder, Dates, Timestamps
from pipedrift.inputs.files.rows.wall_clock import to_utc
from pipedrift.notation import zones
from pipedrift.notation.times import DAY_MS, HOUR_MS, to_milliseconds

_MILLISECONDS = {"ns": 1e-6, "us": 1e-3, "ms": 1, "s": 1e3, "min": 6e4, "h": HOUR_MS, "d": DAY_MS}
_FORCE = "set input.timezone to the right one, and input.force_timezone = true"


class RowTimes:
    """Of one grid. `zones_used` says, for the summary, where each zone came from."""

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
                yield from (_joined(block, source).cast(pa.string()) for source in written)

        self.dates = Dates(name, options.date_order, all_written, usual_order)
        self.zones_used: dict[str, None] = {}
        self.assumed_summer_time: str | None = None  # the abbreviation that was taken so
        self._last_clock = 0.0
        self._took_configured = False

    def read(self, block: Block, source: TimeSource) -> Timestamps:
        options, base = self._options, None
        from_start = options.time_start is not None and options.time_unit is not None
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
                self.assumed_summer_time = source.zone.upper()
            return zone
        if configured is None:
            raise InputError(
                f"{self.place(block, source, row)} has no offset from UTC; name the zone, as in "
                'input.timezone = "Europe/Berlin" or "UTC"'
            )
        self.zones_used[f"in {configured} (input.timezone)"] = None
        self._took_configured = True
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

    def _since_start(self, block: Block, column: Column) -> Timestamps:
        options, clock = self._options, not column.has_numbers()
        stated = find_unit(column.title.unit or column.text, "duration")
        scale = 1000 * stated.scale if stated else _MILLISECONDS.get(column.title.unit or "")
        scale = 1000 if clock else _MILLISECONDS.get(options.time_unit or "", scale)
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
        known = np.abs(counts) < 2.0**43 / scale
        start = options.time_start
        if start.tzinfo is None:
            if options.timezone is None:
                raise InputError("input.time_start needs an offset, as in 2026-01-05T06:00:00Z")
            start = start.replace(tzinfo=ZoneInfo(options.timezone))
        self.zones_used["counted from input.time_start"] = None
        elapsed = np.round(np.where(known, counts, 0) * scale).astype(np.int64)
        time = to_milliseconds(start.astimezone(UTC)) + elapsed
        return Timestamps(time, np.zeros(len(time), bool), known)

    def _numbers(self, block: Block, column: Column) -> Any:
        cells = block.columns[column.index]
        if pa.types.is_string(cells.type):
            # A time has no thousands marks, so either mark is its decimal one.
            cells = pc.replace_substring(tidy(cells), ",", ".")
        return Numbers(self._name, ".", None, tuple).read(cells, block.line)


def _joined(block: Block, source: TimeSource) -> pa.Array:
    first, *others = (block.columns[column.index] for column in source.columns)
    if not others:
        return first
    date = pc.replace_substring_regex(tidy(first.cast(pa.string())), r"[T ]00:00:00[.0]*$", "")
    return pc.binary_join_element_wise(date, *(tidy(c.cast(pa.string())) for c in others), " ")
