"""The layout of a table: the role detected for each of its columns."""

from dataclasses import dataclass, field

from pipedrift.inputs.files.layout.header import Column, Header
from pipedrift.inputs.files.layout.time_columns import TimeSource


@dataclass(eq=False)
class SideColumn:
    """A column beside the values, which may turn out to hold their quality, unit or site."""

    column: Column
    is_own: bool  # it describes one tag in each row, not several
    names_tag: bool
    titled_quality: bool  # by its title, or by `input.quality_column`
    may_be_quality: bool


@dataclass(eq=False)
class ValueColumn:
    """A column of values. Its tag is `name`, or is given in each row by the `tag` columns."""

    column: Column
    time: TimeSource | None
    name: str = ""
    unit: str | None = None
    tag: list[Column] = field(default_factory=list)
    alternatives: list[Column] = field(default_factory=list)  # equally likely, so they must agree
    beside: list[SideColumn] = field(default_factory=list)


@dataclass
class ColumnLayout:
    header: Header
    values: list[ValueColumn]
    filters: list[tuple[Column, set[str]]]
    times: list[TimeSource]
    naming_row: list[str] | None = None  # the line above the header that names the only tag

    @property
    def by_row(self) -> bool:
        return any(each.tag for each in self.values)

    @property
    def written_once(self) -> list[Column]:
        """The columns in which an empty cell repeats the one above, as a tag or a date may."""
        columns = [column for column, _ in self.filters]
        columns += [c for c in self.header.columns if c.title.content == "site"]
        columns += [column for each in self.values for column in each.tag]
        for time in self.times:
            # The finest part of a time is never filled down, unless the rows differ by tag.
            by_tag = len(self.values) == 1 and not all(c.sparse for c in self.values[0].tag)
            columns += time.every if by_tag or not all(c.sparse for c in time.every) else []
        return [column for column in columns if column.sparse]
