"""The service's own topics."""

import logging
import zlib
from collections.abc import Container, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from pipedrift.config.settings import Settings
from pipedrift.errors import ConfigError
from pipedrift.notation.times import DAY_MS
from pipedrift.service.kafka import Admin, Partition, Producer

log = logging.getLogger(__name__)

_COMPACTED = {"cleanup.policy": "compact", "segment.ms": "3600000", "segment.bytes": str(2**26)}
_WEEK, _MONTH = ({"retention.ms": str(days * DAY_MS)} for days in (7, 30))
# Left free in a dead letter, for its key and its headers.
_LETTER_KEY_BYTES, _LETTER_HEADER_BYTES = 1024, 3072


class Layout(NamedTuple):
    config: Mapping[str, str]
    by_section: bool = True  # or it has one partition


_LAYOUTS = {
    "routed": Layout(_WEEK),
    "checkpoints": Layout(_COMPACTED),
    "estimates": Layout(_COMPACTED),
    "open-alerts": Layout(_COMPACTED),
    "alerts": Layout(_MONTH),
    "points": Layout(_MONTH),
    "cycles": Layout(_COMPACTED),
    "declarations": Layout(_COMPACTED),
    "dead-letters": Layout(_MONTH, by_section=False),
    "routes": Layout(_COMPACTED, by_section=False),
    "sparkplug": Layout(_COMPACTED, by_section=False),
}


@dataclass(frozen=True)
class Topics:
    """A section has the same partition number in all that have more than one partition."""

    routed: str
    checkpoints: str
    estimates: str
    open_alerts: str
    alerts: str
    points: str
    cycles: str
    declarations: str
    dead_letters: str
    routes: str
    sparkplug: str
    partitions: int
    sources: tuple[Partition, ...]
    value_bytes: int  # the most that one message, or one batch of them, may hold

    def partition_of(self, section: str) -> int:
        return zlib.crc32(section.encode()) % self.partitions

    @property
    def letter_bytes(self) -> int:
        """The most that one dead letter may hold."""
        return self.value_bytes - _LETTER_KEY_BYTES - _LETTER_HEADER_BYTES

    def send_dead_letter(
        self, producer: Producer, value: bytes, key: bytes | None, **why: object
    ) -> None:
        """Send something that could not be used to the dead letters, cut to what fits."""
        headers = {"schema": "1", "size": str(len(value))} | {k: str(v) for k, v in why.items()}
        key = key and key[:_LETTER_KEY_BYTES]
        producer.send(self.dead_letters, value[: self.letter_bytes], key, 0, headers)


def topic_name(settings: Settings, kind: str) -> str:
    return f"{settings.kafka.prefix}.{kind}"


def needed_topics(settings: Settings) -> dict[str, Layout]:
    """The internal topics that this configuration uses, by name."""
    formats: set[str] = {source.format for source in settings.kafka.source}
    return {
        topic_name(settings, kind): layout
        for kind, layout in _LAYOUTS.items()
        if kind != "sparkplug" or kind in formats
    }


def prepare_topics(settings: Settings) -> Topics:
    """Create those that are missing. Once one exists, its partition count is in force."""
    names = {kind.replace("-", "_"): topic_name(settings, kind) for kind in _LAYOUTS}
    needed = needed_topics(settings)
    with closing(Admin(settings.kafka)) as admin:
        sources = admin.source_partition_counts()
        found = admin.partition_counts(list(needed))
        count = common_partition_count(settings, found)
        for name, layout in needed.items():
            if name not in found:
                for key in admin.create(name, count if layout.by_section else 1, layout.config):
                    log.warning(
                        "Kafka refuses %s=%s for %s, which has the broker's default instead",
                        *(key, layout.config[key], name),
                    )
        for warning in compaction_warnings(settings, admin, needed):
            log.warning(warning)
        value_bytes = admin.value_bytes(list(needed))
    if count != settings.kafka.partitions and "partitions" in settings.kafka.model_fields_set:
        log.warning("kafka.partitions is ignored: %s exists with %d", names["routed"], count)
    every = tuple((topic, n) for topic, many in sources.items() for n in range(many))
    return Topics(**names, partitions=count, sources=every, value_bytes=value_bytes)


def compaction_warnings(settings: Settings, admin: Admin, existing: Container[str]) -> list[str]:
    """For each topic that keeps state, and yet deletes by age."""
    needed = needed_topics(settings)
    names = [name for name in needed if name in existing and needed[name].config is _COMPACTED]
    return [
        f"The topic {name} deletes old records, so what it keeps will expire. "
        "Set its cleanup.policy=compact."
        for name, config in (admin.configs(names) if names else {}).items()
        if "delete" in config.get("cleanup.policy", "")
    ]


def common_partition_count(settings: Settings, found: Mapping[str, int]) -> int:
    """From the partition counts of the topics that exist. Raises ConfigError if they differ."""
    shared = [n for n, layout in needed_topics(settings).items() if layout.by_section]
    count = next((found[name] for name in shared if name in found), settings.kafka.partitions)
    for name in shared:
        if found.get(name, count) != count:
            raise ConfigError(
                f"the topic {name} has {found[name]} partitions where the others have {count}; "
                "they must agree, and cannot be changed later"
            )
    return count
