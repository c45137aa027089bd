"""Which columns give the time of a row, and in which zone."""

import re
from dataclasses import dataclass, field
from datetime import UTC
from statistics import median
from typing import Literal, NamedTuple, Self

import numpy as np

from pipedrift.config.units import find_unit
from pipedrift.errors import InputError
from pipedrift.inputs.epochs import PER_MILLISECOND, as_count, epoch_unit, is_count
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.layout.header import Column, Header
from pipedrift.inputs.files.rows.timestamps import PARTS
from pipedrift.inputs.files.rows.wall_clock import to_utc
from pipedrift.inputs.titles import SPAN_RANK, fold, squash, timing
from pipedrift.notation import zones
from pipedrift.notation.dates import is_clock, is_date_alone, looks_like_time, read_time
from pipedrift.notation.numbers import looks_like_number

Form = Literal["written", "formatted", "counted", "elapsed", "calendar"]
_PART_WORDS: dict[str, str] = {
    "year": "year yr yy yyyy jahr année",
    "month": "month mon mo monat mois",
    "day": "day dd dy dom jour",
    "day of year": "doy dayofyear julianday jday julian jd yearday",
    "hour": "hour hours hr hh h stunde hourending he",
    "minute": "minute minutes min mi mn",
    "second": "second seconds sec ss sekunde",
    "millisecond": "millisecond milliseconds ms msec millis millitm",
    "hhmm": "hhmm hourminute hourmin hrmin hrmn",
    "hhmmss": "hhmmss",
    "yyyymmdd": "yyyymmdd",
}
_PART_OF = {word: part for part, words in _PART_WORDS.items() for word in words.split()}
_TIMES_OF_DAY: tuple[tuple[str, ...], ...] = (
    ("hhmmss", "millisecond"),
    ("hhmm", "second", "millisecond"),
    ("hour", "minute", "second", "millisecond"),
)
_HAS_OFFSET = re.compile(r":\d\d[\d.]*\s*(Z|[-+]\d\d:?\d\d)$")
_HALF_OF_DAY = re.compile(r"[ap]\.?m\.?", re.I)
_SAME_TIME_MS, _ZONE_STEP_MS = 60_000, 900_000
_DURATION = re.compile(r"\d+:\d\d:\d\d([.,]\d+)?")


@dataclass(eq=False)
class TimeSource:
    form: Form
    columns: list[Column]  # read as one text, or as one number
    parts: dict[str, Column] = field(default_factory=dict)  # added to that
    zone: str | None = None  # as the file states it
    zone_column: Column | None = None

    @property
    def every(self) -> list[Column]:
        return sorted([*self.columns, *self.parts.values()], key=lambda column: column.index)

    @property
    def lead(self) -> Column:
        return self.columns[0] if self.columns else self.every[0]


def find_time_sources(
    name: str, header: Header, extraction: Extraction, zone: str | None
) -> list[TimeSource]:
    """One for the whole grid, or one for each of the tables that stand side by side in it."""
    options, tags = extraction.options, extraction.tags
    given = header.named("time_columns", options.time_columns, extraction)
    free = given or header.free
    if options.time_format:
        titled = [c for c in free if c.title.content == "time" and c.cells]
        sources = [TimeSource("formatted", given or titled[:1] or free[:1])]
    else:
        if not given:
            free = [
                c
                for c in free
                if c.title.content or tags.find(c.title.name) is None or c.mostly(looks_like_time)
            ]
        counts_on = options.time_start is not None or options.time_unit is not None
        sources = _written(free)
        if all(timing(source.lead.text) < 1 for source in sources):
            others = _calendar(free) or _numbers(free, bool(given), counts_on)
            sources += [
                s for s in others if not sources or (s.form != "elapsed" and s.lead.title.content)
            ]
        sources = sources and _one_for_each_table(name, sources, header.free, extraction)
    for source in sources:
        for column in source.every:
            column.use = "time"
    for column in header.columns:
        if column.use is None and (column.mostly(looks_like_time) or column.mostly(is_clock)):
            column.use = "another time"
    zone_column = next((c for c in header.columns if c.use is None and _holds_zones(c)), None)
    for source in sources:
        titles = (f"{c.text} ({c.title.unit or ''})" for c in source.every)
        source.zone = next(filter(None, map(zones.in_title, titles)), zone)
        if zone_column:
            source.zone_column, zone_column.use = zone_column, "zone"
    return sources


