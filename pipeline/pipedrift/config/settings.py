"""The whole configuration."""

import difflib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from pipedrift.config.connections.http import HttpSettings
from pipedrift.config.connections.influxdb import InfluxSettings
from pipedrift.config.connections.input import InputSettings
from pipedrift.config.connections.kafka import KafkaSettings
from pipedrift.config.connections.limits import Limits
from pipedrift.config.connections.log import LogSettings
from pipedrift.config.connections.receivers import Receiver
from pipedrift.config.connections.watch import WatchSettings
from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.plan import Event, Line
from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import Sensor
from pipedrift.config.units import Unit


class Settings(BaseSettings):
    """Made by `load_settings`."""

    model_config = SettingsConfigDict(
        env_prefix="PIPEDRIFT_",
        env_nested_delimiter="__",
        extra="forbid",
        frozen=True,
        validate_default=False,
        hide_input_in_errors=True,
    )

    section: tuple[Section, ...] = Field(min_length=1)
    line: tuple[Line, ...] = ()
    # The loader merges these two into `section`.
    defaults: dict[str, Any] = Field(default={}, repr=False)
    section_table: Path | None = None
    input: InputSettings = InputSettings()
    alerts: AlertSettings = AlertSettings()
    receiver: tuple[Receiver, ...] = ()
    kafka: KafkaSettings = KafkaSettings()
    watch: WatchSettings = WatchSettings()
    influxdb: InfluxSettings = InfluxSettings()
    http: HttpSettings = HttpSettings()
    log: LogSettings = LogSettings()
    limits: Limits = Limits()

    @classmethod
    def settings_customise_sources(cls, *_: Any, **sources: Any) -> Any:
        """The loader merges the environment itself, so that it can reach into lists."""
        return (sources["init_settings"],)

    @cached_property
    def tags(self) -> tuple[str, ...]:
        """Every configured tag, once. `Readings.tag` indexes this."""
        return tuple(dict.fromkeys(tag for each in self.section for tag in each.tags))

    @cached_property
    def sensor_of(self) -> dict[str, Sensor]:
        """A sensor for each tag. Sensors that share a tag share its unit, unless scaled."""
        sensors = (sensor for each in self.section for _, sensor in each.roles())
        return {part.tag: part for sensor in sensors for part in sensor.parts if part.tag}

    @cached_property
    def state_tags(self) -> frozenset[str]:
        """Tags read only by `only_when`. Their values may be words or booleans."""
        tags = frozenset(condition.tag for each in self.section for condition in each.only_when)
        return tags.difference(self.sensor_of) if tags else tags

    @cached_property
    def sections_by_id(self) -> dict[str, Section]:
        return {each.id: each for each in self.section}

    @cached_property
    def lines_by_id(self) -> dict[str, Line]:
        return {each.id: each for each in self.line}

    @cached_property
    def line_of(self) -> dict[str, Line]:
        """The line of each section that belongs to one, by section id."""
        return {name: each for each in self.line for name in each.sections}

    @cached_property
    def ids(self) -> dict[str, tuple[str, ...]]:
        """Every section id and line id, with the sections that it covers."""
        own = {name: (name,) for name in self.sections_by_id}
        return {**own, **{each.id: each.sections for each in self.line}}

    def upstream_of(self, section: str) -> list[Section]:
        """The sections that come before this one in its line."""
        names = self.line_of[section].sections if section in self.line_of else (section,)
        return [self.sections_by_id[name] for name in names[: names.index(section)]]

    def alerts_for(self, section: Section) -> AlertSettings:
        """The fleet's alert settings, overridden by the section's. Maintenance windows add up."""
        own = {key: getattr(section.alerts, key) for key in section.alerts.model_fields_set}
        if not own:
            return self.alerts
        own["maintenance"] = self.alerts.maintenance + section.alerts.maintenance
        return self.alerts.model_copy(update=own)

    def with_sections(self, sections: Iterable[Section]) -> Self:
        """A copy for these sections. Raises ValueError where they contradict each other."""
        copy = self.model_copy(update={"section": tuple(sections)})
        for cached in vars(copy).keys() - type(self).model_fields.keys():
            del vars(copy)[cached]
        _check_together(copy.section)
        _check_lines(copy)
        return copy

    def with_events(self, events: Mapping[str, Iterable[Event]]) -> Self:
        """A copy whose sections have these events too, given by a section's or a line's id."""

        def extended(section: Section) -> Section:
            line = self.line_of.get(section.id)
            added = (*events.get(section.id, ()), *(events.get(line.id, ()) if line else ()))
            known = {(e.kind, e.time): e for e in (*added, *section.events)}
            in_order = tuple(sorted(known.values(), key=lambda event: event.time))
            return section.model_copy(update={"events": in_order}) if added else section

        return self.with_sections(map(extended, self.section))

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        _check_together(self.section)
        return self


def _check_lines(settings: Settings) -> None:
    """Check that line ids are unique, and that each section exists and is in one line only."""
    for line in settings.line:
        sections = settings.sections_by_id
        if line.id in sections or settings.lines_by_id[line.id] is not line:
            raise ValueError(f"line {line.id!r}: a section or another line has that id")
        for name in line.sections:
            if name not in sections:
                (nearest,) = difflib.get_close_matches(name, sections, n=1, cutoff=0)
                raise ValueError(
                    f"line {line.id!r}: there is no section {name!r}; did you mean {nearest!r}?"
                )
            if (other := settings.line_of[name]) is not line:
                raise ValueError(
                    f"the section {name!r} is in the lines {line.id!r} and {other.id!r}; keep one"
                )
            if line.cleaning_limits.inlet_pressure and not sections[name].sensors.end_pressures:
                raise ValueError(
                    f"line {line.id!r}: a limit on inlet_pressure needs an end pressure of {name!r}"
                )


def _check_together(sections: Sequence[Section]) -> None:
    """Check that section ids are unique, and that each tag has one unit."""
    if len({each.id for each in sections}) < len(sections):
        name, count = Counter(each.id for each in sections).most_common(1)[0]
        raise ValueError(f"{count} sections have the id {name!r}; give each its own")
    # Sets of all tags would take a tenth of a large fleet's memory; lists take little.
    tags_in: dict[int, tuple[Unit, list[str]]] = {}
    for section in sections:
        for _, sensor in section.roles():
            if sensor.unit and not sensor.is_scaled:
                if (key := id(sensor.unit)) not in tags_in:
                    tags_in[key] = sensor.unit, []
                tags_in[key][1].extend(tag for tag, _ in sensor.terms)
    groups = sorted(tags_in.values(), key=lambda group: len(group[1]))
    for number, (unit, tags) in enumerate(groups[:-1], 1):
        own = set(tags)
        for other, others in groups[number:]:
            if other != unit and not own.isdisjoint(others):
                raise ValueError(
                    f"the tag {min(own.intersection(others))!r} is given in {unit.symbol} and in "
                    f"{other.symbol}; its readings have one unit"
                )
