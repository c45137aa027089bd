"""The second stage: feed routed frames to the engines. Results, then checkpoints, then offsets."""

import logging
import time
from collections import defaultdict
from contextlib import ExitStack, closing

from pipedrift.clients.influx import Influx
from pipedrift.errors import InputError, ServerError
from pipedrift.notation.text import counted
from pipedrift.service import frames
from pipedrift.service.kafka import Member, Message, Producer, Reader
from pipedrift.service.shard import Shard
from pipedrift.service.shared import Shared, wall_ms
from pipedrift.service.topics import Topics
from pipedrift.service.writer import Writer

log = logging.getLogger(__name__)

TASK = "read the routed topic"
_POLL_FRAMES = 64
_REVIEW_SECONDS = 0.5
_SOON_SECONDS, _IDLE_CHECKPOINT_SECONDS = 2.0, 3600.0
_LAST_NOTICES_SECONDS = 5.0


class Identifier:
    def __init__(self, shared: Shared, topics: Topics) -> None:
        self._shared, self._topics = shared, topics
        self._sections: defaultdict[int, list[str]] = defaultdict(list)
        for section in shared.settings.section:
            self._sections[topics.partition_of(section.id)].append(section.id)
        self._shards: dict[int, Shard] = {}
        self._joined = self._misplaced = self._done = False
        self._reviewed = 0.0

    def run(self) -> None:
        shared, kafka, health = self._shared, self._shared.settings.kafka, self._shared.health
        with ExitStack() as stack:
            self._producer = stack.enter_context(closing(Producer(kafka, health, "write to Kafka")))
            self._reader = stack.enter_context(closing(health.retry(TASK, lambda: Reader(kafka))))
            member = health.retry(
                TASK, lambda: Member(kafka, f"{kafka.prefix}.identify", [self._topics.routed])
            )
            self._member = stack.enter_context(closing(member))
            influx = stack.enter_context(closing(Influx(shared.settings.influxdb)))
            self._writer = Writer(shared, self._topics, influx, self._producer, self._stay_in_group)
            while not (self._done or health.out_of_time):
                health.retry(TASK, self._step)
            health.stop()
            shared.outbox.wait_until_sent(_LAST_NOTICES_SECONDS)
            health.retry(TASK, lambda: self._checkpoint(final=True))

    def _step(self) -> None:
        member, routed = self._member, self._topics.routed
        if not member.rebalancing:
            self._follow_assignment()
            if time.monotonic() - self._reviewed > _REVIEW_SECONDS:
                self._checkpoint()
                self._review()
        if self._done:
            return
        batches = member.poll(0.2, _POLL_FRAMES)
        if member.moved or not self._joined:
            # What came with a new assignment is read again, from the shard's offset.
            self._misplaced = True
            self._done = self._shared.health.stopping.is_set() and not self._joined
            return
        for number, shard in self._shards.items():
            found = self._frames(number, batches.get((routed, number), []))
            self._writer.write(shard, shard.take(found))

    def _frames(self, number: int, messages: list[Message]) -> list[frames.Frame]:
        found, shard, topics = [], self._shards[number], self._topics
        for message in messages:
            value = message.value or b""
            try:
                found.append(frames.decode(value))
            except InputError as error:
                place = {"topic": topics.routed, "partition": number, "offset": message.offset}
                log.error("%s[%d] offset %d is set aside: %s", *place.values(), error)
                topics.set_aside(
                    self._producer, value, None, reason="malformed", detail=error, **place
                )
            shard.offset = message.offset + 1
        return found

    def _follow_assignment(self) -> None:
        member, routed = self._member, self._topics.routed
        if (gained := member.gained()) is not None:
            for number in [
                n for n in self._shards if (routed, n) in gained or (routed, n) not in member.owned
            ]:
                self._shared.outbox.forget(self._shards.pop(number).engine.section_ids)
            self._misplaced = True
        if not self._misplaced:
            return
        self._joined = False
        for _, number in sorted(member.owned):
            if number not in self._shards and self._sections[number]:
                self._load(number)
                if member.moved:
                    return
        for number, shard in self._shards.items():
            member.seek((routed, number), shard.offset or 0)
        member.pause_only([])
        self._joined, self._misplaced = True, False
        owned = [name for shard in self._shards.values() for name in shard.engine.section_ids]
        if owned != self._shared.owned_sections or not owned:
            log.info("Identifying %s", counted(len(owned), "section"))
        self._shared.owned_sections = owned
        self._shared.health.fine("join the identifying group")

    def _load(self, number: int) -> None:
        topics = self._topics
        latest: dict[bytes, bytes] = {}
        for message in self._reader.read((topics.checkpoints, number)):
            if message.key and message.value is None:
                latest.pop(message.key, None)
            elif message.key and message.value is not None:
                latest[message.key] = message.value
        shard, partition = (
            Shard(self._shared, topics, self._sections[number]),
            (topics.routed, number),
        )
        results, discarded = shard.restore(latest)
        first, end = (
            self._reader.beginnings([partition])[partition],
            self._reader.ends([partition])[partition],
        )
        if shard.offset is not None and shard.offset < first:
            log.error(
                "%s[%d] no longer holds the frames from offset %d to %d, so their readings are "
                "lost; raise its retention.ms",
                *partition,
                shard.offset,
                first,
            )
        if shard.offset is None or not first <= shard.offset <= end:
            shard.offset = first
        for section, reason in discarded.items():
            log.warning(
                "The checkpoint of %s goes to %s, as %s", section, topics.dead_letters, reason
            )
            key = section.encode()
            topics.set_aside(self._producer, latest[key], key, reason="checkpoint", detail=reason)
        self._shards[number] = shard
        self._writer.announce(shard)
        self._writer.write(shard, results)

    def _stay_in_group(self) -> None:
        """Poll without taking anything, while InfluxDB is away."""
        self._misplaced = True
        try:
            self._member.pause_only(self._member.owned)
            self._member.poll(0.2, 1)
            self._note_lag()
        except ServerError:
            time.sleep(0.2)

    def _checkpoint(self, final: bool = False) -> None:
        member, interval = self._member, self._shared.settings.kafka.checkpoint_interval
        if member.moved:
            return  # the partitions may be another worker's by now
        for number, shard in self._shards.items():
            age, ids = time.monotonic() - shard.saved_at, shard.engine.section_ids
            # Soon after a notice has been queued or sent, so that a crash does not repeat it.
            told = (final or age > _SOON_SECONDS) and self._shared.outbox.take_changed(ids)
            if (
                told
                or age > _IDLE_CHECKPOINT_SECONDS
                or (shard.changed and (final or age > interval))
            ):
                for key, value in shard.checkpoint():
                    self._producer.send(self._topics.checkpoints, value, key, number)
                self._producer.flush()
                member.commit({(self._topics.routed, number): shard.offset or 0})

    def _review(self) -> None:
        """Release notices that waited for a backlog to end, and see whether the work is done."""
        shared, self._reviewed, now = self._shared, time.monotonic(), wall_ms()
        if not self._joined:
            return
        for shard in self._shards.values():
            if shared.outbox.holds_any() and shard.watermark.is_caught_up(now):
                newest = dict(
                    zip(shard.engine.section_ids, shard.engine.newest_times.tolist(), strict=True)
                )
                shared.outbox.release_settled(newest, now)
        routed_all = shared.router_done.is_set()
        behind = self._note_lag()
        if routed_all:
            self._done = not behind
        elif shared.options.until_idle and self._is_idle():
            newest_of_all = max(
                (s.engine.newest_time or 0 for s in self._shards.values()), default=0
            )
            for shard in self._shards.values():
                self._writer.write(shard, shard.finish(newest_of_all))
            shared.outbox.release_all()
            self._done = True

    def _note_lag(self) -> bool:
        partitions = {
            (self._topics.routed, number): shard for number, shard in self._shards.items()
        }
        ends = self._reader.ends(partitions) if partitions else {}
        lag = {p: max(ends[p] - (shard.offset or 0), 0) for p, shard in partitions.items()}
        self._shared.lag["identify"] = lag
        return any(lag.values())

    def _is_idle(self) -> bool:
        ends, own = self._reader.ends(self._topics.sources), self._shared.lag.get("route")
        reached = all(shard.watermark.has_reached(ends) for shard in self._shards.values())
        return reached and own is not None and not any(own.values())
