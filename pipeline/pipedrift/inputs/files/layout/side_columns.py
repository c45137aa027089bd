"""Find the side columns (quality, unit, site), and the value columns that each describes."""

import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable

from pipedrift.errors import InputError
from pipedrift.inputs import quality
from pipedrift.inputs.files.layout import ColumnLayout, SideColumn, ValueColumn
from pipedrift.inputs.files.layout.header import Column
from pipedrift.inputs.stated_units import sensor_unit
from pipedrift.inputs.titles import QUALITIES, VALUES, Tags, fold, is_of_the_plant, pieces
from pipedrift.notation.numbers import looks_like_number

FEW_STATES = 8
_MAX_UNKNOWN = 20  # more columns than this, empty at first or of few numbers, are other tags


def holds_units(column: Column, texts: Iterable[str], tags: int) -> bool:
    """Whether it is a column of units: by its texts, or else by its title."""
    texts = set(texts) - {""}
    known = list(filter(sensor_unit, texts))
    if column.title.content == "unit" and not any(map(looks_like_number, texts)):
        return bool(known) or tags < 2 or len(texts) > 1
    return 2 * len(known) > len(texts) and max(map(len, known)) > 1


def is_measured(column: Column) -> bool:
    """Whether it holds numbers that cannot be codes."""
    return None in map(quality.code_of, filter(looks_like_number, column.cells[:40]))


def attach_side_columns(
    name: str, layout: ColumnLayout, tags: Tags, named: list[Column] | None
) -> None:
    """Give each value its side columns, likeliest quality first. `named` are configured ones."""
    unknown = [v.column for v in layout.values if not v.tag and tags.find(v.name) is None]
    columns = [c for c in (*layout.header.free, *unknown) if _needs_watching(name, c, layout)]
    if not any(layout.header.titles) and layout.values:
        for column in columns:
            if column.index == layout.values[-1].column.index + 1 and column.cells:
                column.title = column.title._replace(content="quality")
    owners, sides = _Owners(layout, [*(named or ()), *columns]), []
    for column in (*(named or ()), *columns):
        values, how = owners.of(column)
        title, declared = column.title, column in (named or ())
        if how == "none" and not declared:
            column.use = column.use or "of another tag"
            continue
        is_own = how != "row" or len(layout.values) == 1
        of_plant = how != "name" and is_of_the_plant(column.text)
        # A numbered state may be the plant's, as may the status or the flag of something else.
        doubtful = column.has_numbers() and fold(column.text).endswith(("state", " flag", "_flag"))
        titled = title.content in QUALITIES and not (of_plant or (doubtful and how != "name"))
        titled &= is_own or not title.name or (title.content == "quality" and not doubtful)
        free = (
            named is None
            and (not of_plant or title.content == "remark")
            and title.content != "site"
        )
        side = SideColumn(column, is_own, how == "name", declared or (titled and free), free)
        sides.append((side, values))
    vague = [s for s, _ in sides if not (s.is_own or s.column.title.content)]
    vague = [s for s in vague if s.column.has_numbers() or not s.column.cells]
    left_out, links = set(vague) if len(vague) > _MAX_UNKNOWN else set(), 0
    for side, values in sorted(sides, key=lambda pair: _precedence(pair[0])):
        column = side.column
        column.use = column.use or ("other figures" if column.has_numbers() else "other text")
        if (links := links + len(values) * side.titled_quality) > 10 * len(layout.header.columns):
            raise InputError(
                f"{name}: many columns, such as {column}, may hold the quality of every tag; name "
                f"those that do, as in input.quality_column = [{column.key}]"
            )
        for each in () if side in left_out else values:
            each.beside += [side] * (each.column is not column)


def _precedence(side: SideColumn) -> tuple[bool, bool, bool, int]:
    column, title = side.column, side.column.title
    return (
        not side.titled_quality,
        not column.holds_opc_codes(),
        title.content != "quality",
        title.rank,
    )


def _needs_watching(name: str, column: Column, layout: ColumnLayout) -> bool:
    """Whether it may be a side column. If not, `column.use` records why it is ignored."""
    content = column.title.content
    if content == "factor" and column.has_numbers() and set(column.integers() or [0]) != {1}:
        raise InputError(
            f"{name}: {column} may scale the values; export them multiplied, or if they are, "
            f"set input.ignore_columns = [{column.key}]"
        )
    varied = column.has_numbers() and (column.title.unit or len(set(column.cells)) > FEW_STATES)
    if content in (*QUALITIES, "site") and not column.numbers_rows():
        return True
    if not column.text and not column.cells:
        column.use = column.use or "empty"
    elif column.numbers_rows():
        column.use = column.use or "row numbers"
    elif (
        content in (*VALUES, "statistic", "factor")
        or varied
        or (is_measured(column) and not layout.by_row)
    ):
        column.use = column.use or "other figures"
    else:
        return True
    return False


class _Owners:
    """Finds the values that a column describes: by name, by position, or the whole row."""

    def __init__(self, layout: ColumnLayout, columns: list[Column]) -> None:
        self._layout = layout
        self._named: defaultdict[str, list[ValueColumn]] = defaultdict(list)
        for each in layout.values:
            # "PT-101.Quality" goes with the tag "PT-101.PV" too.
            stem = re.sub(r"[\s._:/]+[^\W\d_]+$", "", each.name)
            for name in {fold(each.name), fold(stem)} - {""}:
                self._named[name].append(each)
        self._others = {fold(c.title.name) for c in layout.header.columns if not c.title.content}
        alike = defaultdict[str, list[Column]](list)
        for column in (column for column in columns if not self._by_name(column)):
            content = column.title.content
            alike["quality" if content in QUALITIES else content or fold(column.text)].append(
                column
            )
        # Columns of one kind between the values belong each to its neighbour.
        self._neighbours: dict[Column, list[ValueColumn]] = {}
        for group in (set(group) for group in alike.values() if len(group) > 1):
            values = [each for each in layout.values if each.column not in group]
            values.sort(key=lambda each: each.column.index)
            places = [each.column.index for each in values]
            lefts = {column: bisect(places, column.index) for column in group}
            if len(gaps := set(lefts.values())) > 1 and len(values) > 1:
                shift = 0 not in gaps or len(values) in gaps
                for column, at in lefts.items():
                    self._neighbours[column] = values[max(at - shift, 0) : at - shift + 1]

    def of(self, column: Column) -> tuple[list[ValueColumn], str]:
        title, values = column.title, self._layout.values
        if owners := self._by_name(column):
            return [v for v in owners if fold(v.name) == fold(title.name)] or owners, "name"
        of_another = title.content and title.name and fold(title.name) in self._others
        if column in self._neighbours and not of_another:
            return self._neighbours[column], "place"
        numbered = title.name and column.is_like_a_tag() and not self._layout.by_row
        return values, "none" if numbered or (of_another and len(values) > 1) else "row"

    def _by_name(self, column: Column) -> list[ValueColumn]:
        names = [column.title.name] if column.title.content else pieces(column.text)
        found = ([v for v in self._named.get(fold(n), ()) if v.column is not column] for n in names)
        return next(filter(None, found), [])
