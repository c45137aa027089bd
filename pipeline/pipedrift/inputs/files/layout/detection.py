"""Find a table's layout from its first rows. Every column is used, watched, or ignored."""

import re

from pipedrift.inputs import quality
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.grid import CellGrid
from pipedrift.inputs.files.layout import ColumnLayout
from pipedrift.inputs.files.layout.header import Header, find_header, no_readings
from pipedrift.inputs.files.layout.side_columns import attach_side_columns, holds_units, is_measured
from pipedrift.inputs.files.layout.time_columns import TimeSource, find_time_sources
from pipedrift.inputs.files.layout.value_columns import column_per_tag, row_per_reading
from pipedrift.inputs.titles import QUALITIES, VALUES, Tags, fold
from pipedrift.notation import zones


def find_layout(
    grid: CellGrid, extraction: Extraction, timed: bool = True, zone: str | None = None
) -> ColumnLayout:
    """A table of operating points is not `timed`. `zone` applies unless the grid states one."""
    options, tags = extraction.options, extraction.tags
    header = find_header(grid, extraction, timed)
    ignored = header.named("ignore_columns", options.ignore_columns, extraction)
    if endings := set(map(fold, options.ignore_columns)) - {""}:
        ignored += [c for c in header.columns if fold(tags.ending(c.text) or "") in endings]
    for column in ignored:
        column.use = "input.ignore_columns"
    filters = [
        (column, set(map(fold, kept)))
        for name, kept in options.where.items()
        for column in header.named("where", [name], extraction)
    ]
    times: list[TimeSource] = []
    if timed:
        zone = zones.in_lines(header.lines) or zone or zones.in_file_name(grid.stem)
        times = find_time_sources(grid.name, header, extraction, zone)
        if not times:
            raise no_readings(grid)
    marks = header.named("quality_column", options.quality_column, extraction)
    for column in marks:
        column.use = "quality"
    _correct_titles(header, tags, len(times) > 1)
    values = row_per_reading(grid.name, header, times, extraction) if timed else []
    layout = ColumnLayout(header, values, filters, times)
    if not values:
        column_per_tag(grid, layout, times, extraction)
    for column, _ in filters:
        column.use = column.use or "filter"
    attach_side_columns(grid.name, layout, tags, None if options.quality_column is None else marks)
    return layout


def _correct_titles(header: Header, tags: Tags, side_by_side: bool) -> None:
    """Let content override titles: `Q` may be a flow, `T` a temperature, and `EU` a unit."""
    for column in header.free:
        content, name = column.title.content, column.title.name
        if content in (*VALUES, "statistic", "factor") and holds_units(column, column.cells, 1):
            column.title = column.title._replace(content="unit")
            continue
        if content is None or tags.find(name) is not None:
            continue
        text = re.sub(r"\s*[(\[].*", "", column.text) if column.title.unit else column.text
        numbered = text[-1:].isdigit() and not (name or side_by_side or content in QUALITIES)
        numbered &= column.has_numbers() or not column.cells
        doubtful = content not in (*VALUES, "statistic", "factor") and (
            content != "quality" or name
        )
        measured = is_measured(column) or (column.title.unit and column.has_numbers())
        if fold(column.text) == "q" and (codes := column.integers()):
            measured = measured or len(set(codes)) > 8 or not set(codes) & quality.USUAL_CODES
        if numbered or (doubtful and (measured or (content == "time" and column.has_numbers()))):
            column.title = column.title._replace(name=text, content=None)
