"""The first stage: decode source messages, and send each reading to its sections' partitions."""

import logging
import re
import time
import zlib
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import ExitStack, closing

import numpy as np

from pipedrift.clients.clock import wall_ms
from pipedrift.clients.health import Health
from pipedrift.config.settings import Settings
from pipedrift.engine.readings import Readings
from pipedrift.errors import ServerError
from pipedrift.inputs.messages import Decoded, Decoder
from pipedrift.notation.text import counted, listing
from pipedrift.notation.times import HOUR_MS
from pipedrift.service.kafka import Admin, Batch, Member, Message, Partition, Producer, Reader
from pipedrift.service.logs import Throttle
from pipedrift.service.routing import frames, routing_tables, source_positions
from pipedrift.service.routing.frames import Mark
from pipedrift.service.routing.source_topic import SourceTopic
from pipedrift.service.telemetry import Telemetry
from pipedrift.service.topics import Topics

log = logging.getLogger(__name__)

TASK, JOINING = "read the source topics", "join the routing group"
# One batch of frames takes what comes in this time, up to so many messages or bytes of rows.
_GATHER_SECONDS, _GATHER_MESSAGES, _GATHER_BYTES = 0.25, 400_000, 2**25
_BACKLOG_GATHER_SECONDS = 1.5  # larger frames cost less, and nobody waits for old readings
_BACKLOG_MESSAGES = 100_000
_POLL_SECONDS, _POLL_MESSAGES = 0.1, 10_000
_PROBE_SECONDS, _COMMIT_SECONDS = 0.5, 1.0
# Frames without readings carry the marks: at every probe for a while, and then seldom.
_BUSY_SECONDS, _IDLE_SECONDS = 6.0, 10.0
_LEAST_PAUSE_SECONDS = 1.0  # of a source whose format waits for a server
_MOST_LEAD_MS = 6 * HOUR_MS


