"""Find, from a table's first rows, where its data begin and what each column holds."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from pipedrift.config.units import find_unit
from pipedrift.errors import InputError
from pipedrift.inputs.files.moments import counts_time, is_clock, is_date_alone, looks_like_time
from pipedrift.inputs.files.names import Tags, Title, fold
from pipedrift.inputs.files.numbers import looks_like_number
from pipedrift.inputs.files.table import Table
from pipedrift.notation.text import listing


@dataclass(frozen=True)
class TimeColumn:
    index: int
    clock: int | None = None  # the time of day, where it has a column of its own
    numeric: bool = False
    utc: bool = False


@dataclass
class Series:
    """A column of values. Its tag is `name`, or stands in each row under `tag`."""

    value: int
    time: TimeColumn | None
    name: str = ""
    unit: str | None = None
    tag: int | None = None
    quality: int | None = None
    quality_title: str = ""
    unit_column: int | None = None


@dataclass
class Layout:
    first_row: int
    width: int
    series: list[Series]


def find_layout(table: Table, tags: Tags, timed: bool = True) -> Layout:
    """A table of operating points is not `timed`."""
    first = _first_data_row(table, tags, timed)
    above = [row for row in table.head[:first] if any(row)]
    body = [row for row in table.head[first:] if any(row) and not row[0].startswith("#")]
    header = _header(above, tags)
    width = max(map(len, [header, *body[:50]]))
    titled = table.separator and sum(map(bool, header)) > 1
    if titled and any(any(row[max(map(len, above)) :]) for row in body[:50]):
        raise InputError(
            f"{table.name}, from line {first + 1}: rows have more cells than the header; "
            "numbers with a decimal comma need quotes or another separator"
        )
    columns = [[row[n] for row in body if n < len(row) and row[n]] for n in range(width)]
    header = header + [""] * (width - len(header))
    titles = [tags.title(text) for text in header]
    for row in above:
        _add_row_of_titles(row, header, titles, tags)
    times = _time_columns(header, titles, columns) if timed else []
    if timed and not times:
        raise InputError(_no_times(table))
    used = {n for n, cells in enumerate(columns) if _mostly(cells, looks_like_time)}
    used |= {n for each in times for n in (each.index, each.clock) if n is not None}
    free = [n for n in range(width) if n not in used]
    series = _one_row_per_reading(free, header, titles, columns, times, tags) if timed else None
    series = series or _column_per_tag(free, header, titles, columns, times)
    if len(series) == 1 and series[0].tag is None and tags.find(series[0].name) is None:
        named = [
            cell for row in above for cell in row if tags.find(tags.title(cell).name) is not None
        ]
        if named or not series[0].name or tags.find(table.stem) is not None:
            title = tags.title(named[0] if named else table.stem)
            series[0].name, series[0].unit = title.name, series[0].unit or title.unit
    return Layout(first, width, series)


def _mostly(cells: list[str], test: Callable[[str], bool]) -> bool:
    return bool(cells) and sum(map(test, cells[:40])) > len(cells[:40]) / 2


def _is_count(cell: str) -> bool:
    try:
        return counts_time(float(cell.replace(",", ".")))
    except ValueError:
        return False


def _first_data_row(table: Table, tags: Tags, timed: bool) -> int:
    """The first row with a time and a number whose successor has a time in the same place."""
    rows = [(n, row) for n, row in enumerate(table.head) if any(row) and row[0][:1] != "#"]
    if not timed:
        named = [
            n for n, row in rows if any(tags.find(tags.title(c).name) is not None for c in row)
        ]
        rows = [(n, row) for n, row in rows if n > (named or [-1])[0]]
        first = next((n for n, row in rows if any(map(looks_like_number, row))), None)
        if first is None:
            raise InputError(f"{table.name}: no row of numbers under a header that names the tags")
        return first
    for test in (looks_like_time, _is_count):
        places = [{n for n, cell in enumerate(row[:200]) if test(cell)} for _, row in rows[:100]]
        for at, found in enumerate(places):
            others = (cell for n, cell in enumerate(rows[at][1]) if n not in found)
            has_values = any(map(looks_like_number, others)) or (
                test is _is_count and len(found) > 1
            )
            if found and (has_values or _under_header(rows, at, tags)) and _goes_on(places, at):
                # Rows just above that hold only state strings are data too; "From: <date>" is not.
                while at and found & places[at - 1] and not rows[at - 1][1][0].endswith(":"):
                    at -= 1
                return rows[at][0]
    raise InputError(_no_times(table))


def _goes_on(places: list[set[int]], at: int) -> bool:
    """Whether the next rows have their times where this one has, a stray row apart."""
    alike = [bool(places[at] & later) for later in places[at + 1 : at + 8]]
    return all(alike[:2]) or sum(alike) >= min(5, len(alike) - 1) > 0


def _under_header(rows: list[tuple[int, list[str]]], at: int, tags: Tags) -> bool:
    titles = [tags.title(cell) for cell in rows[at - 1][1]] if at else []
    return any(title.role == "value" or tags.find(title.name) is not None for title in titles)


def _no_times(table: Table) -> str:
    rows = [row for row in table.head if any(row)]
    if len(rows) < 2:
        return f"{table.name}: there are no rows of readings"
    return (
        f"{table.name}: no column holds dates with times, epoch numbers or spreadsheet days; a row "
        f"reads {listing(rows[min(len(rows) - 1, 5)], 6)}. For a table without times use `fit`."
    )


def _is_unit_row(row: list[str]) -> bool:
    cells = [cell.strip("[]() ") for cell in row[1:] if cell]
    return bool(cells) and 2 * sum(bool(find_unit(cell)) for cell in cells) >= len(cells)


def _header(above: list[list[str]], tags: Tags) -> list[str]:
    """The row that names the most tags; failing that, the fullest one with known titles."""

    def merit(numbered: tuple[int, list[str]]) -> tuple[int, ...]:
        number, row = numbered
        titles = [tags.title(cell) for cell in row if cell]
        found = sum(tags.find(title.name) is not None for title in titles)
        roles = {title.role for title in titles}
        # "Tag: PT-101" above "Time, Value" is a title, and no header.
        alone = found == 1 and "tag" in roles and "time" not in roles
        named = len({title.name for title in titles if title.name})
        return (
            0 if alone or len(titles) < 2 else found,
            not _is_unit_row(row) and not row[0].startswith("#"),
            {"time", "tag", "value"} <= roles,
            named > 1 and "time" in roles,
            named > 1,
            len(titles),
            number,
        )

    return max(enumerate(above), key=merit)[1] if above else []


def _add_row_of_titles(row: list[str], header: list[str], titles: list[Title], tags: Tags) -> None:
    """Units, or "Time, Value" under each tag, may stand in a row of their own."""
    if row == header[: len(row)]:
        return
    is_units = _is_unit_row(row)
    lower = [tags.title(cell) for cell in row]
    is_roles = {"time", "value"} <= {title.role for title in lower if not title.name}
    name = ""
    for n, cell in enumerate(row[: len(titles)]):
        if is_units and cell and not titles[n].unit:
            titles[n] = titles[n]._replace(
                unit=cell.strip("[] ").removeprefix("(").removesuffix(")")
            )
        elif is_roles and not titles[n].role:
            name = titles[n].name or name
            titles[n] = lower[n]._replace(name=name, unit=lower[n].unit or titles[n].unit)


def _time_columns(
    header: list[str], titles: list[Title], columns: list[list[str]]
) -> list[TimeColumn]:
    """Of neighbouring ones, such as local and UTC, only the best."""
    found = [n for n, cells in enumerate(columns) if _mostly(cells, looks_like_time)]
    found = [n for n in found if fold(header[n]) not in ("_start", "_stop")]
    numeric = not found
    if numeric:
        counts = [n for n, cells in enumerate(columns) if cells and all(map(_is_count, cells[:3]))]
        found = [n for n in counts if titles[n].role == "time"]
        # Pressures in Pa are as large as spreadsheet days, so without a title it must come first.
        found = found or [
            n
            for n in counts[:1]
            if not any(map(looks_like_number, (c[0] for c in columns[:n] if c)))
        ]
    groups: list[list[TimeColumn]] = []
    for n in found:
        clock = None
        if not numeric and _mostly(columns[n], is_date_alone):
            near = [m for m in (n + 1, n - 1) if 0 <= m < len(columns)]
            clock = next((m for m in near if _mostly(columns[m], is_clock)), None)
        utc = bool(
            re.search(r"(?<![a-z])(utc|gmt)(?![a-z]|\s*[-+]\s*0*[1-9])|[a-z]utc$", fold(header[n]))
        )
        column = TimeColumn(n, clock, numeric, utc)
        if groups and groups[-1][-1].index == n - 1:
            groups[-1].append(column)
        else:
            groups.append([column])

    def merit(column: TimeColumn) -> tuple[bool, bool, int]:
        cell = columns[column.index][0]
        has_offset = column.utc or bool(re.search(r":\d\d[\d.]*\s*(Z|[-+]\d\d:?\d\d)$", cell))
        whole = column.clock is not None or not _mostly(columns[column.index], is_date_alone)
        return whole, has_offset, -titles[column.index].rank

    best = [max(group, key=merit) for group in groups]
    unnamed = [each for each in best if not titles[each.index].name]
    sole_value = sum(title.role == "value" for title in titles) == 1
    return [max(unnamed or best, key=merit)] if best and sole_value else best


def _titled(free: list[int], titles: list[Title], role: str) -> list[int]:
    return sorted((n for n in free if titles[n].role == role), key=lambda n: titles[n].rank)


def _one_row_per_reading(
    free: list[int],
    header: list[str],
    titles: list[Title],
    columns: list[list[str]],
    times: list[TimeColumn],
    tags: Tags,
) -> list[Series] | None:
    values = _titled(free, titles, "value")
    if not values and any(tags.find(titles[n].name) is not None for n in free):
        return None
    holding = [
        n
        for n in free
        if n not in values and any(tags.find(c) is not None for c in set(columns[n]))
    ]
    words = [n for n in free if columns[n] and not any(map(looks_like_number, columns[n]))]
    guessed = _titled(free, titles, "tag") if values else words[:1] * (not any(header))
    first_number = next((n for n in free if n not in words and columns[n]), 0)
    tag = next(iter(holding or [n for n in guessed if any(header) or n < first_number]), None)
    if tag is None or len({titles[n].name for n in values}) > 1:
        return None
    rest = [
        n
        for n in free
        if n != tag and columns[n] and titles[n].role not in ("quality", "unit", "time")
    ]
    numbers = [n for n in rest if any(map(looks_like_number, columns[n]))]
    value = next(iter(values or [n for n in numbers if n > tag] or numbers), None)
    if value is None:
        return None
    quality = _titled(free, titles, "quality") if any(header) else [n for n in rest if n > value]
    units = _titled(free, titles, "unit")
    series = Series(value, times[0], tag=tag, unit_column=units[0] if units else None)
    if quality:
        series.quality, series.quality_title = quality[0], header[quality[0]]
    return [series]


def _column_per_tag(
    free: list[int],
    header: list[str],
    titles: list[Title],
    columns: list[list[str]],
    times: list[TimeColumn],
) -> list[Series]:
    series: list[Series] = []
    for n in free:
        title = titles[n]
        if title.role in (None, "value") and (title.name or title.role or columns[n]):
            time = next((t for t in reversed(times) if t.index < n), times[0] if times else None)
            name = title.name
            if not name and time and n == time.index + 1 and len(times) > 1:
                name = titles[time.index].name  # a tag's name over its pair of columns
            series.append(Series(n, time, name, title.unit))
    if not any(header) and len(series) == 2:
        series[0].quality = series.pop().value
    for role in ("quality", "unit"):
        marks = _titled(free, titles, role)
        for n in reversed(marks):
            owners = [s for s in series if s.name and fold(s.name) == fold(titles[n].name)]
            if not titles[n].name:
                left = [s for s in series if s.value < n]
                repeated = sum(titles[m] == titles[n] for m in marks) > 1
                owners = left[-1:] if repeated else series
            for each in owners:
                if role == "unit":
                    each.unit_column = n
                else:
                    each.quality, each.quality_title = n, header[n]
    return series