def _holds_zones(column: Column) -> bool:
    cells = set(column.cells)
    if not cells or len(cells) > 4:
        return False
    if column.title.content == "zone" and squash(column.text) not in ("offset", "zone"):
        return True
    if column.title.content != "zone" and column.has_numbers():
        return False
    names = {cell.lower() for cell in cells}
    words = {"west", "wet", "est"}
    return all(zones.in_title(name) == name for name in names) and not names & words


def _written(free: list[Column]) -> list[TimeSource]:
    found = [column for column in free if column.mostly(looks_like_time)]
    at = {column.index: column for column in free}
    return [_with_time_of_day(column, at, alone=len(found) < 3) for column in found]


def _one_for_each_table(
    name: str, sources: list[TimeSource], free: list[Column], extraction: Extraction
) -> list[TimeSource]:
    """Side-by-side tables have similar time titles. Other time columns are alternatives."""
    zone = extraction.options.timezone
    of_tags = [s for s in sources if extraction.tags.find(s.lead.title.name) is not None]
    sources = [s for s in sources if timing(s.lead.text) > 0 or s in of_tags] or sources
    sources = [s for s in sources if _variety(s) > 1 or s.lead.title.content == "time"] or sources
    groups: list[list[TimeSource]] = []
    for source in sorted(sources, key=lambda source: source.every[0].index):
        if groups and groups[-1][-1].every[-1].index >= source.every[0].index - 1:
            groups[-1].append(source)
        else:
            groups.append([source])
    found = [best_of(name, group, zone) for group in groups]
    times = {column for source in sources for column in source.every}
    figures = [c.index for c in free if c not in times and (c.has_numbers() or c.is_like_a_tag())]
    if figures and found[0].lead.index < min(figures) <= max(figures) < found[-1].lead.index:
        return [best_of(name, found, zone)]  # the last has no values of its own
    words = [re.findall(r"[^\W\d_]+", fold(source.lead.text)) for source in found]
    alike = all(len(each) == len(words[0]) and set(each) & set(words[0]) for each in words)
    titled = {(s.lead.title.content, bool(s.lead.title.name), timing(s.lead.text)) for s in found}
    if alike or of_tags or any(s.lead.is_like_a_tag() or not s.lead.text for s in found[1:]):
        return found
    return found if len(titled) == 1 and titled.pop()[0] else [best_of(name, found, zone)]


class _Merit(NamedTuple):
    """The criteria for choosing a time column, most important first."""

    has_clock: bool
    timing: int
    plain: bool  # titled as a time or a zone, and no more
    has_zone: bool
    preference: int

    @classmethod
    def of(cls, source: TimeSource) -> Self:
        lead, stated = source.lead, zones.in_title(source.lead.text)
        has_clock = len(source.every) > 1 or not lead.mostly(is_date_alone)
        plain = (lead.title.content == "time" and not lead.title.name) or fold(lead.text) == stated
        has_zone = bool(stated or _HAS_OFFSET.search(lead.cells[0]))
        return cls(has_clock, timing(lead.text), plain, has_zone, -lead.title.rank)


def best_of(name: str, sources: list[TimeSource], zone: str | None) -> TimeSource:
    """Of several times for the same values, the measurement's. `zone` is the configured one.

    A measurement precedes its arrival, so a title decides only where no other time is earlier.
    """
    if len(sources) == 1:
        return sources[0]
    most = max(map(_variety, sources))
    sources = [s for s in sources if 2 * _variety(s) >= most]  # the others date something else
    chosen = best = max(sources, key=_Merit.of)
    for other in sources:
        ours, theirs = _Merit.of(best), _Merit.of(other)
        outranked = theirs.has_clock < ours.has_clock or theirs.timing < min(ours.timing, 1)
        if outranked or other.lead.cells == best.lead.cells:
            continue
        pairs = zip(_first_times(best, zone), _first_times(other, zone), strict=False)
        lag = median([b - a for a, b in pairs] or [0])
        # A clock beside UTC need not be in the configured zone.
        two_zones = ours.has_zone != theirs.has_zone and ((ours.plain and theirs.plain) or not zone)
        better_title = (ours.timing, ours.plain) > (theirs.timing, theirs.plain)
        of_a_span = theirs.plain and -theirs.preference >= SPAN_RANK
        if abs(lag) < _SAME_TIME_MS or (two_zones and lag % _ZONE_STEP_MS == 0):
            if theirs.has_zone > ours.has_zone and theirs.timing == ours.timing:
                chosen = other
        elif not ((better_title and lag > 0) or of_a_span):
            earlier = other if lag < 0 else best
            raise InputError(
                f"{name}: {best.lead} and {other.lead} both hold times; name the one at which the "
                f"values were measured, as in input.time_columns = [{earlier.lead.key}]"
            )
    return chosen


