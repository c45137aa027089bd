"""The tags that exports hold, before any is configured."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.arrays import filled
from pipedrift.inputs.files.layout.side_columns import holds_units
from pipedrift.inputs.files.rows.reader import TableReader, tag_names
from pipedrift.inputs.files.tables import readers
from pipedrift.inputs.titles import Tags


def find_tags(sources: Sequence[Any]) -> dict[str, str | None]:
    """Every tag in these exports, with its unit where they give one."""
    found: dict[str, str | None] = {}
    for reader, _ in readers(sources, Extraction(Tags(()))):
        for name, unit in _tags_of(reader):
            found[name] = found.get(name) or unit
    # WinCC marks the start and end of its runtime with tags such as $RT_OFF$.
    return {name: unit for name, unit in found.items() if name and not name.startswith("$RT_")}


def _tags_of(reader: TableReader) -> Iterator[tuple[str, str | None]]:
    values = reader.layout.values
    units = {
        v: s.column
        for v in values
        for s in v.beside
        if s.is_own and holds_units(s.column, s.column.cells, 1)
    }
    for each in (each for each in values if not each.tag):
        yield each.name, each.unit or next(iter(units[each].cells if each in units else ()), None)
    for block, dated in reader.skim(
        [c for v in values if v.tag for c in (*v.tag, units.get(v)) if c]
    ):
        for each in (each for each in values if each.tag):
            names, index = tag_names(block, each)
            rows = np.flatnonzero(dated & filled(block.columns[each.tag[0].index]))
            for row in np.sort(rows[np.unique(index[rows], return_index=True)[1]]).tolist():
                unit = each in units and block.columns[units[each].index][row].as_py()
                yield names[index[row]], str(unit or "").strip() or each.unit
