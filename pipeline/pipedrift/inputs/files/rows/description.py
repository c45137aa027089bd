"""Say in a sentence how a grid was understood."""

from collections import defaultdict
from collections.abc import Iterable

from pipedrift.inputs.files.layout import ColumnLayout, ValueColumn
from pipedrift.inputs.files.layout.header import Column
from pipedrift.inputs.files.rows.cells import Cells
from pipedrift.inputs.files.rows.row_times import RowTimes
from pipedrift.notation.text import listing

_USED = ("time", "zone", "tag", "value", "quality", "unit", "filter", "empty")


def _names(columns: Iterable[Column]) -> str:
    return listing(map(str, dict.fromkeys(columns)), 3)


def describe(layout: ColumnLayout, wanted: list[ValueColumn], cells: Cells, times: RowTimes) -> str:
    first = wanted[0]
    if first.tag:
        parts = [f"tags in {_names(first.tag)}, values in {_names(v.column for v in wanted)}"]
    elif len(layout.values) == 1 and not first.column.title.name:
        named = "a line above" if layout.naming_row else "the file's name"
        parts = [f"values in {first.column}, of the tag in {named}"]
    else:
        chosen = [v.column for v in wanted if v.column.title.content in ("scaled", "mean", "raw")]
        parts = ["a column for each tag" + f" ({_names(chosen)})" * bool(chosen)]
    if sources := dict.fromkeys(each.time for each in wanted if each.time):
        columns = _names(column for source in sources for column in source.every)
        how = [*filter(None, [times.dates.order]), *list(times.zones_used)[:3]]
        parts.append(", ".join([f"times in {columns}", *how]))
    if cells.numbers.decimal == ",":
        parts.append("decimal commas")
    if qualities := [column for column in layout.header.columns if column.use == "quality"]:
        parts.append(f"quality in {_names(qualities)}")
    if layout.filters:
        parts.append(f"rows chosen by {_names(column for column, _ in layout.filters)}")
    ignored = defaultdict[str | None, list[Column]](list)
    for column in layout.header.columns:
        if column.use not in _USED:
            ignored[column.use].append(column)
    if ignored:
        parts.append("ignored " + ", ".join(f"{_names(c)} ({why})" for why, c in ignored.items()))
    return "; ".join(parts)
