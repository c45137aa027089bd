"""Raw readings, which every message format produces, and the base class of the formats."""

import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from pipedrift.config.connections.limits import Limits
from pipedrift.config.connections.source import Source
from pipedrift.inputs.epochs import EPOCH, LATEST_MS
from pipedrift.inputs.quality import Convention

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")

Origin = tuple[tuple[str, str], ...]
Fields = tuple[tuple[str, Any], ...]


class Unreadable(ValueError):
    """`reason` is one of a few words, for counting."""

    def __init__(self, detail: str, reason: str = "malformed") -> None:
        super().__init__(detail)
        self.reason = reason


def lacking(key: str, field: str) -> Unreadable:
    """The fault of a message without a field that the configuration names."""
    return Unreadable(f"no {field!r} in the message; check the source's {key}", "missing_field")


def instant(milliseconds: int) -> datetime | Unreadable:
    """The time of a reading from a count whose unit the format fixes."""
    if 0 < milliseconds < LATEST_MS:
        return EPOCH + timedelta(milliseconds=milliseconds)
    return Unreadable(f"its timestamp, {milliseconds} ms, is no time", "time")


class RawReading(NamedTuple):
    """One reading, with its parts as the message had them.

    A part that cannot be read is an `Unreadable`. It spoils this reading alone, and matters only
    if a section uses the tag.

    Attributes:
        quality: None if there is no mark. Of a tuple of marks, all must be good.
        zone: The time zone that the message states, for a time without an offset.
        origin: The fields that say where it comes from, which tell apart sensors of one name.
        others: Further fields, whose names do not say what they mean.
        as_of: When the gateway last confirmed the value, if it says.
    """

    tag: Any
    time: Any
    value: Any
    quality: Any = None
    unit: Any = None
    zone: Any = None
    origin: Origin = ()
    others: Fields = ()
    as_of: Any = None


class Envelope(NamedTuple):
    """What Kafka says of a message. `sent` is its time in ms, and 0 or less if it has none."""

    key: str | None
    sent: int
    partition: int
    offset: int


def envelope_of(message: Any, partition: int) -> Envelope:
    key = message.key.decode(errors="replace") if message.key else None
    return Envelope(key, message.timestamp or 0, partition, getattr(message, "offset", 0))


class MessageFormat:
    """Reads the messages of one source."""

    convention: Convention | None = None
    reads_empty_messages = False

    def __init__(self, source: Source, tags: Container[str], limits: Limits) -> None:
        self.source, self.tags, self.limits = source, tags, limits

    def read(self, payload: bytes, envelope: Envelope) -> Iterable[RawReading]:
        """Raises Unreadable, or ServerError if the message must wait."""
        raise NotImplementedError

    def prepare(self, messages: Sequence[Any], partition: int) -> None:
        """Learn what these messages need before the first is read. May raise ServerError."""

    def check(self) -> None:
        """Raises ServerError unless the servers that the format needs will serve it."""

    def is_tag(self, name: Any) -> bool:
        return isinstance(name, str) and name.strip() in self.tags

    def tag_among(self, names: Iterable[Any], otherwise: Any) -> Any:
        """The first name that is a configured tag."""
        return next(filter(self.is_tag, names), otherwise)

    def templated_tag(self, field_named: Callable[[str], Any]) -> str | Unreadable:
        """The source's `tag_template`, filled in."""
        parts = _PLACEHOLDER.split(self.source.tag_template or "")
        for number in range(1, len(parts), 2):
            if not isinstance(found := field_named(parts[number]), str | int | float):
                return lacking("tag_template", parts[number])
            parts[number] = str(found).strip()
        return "".join(parts)


def objects(node: Any, what: str) -> Iterator[dict[str, Any]]:
    """An object, or an array of them. An entry that is none is raised after the rest."""
    entries = node if isinstance(node, list) else [node]
    yield from (entry for entry in entries if isinstance(entry, dict))
    if not all(isinstance(entry, dict) for entry in entries):
        raise Unreadable(f"expected {what}")


def one_object(node: Any, what: str) -> dict[str, Any]:
    if not isinstance(node, dict):
        raise Unreadable(f"expected {what}")
    return node
