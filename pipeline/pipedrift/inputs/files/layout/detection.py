"""Account for every column of a grid: it is used, or ignored for a reason.

A column that could change what the values mean is understood here, or watched while the rows are
read (`labels`), or it is an error.
"""

import re

from pipedrift.errors import InputError
from pipedrift.inputs import quality
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.grid import CellGrid
from pipedrift.inputs.files.layout import ColumnLayout
from pipedrift.inputs.files.layout.header import Column, Header, find_header, no_readings
from pipedrift.inputs.files.layout.side_columns import (
    attach_qualities,
    attach_units,
    holds_quality,
    tag_in,
)
from pipedrift.inputs.files.layout.time_columns import TimeSource, find_time_sources
from pipedrift.inputs.files.layout.value_columns import column_per_tag, row_per_reading
from pipedrift.inputs.files.rows.numbers import looks_like_number
from pipedrift.inputs.titles import QUALITIES, VALUES, Tags, fold
from pipedrift.notation import zones

_MOST_EMPTY_WATCHED = 20  # more columns than this, all empty at first, are tags that start later


class NoReadings(InputError):
    """The grid has no rows of times and numbers, as a sheet of notes has none."""


def find_layout(
    grid: CellGrid, extraction: Extraction, timed: bool = True, zone: str | None = None
) -> ColumnLayout:
    """A table of operating points is not `timed`. `zone` holds unless the grid states one."""
    options, tags = extraction.options, extraction.tags
    try:
        heading = find_header(grid, extraction, timed)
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
    values = row_per_reading(grid.name, heading, times, extraction) if timed else []
    layout = ColumnLayout(heading, values, filters, [])
    if not values:
        column_per_tag(grid, layout, times, extraction)
    if options.quality_column is None:
        marks = [column for column in heading.free if holds_quality(column, layout, tags)]
    attach_qualities(marks, layout, named=options.quality_column is not None)
    attach_units(layout)
    for column, _ in filters:
        column.use = column.use or "filter"
    _account_for_the_rest(grid.name, layout, tags)
    return layout


def _is_measured(column: Column) -> bool:
    """Whether it holds numbers that cannot be codes."""
    numbers = [cell for cell in column.cells[:40] if looks_like_number(cell)]
    return any(quality.code_of(cell) is None for cell in numbers)


def _doubt_titles(heading: Header, tags: Tags) -> None:
    """`Q` over flows is no quality, nor `T` over temperatures a time."""
    for column in heading.free:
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


def _account_for_the_rest(name: str, layout: ColumnLayout, tags: Tags) -> None:
    # A column that is still empty may become a tag's or a quality's.
    unsure = [
        each.column
        for each in layout.values
        if not each.column.cells and not each.tag and tags.find(each.name) is None
    ]
    unsure = [c for c in unsure if not c.is_like_a_tag() or tag_in(c, tags)]
    layout.labels += unsure * (len(unsure) <= _MOST_EMPTY_WATCHED)
    rest = layout.heading.free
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
        elif column.numbers_rows():
            column.use = "row numbers"
        elif content in (*VALUES, "statistic"):
            column.use = "other figures"
        elif content in QUALITIES:
            column.use = "the state of something else"
        elif content != "site" and column.has_numbers():
            column.use = "other figures"
        elif column.is_like_a_tag() and not layout.by_row and tag_in(column, tags) is None:
            column.use = "other text"
        else:
            column.use = "other text"
            layout.labels += [column] * (bool(column.cells) or few_empty)
