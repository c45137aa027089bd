"""Account for every column of a grid: it is used, or ignored for a reason.

A column that could change what the values mean is understood here, or watched while the rows are
read (`labels`), or it is an error.
"""

import re
from bisect import bisect
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

from pipedrift.errors import InputError
from pipedrift.inputs import quality
from pipedrift.inputs.files import zones
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.grid import Grid
from pipedrift.inputs.files.heading import Column, Heading, find_heading, no_readings
from pipedrift.inputs.files.names import QUALITIES, VALUES, Tags, Title, fold
from pipedrift.inputs.files.numbers import looks_like_number
from pipedrift.inputs.files.time_columns import TimeSource, best_of, find_time_sources

# Of several columns of numbers, the lowest class holds the values. None is an unknown title.
_VALUE_CLASS = {"value": 0, "scaled": 0, "mean": 1, None: 2, "raw": 2}
_OF_ALL_DATA = ("", "data", "row", "record", "sensor", "signal")
_MOST_EMPTY_WATCHED = 20  # more columns than this, all empty at first, are tags that start later


class NoReadings(InputError):
    """The grid has no rows of times and numbers, as a sheet of notes has none."""


@dataclass(eq=False)
class ValueColumn:
    """Its tag is `name`, or stands in each row under `tag`."""

    column: Column
    time: TimeSource | None
    name: str = ""
    unit: str | None = None
    tag: list[Column] = field(default_factory=list)
    rivals: list[Column] = field(default_factory=list)  # as good a choice, so they must agree
    qualities: list[Column] = field(default_factory=list)
    unit_column: Column | None = None


@dataclass
class Layout:
    heading: Heading
    values: list[ValueColumn]
    filters: list[tuple[Column, set[str]]]
    labels: list[Column]  # ignored as long as their texts tell no readings apart
    naming_row: list[str] | None = None  # the line above the header that names the only tag

    @property
    def by_row(self) -> bool:
        return any(each.tag for each in self.values)


def find_layout(
    grid: Grid, extraction: Extraction, timed: bool = True, zone: str | None = None
) -> Layout:
    """A table of operating points is not `timed`. `zone` holds unless the grid states one."""
    options, tags = extraction.options, extraction.tags
    try:
        heading = find_heading(grid, extraction, timed)
    except InputError as error:
        raise NoReadings(str(error)) from None
    for column in heading.named("ignore_columns", options.ignore_columns, extraction):
        column.use = "input.ignore_columns"
    filters = [
        (column, set(map(fold, kept)))
        for name, kept in options.where.items()
        for column in heading.named("where", [name], extraction)
    ]
    times: list[TimeSource] = []
    if timed:
        zone = zones.in_lines(heading.lines) or zone
        times = find_time_sources(grid.name, heading, extraction, zone)
        if not times:
            raise NoReadings(no_readings(grid))
    marks = heading.named("quality_column", options.quality_column, extraction)
    for column in marks:
        column.use = "quality"
    _doubt_titles(heading, tags)
    values = _row_per_reading(grid.name, heading, times, extraction) if timed else []
    layout = Layout(heading, values, filters, [])
    if not values:
        _column_per_tag(grid, layout, times, extraction)
    if options.quality_column is None:
        marks = [column for column in _free(heading) if _holds_quality(column, layout, tags)]
    _attach_qualities(marks, layout, named=options.quality_column is not None)
    _attach_units(layout)
    for column, _ in filters:
        column.use = column.use or "filter"
    _account_for_the_rest(grid.name, layout, tags)
    return layout


def _free(heading: Heading) -> list[Column]:
    return [column for column in heading.columns if column.use is None]


def _is_counter(column: Column) -> bool:
    numbers = column.integers() or []
    return len(numbers) > 2 and all(b - a == 1 for a, b in pairwise(numbers))


def _is_measured(column: Column) -> bool:
    """Whether it holds numbers that cannot be codes."""
    numbers = [cell for cell in column.cells[:40] if looks_like_number(cell)]
    return any(quality.code_of(cell) is None for cell in numbers)


