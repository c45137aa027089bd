"""The whole configuration."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.http import HttpSettings
from pipedrift.config.influxdb import InfluxSettings
from pipedrift.config.input import InputSettings
from pipedrift.config.kafka import KafkaSettings
from pipedrift.config.limits import Limits
from pipedrift.config.log import LogSettings
from pipedrift.config.receivers import Receiver
from pipedrift.config.section import Event, Section
from pipedrift.config.sensors import Sensor
from pipedrift.config.units import Unit
from pipedrift.config.watch import WatchSettings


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
    # The loader works these two into `section`.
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
        return tuple(dict.fromkeys(tag for each in self.section for tag in each.sensors.tags))

    @cached_property
    def sensor_of(self) -> dict[str, Sensor]:
        """A sensor that has this tag. All that do have the same unit."""
        return {s.tag: s for each in self.section for _, s in each.sensors.given() if s.tag}

    @cached_property
    def sections_by_id(self) -> dict[str, Section]:
        return {each.id: each for each in self.section}

    def alerts_for(self, section: Section) -> AlertSettings:
        """The fleet's alert settings under the section's own. Maintenance windows add up."""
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
        return copy

    def with_events(self, events: Mapping[str, Iterable[Event]]) -> Self:
        """A copy whose sections have these events too, given by section id."""

        def extended(section: Section) -> Section:
            known = {(e.kind, e.time): e for e in (*events[section.id], *section.events)}
            in_order = tuple(sorted(known.values(), key=lambda event: event.time))
            return section.model_copy(update={"events": in_order})

        return self.with_sections(extended(s) if s.id in events else s for s in self.section)

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        _check_together(self.section)
        return self


def _check_together(sections: Sequence[Section]) -> None:
    """Ids differ, and a tag has one unit."""
    if len({each.id for each in sections}) < len(sections):
        name, count = Counter(each.id for each in sections).most_common(1)[0]
        raise ValueError(f"{count} sections have the id {name!r}; give each its own")
    # Sets of all tags would take a tenth of a large fleet's memory; lists take little.
    tags_in: dict[int, tuple[Unit, list[str]]] = {}
    for section in sections:
        for sensor in vars(section.sensors).values():
            if sensor is not None and sensor.tag is not None:
                if (key := id(sensor.unit)) not in tags_in:
                    tags_in[key] = sensor.unit, []
                tags_in[key][1].append(sensor.tag)
    groups = sorted(tags_in.values(), key=lambda group: len(group[1]))
    for number, (unit, tags) in enumerate(groups[:-1], 1):
        own = set(tags)
        for other, others in groups[number:]:
            if other != unit and not own.isdisjoint(others):
                raise ValueError(
                    f"the tag {min(own.intersection(others))!r} is given in {unit.symbol} and in "
                    f"{other.symbol}; its readings have one unit"
                )
