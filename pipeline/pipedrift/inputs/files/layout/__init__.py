"""What a grid's columns have been taken for."""

from dataclasses import dataclass, field

from pipedrift.inputs.files.layout.header import Column, Header
from pipedrift.inputs.files.layout.time_columns import TimeSource


@dataclass(eq=False)
class ValueColumn:
    """Its tag is `name`, or stands in each row under `tag`."""

    column: Column
    time: TimeSource | None
    name: str = ""
    unit: str | None = None
    tag: list[Column] = field(default_factory=list)
    rivals: list[Column] = field(default_factory=list)  # as good a choice, so they must agree
    qualities: list[Column] = field(default_factory=list)
    unit_column: Column | None = None


@dataclass
class ColumnLayout:
    heading: Header
    values: list[ValueColumn]
    filters: list[tuple[Column, set[str]]]
    labels: list[Column]  # ignored as long as their texts tell no readings apart
    naming_row: list[str] | None = None  # the line above the header that names the only tag

    @property
    def by_row(self) -> bool:
        return any(each.tag for each in self.values)
