"""A table of steady operating points, which has no times."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pipedrift.config.settings import Settings
from pipedrift.hydraulics.types import Floats
from pipedrift.inputs.files.extraction import Extraction
from pipedrift.inputs.files.formats.opening import source_name
from pipedrift.inputs.files.rows.numbers import ABSENT
from pipedrift.inputs.files.rows.reader import TableReader
from pipedrift.inputs.files.tables import readers
from pipedrift.inputs.intake import Intake
from pipedrift.notation.text import listing

_SUMMARY = re.compile(
    r"\W*(mean|average|avg|median|sum|(sub|grand )?total|min|max|m(in|ax)imum|std|st\.? ?dev|sd"
    r"|standard (dev|err)\w*|variance|count|range|mittel(wert)?|durchschnitt|summe|gesamt|moyenne"
    r"|media|promedio|gemiddelde?|[øσ∑])s?( values?| of .*)?\W*",
    re.I,
)
_MAX_SUMMARY_ROWS = 6
_DECISIVE: tuple[Callable[..., Any], ...] = (np.mean, np.sum, np.std, partial(np.std, ddof=1))
# A real last point can equal these, so they count only beside a mean, sum or deviation.
_ACCOMPANYING: tuple[Callable[..., Any], ...] = (np.min, np.max, np.ma.median)


def read_points(source: Any, settings: Settings, intake: Intake) -> dict[str, Floats]:
    """The configured tags that the table has, NaN where a cell is no number.

    Rows of means or sums are left out, and noted in `intake`.
    """
    extraction, parts = Extraction.of(settings, intake), list[dict[str, Floats]]()
    place = source_name(source)
    for reader, _ in readers([source], extraction, timed=False):
        if parts and reader.grid.top == 0:
            extraction.note(place, f"only its first table is used, not {reader.grid.name}")
            break
        if reader.wanted:
            names = [settings.tags[reader.tag_of[each]] for each in reader.wanted]
            rows = _rows(reader)
            points = _without_summaries(
                *(_rows(reader) if reader.classify_side_columns() else rows),
                reader.grid.name,
                extraction,
            )
            parts.append(dict(zip(names, points, strict=True)))
            reader.report()
    extraction.check_keys(place)
    alike = [part for part in parts if part.keys() == parts[0].keys()]
    names = list(parts[0]) if parts else []
    return {name: np.concatenate([part[name] for part in alike]) for name in names}


def _rows(reader: TableReader) -> tuple[Floats, Any, list[int]]:
    """The values of each wanted column, their lines, and the lines with a label such as "Mean"."""
    blocks, lines, labelled = [], [], []
    for block in reader.cells.blocks():
        everything = np.arange(block.rows)
        block, text = reader.until_next_table(block, everything)
        rows = reader.cells.kept(block) & ~text
        for row in np.flatnonzero(rows).tolist():
            if any(map(_SUMMARY.fullmatch, block.cells(row))):
                labelled.append(block.line + row)
        columns = reader.values(block, reader.wanted, rows, list(reader.tag_of.values()), None)
        rows &= (np.array(columns) != ABSENT).any(axis=0)
        blocks.append(np.array(columns)[:, rows])
        lines.append(block.line + np.flatnonzero(rows))
        if reader.end is not None:
            break
    return np.concatenate(blocks, axis=1), np.concatenate(lines), labelled


def _without_summaries(
    points: Floats, line: Any, labelled: list[int], name: str, extraction: Extraction
) -> Floats:
    points[points == ABSENT] = np.nan
    # Where every row is labelled as a mean, the means are the points.
    summary = np.isin(line, labelled)
    summary &= not summary[np.isfinite(points).any(axis=0)].all()
    plain = np.flatnonzero(~summary & np.isfinite(points).any(axis=0))
    summary[plain[len(plain) - _trailing_summaries(points[:, plain]) :]] = True
    if summary.any():
        numbers = listing(map(str, line[summary]))
        extraction.note(name, f"line {numbers} sums up other rows, and is no point")
        extraction.intake.skipped["rows of means or sums"] += int(summary.sum())
    return points[:, ~summary]


def _trailing_summaries(points: Floats) -> int:
    """How many last rows are, without a label, the mean, sum or spread of those above."""
    for count in range(min(_MAX_SUMMARY_ROWS, points.shape[1] - 2), 0, -1):
        above, below = np.ma.masked_invalid(points[:, :-count]), points[:, -count:].T
        decisive = [any(_equals(row, each(above, axis=1)) for each in _DECISIVE) for row in below]
        others = [any(_equals(row, each(above, axis=1)) for each in _ACCOMPANYING) for row in below]
        repeats_last = np.array_equal(below[0], points[:, -count - 1])
        if any(decisive) and all(np.logical_or(decisive, others)) and not repeats_last:
            varied = np.ptp(above, axis=1).filled(0) > 0
            real_point = not decisive[0] and count - sum(decisive) == 1
            if varied.any() and not real_point:
                return count
    return 0


def _equals(row: Floats, figures: Any) -> bool:
    """Whether each cell is its figure, rounded to the digits that the cell shows."""
    shown = np.isfinite(row)
    decimals = [len(np.format_float_positional(x).partition(".")[2]) for x in row[shown]]
    slack = 0.51 * 10.0 ** -np.array(decimals, float) + 1e-9 * np.abs(row[shown])
    near = np.abs(row[shown] - np.ma.filled(figures, np.nan)[shown]) <= slack
    return bool(shown.sum() > 1 and near.all())
