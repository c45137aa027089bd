"""Collect births and deaths from the whole topic before data is read, and store them.

A birth and its data have different keys, so they lie in different partitions, which may belong to
different workers and be read in any order. Each worker therefore looks through every partition
itself, and a rebalance has nothing to hand over.
"""

import logging
import time
from contextlib import suppress
from typing import Any

from pipedrift.config.connections.limits import Limits
from pipedrift.errors import ServerError
from pipedrift.inputs.messages.formats.sparkplug import stored, wire
from pipedrift.inputs.messages.formats.sparkplug.sessions import BirthOrDeath, Sessions, event_of
from pipedrift.inputs.messages.raw import Unreadable, envelope_of
from pipedrift.inputs.messages.source_log import SourceLog

log = logging.getLogger(__name__)

_TURN_SECONDS = 5.0  # of looking ahead, before the worker's other sources have their turn
_SAVE_SECONDS = 60.0  # a restart looks through this much of the topic again


class Lookahead:
    def __init__(self, topic: str, source: SourceLog, sessions: Sessions, limits: Limits) -> None:
        self._topic, self._source, self._sessions, self._limits = topic, source, sessions, limits
        self._progress: stored.Progress = {}
        self._unverified: set[int] = set()  # partitions whose saved progress may be another topic's
        self._covered: dict[int, int] = {}  # offsets for which all earlier births are known
        self._unsaved: list[BirthOrDeath] = []
        self._loaded, self._saved_at = False, -_SAVE_SECONDS

    def cover(self, partition: int, offset: int) -> None:
        """Know every birth that was written before this message. Raises ServerError until then."""
        if not self._loaded:
            self._load()
        if offset <= self._covered.get(partition, -1):
            return
        # What had been seen before this scan began was written before it took any partition's end.
        seen = {p: last for p, (last, _) in self._progress.items() if p not in self._unverified}
        finished = self._scan(time.monotonic() + _TURN_SECONDS)
        self._save()
        if not finished:
            raise ServerError(f"Still looking through the topic {self._topic} for births.")
        self._covered |= seen | {partition: max(offset, seen.get(partition, offset))}

    def _load(self) -> None:
        own, damaged = stored.key_of(self._topic), 0
        for key, record in self._source.saved():
            if key.partition(b"\n")[0] != own:
                continue
            if isinstance(content := stored.content_of(record), BirthOrDeath):
                self._sessions.add(content)
            elif content is None:
                damaged += 1
            else:
                self._progress = content
        if damaged:
            log.warning("Saved births of %s are damaged; looking for them again", self._topic)
            self._progress = {}
        self._loaded, self._unverified = True, set(self._progress)

    def _scan(self, deadline: float) -> bool:
        """Whether every partition has been read to its end."""
        start = {p: last + (p not in self._unverified) for p, (last, _) in self._progress.items()}
        for partition, message in self._source.read(start):
            mark = message.offset, message.timestamp
            if partition in self._unverified:
                if mark != self._progress[partition]:
                    return self._rescan({partition}, deadline)
                self._unverified.remove(partition)
            if message.key and (b"BIRTH/" in message.key or b"DEATH/" in message.key):
                self._note(partition, message)
            self._progress[partition] = mark
            if time.monotonic() > deadline:
                return False
        return self._rescan(set(self._unverified), deadline) if self._unverified else True

    def _rescan(self, partitions: set[int], deadline: float) -> bool:
        """Rescan partitions whose last seen message is gone: it expired, or the topic is new."""
        self._unverified -= partitions
        self._progress = {p: at for p, at in self._progress.items() if p not in partitions}
        return self._scan(deadline)

    def _note(self, partition: int, message: Any) -> None:
        envelope, data = envelope_of(message, partition), message.value or b""
        with suppress(Unreadable):  # the partition's own worker reports it
            topic = wire.topic_of(envelope.key)
            if topic and topic.kind != "DATA":
                payload = wire.payload_of(b"", self._limits)
                # A birth that cannot be read still voids the aliases of the one before it.
                with suppress(Unreadable):
                    if len(data) <= self._limits.message_bytes:
                        payload = wire.payload_of(data, self._limits)
                if self._sessions.add(event := event_of(topic, payload, envelope)):
                    self._unsaved.append(event)

    def _save(self) -> None:
        if not self._unsaved and time.monotonic() - self._saved_at < _SAVE_SECONDS:
            return
        records: list[tuple[bytes, bytes | None]] = [
            (stored.key_of(self._topic, each), stored.record_of(each)) for each in self._unsaved
        ]
        records += [(stored.key_of(self._topic, old), None) for old in self._sessions.forget_old()]
        # Last, so that it never claims a birth that was not written.
        records.append((stored.key_of(self._topic), stored.record_of(self._progress)))
        self._source.save(records)
        self._unsaved, self._saved_at = [], time.monotonic()
