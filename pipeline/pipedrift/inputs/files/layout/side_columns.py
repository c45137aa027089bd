"""Columns that give the quality or the unit of values, and whose they are."""

import re
from bisect import bisect
from collections import defaultdict

from pipedrift.errors import InputError
from pipedrift.inputs import quality
from pipedrift.inputs.files.layout import ColumnLayout, ValueColumn
from pipedrift.inputs.files.layout.header import Column
from pipedrift.inputs.titles import QUALITIES, Tags, fold

_OF_ALL_DATA = ("", "data", "row", "record", "sensor", "signal")


def holds_quality(column: Column, layout: ColumnLayout, tags: Tags) -> bool:
    """By its title, or by marks that nothing else would hold."""
    if column.title.content in QUALITIES:
        # A numbered state is the plant's, as is a "Leak flag". A numbered status may be either.
        name = fold(column.title.name)
        flags_other = name not in _OF_ALL_DATA and tags.find(name) is None and not layout.by_row
        doubtful = fold(column.text) == "state" or (
            flags_other and fold(column.text).endswith("flag")
        )
        return not (doubtful and column.has_numbers()) or column.holds_opc_codes()
    if column.title.content not in (None, "remark") or not column.cells:
        return False
    if not any(layout.heading.header) and layout.values:
        return column.index == layout.values[-1].column.index + 1
    verdicts = {quality.verdict(cell) for cell in set(column.cells)}
    plain = any(fold(cell).startswith(("good", "valid", "bad")) for cell in set(column.cells))
    beside = tag_in(column, tags) is not None
    if column.is_like_a_tag() and not beside:
        return False
    if (beside or layout.by_row) and column.holds_opc_codes():
        return True
    return verdicts <= {"good", "bad"} and (plain or beside or layout.by_row)


def tag_in(column: Column, tags: Tags) -> str | None:
    """The configured tag with which a title such as `PT-101_x` begins or ends."""
    text = column.text[:200]
    cuts = [match.start() for match in re.finditer(r"[\s._:/(\[-]", text)]
    pieces = [*(text[:n] for n in reversed(cuts)), *(text[n + 1 :].rstrip(")]") for n in cuts)]
    return next((piece for piece in pieces if tags.find(piece) is not None), None)


class _Owners:
    """The values of which a column gives the quality or the unit."""

    def __init__(self, layout: ColumnLayout, columns: list[Column]) -> None:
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
        of_another = of_another or (title.name and column.is_like_a_tag() and not self._one_each)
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


def attach_qualities(marks: list[Column], layout: ColumnLayout, named: bool) -> None:
    """Give each value its marks, the surest column first. `named` ones come from the user."""
    owners = _Owners(layout, marks)
    marks = sorted(
        marks, key=lambda c: (not c.holds_opc_codes(), c.title.content != "quality", c.title.rank)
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


def attach_units(layout: ColumnLayout) -> None:
    """Give each value its column of units, if it has one."""
    columns = [c for c in layout.heading.free if c.title.content == "unit"]
    columns = [column for column in columns if not column.has_numbers()]
    owners = _Owners(layout, columns)
    for column in columns[: len(layout.values)]:
        for each in owners.of(column):
            each.unit_column, column.use = column, "unit"
