"""The tags, options and counters shared by one pass over a set of exports."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from pipedrift.config.connections.input import InputSettings
from pipedrift.config.connections.limits import Limits
from pipedrift.config.pipeline.sensors import Sensor
from pipedrift.config.settings import Settings
from pipedrift.errors import InputError
from pipedrift.inputs.intake import Intake
from pipedrift.inputs.titles import Tags, fold
from pipedrift.notation.text import listing

_NAMING_KEYS = ("sheet", "time_columns", "tag_column", "value_column", "quality_column", "where")


@dataclass
class Extraction:
    tags: Tags
    options: InputSettings = field(default_factory=InputSettings)
    limits: Limits = field(default_factory=Limits)
    intake: Intake = field(default_factory=Intake)
    sensor_of: Mapping[str, Sensor] = field(default_factory=dict)
    state_tags: frozenset[str] = frozenset()
    _matched: set[tuple[str, str]] = field(default_factory=set)
    _offered: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Settings, intake: Intake) -> Self:
        tags, states = Tags(settings.tags), settings.state_tags
        return cls(tags, settings.input, settings.limits, intake, settings.sensor_of, states)

    def note(self, place: str, text: str) -> None:
        if (note := f"{place}: {text}.") not in self.intake.notes[-20:]:
            self.intake.notes.append(note)

    def offer(self, kind: str, titles: Iterable[str]) -> None:
        """Remember the first sheets or columns, for the error about a key that names none."""
        self._offered.setdefault(kind, [title for title in titles if title])

    def names_one_of(self, key: str, names: Sequence[str], title: str, number: int) -> bool:
        """Whether a key's `names` have this folded title, or this number."""
        matching = {(key, name) for name in names if fold(name) == title or name == str(number)}
        self._matched |= matching
        return bool(matching)

    def check_keys(self, place: str) -> None:
        """Raise if a key names a sheet or a column that none of the files has."""
        for key in _NAMING_KEYS:
            kind = "sheet" if key == "sheet" else "column"
            for name in getattr(self.options, key) or ():
                if (key, name) not in self._matched and kind in self._offered:
                    raise InputError(
                        f"{place}: input.{key} names the {kind} {name!r}, which is not there; "
                        f"found: {listing(self._offered[kind], 20) or 'no titles'}"
                    )
