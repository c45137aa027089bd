"""One source's messages as readings. What cannot be read is set aside with its reason."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pipedrift.config.connections.source import Source
from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.inputs.messages.formats import format_of
from pipedrift.inputs.messages.heartbeats import Heartbeats
from pipedrift.inputs.messages.interpreter import Interpreter
from pipedrift.inputs.messages.native_poll import NativePoll
from pipedrift.inputs.messages.origins import Origins
from pipedrift.inputs.messages.raw import Unreadable, envelope_of
from pipedrift.inputs.messages.source_log import SourceLog

_LONGEST_DETAIL = 300

# Tag, time, value, when the gateway last confirmed the value, and whether it has an origin.
_Row = tuple[str, int, float, int | None, bool]


class Refusal(NamedTuple):
    """A message that was not read whole. `reason` labels a counter; `detail` gives the fix."""

    message: Any
    reason: str
    detail: str


@dataclass
class Decoded:
    """A refused message's other readings are kept."""

    readings: Readings
    refusals: list[Refusal] = field(default_factory=list)
    unknown_tags: list[str] = field(default_factory=list)  # one entry for each reading
    unknown_fields: Counter[str] = field(default_factory=Counter)  # the readings that had each


class Decoder:
    """Decodes one source. `Readings.tag` indexes `tags`, which default to `settings.tags`.

    Without a `log`, Sparkplug knows only the births that this decoder has been given.
    Raises ConfigError if a plugin or a certificate cannot be loaded.
    """

    def __init__(
        self,
        settings: Settings,
        source: Source,
        log: SourceLog | None = None,
        tags: Sequence[str] | None = None,
    ) -> None:
        self._source, self._limits = source, settings.limits
        self._tags = {tag: number for number, tag in enumerate(tags or settings.tags)}
        self._format = format_of(source, self._tags, self._limits, log)
        self._interpreter = Interpreter(settings, source, self._format.convention)
        self._origins, self._heartbeats = Origins(source.ignore_fields), Heartbeats()
        self._poll = None
        if source.format == "native":
            self._poll = NativePoll(self._format, self._tags, self._interpreter)

    def check(self) -> None:
        """Raises ServerError unless the servers that this format needs will serve it."""
        self._format.check()

    def decode(
        self,
        messages: Sequence[Any],
        now: int,
        partition: int = 0,
        values: Sequence[bytes | None] | None = None,
    ) -> Decoded:
        """The readings of one partition's messages. `now`, in ms, bounds their times.

        A message has a `value`, `key`, `timestamp` and `offset`. Given the `values` of all, the
        usual native message is not looked at. Raises ServerError if the messages must wait for a
        server; none of them has then been taken.
        """
        if not self._poll or not len(messages):
            return self.decode_each(messages, now, partition)
        payloads = [each.value for each in messages] if values is None else values
        fast = self._poll.decode(payloads, self._horizon(now))
        if not fast.odd:
            return Decoded(fast.readings, [], fast.unknown_tags, fast.unknown_fields)
        rest, counts = self._each([messages[number] for number in fast.odd], now, partition)
        order = np.argsort(np.append(fast.messages, np.repeat(fast.odd, counts)), kind="stable")
        both = Readings.concatenate([fast.readings, rest.readings])[order]
        unknown = fast.unknown_tags + rest.unknown_tags, fast.unknown_fields + rest.unknown_fields
        return Decoded(both, rest.refusals, *unknown)

    def decode_each(self, messages: Sequence[Any], now: int, partition: int = 0) -> Decoded:
        """As `decode`, one message at a time. Tests compare the fast path with this one."""
        return self._each(messages, now, partition)[0]

    def _each(self, messages: Sequence[Any], now: int, partition: int) -> tuple[Decoded, list[int]]:
        """Also how many readings each message gave."""
        decoded, horizon = Decoded(Readings.concatenate([])), self._horizon(now)
        found: list[tuple[int, int, float]] = []
        counts = []
        self._format.prepare(messages, partition)
        for message in map(messages.__getitem__, range(len(messages))):
            rows, faults = self._rows(message, partition, horizon, decoded)
            before = len(found)
            found += self._accepted(rows, faults)
            counts.append(len(found) - before)
            if faults:
                detail = str(faults[0])[:_LONGEST_DETAIL].encode(errors="replace").decode()
                decoded.refusals.append(Refusal(message, faults[0].reason, detail))
        if found:
            tag, time, value = map(np.array, zip(*found, strict=True))
            decoded.readings = Readings(tag, time, value, np.isfinite(value))
        return decoded, counts

    def _horizon(self, now: int) -> int:
        return now + round(self._limits.clock_skew * 1000)

    def _rows(
        self, message: Any, partition: int, horizon: int, decoded: Decoded
    ) -> tuple[list[_Row], list[Unreadable]]:
        payload, interpreter = message.value or b"", self._interpreter
        if not (payload or self._format.reads_empty_messages):
            return [], []
        if len(payload) > self._limits.message_bytes:
            detail = f"{len(payload):,} bytes exceed limits.message_bytes"
            return [], [Unreadable(detail, "too_large")]
        envelope = envelope_of(message, partition)
        rows: list[_Row] = []
        faults: list[Unreadable] = []
        try:
            for raw in self._format.read(payload, envelope):
                try:
                    if (tag := interpreter.name(raw.tag)) not in self._tags:
                        decoded.unknown_tags.append(tag)
                        continue
                    time, as_of = interpreter.time(raw.time, raw.zone, envelope.sent, horizon), None
                    if raw.origin:
                        self._origins.note(tag, raw.origin, time)
                    if raw.as_of is not None and self._source.heartbeats:
                        with suppress(Unreadable):  # the reading stands without it
                            as_of = interpreter.time(raw.as_of, raw.zone, envelope.sent, horizon)
                    value = interpreter.value(tag, raw, time, decoded.unknown_fields)
                    rows.append((tag, time, value, as_of, bool(raw.origin)))
                except Unreadable as fault:
                    faults = faults or [fault]
        except Unreadable as fault:
            faults.append(fault)
        return rows, faults

    def _accepted(self, rows: list[_Row], faults: list[Unreadable]) -> list[tuple[int, int, float]]:
        """Apply the checks that need the whole message: conflicting origins, and heartbeats."""
        accepted: list[tuple[int, int, float]] = []
        counts: Counter[str] | None = None
        for tag, time, value, as_of, has_origin in rows:
            if has_origin and (conflict := self._origins.conflict(tag, time)):
                faults.append(conflict)
            elif as_of is None:
                accepted.append((self._tags[tag], time, value))
            else:
                counts = counts or Counter(row[0] for row in rows)
                times = self._heartbeats.times(tag, time, as_of, counts[tag] == 1)
                accepted += [(self._tags[tag], each, value) for each in times]
        return accepted
