"""Sparkplug B's births, data and deaths as readings."""

from collections.abc import Container, Iterator, Sequence
from typing import Any

from pipedrift.config.connections.limits import Limits
from pipedrift.config.connections.source import Source
from pipedrift.inputs.messages.formats.sparkplug import wire
from pipedrift.inputs.messages.formats.sparkplug.lookahead import Lookahead
from pipedrift.inputs.messages.formats.sparkplug.sessions import (
    BirthOrDeath,
    MetricType,
    Sessions,
    event_of,
    place_of,
)
from pipedrift.inputs.messages.heartbeats import PUBLISHING_DELAY_MS
from pipedrift.inputs.messages.raw import Envelope, MessageFormat, RawReading, Unreadable, instant
from pipedrift.inputs.messages.source_log import SourceLog

_HOUSEKEEPING = ("bdSeq", "Node Control/", "Device Control/", "Node Info/", "Properties/")
# 192 is good, and Ignition counts on from there. Stale is 500, which has classic OPC's good bits.
_GOOD_CODES = range(192, 256)


class Sparkplug(MessageFormat):
    reads_empty_messages = True  # a death needs no payload

    def __init__(
        self, source: Source, tags: Container[str], limits: Limits, log: SourceLog | None
    ) -> None:
        super().__init__(source, tags, limits)
        self._sessions = Sessions()
        self._lookahead = Lookahead(source.topic, log, self._sessions, limits) if log else None

    def prepare(self, messages: Sequence[Any], partition: int) -> None:
        if self._lookahead and len(messages):
            self._lookahead.cover(partition, messages[len(messages) - 1].offset)

    def read(self, payload: bytes, envelope: Envelope) -> Iterator[RawReading]:
        if not (payload or "DEATH/" in (envelope.key or "")):
            return
        if (topic := wire.topic_of(envelope.key)) is None:
            return
        message = wire.payload_of(payload, self.limits)
        if topic.kind == "DATA":
            # Stored readings may keep the timestamp of the payload that was never sent.
            stamped = message.timestamp
            is_old = any(m.is_historical and m.timestamp in (0, stamped) for m in message.metrics)
            place = place_of(envelope, 0 if is_old else stamped)
            birth = self._sessions.birth_in_force(topic.device, place)
            yield from self._metrics(topic, message, envelope, birth)
            return
        self._sessions.add(event := event_of(topic, message, envelope))
        if topic.kind == "BIRTH":
            yield from self._metrics(topic, message, envelope, event)
        else:
            yield from self._death(event, message.timestamp)

    def _metrics(
        self, topic: wire.MqttTopic, message: Any, envelope: Envelope, birth: BirthOrDeath | None
    ) -> Iterator[RawReading]:
        aliases, declared = (birth.aliases, birth.declared or {}) if birth else ({}, {})
        now, origin = message.timestamp or envelope.sent, (("device", topic.device),)
        died = self._died(birth, now) if birth and topic.kind == "BIRTH" else 0
        for metric in message.metrics:
            aliased = aliases.get(metric.alias) if metric.HasField("alias") else None
            if not (outer := wire.text(metric.name) or aliased):
                yield RawReading(_no_birth(topic, f"the alias {metric.alias}"), None, None)
                continue
            for name, member in wire.with_members(outer, metric):
                if not self.is_tag(tag := self._tag(topic.device, name)):
                    if not name.startswith(_HOUSEKEEPING):
                        yield RawReading(name, None, None)
                    continue
                if (parts := self._parts(topic, name, member, declared.get(name))) is None:
                    continue
                is_stored = metric.is_historical or member.is_historical
                time = member.timestamp or metric.timestamp
                time = time or (message.timestamp if is_stored else now)
                yield RawReading(tag, instant(time), *parts, origin=origin)
                # A birth's values are current, however long ago they last changed.
                is_old = time <= died or now - time > PUBLISHING_DELAY_MS
                if topic.kind == "BIRTH" and is_old and not is_stored:
                    yield RawReading(tag, instant(max(now, died + 1)), *parts, origin=origin)

    def _parts(
        self, topic: wire.MqttTopic, name: str, metric: Any, declared: MetricType | None
    ) -> tuple[Any, Any, Any] | None:
        """The value, quality and unit. None for a change to other properties alone."""
        datatype, unit = declared or MetricType()
        datatype = metric.datatype or datatype
        value, quality = wire.value_of(metric, datatype), wire.property_of(metric, b"quality")
        if type(value) is int and not datatype:
            value = _no_birth(topic, f"the type, and so the sign, of {name!r:.80}")
        if type(quality) in (int, float) and not self.source.good_quality:
            quality = quality in _GOOD_CODES
        if value is None and not metric.is_null and quality in (None, True):
            return None
        return value, quality, wire.property_of(metric, b"engunit") or unit

    def _death(self, death: BirthOrDeath, stamped: int) -> Iterator[RawReading]:
        for birth in self._sessions.ended_by(death, stamped):
            # A will is stamped before the birth; in that case use Kafka's timestamp.
            time = stamped if stamped > birth.place.stamped else death.place.sent
            for name in birth.declared or ():
                if self.is_tag(tag := self._tag(birth.device, name)):
                    yield RawReading(tag, instant(time), None, origin=(("device", birth.device),))

    def _died(self, birth: BirthOrDeath, now: int) -> int:
        """The time of the last death, or 0. A slow clock can stamp a birth before it."""
        death = self._sessions.last_death(birth.device, birth.place)
        time = (death.place.stamped or death.place.sent) if death else 0
        return time if time < now + self.limits.clock_skew * 1000 else 0

    def _tag(self, device: str, name: str) -> str:
        """The metric's name, after as much of `group/node/device` as a configured tag has."""
        parts = [*device.split("/"), name.strip()]
        return self.tag_among(("/".join(parts[n:]) for n in range(len(parts))), name)


def _no_birth(topic: wire.MqttTopic, what: str) -> Unreadable:
    return Unreadable(
        f"no birth of {topic.device} gives {what}; ask the edge node for a rebirth", "no_birth"
    )