def _variety(source: TimeSource) -> int:
    return max(len(set(column.cells)) for column in source.every)


def _first_times(source: TimeSource, configured: str | None) -> list[float]:
    """In ms, and only to be compared: neither the date's order nor the zone need be right."""
    times = []
    for cells in zip(*(column.cells[:9] for column in source.columns), strict=False):
        text = " ".join(cells)
        if written := read_time(text, "day-first") or read_time(text, "month-first"):
            time, own = written
            stated = own or zones.in_title(source.lead.text) or configured or "utc"
            zone = UTC if own is None else zones.zone_named(stated, configured, True) or UTC
            times.append(float(to_utc(np.array([time]), zone)[0][0]))
        elif unit := epoch_unit(as_count(text)):
            times.append(as_count(text) / PER_MILLISECOND[unit])
    return times


def _with_time_of_day(date: Column, at: dict[int, Column], alone: bool) -> TimeSource:
    near = [at[n] for n in (date.index + 1, date.index - 1, date.index + 2) if n in at]
    near += [column for column in at.values() if alone and column not in near and column != date]
    source = TimeSource("written", [date])
    if date.mostly(is_date_alone) and (
        ":" not in date.cells[0] or all(map(is_date_alone, date.cells))
    ):
        if clock := next((column for column in near if column.mostly(is_clock)), None):
            source.columns.append(clock)
        else:
            source.parts = _time_of_day(_parts(near, dated=True), near)
            return source
    # AM/PM, seconds and milliseconds may have columns of their own.
    finest, parts = source.columns[-1].cells[0], _parts(near, dated=True)
    if not re.search("[ap]\\.?m", finest, re.I):
        source.columns += [
            c for c in near if c.cells and all(map(_HALF_OF_DAY.fullmatch, c.cells))
        ][:1]
    if "second" in parts and finest.count(":") == 1:
        source.parts["second"] = parts["second"]
    if "millisecond" in parts and not re.search(r":\d\d[.,]\d", finest):
        source.parts["millisecond"] = parts["millisecond"]
    return source


def _parts(columns: list[Column], dated: bool) -> dict[str, Column]:
    """The columns whose titles and numbers both suit a part of a time."""
    parts: dict[str, Column] = {}
    for column in columns:
        word = squash(re.sub(r"[(\[].*", "", column.text))
        part = _PART_OF.get(word)
        if word == "mm":
            part = "minute" if dated or "month" in parts else "month"
        elif column.title.content == "time" and column.mostly(_is_compact_date):
            part = "yyyymmdd"
        elif part == "day" and not dated and not any(map(_may_be_month, columns)):
            part = "day of year"
        if part and part not in parts and (numbers := column.integers()):
            if part == "hour" and max(numbers) > 24:
                part = "hhmm"
            if max(numbers) <= PARTS[part][0]:
                parts[part] = column
    return parts


def _may_be_month(column: Column) -> bool:
    return (word := squash(column.text)) == "mm" or _PART_OF.get(word) == "month"


def _is_compact_date(cell: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell))


def _time_of_day(parts: dict[str, Column], near: list[Column]) -> dict[str, Column]:
    for names in _TIMES_OF_DAY:
        if names[0] in parts:
            return {part: parts[part] for part in names if part in parts}
    for column in near:
        if column.mostly(is_clock):
            return {"clock": column}
        titled = column.title.content == "time" or _PART_OF.get(squash(column.text)) == "hour"
        if titled and column not in parts.values() and column.mostly(looks_like_number):
            return {_clock_form(column): column}
    return {}