def _doubt_titles(heading: Heading, tags: Tags) -> None:
    """`Q` over flows is no quality, nor `T` over temperatures a time."""
    for column in _free(heading):
        content, name = column.title.content, column.title.name
        if (
            content is None
            or content in (*VALUES, "statistic", "factor")
            or tags.find(name) is not None
        ):
            continue
        doubtful = content != "quality" or bool(name)
        measured = _is_measured(column) or (column.title.unit and column.has_numbers())
        if fold(column.text) == "q" and (codes := column.integers()):
            measured = measured or len(set(codes)) > 8 or not set(codes) & quality.USUAL_CODES
        if doubtful and (measured or (content == "time" and column.has_numbers())):
            text = re.sub(r"\s*[(\[].*", "", column.text) if column.title.unit else column.text
            column.title = column.title._replace(name=text, content=None)


def _row_per_reading(
    name: str, heading: Heading, times: list[TimeSource], extraction: Extraction
) -> list[ValueColumn]:
    options, free = extraction.options, _free(heading)
    tag_columns = heading.named("tag_column", options.tag_column, extraction)
    candidates = tag_columns[:1] or _tag_columns(heading, extraction.tags)
    if not candidates:
        return []
    titled = [c for c in free if c.title.content == "value" and not c.title.name]
    alike = [c for c in free if c.title == candidates[0].title and c.title.content == "tag"]
    if not tag_columns and len(alike) == len(titled) == len(times) > 1:
        for column in alike:
            column.use = "tag"
        return [
            _value_column([value], time, tag=[tag])
            for tag, value, time in zip(alike, titled, times, strict=True)
        ]
    tag_columns = tag_columns or candidates[:1]
    rest = [column for column in free if column not in tag_columns]
    values = heading.named("value_column", options.value_column, extraction)[:1]
    if not values and not any(heading.header):
        numeric = [column for column in rest if column.has_numbers() and not _is_counter(column)]
        values = ([c for c in numeric if c.index > tag_columns[0].index] or numeric)[:1]
    if not (values := values or _best_values(rest)):
        numeric = [column for column in rest if column.has_numbers()]
        if numeric and any(extraction.tags.find(c) is not None for c in tag_columns[0].cells):
            raise _no_values(name, numeric[0])
        return []
    for column in tag_columns:
        column.use = "tag"
    time = best_of(name, [each for each in times if not each.lead.title.name] or times)
    return [_value_column(values, time, tag=tag_columns)]


def _no_values(name: str, example: Column) -> InputError:
    return InputError(
        f"{name}: no column is titled as the values or their means; name it, as in "
        f"input.value_column = {example.key}"
    )


def _tag_columns(heading: Heading, tags: Tags) -> list[Column]:
    """The columns that may hold each row's tag, the likeliest first."""
    free = _free(heading)
    titled = sorted((c for c in free if c.title.content == "tag"), key=lambda c: c.title.rank)
    found = {
        column: len({cell for cell in set(column.cells) if tags.named_in(cell)})
        for column in free
        if column.title.content == "tag"
        or (column.title.content not in VALUES and not column.mostly(looks_like_number))
    }
    if holding := [column for column in dict.fromkeys([*titled, *found]) if found[column]]:
        return sorted(holding, key=lambda column: -found[column])
    if any(tags.find(column.title.name) is not None for column in free):
        return []
    if any(heading.header):
        named = {c.title.name for c in free if c.title.content in VALUES}
        words = [c for c in titled if c.cells and not c.has_numbers()]
        if len(named) == 1:
            return words or [column for column in titled if not _is_counter(column)]
        return [c for c in words if not named and "tag" in fold(c.text) and len(set(c.cells)) > 1]
    first = next((column for column in free if column.cells), None)
    return [first] if first and not first.has_numbers() else []


