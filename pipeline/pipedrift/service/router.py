"""The first stage: decode source messages, and send each reading to its sections' partitions."""

import logging
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from pipedrift.inputs.messages import Decoded, Decoder
from pipedrift.notation.text import counted, listing
from pipedrift.service import frames
from pipedrift.service.frames import Mark
from pipedrift.service.kafka import Member, Message, Partition, Producer, Reader
from pipedrift.service.logs import Throttle
from pipedrift.service.shared import Shared, wall_ms
from pipedrift.service.topics import Topics

log = logging.getLogger(__name__)

TASK = "read the source topics"
_GATHER_SECONDS, _GATHER_MESSAGES, _GATHER_BYTES = 0.25, 100_000, 2**25
_BACKLOG_GATHER_SECONDS = 1.5  # larger frames cost less, and nobody waits for old readings
_POLL_MESSAGES = 5000
_PROBE_SECONDS, _COMMIT_SECONDS = 0.5, 1.0
_BUSY_SECONDS, _IDLE_BEAT_SECONDS = 6.0, 10.0
_MOST_LEAD_MS = 6 * 3_600_000


class Router:
    def __init__(self, shared: Shared, topics: Topics) -> None:
        self._shared, self._topics, settings = shared, topics, shared.settings
        self._decoders = {
            source.topic: Decoder(settings, source) for source in settings.kafka.source
        }
        self._hashes = frames.tag_hashes(settings.tags)
        index = {tag: number for number, tag in enumerate(settings.tags)}
        self._wanted = np.zeros((topics.partitions, len(index)), bool)
        for section in settings.section:
            self._wanted[
                topics.partition_of(section.id), [index[t] for t in section.sensors.tags]
            ] = True
        self._marks: dict[Partition, Mark] = {}
        self._probes: dict[Partition, tuple[int, int]] = {}  # wall-clock time, and the end then
        self._commits: dict[Partition, int] = {}
        self._probed = self._committed = self._sent = self._heard = 0.0
        self._throttle = Throttle()

    def run(self) -> None:
        kafka, health = self._shared.settings.kafka, self._shared.health
        with ExitStack() as stack:
            self._producer = stack.enter_context(closing(Producer(kafka, health, "route readings")))
            self._reader = stack.enter_context(closing(health.retry(TASK, lambda: Reader(kafka))))
            member = health.retry(
                TASK, lambda: Member(kafka, f"{kafka.prefix}.route", list(self._decoders))
            )
            self._member = stack.enter_context(closing(member))
            while not health.stopping.is_set():
                health.retry(TASK, self._step)
            health.retry(TASK, self._commit)

    def _step(self) -> None:
        """Nothing that raises ServerError stands between taking messages and sending them on."""
        member, now = self._member, time.monotonic()
        if not member.rebalancing:
            self._follow_assignment()
            if now - self._probed > _PROBE_SECONDS:
                self._probe()
            if now - self._committed > _COMMIT_SECONDS:
                self._commit()
        pieces: list[tuple[Partition, Decoded]] = []
        count = size = 0
        behind = sum(self._shared.lag.get("route", {}).values()) > _GATHER_MESSAGES
        patience = _BACKLOG_GATHER_SECONDS if behind else _GATHER_SECONDS
        try:
            while not pieces or time.monotonic() - now < patience:
                for partition, messages in member.poll(0.1, _POLL_MESSAGES).items():
                    pieces.append((partition, self._decode(partition, messages)))
                    count, size = count + len(messages), size + len(pieces[-1][1].readings)
                if (
                    not pieces
                    or count >= _GATHER_MESSAGES
                    or size * frames.ROW.itemsize >= _GATHER_BYTES
                ):
                    break
        finally:
            self._send(pieces)

    def _follow_assignment(self) -> None:
        if (gained := self._member.gained()) is None:
            return
        owned = self._member.owned
        # A partition that comes back is read again from its commit, so its old marks are void.
        self._marks = {
            p: Mark(*p) if p in gained else self._marks.get(p, Mark(*p)) for p in sorted(owned)
        }
        self._probes.clear()
        self._commits.clear()
        self._heard = time.monotonic()
        self._shared.health.fine("join the routing group")
        log.info("Routing %s", counted(len(owned), "source partition"))

    def _probe(self) -> None:
        """Ask where the partitions end. One is drained as of now, once it is read that far."""
        asked = wall_ms()
        ends = self._reader.ends(self._marks) if self._marks else {}
        self._probed, lag = time.monotonic(), {}
        for partition, mark in self._marks.items():
            mark.position = self._member.position(partition)
            then, end = self._probes.pop(partition, (asked, ends[partition]))
            if mark.position < end:
                self._probes[partition] = then, end
            else:
                mark.drained_at = asked if mark.position >= ends[partition] else then
            lag[partition] = max(ends[partition] - mark.position, 0)
        self._shared.lag["route"] = lag
        # In a backlog, what runs far ahead of the slowest partition would only wait in memory.
        fronts = {p: mark.front for p, mark in self._marks.items() if lag[p] and mark.front >= 0}
        slowest = min(fronts.values(), default=0)
        self._member.pause_only(
            [p for p in fronts if fronts[p] > slowest + _MOST_LEAD_MS and lag[p] > _GATHER_MESSAGES]
        )

    def _decode(self, partition: Partition, messages: list[Message]) -> Decoded:
        shared, topic = self._shared, partition[0]
        decoded = self._decoders[topic].decode(messages, wall_ms())
        mark = self._marks.setdefault(partition, Mark(*partition))
        mark.position = messages[-1].offset + 1
        if len(decoded.readings):
            mark.front = int(np.median(decoded.readings.time))
        shared.messages[topic] += len(messages)
        shared.tally.count(decoded.readings)
        shared.unknown_readings += len(decoded.unknown_tags)
        if new := set(decoded.unknown_tags) - shared.tally.unknown_tags:
            for tag in new:
                shared.tally.note_unknown(tag)
            if self._throttle.allows("unknown tag"):
                log.warning("Not in the configuration, so ignored: %s", listing(sorted(new)))
        for message, reason, detail in decoded.refusals:
            shared.tally.skipped[f"{reason} messages"] += 1
            place = {"topic": topic, "partition": partition[1], "offset": message.offset}
            self._topics.set_aside(
                self._producer, message.value, message.key, reason=reason, detail=detail, **place
            )
            if self._throttle.allows(reason):
                log.warning(
                    "%s[%d] offset %d goes to %s: %s",
                    *place.values(),
                    self._topics.dead_letters,
                    detail,
                )
        return decoded

    def _send(self, pieces: list[tuple[Partition, Decoded]]) -> None:
        """One frame for each routed partition, even without readings: all need the marks."""
        now = time.monotonic()
        self._heard = now if pieces else self._heard
        busy = now - self._heard < _BUSY_SECONDS or self._shared.options.until_idle
        if not self._marks or (
            not pieces and now - self._sent < (_PROBE_SECONDS if busy else _IDLE_BEAT_SECONDS)
        ):
            return
        source = {partition: number for number, partition in enumerate(self._marks)}
        columns: dict[str, list[Any]] = defaultdict(list)
        for partition, decoded in pieces:
            readings = decoded.readings
            columns["tag"].append(readings.tag)
            columns["time"].append(readings.time)
            columns["value"].append(np.where(readings.good, readings.value, np.nan))
            columns["source"].append(np.full(len(readings), source[partition]))
        tag = np.concatenate(columns.pop("tag", [np.empty(0, int)]))
        rows = np.empty(len(tag), frames.ROW)
        rows["tag"] = self._hashes[tag]
        for name, parts in columns.items():
            rows[name] = np.concatenate(parts)
        sent_at, marks = wall_ms(), list(self._marks.values())
        for target in np.flatnonzero(self._wanted.any(axis=1)).tolist():
            chosen = rows.take(np.flatnonzero(self._wanted[target][tag]))
            for frame in frames.encode(sent_at, marks, chosen, self._topics.value_bytes):
                self._producer.send(self._topics.routed, frame, partition=target)
        self._producer.flush()
        self._sent = now

    def _commit(self) -> None:
        """Only what has been flushed: `_step` never returns with readings in hand."""
        positions = ((p, mark.position) for p, mark in self._marks.items())
        commits = {p: at for p, at in positions if at > self._commits.get(p, 0)}
        if commits and not self._member.rebalancing and self._member.commit(commits):
            self._commits |= commits
        self._committed = time.monotonic()
