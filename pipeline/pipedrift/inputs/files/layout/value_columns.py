"""Which columns hold the values, and of which tags."""

import re
from bisect import bisect
from collections import defaultdict

from pipedrift.errors import InputError
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.grid import CellGrid
from pipedrift.inputs.files.layout import ColumnLayout, ValueColumn
from pipedrift.inputs.files.layout.header import Column, Header
from pipedrift.inputs.files.layout.time_columns import TimeSource, best_of
from pipedrift.inputs.titles import VALUES, Tags, Title, fold
from pipedrift.notation.numbers import looks_like_number

# Of several columns of numbers, the lowest class holds the values. None is an unknown title.
_VALUE_CLASS = {"value": 0, "scaled": 0, "mean": 1, None: 2, "raw": 2}


def row_per_reading(
    name: str, header: Header, times: list[TimeSource], extraction: Extraction
) -> list[ValueColumn]:
    """Empty unless each row names its tag."""
    options, free = extraction.options, header.free
    tag_columns = header.named("tag_column", options.tag_column, extraction)
    candidates = tag_columns[:1] or _tag_columns(header, extraction.tags)
    # A column may name the tag that a row fills, beside the columns of those tags.
    wide = [
        c for c in free if not c.title.content and extraction.tags.find(c.title.name) is not None
    ]
    if not candidates or (not tag_columns and sum(map(Column.has_numbers, wide)) > 1):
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
    values = header.named("value_column", options.value_column, extraction)[:1]
    if not values and not any(header.titles):
        numeric = [column for column in rest if column.has_numbers() and not column.numbers_rows()]
        values = ([c for c in numeric if c.index > tag_columns[0].index] or numeric)[:1]
    if not (values := values or _best_values(rest)):
        numeric = [column for column in rest if column.has_numbers()]
        if numeric and any(extraction.tags.find(c) is not None for c in tag_columns[0].cells):
            raise _no_values(name, numeric[0])
        return []
    for column in tag_columns:
        column.use = "tag"
    time = best_of(name, times, options.timezone)
    return [_value_column(values, time, tag=tag_columns)]


def _no_values(name: str, example: Column) -> InputError:
    return InputError(
        f"{name}: no column is titled as the values or their means; name it, as in "
        f"input.value_column = {example.key}"
    )


def _tag_columns(header: Header, tags: Tags) -> list[Column]:
    """The columns that may hold each row's tag, the likeliest first."""
    free = header.free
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
    if any(header.titles):
        named = {c.title.name for c in free if c.title.content in VALUES}
        words = [c for c in titled if c.cells and not c.has_numbers()]
        if len(named) == 1:
            return words or [column for column in titled if not column.numbers_rows()]
        return [c for c in words if not named and "tag" in fold(c.text) and len(set(c.cells)) > 1]
    first = next((column for column in free if column.cells), None)
    return [first] if first and not first.has_numbers() else []


def _best_values(columns: list[Column]) -> list[Column]:
    """The best column of values, followed by those that are equally likely."""
    candidates = [
        column
        for column in columns
        if column.title.content in VALUES
        or (column.title.content is None and column.has_numbers() and not column.numbers_rows())
    ]
    best = min((_VALUE_CLASS[column.title.content] for column in candidates), default=0)
    chosen = [column for column in candidates if _VALUE_CLASS[column.title.content] == best]
    chosen = [column for column in chosen if not column.holds_opc_codes()] or chosen
    return sorted(chosen, key=lambda c: (not c.has_numbers(), c.title.content != "scaled"))


def _value_column(
    columns: list[Column], time: TimeSource | None, name: str = "", tag: list[Column] | None = None
) -> ValueColumn:
    for column in columns:
        column.use = "value"
    return ValueColumn(columns[0], time, name, columns[0].title.unit, tag or [], columns[1:])