def _best_values(columns: list[Column]) -> list[Column]:
    """The column of values, and after it those with as good a claim."""
    candidates = [
        column
        for column in columns
        if column.title.content in VALUES
        or (column.title.content is None and column.has_numbers() and not _is_counter(column))
    ]
    best = min((_VALUE_CLASS[column.title.content] for column in candidates), default=0)
    chosen = [column for column in candidates if _VALUE_CLASS[column.title.content] == best]
    chosen = [column for column in chosen if not _holds_opc_codes(column)] or chosen
    return sorted(chosen, key=lambda c: (not c.has_numbers(), c.title.content != "scaled"))


def _value_column(
    columns: list[Column], time: TimeSource | None, name: str = "", tag: list[Column] | None = None
) -> ValueColumn:
    for column in columns:
        column.use = "value"
    return ValueColumn(columns[0], time, name, columns[0].title.unit, tag or [], columns[1:])


def _column_per_tag(
    grid: Grid, layout: Layout, times: list[TimeSource], extraction: Extraction
) -> None:
    heading, tags = layout.heading, extraction.tags
    starts = [time.lead.index for time in times]
    groups: defaultdict[tuple[int | str, int], list[Column]] = defaultdict(list)
    for column in _free(heading):
        name, content = column.title.name, column.title.content
        if content not in (None, "statistic", *VALUES) or not (name or content or column.cells):
            continue
        at = max(bisect(starts, column.index) - 1, 0)
        if not name and len(times) > 1:
            name = times[at].lead.title.name  # a tag's name over its pair of columns
            column.title = column.title._replace(name=name)
        tag = tags.find(name)
        groups[fold(name) if tag is None else tag, at].append(column)
    given = extraction.options.value_column or ()
    chosen = set(heading.named("value_column", given, extraction))
    if not any(isinstance(key, int) for key, _ in groups) and _only_tag(grid, layout, groups, tags):
        every = [column for group in groups.values() for column in group]
        numeric = [column for column in every if column.has_numbers() and not _is_counter(column)]
        values = [column for column in every if column in chosen][:1]
        values = values or (_best_values(every) if any(heading.header) else numeric[:1])
        if not values and numeric:
            raise _no_values(grid.name, numeric[0])
        values = values or every[:1]
        title = _title_of_only_tag(grid, layout, tags)
        time = best_of(grid.name, times) if times else None
        layout.values = [_value_column(values, time, title.name)]
        layout.values[0].unit = layout.values[0].unit or title.unit or _unit_in_lines(heading)
        return
    for (key, at), columns in groups.items():
        name = columns[0].title.name or columns[0].text
        if isinstance(key, int):
            for column in columns:  # "Avg" names the averages of all tags
                ending = fold(column.text).removeprefix(fold(name)).strip(" ._:/-()[]")
                if given and extraction.names_one_of("value_column", given, ending, 0):
                    chosen.add(column)
            exact = [c for c in columns if c.title.content in (None, "scaled")]
            figures, columns = (
                columns,
                [c for c in columns if c in chosen] or exact or _best_values(columns),
            )
            if not columns:
                raise _no_values(grid.name, figures[0])
        elif not (columns := _measured_among(columns, layout, tags)):
            continue
        layout.values.append(_value_column(columns, times[at] if times else None, name))


def _measured_among(columns: list[Column], layout: Layout, tags: Tags) -> list[Column]:
    """Of a tag that is not configured. What is left may be a quality or a label."""
    return [
        column
        for column in _best_values(columns)[:1] or columns[:1]
        if not _holds_quality(column, layout, tags)
        and not _is_counter(column)
        and (column.has_numbers() or not column.cells)
    ]


def _is_like_a_tag(column: Column) -> bool:
    return any(map(str.isdigit, column.text))


def _only_tag(
    grid: Grid, layout: Layout, groups: dict[tuple[int | str, int], list[Column]], tags: Tags
) -> bool:
    """Whether the grid holds one tag, which its file or a line above its header names."""
    if not groups:
        return False
    if tags.named_in(grid.stem):
        return True
    numeric = {key for key, group in groups.items() if any(c.has_numbers() for c in group)}
    columns = [column for key in numeric or groups for column in groups[key]]
    unnamed = not any(column.title.name for column in columns if not _is_counter(column))
    named = {
        tags.find(t.name) for row in layout.heading.above for c in row if (t := tags.named_in(c))
    }
    return (unnamed and len(numeric) < 2) or (
        len(named) == 1 and not any(map(_is_like_a_tag, columns))
    )


