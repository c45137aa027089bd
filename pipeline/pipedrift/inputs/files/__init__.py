"""Historian exports and tables of operating points."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from pipedrift.config.input import InputSettings
from pipedrift.config.limits import Limits
from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.errors import InputError
from pipedrift.hydraulics.types import Floats
from pipedrift.inputs.files.cells import distinct
from pipedrift.inputs.files.layout import find_layout
from pipedrift.inputs.files.names import Tags
from pipedrift.inputs.files.numbers import ABSENT
from pipedrift.inputs.files.opening import expand, tables
from pipedrift.inputs.files.reader import TableReader
from pipedrift.inputs.files.spool import Spool
from pipedrift.inputs.files.table import Table
from pipedrift.inputs.intake import Intake
from pipedrift.notation.text import listing

_READING_SHARE = 0.4  # of a progress bar; the rest follows the batches


def read_exports(
    sources: Sequence[Any],
    settings: Settings,
    intake: Intake,
    progress: Callable[[float], None] = lambda share: None,
) -> Iterator[Readings]:
    """The readings of the configured tags, in time order from batch to batch.

    A source is a path, `-` for standard input, or a pandas frame. All are read and checked
    before the first batch.
    """
    sources, tags = expand(sources), Tags(settings.tags)
    with closing(Spool()) as spool:
        names = []
        for number, source in enumerate(sources):
            intake.files += 1
            for table, stream in tables(source, settings.input, settings.limits, tags.index):
                names.append(table.name)
                if _is_other_sheet(table, tags):
                    intake.notes.append(f"{table.name}: holds no readings.")
                    continue
                for _ in TableReader(table, settings, tags, intake).read_into(spool):
                    done = number + (stream.share_read if stream else 0.5)
                    progress(_READING_SHARE * done / len(sources))
        if not spool:
            found = listing(sorted(intake.unknown_tags)) or "none"
            raise InputError(
                f"{listing(names, 3)}: no reading of a configured tag. The configuration names "
                f"{listing(settings.tags)}; found here: {found}."
            )
        for batch, share in spool.batches():
            yield batch
            progress(_READING_SHARE + (1 - _READING_SHARE) * share)


def _is_other_sheet(table: Table, tags: Tags) -> bool:
    """A workbook may have notes and charts beside its data."""
    if ", sheet " not in table.name or table.separator:
        return False
    try:
        find_layout(table, tags)
    except InputError:
        return not any(tags.find(cell) is not None for row in table.head[:20] for cell in row)
    return False


def read_points(source: Any, settings: Settings, intake: Intake) -> dict[str, Floats]:
    """A table without times: the configured tags that it has, NaN where a cell is no number."""
    tags = Tags(settings.tags)
    for table, _ in tables(source, settings.input, settings.limits, tags.index):
        reader = TableReader(table, settings, tags, intake, timed=False)
        if not reader.series:
            continue
        blocks = [[reader.cells.values(b, s) for s in reader.series] for b in reader.cells.blocks()]
        columns = np.concatenate(blocks, axis=1)
        columns = columns[:, (columns != ABSENT).any(axis=0)]
        columns[columns == ABSENT] = np.nan
        return {
            settings.tags[reader.tag_of[s.value]]: c
            for s, c in zip(reader.series, columns, strict=True)
        }
    return {}


def find_tags(sources: Sequence[Any]) -> dict[str, str | None]:
    """Every tag in these exports, with its unit where they give one."""
    found: dict[str, str | None] = {}
    for source in expand(sources):
        for table, _ in tables(source, InputSettings(), Limits(), ()):
            if _is_other_sheet(table, Tags(())):
                continue
            layout = find_layout(table, Tags(()))
            for series in layout.series:
                if series.tag is None:
                    found[series.name] = series.unit
                    continue
                wanted = [series.tag, *([] if series.unit_column is None else [series.unit_column])]
                for block in table.blocks(layout.first_row, layout.width, wanted):
                    names, index = distinct(block.columns[series.tag])
                    for name, row in zip(
                        names, np.unique(index, return_index=True)[1], strict=True
                    ):
                        unit = block.columns[wanted[-1]][row].as_py() if len(wanted) > 1 else None
                        found[name] = found.get(name) or unit
    # WinCC marks the start and end of its runtime with tags such as $RT_OFF$.
    return {name: unit for name, unit in found.items() if name and not name.startswith("$RT_")}
