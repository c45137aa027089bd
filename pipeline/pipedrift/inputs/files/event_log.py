"""A log of cleanings and recalibrations, as a table."""

import difflib
import logging
import re
from collections import defaultdict
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from itertools import islice
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import pyarrow as pa

from pipedrift.config.connections.input import InputSettings
from pipedrift.config.pipeline.section import Event
from pipedrift.config.settings import Settings
from pipedrift.errors import InputError
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.grid import CellGrid, distinct, holds_data
from pipedrift.inputs.files.formats.opening import grids, source_name
from pipedrift.inputs.files.layout.side_columns import FEW_STATES
from pipedrift.inputs.files.rows.timestamps import Dates
from pipedrift.inputs.titles import Tags, fold, is_of_the_plant, squash, timing
from pipedrift.notation import zones
from pipedrift.notation.dates import is_date_alone, looks_like_time
from pipedrift.notation.text import counted, listing

log = logging.getLogger(__name__)

_TITLES = {
    "section": "section sectionid id line pipeline main abschnitt",
    "date": "date day datum cleaned cleanedon cleaningdate startdate start from von",
    "time": "time timestamp datetime when zeit uhrzeit starttime",
    "end": "enddate endtime end to until bis ende",
    "kind": "kind type event",
    "note": "note notes comment comments remark remarks bemerkung",
    "year": "year jahr",
    "first_week": "firstweek week fromweek startweek kw",
    "last_week": "lastweek toweek endweek",
}
# The whole text must be a kind: "cleaning cancelled" is none. A tag may follow.
_KINDS = {
    "cleaning": r"((clean(ed|ing)?|pig(ged|ging)?|flush(ed|ing)?|reinigung|molchung|spülung)"
    r"(\W?(run|launch|up))?\W*)*",
    "pig_launch": "pig_launch",  # "pig launch" has always meant a cleaning
    "recalibration": r"((re-?)?[ck]alib\w*|recal)( \S*\d\S*)*",
}
_NOT_DONE = re.compile(r"cancel|plan+ed|geplant|schedul|postpon|abort|abgesagt|stornier|an+ul")
_LONGEST_EVENT = timedelta(days=31)
_ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d?)", re.I)
MAX_ROWS = 1_000_000
_NOTE_LENGTH = 1000


_Row = tuple[int, dict[str, str]]  # its line, and its cells by column


class _Span(NamedTuple):
    start: datetime
    end: datetime


def read_event_log(source: Any, settings: Settings) -> dict[str, tuple[Event, ...]]:
    """The events of a path or a pandas frame, by section id and in order of time.

    A day or a week counts from its end, so that no reading from before the cleaning enters the
    new baseline. Raises InputError naming the row.
    """
    events: defaultdict[str, dict[tuple[str, datetime], Event]] = defaultdict(dict)
    # The keys of `[input]` that name columns describe the exports.
    options, read = InputSettings.model_construct(encoding=settings.input.encoding), False
    for found, _, _ in grids([source], Extraction(Tags(()), options, settings.limits)):
        if (header := _header(found.grid)) is not None:
            read = True
            for section, event in _events(found.grid, *header, settings):
                events[section][event.kind, event.time] = event
    if not read:
        raise InputError(
            f"{source_name(source)}: no header with the columns "
            "section and date, section and time, or section, year, first_week and last_week"
        )
    return {
        section: tuple(sorted(own.values(), key=lambda event: event.time))
        for section, own in events.items()
    }


def _header(grid: CellGrid) -> tuple[int, dict[str, int]] | None:
    """The header's row number, and the index of each known column."""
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


def _rows(
    grid: CellGrid, header_row: int, places: dict[str, int], others: dict[str, int]
) -> list[_Row]:
    header, rows = grid.head[header_row], list[_Row]()
    places = places | others
    for block in grid.blocks(header_row + 1, len(header), dict.fromkeys(places.values(), "text")):
        for n in (n for n in block.uneven if len(block.cells(n)) > len(header)):
            raise InputError(
                f"{grid.name}, line {block.line + n}: more cells than columns; quote a note that "
                "holds the separator"
            )
        columns = {key: distinct(block.columns[n]) for key, n in places.items()}
        for n in range(block.rows):
            row = {key: texts[index[n]] for key, (texts, index) in columns.items()}
            own = any(text for key, text in row.items() if key not in others)
            if own and row["section"] != header[places["section"]]:
                # A section may be written once for its events.
                row["section"] = row["section"] or (rows[-1][1]["section"] if rows else "")
                rows.append((block.line + n, row))
        if len(rows) > MAX_ROWS:
            raise InputError(f"{grid.name}: over {MAX_ROWS:,} rows; is this a cleaning log?")
    return rows