def _title_of_only_tag(grid: Grid, layout: Layout, tags: Tags) -> Title:
    rows = [row for row in layout.heading.above if row is not layout.heading.header or len(row) < 3]
    for row in reversed(rows):
        cells = [cell for cell in row if cell]
        label, _, rest = cells[0].partition(":")
        if tags.title(label).content == "tag" and (rest.strip() or len(cells) == 2):
            title = tags.title(rest.strip() or cells[1])
            if tags.find(title.name) is not None or not tags.named_in(grid.stem):
                layout.naming_row = row
                return title
    named = {t.name: (t, row) for row in rows for c in row if (t := tags.named_in(c))}
    if len(named) == 1:
        title, layout.naming_row = next(iter(named.values()))
        return title
    title = tags.title(grid.stem) if grid.top == 0 or tags.named_in(grid.stem) else tags.title("")
    return title if title.name else title._replace(name=grid.stem if grid.top == 0 else "")


def _unit_in_lines(heading: Heading) -> str | None:
    lines = (" ".join(filter(None, row)) for row in heading.lines)
    pattern = r"#?\s*(?:eng\w*\.? ?)?(?:units?|einheit|uom)\b[\s:=]*(\S.*)"
    return next((m[1] for line in lines if (m := re.fullmatch(pattern, line, re.I))), None)


def _holds_opc_codes(column: Column) -> bool:
    codes = column.integers() or []
    return 2 * codes.count(192) > len(codes) and all(0 <= code < 256 for code in codes)


def _holds_quality(column: Column, layout: Layout, tags: Tags) -> bool:
    if column.title.content in QUALITIES:
        # A numbered state is the plant's, as is a "Leak flag". A numbered status may be either.
        name = fold(column.title.name)
        flags_other = name not in _OF_ALL_DATA and tags.find(name) is None and not layout.by_row
        doubtful = fold(column.text) == "state" or (
            flags_other and fold(column.text).endswith("flag")
        )
        return not (doubtful and column.has_numbers()) or _holds_opc_codes(column)
    if column.title.content not in (None, "remark") or not column.cells:
        return False
    if not any(layout.heading.header) and layout.values:
        return column.index == layout.values[-1].column.index + 1
    verdicts = {quality.verdict(cell) for cell in set(column.cells)}
    plain = any(fold(cell).startswith(("good", "valid", "bad")) for cell in set(column.cells))
    beside = _tag_in(column, tags) is not None
    if _is_like_a_tag(column) and not beside:
        return False
    if (beside or layout.by_row) and _holds_opc_codes(column):
        return True
    return verdicts <= {"good", "bad"} and (plain or beside or layout.by_row)


def _tag_in(column: Column, tags: Tags) -> str | None:
    """The configured tag with which a title such as `PT-101_x` begins or ends."""
    text = column.text[:200]
    cuts = [match.start() for match in re.finditer(r"[\s._:/(\[-]", text)]
    pieces = [*(text[:n] for n in reversed(cuts)), *(text[n + 1 :].rstrip(")]") for n in cuts)]
    return next((piece for piece in pieces if tags.find(piece) is not None), None)


