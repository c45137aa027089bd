"""The second stage: feed routed frames to the shards. Results, then checkpoints, then offsets."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import ExitStack, closing

import numpy as np

from pipedrift.clients.clock import wall_ms
from pipedrift.errors import InputError, ServerError
from pipedrift.notation.text import counted
from pipedrift.service.checkpointing.checkpoint_log import CheckpointLog, Lease
from pipedrift.service.checkpointing.shard_store import ShardStore
from pipedrift.service.delivery.core import Delivery
from pipedrift.service.identifying.lines import LinePlanner
from pipedrift.service.identifying.shard import Outcome, Shard
from pipedrift.service.kafka import Batch, Member, Producer, Reader
from pipedrift.service.logs import Throttle
from pipedrift.service.options import RunOptions
from pipedrift.service.routing import frames
from pipedrift.service.routing.dead_letters import send_late_readings
from pipedrift.service.routing.routing_tables import Announcement
from pipedrift.service.topics import Topics

log = logging.getLogger(__name__)

TASK, JOINING = "read the routed topic", "join the identifying group"
_POLL_SECONDS, _POLL_FRAMES = 0.2, 64
_HOUSEKEEPING_SECONDS = 0.5
_SOON_SECONDS = 2.0  # after a notice has been queued or sent, so that a crash does not repeat it
_RELIEVED_SHARE = 0.9  # of the buffer limit, so that it is not met again at once


class Identifier:
    """It runs in a thread of its own, until the router has ended and all that it sent is done."""

    def __init__(
        self,
        options: RunOptions,
        topics: Topics,
        announcement: Announcement,
        delivery: Delivery,
        router_done: Callable[[], bool],
    ) -> None:
        self._options, self._topics, self._announcement = options, topics, announcement
        self._delivery, self._router_done = delivery, router_done
        self._settings, self._health = delivery.settings, delivery.health
        self._telemetry, self._outbox = delivery.telemetry, delivery.outbox
        self._sections: defaultdict[int, list[str]] = defaultdict(list)
        for section in self._settings.section:
            self._sections[topics.partition_of(section.id)].append(section.id)
        self._stores: dict[int, ShardStore] = {}  # of every claimed partition
        self._shards: dict[int, Shard] = {}  # of those that have sections
        self._lines = LinePlanner(self._settings, delivery.latest, topics.partition_of)
        self._lease = Lease(self._settings.kafka.session_timeout)
        delivery.is_owner = self._lease.is_valid
        self._unanswered = 0  # requests in a row
        self._reclaim_at = np.inf
        self._housekept_at = self._saved_notices = 0.0
        self._needs_seek = self._done = False
        self._throttle = Throttle()

    def run(self) -> None:
        kafka, health, topics = self._settings.kafka, self._health, self._topics
        with ExitStack() as stack:
            producer = Producer(kafka, health, "write to Kafka", topics.value_bytes)
            self._producer = stack.enter_context(closing(producer))
            self._reader = stack.enter_context(closing(health.retry(TASK, lambda: Reader(kafka))))
            group = f"{kafka.prefix}.identify"
            member = health.retry(TASK, lambda: Member(kafka, group, [topics.routed], health))
            self._member = stack.enter_context(closing(member))
            self._log = CheckpointLog(kafka, topics.checkpoints, self._reader, self._producer)
            self._writer = self._delivery.writer(self._producer)
            while not (self._done or health.out_of_time):
                health.retry(TASK, self._step, probe=self._reader.probe(topics.routed))
            health.retry(TASK, lambda: self._save(final=True))
            self._drain()
            health.stop()
            health.retry(TASK, lambda: self._save(final=True))

    def _step(self) -> None:
        member = self._member
        if not member.rebalancing and (member.moved or time.monotonic() > self._reclaim_at):
            self._follow_assignment()
        if time.monotonic() - self._housekept_at > _HOUSEKEEPING_SECONDS:
            self._housekeeping()
        if self._done:
            return
        if self._needs_seek and not member.moved:
            self._seek()
        self._needs_seek = True  # if an error loses what the poll gave
        batches = member.poll(_POLL_SECONDS, _POLL_FRAMES)
        for (_, number), batch in batches.items():
            self._take(number, batch)
        self._needs_seek = False
        changed = self._delivery.declarations.take_changed()
        for number, shard in list(self._shards.items()):
            self._declare(number, shard, changed.intersection(self._sections[number]))
            self._publish(number, shard, shard.work(wall_ms()))
            self._needs_seek |= shard.first_needed > shard.next_offset
        self._limit_buffers()
        if not member.moved:
            self._health.beat("identifying")

    def _take(self, number: int, batch: Batch) -> None:
        topics = self._topics
        for message in batch:
            if not (shard := self._shards.get(number)):
                return
            if message.offset > shard.next_offset:
                self._skip(number, shard, message.offset)
            try:
                shard.take(message.offset, frames.decode(message.value or b""))
            except InputError as error:
                shard.take(message.offset, None)
                place = {"topic": topics.routed, "partition": number, "offset": message.offset}
                log.error("%s[%d] offset %d is set aside: %s", *place.values(), error)
                why = {"reason": "malformed", "detail": error}
                topics.send_dead_letter(self._producer, message.value or b"", None, **why, **place)

    def _skip(self, number: int, shard: Shard, offset: int) -> None:
        partition = self._topics.routed, number
        if (lost := offset - shard.first_needed) > 0:
            log.error("Retention deleted %d records of %s[%d] unread", lost, *partition)
            self._telemetry.lost_records[partition] += lost
        self._publish(number, shard, shard.skip_to(offset, partition, wall_ms()))

    def _declare(self, number: int, shard: Shard, sections: Collection[str]) -> None:
        for section in shard.engine.section_ids if sections else ():
            if section in sections:
                events = self._delivery.declarations.events(section)
                self._publish(number, shard, shard.declare(section, events))

    def _publish(self, number: int, shard: Shard, outcome: Outcome) -> None:
        """Raises no ServerError, as the shard cannot give an outcome twice."""
        results = outcome.results
        rows = results.alerts or results.estimates or results.cycles or results.lines
        if (rows or results.verdicts or +results.dropped) and self._owns(number):
            for readings in outcome.late:
                send_late_readings(self._topics, self._producer, shard.engine.tags, readings)
            self._writer.write(results, shard, outcome.repeated)

    def _owns(self, number: int) -> bool:
        """Whether this worker may write for a partition. Asked before every write."""
        while not self._lease.is_valid():
            self._health.retry(TASK, self._renew_lease)
        return number in self._stores

    def _renew_lease(self) -> None:
        """Give up the partitions that others have claimed, note the lag, and renew the lease."""
        asked, routed = self._lease.now(), self._topics.routed
        places = [*self._log.claimed, *((routed, number) for number in self._shards)]
        try:
            ends = self._reader.ends(places) if places else {}
            for number, conflict in self._log.conflicts(ends):
                if conflict == "taken":
                    self._fence(number)
                elif shard := self._shards.get(number):
                    shard.needs_saving.update(shard.engine.section_ids)
        except ServerError:
            # One request may time out for a freeze. After two, Kafka is down for this worker, and
            # its receivers must still be reminded of what is open.
            self._unanswered += 1
            if self._unanswered > 1:
                self._lease.renew(self._lease.now())
            raise
        self._unanswered = 0
        self._lease.renew(asked)
        self._telemetry.lag["identify"] = {
            (routed, number): max(ends[routed, number] - shard.offset, 0)
            for number, shard in self._shards.items()
        }

    def _fence(self, number: int) -> None:
        if not (self._member.moved and self._lease.is_valid()):
            log.warning("Another worker has taken over partition %d; its work is dropped", number)
            self._telemetry.fenced += 1
        self._release(number)
        # Unless the group says otherwise within a session, the other one was wrong.
        self._reclaim_at = time.monotonic() + self._settings.kafka.session_timeout
        self._note_ownership()

    def _release(self, number: int) -> None:
        self._log.release(number)
        self._stores.pop(number, None)
        if shard := self._shards.pop(number, None):
            self._outbox.forget(shard.engine.section_ids)

    def _follow_assignment(self) -> None:
        owned = {number for _, number in self._member.owned}
        for number in self._stores.keys() - owned:
            self._release(number)
        self._renew_lease()
        self._reclaim_at = 0.0  # until all are loaded
        for number in sorted(owned - self._stores.keys()):
            try:
                self._load(number)
            except ServerError:
                self._release(number)
                raise
            self._renew_lease()
            self._health.beat("identifying")
        self._reclaim_at = self._reclaim_at or np.inf
        self._seek()
        self._note_ownership()
        self._health.fine(JOINING)

    def _seek(self) -> None:
        for number, shard in list(self._shards.items()):
            self._skip(number, shard, shard.first_needed)
        routed = self._topics.routed
        self._member.start({(routed, n): shard.next_offset for n, shard in self._shards.items()})

    def _note_ownership(self) -> None:
        owned = [name for shard in self._shards.values() for name in shard.engine.section_ids]
        if owned != self._telemetry.owned_sections or not owned:
            log.info("Identifying %s", counted(len(owned), "section"))
        self._telemetry.owned_sections = owned
        self._delivery.own(self._stores)

    def _load(self, number: int) -> None:
        topics, partition = self._topics, (self._topics.routed, number)
        self._log.claim(number)
        latest = self._log.latest(number) if self._sections[number] else {}
        first, end = self._reader.beginnings([partition]), self._reader.ends([partition])
        store = ShardStore(self._settings, self._options, topics, self._announcement, number)
        loaded = store.load(self._sections[number], latest, range(first[partition], end[partition]))
        self._stores[number] = store
        if not (shard := loaded.shard) or not self._owns(number):
            return
        self._shards[number] = shard
        for section, reason in loaded.discarded.items():
            letters, key = topics.dead_letters, section.encode()
            log.warning("The checkpoint of %s goes to %s, as %s", section, letters, reason)
            topics.send_dead_letter(
                self._producer, latest[key], key, reason="checkpoint", detail=reason
            )
        for section in shard.engine.section_ids:
            self._outbox.adopt(section, loaded.notices.get(section, []), shard.open_alerts(section))
        self._writer.republish(loaded.restored, shard)
        self._publish(number, shard, shard.outcome_of(loaded.results))
        self._declare(number, shard, set(shard.engine.section_ids))
        self._skip(number, shard, max(shard.first_needed, first[partition]))

    def _limit_buffers(self) -> None:
        """Keep the worker's total in bounds, which no single engine can see.

        This only picks the fullest sections, as few as will do. `Engine.relieve` halves them.
        """
        buffered = [shard.engine.buffered_readings for shard in self._shards.values()]
        sizes = np.concatenate(buffered) if buffered else np.zeros(0, int)
        total, limit = int(sizes.sum()), self._settings.limits.worker_buffered_readings
        self._telemetry.buffered_readings = total
        if total <= limit:
            return
        if self._throttle.allows("buffers"):
            log.warning("Windows close early, as limits.worker_buffered_readings is reached")
        sizes = np.sort(sizes)[::-1]
        needed = np.searchsorted(np.cumsum(sizes / 2), total - _RELIEVED_SHARE * limit)
        most = int(sizes[min(int(needed), len(sizes) - 1)]) - 1
        for number, shard in list(self._shards.items()):
            self._publish(number, shard, shard.outcome_of(shard.engine.relieve(most)))

    def _housekeeping(self) -> None:
        """Save what is due, release notices that waited for a backlog, and see if all is done."""
        self._housekept_at, now, routed_all = time.monotonic(), wall_ms(), self._router_done()
        self._plan_lines()
        self._save()
        shards, telemetry = self._shards.values(), self._telemetry
        telemetry.faulted_sections = {section for shard in shards for section in shard.failed}
        telemetry.waiting_sections = sum(shard.waiting_sections for shard in shards)
        telemetry.note_newest(shard.engine for shard in shards)
        for shard in shards if self._outbox.has_deferred() else ():
            if shard.watermark.is_caught_up(now):
                newest = {name: telemetry.newest[name] for name in shard.engine.section_ids}
                self._outbox.release_caught_up(newest, now)
        if self._member.moved:
            self._done = self._health.stopping.is_set()
        elif routed_all:
            self._done = not any(telemetry.lag["identify"].values())
        elif self._options.until_idle and self._is_idle():
            newest_of_all = max((shard.engine.newest_time or 0 for shard in shards), default=0)
            for number, shard in list(self._shards.items()):
                self._publish(number, shard, shard.finish(newest_of_all, now))
            self._plan_lines()
            self._outbox.release_all()
            self._done = True

    def _plan_lines(self) -> None:
        for number, outcome in self._lines.review(self._shards):
            if shard := self._shards.get(number):
                self._publish(number, shard, outcome)

    def _is_idle(self) -> bool:
        ends, own = self._reader.ends(self._topics.sources), self._telemetry.lag.get("route")
        reached = all(shard.watermark.has_reached(ends) for shard in self._shards.values())
        is_whole = self._reclaim_at == np.inf
        return reached and is_whole and own is not None and not any(own.values())

    def _save(self, final: bool = False) -> None:
        self._renew_lease()
        if soon := final or time.monotonic() - self._saved_notices > _SOON_SECONDS:
            self._saved_notices = time.monotonic()
        for number, shard in list(self._shards.items()):
            store, every = self._stores.get(number), shard.engine.section_ids
            if soon:
                shard.needs_saving.update(
                    name for name in every if self._outbox.take_changed((name,))
                )
            whole = store and (store.is_due(shard) or (final and shard.changed))
            if not (store and (whole or (soon and shard.needs_saving))):
                continue
            if store.lacks_last_good(shard):
                store.keep_last_good(shard, self._log.latest(number))
            # Taking the snapshots is slow, so the claim is checked after it.
            records = list(
                store.records(shard, every if whole else set(shard.needs_saving), self._outbox)
            )
            if self._owns(number):
                self._log.write(number, records)
                self._health.beat("identifying")
                if whole:
                    self._member.commit({(self._topics.routed, number): shard.offset})

    def _drain(self) -> None:
        """Wait for the last points and notices, which are sent only while the lease is valid."""
        draining = threading.Thread(target=self._delivery.drain, name="drain", daemon=True)
        draining.start()
        while draining.is_alive() and not self._health.out_of_time:
            self._health.retry(TASK, self._renew_lease)
            self._health.beat("identifying")
            draining.join(_HOUSEKEEPING_SECONDS)