def _events(
    grid: CellGrid, header_row: int, places: dict[str, int], settings: Settings
) -> list[tuple[str, Event]]:
    header, known = grid.head[header_row], {"", *map(fold, settings.input.ignore_columns)}
    known |= {fold(header[n]) for n in places.values()}
    others = {repr(title): n for n, title in enumerate(header) if fold(title) not in known}
    rows = _rows(grid, header_row, places, others)
    titles = (zones.in_title(header[places[key]]) for key in ("time", "date") if key in places)
    stated = next(filter(None, titles), None) or zones.in_lines(
        [r for r in grid.head[:header_row] if any(r)]
    )
    written = pa.array([text for _, row in rows for text in (_written(row), row.get("end", ""))])
    dates = Dates(grid.name, settings.input.date_order, lambda: [written.cast(pa.string())])
    rows = _of_known_sections(grid.name, rows, Tags(settings.ids))
    kinds = "kind" if "kind" in places else ""  # the column that has them
    for title in others:
        texts = {row[title] for _, row in rows} - {""}
        if not kinds and any(map(_kind, texts)) and not is_of_the_plant(title):
            kinds = title
        else:
            _check_other_column(grid.name, title, texts)
    latest, events = datetime.now(UTC) + timedelta(seconds=settings.limits.clock_skew), []
    for line, row in rows:
        span = partial(_span, dates=dates, line=line, stated=stated, zone=settings.input.timezone)
        try:
            start, end = span(row, _written(row))
            if start > latest:
                raise ValueError(f"{start:%Y-%m-%d %H:%M} is in the future; correct the date")
            if looks_like_time(row.get("end", "")):
                end = max(end, span({}, _written({"date": row["end"]})).end)
            for title in others:
                dated = looks_like_time(row[title]) and timing(title) > 0
                if dated and end < span({}, row[title]).end < end + _LONGEST_EVENT:
                    raise ValueError(
                        f'{title} may be its end; title it "end", or {_ignoring(title)}'
                    )
            if not (kind := _kind(row.get(kinds, ""))):
                raise ValueError(
                    f"{row[kinds][:80]!r} is no kind of event; write cleaning, pig_launch or "
                    f"recalibration in the column {header[(places | others)[kinds]]!r}, or "
                    "remove the row"
                )
        except (ValueError, OverflowError) as error:
            raise InputError(f"{grid.name}, line {line}: {error}") from None
        note = row.get("note", "")[:_NOTE_LENGTH]
        events.append((row["section"], Event(kind=kind, time=end, note=note)))
    return events


def _of_known_sections(name: str, rows: list[_Row], sections: Tags) -> list[_Row]:
    """The rows of configured sections, with ids as configured. A log may cover others too."""
    known, unknown = [], dict[str, int]()
    for line, row in rows:
        if (number := sections.find(row["section"])) is None:
            unknown.setdefault(row["section"][:80], line)
        else:
            known.append((line, row | {"section": sections.names[number]}))
    for section, line in islice(unknown.items(), 10):
        nearest = difflib.get_close_matches(section, sections.names, n=1, cutoff=0)[0]
        problem = (
            f"{name}, line {line}: there is no section {section!r} (the nearest is {nearest!r})"
        )
        if not known:
            raise InputError(
                f"{problem}, nor any other of this log; known: {listing(sections.names)}"
            )
        log.warning("%s; its events are left out", problem)
    if unknown:
        log.warning("%s: left out %s", name, counted(len(rows) - len(known), "row"))
    return known


def _check_other_column(name: str, title: str, texts: set[str]) -> None:
    """Reject or warn of a column that may mark some rows as not being cleanings."""
    if stray := next((text for text in sorted(texts) if _NOT_DONE.match(fold(text))), None):
        raise InputError(
            f"{name}: {title} holds {stray[:80]!r}; keep only the events that took place, or "
            + _ignoring(title)
        )
    if 1 < len(texts) <= FEW_STATES and not holds_data(texts) and not is_of_the_plant(title):
        hint = f'if that is the kind of event, title it "kind", or else {_ignoring(title)}'
        log.warning("%s: %s holds %s; %s", name, title, listing(sorted(texts)), hint)


def _ignoring(title: str) -> str:
    return f"set input.ignore_columns = [{title}]"


def _written(row: dict[str, str]) -> str:
    """The row's date and time as one text. A spreadsheet's date has 00:00:00 appended."""
    day = re.sub(r"[T ]00:00:00[.0]*$", "", row.get("date", ""))
    clock = row.get("time", "")
    return clock if not day or len(clock) > 14 else f"{day} {clock}".strip()


def _kind(text: str) -> Any:
    """The kind of event, or None. An empty cell means a cleaning."""
    return next(
        (kind for kind, words in _KINDS.items() if re.fullmatch(words, fold(text)[:40])), None
    )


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
    week = row.get("first_week", "")
    cells = row["year"], week, row.get("last_week") or week
    try:
        year, first, last = map(int, cells)
        start = date.fromisocalendar(year, first, 1)
        end = date.fromisocalendar(year + (last < first), last, 1) + timedelta(weeks=1)
        if year < 1900 or (last < first and end - start > timedelta(weeks=26)):
            raise ValueError
    except ValueError:
        raise ValueError("{!r}, weeks {!r} to {!r} are no ISO weeks".format(*cells)) from None
    return datetime.combine(start, time()), datetime.combine(end, time())