class _Owners:
    """The values of which a column gives the quality or the unit."""

    def __init__(self, layout: Layout, columns: list[Column]) -> None:
        self._values = sorted(layout.values, key=lambda each: each.column.index)
        self._places = [each.column.index for each in self._values]
        self._named: defaultdict[str, list[ValueColumn]] = defaultdict(list)
        for each in self._values:
            # "PT-101.Quality" goes with the tag "PT-101.PV" too.
            stem = re.sub(r"[\s._:/]+[^\W\d_]+$", "", each.name)
            for name in {fold(each.name), fold(stem)} - {""}:
                self._named[name].append(each)
        self._others = {fold(c.title.name) for c in layout.heading.columns if not c.title.content}
        lone = [c for c in columns if not self._by_name(c)]
        lefts = {bisect(self._places, column.index) for column in lone}
        self._one_each = len(lefts) > 1 and len(self._values) > 1
        self._to_the_right = 0 in lefts and len(self._values) not in lefts

    def of(self, column: Column, named: bool = False) -> list[ValueColumn]:
        if owners := self._by_name(column):
            exact = [each for each in owners if fold(each.name) == fold(column.title.name)]
            return exact or owners
        title = column.title
        of_another = title.content and title.name and fold(title.name) in self._others
        of_another = of_another or (title.name and _is_like_a_tag(column) and not self._one_each)
        if (
            not named
            and len(self._values) > 1
            and (of_another or (title.name and title.content in ("status", "fault", "unit")))
        ):
            return []
        if not self._one_each:
            return self._values
        at = bisect(self._places, column.index) - (not self._to_the_right)
        return self._values[max(at, 0) : at + 1]

    def _by_name(self, column: Column) -> list[ValueColumn]:
        if column.title.content:
            return self._named.get(fold(column.title.name), [])
        cuts = [match.start() for match in re.finditer(r"[\s._:/(\[-]", column.text[:200])]
        pieces = (p for n in reversed(cuts) for p in (column.text[:n], column.text[n + 1 :]))
        return next(filter(None, (self._named.get(fold(piece)) for piece in pieces)), [])


def _attach_qualities(marks: list[Column], layout: Layout, named: bool) -> None:
    owners = _Owners(layout, marks)
    marks = sorted(
        marks, key=lambda c: (not _holds_opc_codes(c), c.title.content != "quality", c.title.rank)
    )
    shared = 0
    for column in marks:
        values = owners.of(column, named)
        shared += len(values) > 1
        if shared * len(values) > 10 * len(layout.heading.columns):
            raise InputError(
                f"many columns, such as {column}, may hold the quality of every tag; name those "
                f"that do, as in input.quality_column = [{marks[0].key}]"
            )
        for each in values:
            each.qualities.append(column)
            column.use = "quality"


def _attach_units(layout: Layout) -> None:
    columns = [c for c in _free(layout.heading) if c.title.content == "unit"]
    columns = [column for column in columns if not column.has_numbers()]
    owners = _Owners(layout, columns)
    for column in columns[: len(layout.values)]:
        for each in owners.of(column):
            each.unit_column, column.use = column, "unit"


def _account_for_the_rest(name: str, layout: Layout, tags: Tags) -> None:
    # A column that is still empty may become a tag's or a quality's.
    unsure = [
        each.column
        for each in layout.values
        if not each.column.cells and not each.tag and tags.find(each.name) is None
    ]
    unsure = [c for c in unsure if not _is_like_a_tag(c) or _tag_in(c, tags)]
    layout.labels += unsure * (len(unsure) <= _MOST_EMPTY_WATCHED)
    rest = _free(layout.heading)
    few_empty = sum(not column.cells for column in rest) <= _MOST_EMPTY_WATCHED
    for column in rest:
        content = column.title.content
        if content == "factor" and column.has_numbers() and set(column.integers() or [0]) != {1}:
            raise InputError(
                f"{name}: {column} may scale the values; export them multiplied, or if they are, "
                f"set input.ignore_columns = [{column.key}]"
            )
        if not column.text and not column.cells:
            column.use = "empty"
        elif _is_counter(column):
            column.use = "row numbers"
        elif content in (*VALUES, "statistic"):
            column.use = "other figures"
        elif content in QUALITIES:
            column.use = "the state of something else"
        elif content != "site" and column.has_numbers():
            column.use = "other figures"
        elif _is_like_a_tag(column) and not layout.by_row and _tag_in(column, tags) is None:
            column.use = "other text"
        else:
            column.use = "other text"
            layout.labels += [column] * (bool(column.cells) or few_empty)
