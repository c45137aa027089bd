"""Each device's births and deaths in order, so that a message is read by the birth before it.

An edge node may number its metrics anew at each birth, and a backlog holds several.
"""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from pipedrift.inputs.messages.formats.sparkplug import wire
from pipedrift.inputs.messages.raw import Envelope
from pipedrift.notation.times import DAY_MS

# Records of different partitions that are closer than this may have been stamped out of order,
# by a producer's batching or by two brokers' clocks.
_REORDERING_MS = 2000
# A device keeps this many of its births and deaths, and all of those that a backlog may need.
_EVENTS_KEPT, _BACKLOG_MS = 100, 30 * DAY_MS


class Place(NamedTuple):
    """A message's position in Kafka, Kafka's timestamp, and the edge node's (0 if absent)."""

    partition: int
    offset: int
    sent: int
    stamped: int

    def is_well_before(self, other: "Place") -> bool:
        if self.partition == other.partition and self.offset < other.offset:
            return True
        return self.sent + _REORDERING_MS < other.sent

    def is_before(self, other: "Place") -> bool:
        if self.is_well_before(other) or other.is_well_before(self):
            return self.is_well_before(other)
        if self.stamped and other.stamped and self.partition != other.partition:
            return (self.stamped, self.sent) <= (other.stamped, other.sent)
        return self.sent <= other.sent


class MetricType(NamedTuple):
    """What a birth says of one metric."""

    datatype: int = 0
    unit: str | None = None


class BirthOrDeath(msgspec.Struct):
    """A birth, or without `declared`, a death. `session` is the node's bdSeq."""

    device: str
    place: Place
    session: int | None = None
    declared: dict[str, MetricType] | None = None
    aliases: dict[int, str | None] = {}  # None for one that the birth gives twice


def event_of(topic: wire.MqttTopic, payload: Any, envelope: Envelope) -> BirthOrDeath:
    sessions = [wire.value_of(each, 0) for each in payload.metrics if each.name == b"bdSeq"]
    session = next((each for each in sessions if type(each) is int), None)
    if topic.kind == "DEATH":
        # A will is written when the node connects, so its timestamp cannot be used for ordering.
        stamped = 0 if topic.device == topic.node else payload.timestamp
        return BirthOrDeath(topic.device, place_of(envelope, stamped), session)
    declared: dict[str, MetricType] = {}
    aliases: dict[int, str | None] = {}
    for metric in payload.metrics:
        name = wire.text(metric.name)
        if name and metric.HasField("alias"):
            aliases[metric.alias] = name if aliases.get(metric.alias, name) == name else None
        for member_name, member in wire.with_members(name, metric) if name else ():
            unit = wire.property_of(member, b"engunit")
            declared[member_name] = MetricType(member.datatype, str(unit) if unit else None)
    return BirthOrDeath(
        topic.device, place_of(envelope, payload.timestamp), session, declared, aliases
    )


def place_of(envelope: Envelope, stamped: int) -> Place:
    return Place(envelope.partition, envelope.offset, envelope.sent, stamped)


class Sessions:
    def __init__(self) -> None:
        self._births: dict[str, list[BirthOrDeath]] = {}
        self._deaths: dict[str, list[BirthOrDeath]] = {}
        self._devices: dict[str, set[str]] = {}  # of each node, itself included

    def add(self, event: BirthOrDeath) -> bool:
        """False if it was known."""
        lists = self._deaths if event.declared is None else self._births
        events = lists.setdefault(event.device, [])
        at = _count_before(events, event.place)
        if event in events[max(at - 2, 0) : at + 2]:
            return False
        if at and (same := events[at - 1]).declared == event.declared:
            event.declared = same.declared  # a node that flaps costs no more memory
            event.aliases = same.aliases if same.aliases == event.aliases else event.aliases
        events.insert(at, event)
        self._devices.setdefault(_node_of(event.device), set()).add(event.device)
        return True

    def forget_old(self) -> Iterator[BirthOrDeath]:
        for events in (*self._births.values(), *self._deaths.values()):
            while (
                len(events) > _EVENTS_KEPT
                and events[1].place.sent < events[-1].place.sent - _BACKLOG_MS
            ):
                yield events.pop(0)

    def birth_in_force(self, device: str, place: Place) -> BirthOrDeath | None:
        """The last birth before this place, unless its session has plainly ended since."""
        if (birth := _last_before(self._births, device, place)) is None:
            return None
        node = _node_of(device)
        endings = [self.last_death(device, place)]
        if node != device:  # a node's new birth voids those of its devices
            endings.append(_last_before(self._births, node, place))
        ended = any(
            each and birth.place.is_well_before(each.place) and each.place.is_well_before(place)
            for each in endings
        )
        return None if ended else birth

    def last_death(self, device: str, place: Place) -> BirthOrDeath | None:
        """Of the device or its node, before this place."""
        found = (_last_before(self._deaths, each, place) for each in {device, _node_of(device)})
        real = [each for each in found if each and self.ended_by(each)]
        return max(real, key=lambda each: (each.place.sent, each.device), default=None)

    def ended_by(self, death: BirthOrDeath, stamped: int = 0) -> list[BirthOrDeath]:
        """The births that a death ends. None if it is the late will of an earlier session.

        `stamped` is its payload's timestamp, which counts if it lies in the death's own session.
        """
        for place in (death.place._replace(stamped=stamped), death.place):
            own = _last_before(self._births, death.device, place)
            if own and (own.session == death.session or None in (own.session, death.session)):
                break
        else:
            if own:
                return []
        devices = self._devices.get(death.device, {death.device})
        found = (_last_before(self._births, each, place) for each in sorted(devices))
        return [each for each in found if each]


def _node_of(device: str) -> str:
    return wire.MqttTopic("", device).node


def _count_before(events: list[BirthOrDeath], place: Place) -> int:
    return bisect_left(events, True, key=lambda each: not each.place.is_before(place))


def _last_before(
    lists: dict[str, list[BirthOrDeath]], device: str, place: Place
) -> BirthOrDeath | None:
    events = lists.get(device, [])
    return events[at - 1] if (at := _count_before(events, place)) else None
