"""A log of cleanings and recalibrations, as a table."""

import re
from collections import defaultdict
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import pyarrow as pa

from pipedrift.config.input import InputSettings
from pipedrift.config.section import Event
from pipedrift.config.settings import Settings
from pipedrift.errors import InputError
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.grid import CellGrid, distinct
from pipedrift.inputs.files.formats.opening import grids
from pipedrift.inputs.files.rows.timestamps import Dates, is_date_alone
from pipedrift.inputs.titles import Tags, fold, squash
from pipedrift.notation import zones
from pipedrift.notation.text import listing

_TITLES = {
    "section": "section sectionid id line pipeline main abschnitt",
    "date": "date day datum cleaned cleanedon cleaningdate",
    "time": "time timestamp datetime when zeit uhrzeit",
    "kind": "kind type event",
    "note": "note notes comment comments remark remarks bemerkung",
    "year": "year jahr",
    "first_week": "firstweek week fromweek startweek kw",
    "last_week": "lastweek toweek endweek",
}
_KINDS = {"": "cleaning", "clean": "cleaning", "pig": "cleaning", "flush": "cleaning"}
_KINDS |= {"recal": "recalibration", "calib": "recalibration"}
_ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d?)", re.I)
MOST_ROWS = 1_000_000
_NOTE_LENGTH = 1000


class _Span(NamedTuple):
    start: datetime
    end: datetime


def read_event_log(source: Any, settings: Settings) -> dict[str, tuple[Event, ...]]:
    """The events of a path or a pandas frame, by section id and in order of time.

    The columns are `section`, and `time` or `date`, or else `year`, `first_week` and `last_week`
    in ISO weeks; `kind` and `note` are optional. A day or a week counts from its end, so that no
    reading from before the cleaning enters the new baseline. Raises InputError naming the row.
    """
    events: defaultdict[str, dict[tuple[str, datetime], Event]] = defaultdict(dict)
    # The other keys of `[input]` describe the exports.
    options = InputSettings(timezone=settings.input.timezone, date_order=settings.input.date_order)
    read = False
    for found, _, _ in grids([source], Extraction(Tags(()), options, settings.limits)):
        if (header := _header(found.grid)) is not None:
            read = True
            for section, event in _events(found.grid, *header, settings):
                events[section][event.kind, event.time] = event
    if not read:
        raise InputError(
            f"{'the frame' if hasattr(source, 'columns') else source}: no header with the columns "
            "section and date, section and time, or section, year, first_week and last_week"
        )
    return {
        section: tuple(sorted(own.values(), key=lambda event: event.time))
        for section, own in events.items()
    }


def _header(grid: CellGrid) -> tuple[int, dict[str, int]] | None:
    """Its row, and the place of each known column."""
    for number, row in enumerate(grid.head):
        titles = [squash(re.sub(r"[(\[].*", "", cell)).removesuffix("utc") for cell in row]
        places = {
            key: titles.index(word)
            for key, words in _TITLES.items()
            for word in reversed(words.split())
            if word in titles
        }
        dated = {"date", "time"} & places.keys() or {"year", "first_week"} <= places.keys()
        if "section" in places and dated:
            return number, places
    return None