def column_per_tag(
    grid: CellGrid, layout: ColumnLayout, times: list[TimeSource], extraction: Extraction
) -> None:
    """Fill `layout.values` for a grid whose titles, or whose name, give the tags."""
    header, tags = layout.header, extraction.tags
    starts = [time.lead.index for time in times]
    # Each time stands before its values, or else each stands after them.
    leads = not starts or any(c.index > starts[-1] and (c.text or c.cells) for c in header.free)
    leads = leads or not any(c.index < starts[0] and c.has_numbers() for c in header.free)
    groups: defaultdict[tuple[int | str, int], list[Column]] = defaultdict(list)
    for column in header.free:
        name, content = column.title.name, column.title.content
        if content not in (None, "statistic", *VALUES) or not (name or content or column.cells):
            continue
        at = max(min(bisect(starts, column.index) - leads, len(starts) - 1), 0)
        if not name and len(times) > 1:
            name = times[at].lead.title.name  # a tag's name over its pair of columns
            column.title = column.title._replace(name=name)
        tag = tags.find(name)
        groups[fold(name) if tag is None else tag, at].append(column)
    given = extraction.options.value_column or ()
    chosen = set(header.named("value_column", given, extraction))
    if not any(isinstance(key, int) for key, _ in groups) and _only_tag(grid, layout, groups, tags):
        every = [column for group in groups.values() for column in group]
        numeric = [column for column in every if column.has_numbers() and not column.numbers_rows()]
        values = [column for column in every if column in chosen][:1]
        values = values or (_best_values(every) if any(header.titles) else numeric[:1])
        if not values and numeric:
            raise _no_values(grid.name, numeric[0])
        values = values or every[:1]
        title = _title_of_only_tag(grid, layout, tags)
        time = best_of(grid.name, times, extraction.options.timezone) if times else None
        layout.values = [_value_column(values, time, title.name)]
        layout.values[0].unit = layout.values[0].unit or title.unit or _unit_in_lines(header)
        return
    for (key, at), columns in groups.items():
        name = columns[0].title.name or columns[0].text
        if isinstance(key, int):
            for column in columns:  # "Avg" names the averages of all tags
                ending = fold(tags.ending(column.text) or column.text)
                if given and extraction.names_one_of("value_column", given, ending, 0):
                    chosen.add(column)
            exact = [c for c in columns if c.title.content in (None, "scaled")]
            exact = [c for c in exact if c.title.name in tags.index] or exact
            # Under a longer title and without numbers, it is a side column, as "PT-101_F" may be.
            titles = {c.text for c in exact if c.has_numbers()}
            exact = [c for c in exact if not titles or c.text in titles or c.text.endswith("]")]
            first = columns[0]
            columns = [c for c in columns if c in chosen] or exact or _best_values(columns)
            if not columns:
                raise _no_values(grid.name, first)
        elif not (columns := _measured_among(columns)):
            continue
        layout.values.append(_value_column(columns, times[at] if times else None, name))


def _measured_among(columns: list[Column]) -> list[Column]:
    """The value column of a tag that is not configured. The rest may be qualities or labels."""
    return [
        column
        for column in _best_values(columns)[:1] or columns[:1]
        if not column.numbers_rows() and (column.has_numbers() or not column.cells)
    ]


def _only_tag(
    grid: CellGrid,
    layout: ColumnLayout,
    groups: dict[tuple[int | str, int], list[Column]],
    tags: Tags,
) -> bool:
    """Whether the grid holds one tag, which its file or a line above its header names."""
    if not groups:
        return False
    if tags.named_in(grid.stem) and tags.in_file_name(grid.stem):
        return True
    numeric = {key for key, group in groups.items() if any(c.has_numbers() for c in group)}
    columns = [column for key in numeric or groups for column in groups[key]]
    unnamed = not any(column.title.name for column in columns if not column.numbers_rows())
    named = {
        tags.find(t.name) for row in layout.header.above for c in row if (t := tags.named_in(c))
    }
    return (unnamed and len(numeric) < 2) or (
        (len(named) == 1 or bool(tags.in_file_name(grid.stem)))
        and not any(map(Column.is_like_a_tag, columns))
    )


def _title_of_only_tag(grid: CellGrid, layout: ColumnLayout, tags: Tags) -> Title:
    rows = [row for row in layout.header.above if row is not layout.header.titles or len(row) < 3]
    for row in reversed(rows):
        cells = [cell for cell in row if cell]
        label, _, rest = cells[0].partition(":")
        if tags.title(label).content == "tag" and (rest.strip() or len(cells) == 2):
            title = tags.title(rest.strip() or cells[1])
            if tags.find(title.name) is not None or not tags.in_file_name(grid.stem):
                layout.naming_row = row
                return title
    named = {t.name: (t, row) for row in rows for c in row if (t := tags.named_in(c))}
    if len(named) == 1:
        title, layout.naming_row = next(iter(named.values()))
        return title
    title = tags.title(stem := grid.stem * (grid.top == 0))
    return tags.in_file_name(grid.stem) or (
        title if title.content in (None, *VALUES) and title.name else Title(stem)
    )


def _unit_in_lines(header: Header) -> str | None:
    lines = (" ".join(filter(None, row)) for row in header.lines)
    pattern = r"#?\s*(?:eng\w*\.? ?)?(?:units?|einheit|uom)\b[\s:=]*(\S.*)"
    return next((m[1] for line in lines if (m := re.fullmatch(pattern, line, re.I))), None)