def _clock_form(column: Column) -> str:
    """How a column of plain numbers beside a date gives the time of day."""
    if not (numbers := column.integers()):
        under_one = all(re.match(r"0?([.,]|$)", cell) for cell in column.cells)
        # 14.30 is on a clock, and 14.5 and 14.75 are hours.
        on_clock = all(re.fullmatch(r"\d\d?\.[0-5]\d", cell) for cell in column.cells)
        on_clock &= not all(cell.endswith((".00", ".50")) for cell in column.cells)
        return "share of day" if under_one and not on_clock else "clock" if on_clock else "hour"
    if any(number % 100 >= 60 for number in numbers):
        return "second of day" if max(numbers) > 1440 or column.title.unit == "s" else "hhmm"
    widest = max(map(len, column.cells))
    return "hhmmss" if widest > 4 or max(numbers) > 2400 else "hhmm" if widest > 2 else "hour"


def _calendar(free: list[Column]) -> list[TimeSource]:
    parts = _parts(free, dated=False)
    for names in ["yyyymmdd"], ["year", "month", "day"], ["year", "day of year"]:
        if all(name in parts for name in names):
            date = {name: parts[name] for name in names}
            return [TimeSource("calendar", [], date | _time_of_day(parts, free))]
    return []


def _numbers(free: list[Column], given: bool, counts_on: bool) -> list[TimeSource]:
    """Epoch numbers, spreadsheet days, or the time since a start."""
    numeric = [c for c in free if c.mostly(looks_like_number) or c.mostly(_is_duration)]
    titled = [c for c in numeric if given or _is_titled_time(c)]
    # Pressures in Pa are as large as spreadsheet days, so without a title it must come first.
    first = [c for c in numeric[:1] if counts_on or c.mostly(is_count)]
    counted = [c for c in titled if c.mostly(is_count) and not _is_elapsed(c)]
    counted = counted or [c for c in first if c.mostly(is_count) and not _is_elapsed(c)]
    counted = counted or [c for c in numeric if not titled and _is_epoch(c)][:1]
    if counted and not (counts_on and not epoch_unit(as_count(counted[0].cells[-1]))):
        sources = [TimeSource("counted", [column]) for column in counted]
        for source, later in zip(sources[:1], free[free.index(counted[0]) + 1 :], strict=False):
            whole_days = source.lead.integers() and not epoch_unit(as_count(source.lead.cells[0]))
            if whole_days and later not in counted:
                source.parts = _time_of_day(_parts(free, dated=True), [later])
        return sources
    # "T" is as often a temperature, and "index" a row's number.
    sure = [c for c in titled if given or squash(c.text) not in ("t", "index") or c is numeric[0]]
    clocks = [c for c in numeric if c.mostly(_is_duration)]
    return [TimeSource("elapsed", [column]) for column in (sure or clocks or first)[:1]]


def _is_epoch(column: Column) -> bool:
    """In milliseconds or finer: no counter on a pipeline is that large."""
    return column.mostly(lambda cell: epoch_unit(as_count(cell)) not in (None, "s"))


def _is_titled_time(column: Column) -> bool:
    unit = column.title.unit
    other_unit = unit and find_unit(unit) and not find_unit(unit, "duration")
    bare_unit = squash(column.text) in ("seconds", "minutes", "hours", "secs")
    return (column.title.content == "time" and not other_unit) or bare_unit


def _is_duration(cell: str) -> bool:
    return is_clock(cell) or bool(_DURATION.fullmatch(cell))


def _is_elapsed(column: Column) -> bool:
    """Seconds since a start can be as large as spreadsheet days."""
    numbers = sorted(set(map(as_count, column.cells)))
    if epoch_unit(numbers[len(numbers) // 2]):
        return False
    unit = find_unit(column.title.unit or "", "duration")
    dated = "dat" in fold(column.text)
    whole = column.integers() is not None and len(numbers) > 1
    return (unit is not None and unit.symbol != "d") or (whole and not dated)