def _events(
    grid: CellGrid, header_row: int, places: dict[str, int], settings: Settings
) -> list[tuple[str, Event]]:
    header, rows = grid.head[header_row], list[tuple[int, dict[str, str]]]()
    for block in grid.blocks(header_row + 1, len(header), dict.fromkeys(places.values(), "text")):
        if block.overlong is not None:
            raise InputError(
                f"{grid.name}, line {block.line + block.overlong}: more cells than columns; quote "
                "a note that holds the separator"
            )
        columns = {key: _texts(block.columns[n]) for key, n in places.items()}
        for n in range(block.rows):
            row = {key: cells[n] for key, cells in columns.items()}
            if any(row.values()) and row["section"] != header[places["section"]]:
                rows.append((block.line + n, row))
        if len(rows) > MOST_ROWS:
            raise InputError(f"{grid.name}: over {MOST_ROWS:,} rows; is this a cleaning log?")
    titles = (zones.in_title(header[places[key]]) for key in ("time", "date") if key in places)
    stated = next(filter(None, titles), None) or zones.in_lines(
        [r for r in grid.head[:header_row] if any(r)]
    )
    written = pa.array([_written(row) for _, row in rows], pa.string())
    dates = Dates(grid.name, settings.input.date_order, lambda: [written])
    sections, now, events = Tags(settings.sections_by_id), datetime.now(UTC), []
    for (line, row), cell in zip(rows, written, strict=True):
        try:
            if (
                number := sections.index.get(row["section"], sections.find(row["section"]))
            ) is None:
                raise ValueError(
                    f"there is no section {row['section'][:80]!r}; known: {listing(sections.names)}"
                )
            span = _span(row, cell.as_py(), dates, line, stated, settings.input.timezone)
            if span.start > now + timedelta(seconds=settings.limits.clock_skew):
                raise ValueError(f"{span.start:%Y-%m-%d %H:%M} is in the future; correct the date")
            note = row.get("note", "")[:_NOTE_LENGTH]
            event = Event(kind=_kind(row.get("kind", "")), time=span.end, note=note)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{grid.name}, line {line}: {error}") from None
        events.append((sections.names[number], event))
    return events


def _texts(column: pa.Array) -> list[str]:
    texts, index = distinct(
        column.cast(pa.string()) if pa.types.is_timestamp(column.type) else column
    )
    return [texts[n] for n in index.tolist()]


def _written(row: dict[str, str]) -> str:
    """A typed date stands at midnight, with no offset."""
    day = re.sub(r"[T ]00:00:00[.0]*$", "", row.get("date", ""))
    clock = row.get("time", "")
    return clock if not day or len(clock) > 14 else f"{day} {clock}".strip()


def _kind(text: str) -> Any:
    word = fold(text)
    if kind := next(
        (k for start, k in _KINDS.items() if word.startswith(start) and (start or not word)), None
    ):
        return kind
    raise ValueError(f"{text[:80]!r} is no kind of event; write cleaning or recalibration")


def _span(
    row: dict[str, str], text: str, dates: Dates, line: int, stated: str | None, zone: str | None
) -> _Span:
    """When the event can have happened. Days and weeks are in UTC if no zone is known."""
    if match := _ISO_WEEK.fullmatch(text):
        row, text = {"year": match[1], "first_week": match[2]}, ""
    if text or "year" not in row:
        found = dates.read(pa.array([text]), line)
        if not found.known[0]:
            raise ValueError(
                f"{text[:80]!r} is no date; write it as 2026-03-02 or 2026-03-02 08:00Z"
            )
        start = datetime(1970, 1, 1) + timedelta(milliseconds=int(found.time[0]))
        if not found.local[0]:
            return _Span(start.replace(tzinfo=UTC), start.replace(tzinfo=UTC))
        end = start + timedelta(days=is_date_alone(text))
        own = found.zones[0].as_py() if found.zones is not None else None
        stated = own if own and not zones.is_local(own) else stated
    else:
        start, end = _weeks(row)
    if stated and (named := zones.zone_named(stated, zone, all_year=True)) is None:
        raise ValueError(f"the time zone {stated!r} is not known; give an offset, as in +01:00")
    if start == end and not (stated or zone):
        raise ValueError(f'{text!r} has no offset from UTC; set input.timezone, as in "UTC"')
    clock = named if stated else ZoneInfo(zone or "UTC")
    return _Span(*(each.replace(tzinfo=clock).astimezone(UTC) for each in (start, end)))


def _weeks(row: dict[str, str]) -> tuple[datetime, datetime]:
    cells = (
        row["year"],
        row.get("first_week", ""),
        row.get("last_week") or row.get("first_week", ""),
    )
    try:
        year, first, last = map(int, cells)
        start = date.fromisocalendar(year, first, 1)
        end = date.fromisocalendar(year + (last < first), last, 1) + timedelta(weeks=1)
        if year < 1900 or (last < first and end - start > timedelta(weeks=26)):
            raise ValueError
    except ValueError:
        raise ValueError("{!r}, weeks {!r} to {!r} are no ISO weeks".format(*cells)) from None
    return datetime.combine(start, time()), datetime.combine(end, time())