class Router:
    """It runs in a thread of its own until the worker stops."""

    def __init__(
        self, settings: Settings, topics: Topics, health: Health, telemetry: Telemetry, eager: bool
    ) -> None:
        """An `eager` one never slows its frames down, for `--until-idle`."""
        self._settings, self._topics, self._eager = settings, topics, eager
        self._health, self._telemetry = health, telemetry
        self._digest, self._table = routing_tables.own_table(settings, topics)
        self._tags: tuple[str, ...] = ()
        self._tables_end = -1  # of the routes topic, when it was last read
        self._marks: dict[Partition, Mark] = {}
        self._probes: dict[Partition, tuple[int, int]] = {}  # wall-clock time, and the end then
        self._commits: dict[Partition, int] = {}
        self._ahead: list[Partition] = []
        self._paused: dict[str, float] = {}  # topics, and until when
        self._needs_seek = False  # the member's positions are not the marks'
        self._probed = self._committed = self._sent = self._active_at = 0.0
        self._throttle = Throttle()

    def run(self) -> None:
        kafka, health = self._settings.kafka, self._health
        names = [source.topic for source in kafka.source]
        with ExitStack() as stack:
            producer = Producer(kafka, health, "route readings", self._topics.value_bytes)
            self._producer = stack.enter_context(closing(producer))
            self._reader = stack.enter_context(closing(health.retry(TASK, lambda: Reader(kafka))))
            self._sources = {
                name: stack.enter_context(
                    closing(SourceTopic(kafka, name, self._topics.sparkplug, self._producer))
                )
                for name in names
            }
            health.retry(TASK, self._probe)
            member = health.retry(TASK, self._join)
            self._member = stack.enter_context(closing(member))
            while not health.stopping.is_set():
                health.retry(TASK, self._step, probe=self._reader.probe(self._topics.routes))
            health.retry(TASK, self._commit)

    def _join(self) -> Member:
        """A static member's id changes with the sources.

        Under its old one it would get its old partitions, whatever it asks for (KAFKA-12759).
        """
        kafka = self._settings.kafka
        group = f"{kafka.prefix}.route"
        if stem := kafka.instance_id:
            own = f"{stem}.{zlib.crc32(repr(sorted(self._topics.sources)).encode()):08x}"
            earlier = re.compile(rf"{re.escape(stem)}(\.[0-9a-f]{{8}})?")
            with closing(Admin(kafka)) as admin:
                admin.remove_members(group, lambda name: name != own and earlier.fullmatch(name))
            kafka = kafka.model_copy(update={"instance_id": own})
        return Member(kafka, group, list(self._sources), self._health)

    def _step(self) -> None:
        member = self._member
        if member.rebalancing:
            member.poll(_POLL_SECONDS, 1)
            return
        if member.moved:
            self._follow_assignment()
        if self._needs_seek:
            member.start({partition: mark.position for partition, mark in self._marks.items()})
            self._needs_seek = False
        if time.monotonic() - self._probed > _PROBE_SECONDS:
            self._probe()
        pieces: list[tuple[Partition, Readings]] = []
        try:
            self._gather(pieces)
        except ServerError:
            self._needs_seek = True
            raise
        finally:
            self._send(pieces)
        if time.monotonic() - self._committed > _COMMIT_SECONDS:
            self._commit()
        self._health.beat("routing")

    def _follow_assignment(self) -> None:
        """All before a mark has been flushed, so nothing needs reading twice for a rebalance."""
        owned, committed = sorted(self._member.owned), self._member.committed()
        starts = (self._reader.beginnings(owned) if owned else {}) | committed
        if uncommitted := [p for p in owned if starts[p] and p not in (*committed, *self._marks)]:
            # The group's offsets may have expired. Starting further back shows what was lost.
            saved = source_positions.read(self._reader, self._topics)
            starts |= {p: min(starts[p], saved[p]) for p in uncommitted if p in saved}
        self._marks = {p: self._marks.get(p) or Mark(*p) for p in owned}
        for partition, mark in self._marks.items():
            if mark.position < 0 or committed.get(partition, -1) > mark.position:
                self._marks[partition] = Mark(*partition, starts[partition])
        self._probes, self._commits, self._needs_seek = {}, committed, True
        self._active_at, self._probed = time.monotonic(), 0.0
        self._health.fine(JOINING)
        log.info("Routing %s", counted(len(owned), "source partition"))

    def _probe(self) -> None:
        """Ask where the partitions end. One is drained as of now, once it is read that far."""
        asked, tables = wall_ms(), (self._topics.routes, 0)
        # Of every source, as the group just takes away the partitions of one that is deleted.
        ends = self._reader.ends({*self._marks, tables, *((name, 0) for name in self._sources)})
        if ends[tables] != self._tables_end:
            self._follow_tables(self._reader.latest(tables))
            self._tables_end = ends[tables]
        lag, positions = {}, self._member.positions() if self._marks else {}
        for partition, mark in self._marks.items():
            self._move(mark, positions[partition])
            then, end = self._probes.pop(partition, (asked, ends[partition]))
            if mark.position < end:
                self._probes[partition] = then, end
            else:
                mark.drained_at = asked if mark.position >= ends[partition] else then
            lag[partition] = max(ends[partition] - mark.position, 0)
        if self._active_at:
            self._telemetry.lag["route"], self._probed = lag, time.monotonic()
        # In a backlog, what runs far ahead of the slowest partition would only wait in memory.
        fronts = {
            p: mark.front
            for p, mark in self._marks.items()
            if lag[p] and mark.front >= 0 and mark.topic not in self._paused
        }
        limit = min(fronts.values(), default=0) + _MOST_LEAD_MS
        self._ahead = [p for p in fronts if fronts[p] > limit and lag[p] > _BACKLOG_MESSAGES]

    def _follow_tables(self, latest: dict[bytes, bytes]) -> None:
        settings = self._settings
        tables = self._table, routing_tables.other_tables(latest, self._digest, wall_ms())
        others = sorted({tag for tags in tables[1].values() for tag in tags} - set(settings.tags))
        if (tags := (*settings.tags, *others)) != self._tags:
            self._tags, self._hashes = tags, frames.tag_hashes(tags)
            self._decoders = {
                source.topic: Decoder(settings, source, self._sources[source.topic], tags)
                for source in settings.kafka.source
            }
            if others:
                log.info("Also routing %s of other configurations", counted(len(others), "tag"))
        index = {tag: number for number, tag in enumerate(tags)}
        self._wanted = np.zeros((self._topics.partitions, len(tags)), bool)
        for table in tables:
            for target, names in table.items():
                self._wanted[target, [index[name] for name in names]] = True

    def _move(self, mark: Mark, offset: int, read: Sequence[Message] = ()) -> None:
        """Go on from an offset. The member has proved that what was not read is no longer data."""
        if offset - mark.position > len(read):
            partition = mark.topic, mark.partition
            oldest = min(self._reader.beginnings([partition])[partition], offset)
            in_time = bisect_left(read, oldest, key=lambda message: message.offset)
            if (lost := oldest - mark.position - in_time) > 0:
                log.error("Retention deleted %d records of %s[%d] unread", lost, *partition)
                self._telemetry.lost_records[partition] += lost
                mark.lost += lost
        mark.position = offset

    def _gather(self, pieces: list[tuple[Partition, Readings]]) -> None:
        started, count, size = time.monotonic(), 0, 0
        resting = [p for p in self._marks if self._paused.get(p[0], 0) > started]
        self._member.pause_only([*self._ahead, *resting])
        behind = sum(self._telemetry.lag.get("route", {}).values()) > _BACKLOG_MESSAGES
        deadline = started + (_BACKLOG_GATHER_SECONDS if behind else _GATHER_SECONDS)
        while True:
            for partition, batch in self._member.poll(_POLL_SECONDS, _POLL_MESSAGES).items():
                if (readings := self._decode(partition, batch)) is not None:
                    pieces.append((partition, readings))
                    count, size = count + len(batch), size + len(readings) * frames.ROW.itemsize
            is_full = count >= _GATHER_MESSAGES or size >= _GATHER_BYTES
            if is_full or self._needs_seek or not pieces or time.monotonic() >= deadline:
                return

    def _decode(self, partition: Partition, batch: Batch) -> Readings | None:
        """None if the format must wait for a server. Its topic then pauses; the others go on."""
        (topic, number), mark = partition, self._marks[partition]
        task = f"decode the topic {topic}"
        try:
            decoded = self._decoders[topic].decode(batch, wall_ms(), number, batch.values)
        except ServerError as error:
            self._paused[topic] = time.monotonic() + max(error.retry_after, _LEAST_PAUSE_SECONDS)
            self._needs_seek = True
            self._health.failing(task, error)
            return None
        if self._paused.get(topic, np.inf) < time.monotonic():
            del self._paused[topic]
            self._health.fine(task)
        self._move(mark, batch[-1].offset + 1, batch)
        if count := len(decoded.readings):
            mark.front = int(np.partition(decoded.readings.time, count // 2)[count // 2])
        self._telemetry.messages[topic] += len(batch)
        self._account(partition, decoded)
        return decoded.readings

    def _account(self, partition: Partition, decoded: Decoded) -> None:
        tally = self._telemetry.tally
        tally.note_fields(decoded.unknown_fields)
        self._telemetry.unknown_readings += len(decoded.unknown_tags)
        if new := set(decoded.unknown_tags) - tally.unknown_tags:
            for tag in new:
                tally.note_unknown(tag)
            if self._throttle.allows("unknown tag"):
                log.warning("Not in the configuration, so ignored: %s", listing(sorted(new)))
        for message, reason, detail in decoded.refusals:
            tally.skipped[f"{reason} messages"] += 1
            place = {"topic": partition[0], "partition": partition[1], "offset": message.offset}
            why = {"reason": reason, "detail": detail, "timestamp": message.timestamp}
            self._topics.send_dead_letter(
                self._producer, message.value or b"", message.key, **why, **place
            )
            if self._throttle.allows(reason):
                letters = self._topics.dead_letters
                log.warning("%s[%d] offset %d goes to %s: %s", *place.values(), letters, detail)

    def _send(self, pieces: list[tuple[Partition, Readings]]) -> None:
        """One frame for each routed partition, even without readings: all need the marks."""
        now, marks = time.monotonic(), list(self._marks.values())
        if has_news := bool(pieces) or any(mark.lost for mark in marks):
            self._active_at = now
        busy = self._eager or now - self._active_at < _BUSY_SECONDS
        is_due = now - self._sent >= (_PROBE_SECONDS if busy else _IDLE_SECONDS)
        if not (marks and (has_news or is_due)):
            return
        source = {partition: number for number, partition in enumerate(self._marks)}
        readings = Readings.concatenate([each for _, each in pieces])
        self._telemetry.tally.count(readings)
        rows = frames.rows_of(readings, self._hashes)
        rows["source"] = np.repeat([source[p] for p, _ in pieces], [len(r) for _, r in pieces])
        sent_at, tag = wall_ms(), readings.tag.astype(np.intp)
        for target in np.flatnonzero(self._wanted.any(axis=1)).tolist():
            chosen = rows.take(np.flatnonzero(self._wanted[target][tag]))
            for frame in frames.encode(sent_at, marks, chosen, self._topics.value_bytes):
                self._producer.send(self._topics.routed, frame, partition=target)
        self._producer.flush()
        self._sent = now
        for mark in marks:
            mark.lost = 0

    def _commit(self) -> None:
        """Only what has been flushed: `_step` never returns with readings in hand."""
        now = time.monotonic()
        commits = {p: mark.position for p, mark in self._marks.items() if not mark.lost}
        # Also while idle: only a commit tells kafka-python that it was fenced.
        is_due = commits != self._commits or now - self._committed > _IDLE_SECONDS
        if commits and is_due and self._member.commit(commits):
            self._commits, self._committed = commits, now
