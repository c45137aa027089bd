"""One routed partition: its sections' engine, and when their windows may close. It does no I/O."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pipedrift.config.pipeline.section import Event
from pipedrift.config.settings import Settings
from pipedrift.engine.core import Engine
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.readings import Readings
from pipedrift.engine.results import Alert, Estimate, LineEstimate, Results
from pipedrift.engine.sampling.buffer import NEVER, TIME_MASK
from pipedrift.engine.sampling.channels import Channels, Integers
from pipedrift.service.checkpointing.checkpoints import Checkpoint
from pipedrift.service.identifying.service_alerts import ServiceAlerts
from pipedrift.service.kafka import Partition
from pipedrift.service.late_data.early_alerts import EarlyAlerts
from pipedrift.service.late_data.gaps import Gaps
from pipedrift.service.late_data.look_ahead import LookAhead
from pipedrift.service.late_data.watermark import Watermark
from pipedrift.service.routing.frames import Frame, tag_hashes

log = logging.getLogger(__name__)

# Closing costs time for all that is buffered, so frames gather between two passes.
_LEAST_PAUSE_SECONDS, _PAUSE_PER_WORK = 0.2, 4
_BACKLOG_READINGS = 200_000  # so many are worth a pass of their own
_NO_OFFSET = 2**62


@dataclass
class Outcome:
    """What a shard has to publish."""

    results: Results = field(default_factory=Results)
    repeated: set[tuple[str, str]] = field(default_factory=set)  # id and state of those sent early
    late: list[Readings] = field(default_factory=list)
    live_alerts: list[Alert] = field(default_factory=list)  # those that a replay would not have


class Shard:
    """Times are in ms; `now` is by the wall clock.

    Attributes:
        offset: Of the first frame that the engine has not had.
        next_offset: Of the first that has not been taken.
        failed: The sections that an error has stopped.
        changed: Whether there is anything new to save. Whoever saves it clears this.
        needs_saving: Sections to checkpoint soon, so that a restart repeats no alert.
    """

    def __init__(
        self,
        settings: Settings,
        sections: Sequence[str],
        sources: Sequence[Partition],
        backfill_wait: float | None = None,
    ) -> None:
        self.engine = engine = Engine(settings, sections)
        self._index = {name: number for number, name in enumerate(sections)}
        self._channels = Channels([settings.sections_by_id[name] for name in sections], engine.tags)
        wait = settings.kafka.backfill_wait if backfill_wait is None else backfill_wait
        self._backfill_wait = round(wait * 1000)
        straggler_wait = round(settings.kafka.straggler_wait * 1000)
        self.watermark = Watermark(sources, engine.lateness, straggler_wait)
        self._gaps = Gaps(self._channels, engine.lateness, self._backfill_wait)
        self._early, self._service_alerts = EarlyAlerts(), ServiceAlerts()
        self._look_ahead = LookAhead(settings, engine, self._channels, self._gaps, self._early)
        hashes = tag_hashes(engine.tags)
        self._by_hash = np.argsort(hashes).astype(np.int32)
        self._hashes = hashes[self._by_hash]

        self.offset = self.next_offset = self.waiting_sections = 0
        self.failed: set[str] = set()
        self.changed = False
        self.needs_saving: set[str] = set()
        self._starts: Integers = np.zeros(len(sections), np.int64)  # each one's first new frame
        self._failed_before: dict[str, int] = {}
        self._declared: dict[str, Sequence[Event]] = {}
        self._silent_until: Integers = np.full(len(sections), NEVER)
        self._inbox: list[tuple[int, Frame]] = []
        self._next_pass = 0.0

    def restore(self, section: str, saved: Checkpoint) -> tuple[list[str], Results]:
        """As `Engine.restore`, for every section in order. Then call `skip_to`."""
        index = self._index[section]
        changed, results = (
            self.engine.restore(section, saved.snapshot) if saved.snapshot else ([], Results())
        )
        self._starts[index] = saved.offset
        self._gaps.load(index, saved.gaps)
        self._early.load(section, saved.early_alerts)
        self._service_alerts.load(section, saved.incidents)
        if saved.failed_before:
            self._failed_before[section] = saved.failed_before
        return changed, results

    def checkpoint(self, section: str, last_good: Checkpoint | None = None) -> Checkpoint:
        """A section that has failed stays where its `last_good` checkpoint has it."""
        index, engine = self._index[section], self.engine
        # A new section is saved at once, for its offset. It has no state worth a snapshot yet.
        has_state = engine.closed_until[index] or engine.buffered_readings[index]
        saved = last_good or Checkpoint(
            max(self.offset, int(self._starts[index])),
            engine.snapshot(section) if has_state else b"",
            gaps=self._gaps.save(index),
        )
        saved.early_alerts = self._early.save(section)
        saved.incidents = self._service_alerts.open_alerts(section)
        saved.failed_before = self._failed_before.get(section, 0)
        return saved

    def latest_estimate(self, section: str) -> Estimate | None:
        return self.engine.latest_estimate(section)

    def cycles(self, section: str) -> list[Cycle]:
        return self.engine.cycles(section)

    def open_alerts(self, section: str) -> list[Alert]:
        """As users see them: with the early ones, and the service's own."""
        known = self._early.open_alerts(section, self.engine.open_alerts(section))
        return known + self._service_alerts.open_alerts(section)

    @property
    def first_needed(self) -> int:
        """The offset of the next frame that any section has use for."""
        oldest = int(self._starts.min())
        return self.next_offset if oldest == _NO_OFFSET else max(self.next_offset, oldest)

    def skip_to(self, offset: int, partition: Partition, now: int) -> Outcome:
        """Go on from a later frame. For a section that needed those between, they are lost."""
        outcome, needed = Outcome(), np.maximum(self._starts, self.next_offset)
        for index in np.flatnonzero(needed < offset).tolist():
            section, count = self.engine.section_ids[index], offset - int(needed[index])
            self._add_alerts(self._service_alerts.loss(section, now, *partition, count), outcome)
        self.take(offset - 1, None)
        return outcome

    def take(self, offset: int, frame: Frame | None) -> None:
        """Keep a frame for the next pass. None stands for one that cannot be read."""
        if frame:
            self._inbox.append((offset, frame))
        self.next_offset = offset + 1
        if not self._inbox:
            self.offset = self.next_offset

    def work(self, now: int, at_once: bool = False) -> Outcome:
        """Feed the frames and close the windows that are complete, if a pass is due."""
        started, outcome, engine = time.monotonic(), Outcome(), self.engine
        is_due = (
            at_once
            or started >= self._next_pass
            or sum(len(frame.rows) for _, frame in self._inbox) > _BACKLOG_READINGS
        )
        if not (is_due and (self._inbox or self._look_ahead.is_behind)):
            return outcome
        readings = self._empty_inbox(outcome)
        late = outcome.results.dropped["late"]

        # Close the windows that no partition is behind, and that no gap blocks.
        complete = self.watermark.complete_until()
        reached = np.minimum(self._gaps.newest - engine.lateness, complete)
        blocked = self._gaps.blocked_from(np.maximum(reached, self._silent_until) + engine.lateness)
        results = engine.process(readings, np.minimum(complete, blocked))
        self.watermark.note_newest(engine.newest_times)
        self._silent_until = self.watermark.silent_until(complete)
        results.extend(engine.advance(self._silent_until - self._backfill_wait))
        self._add_results(results, outcome)
        # The engine's count includes what a section that is further on has had before.
        outcome.results.dropped["late"] = late
        self.changed |= bool(len(readings))

        # Look ahead in the sections that still wait.
        passed = np.minimum(self._gaps.passed - engine.lateness, complete)
        present = np.maximum(passed, self.watermark.present(self._silent_until))
        lag = np.minimum(present, engine.newest_times) - engine.closed_until
        self.waiting_sections = int((lag >= 2 * self._channels.window).sum())
        if self.watermark.is_caught_up(now):
            early = self._look_ahead.run(present, self._declared, self.failed, at_once)
            self._add_alerts(early, outcome)
        self._add_alerts(self._service_alerts.expire(self.watermark.clock), outcome)
        pause = max(_LEAST_PAUSE_SECONDS, _PAUSE_PER_WORK * (time.monotonic() - started))
        self._next_pass = started + pause
        return outcome

    def finish(self, newest: int, now: int) -> Outcome:
        """As a replay ends, but for a gateway that is offline now. `newest` is of all sections."""
        outcome, engine = self.work(now, at_once=True), self.engine
        own = np.minimum(self._gaps.newest, now)
        missing_since = self._gaps.missing_since(own)
        is_offline = (missing_since > now - self._backfill_wait) & (missing_since < TIME_MASK)
        limit = np.where(is_offline, missing_since, TIME_MASK)
        limit = np.where(self._gaps.newest > now, np.minimum(limit, now - engine.lateness), limit)
        present = min(newest, now) - engine.lateness
        results = engine.advance(np.minimum(present, limit))
        results.extend(engine.finish(limit))
        self._add_results(results, outcome)
        early = self._look_ahead.run(present, self._declared, self.failed, at_once=True)
        self._add_alerts(early, outcome)
        self.changed = True
        return outcome

    def declare(self, section: str, events: Sequence[Event]) -> Outcome:
        """As `Engine.declare`."""
        outcome = Outcome()
        if section not in self.failed:
            self._declared[section] = events
            self._add_results(self.engine.declare(section, events), outcome)
        return outcome

    def advise(self, section: str, line: LineEstimate) -> Outcome:
        """As `Engine.advise`. The outcome has the line's row."""
        outcome = Outcome(Results(lines=[line]))
        if section not in self.failed:
            self._add_alerts(self.engine.advise(section, line).alerts, outcome)
        return outcome

    def outcome_of(self, results: Results) -> Outcome:
        """Wrap the results of a direct call to the engine, noting failures and early alerts."""
        self._add_results(results, outcome := Outcome())
        return outcome

    def _add_results(self, results: Results, outcome: Outcome) -> None:
        engine, clock = self.engine, self.watermark.clock
        outcome.repeated |= self._early.deduplicate(results.alerts)
        outcome.results.extend(results)
        self.changed |= bool(results.windows or results.alerts or results.cycles)
        for section, cause in results.failures.items():
            log.error("Section %s stopped here:\n%s", section, results.tracebacks[section].rstrip())
            index = self._index[section]
            self.failed.add(section)
            self._starts[index] = _NO_OFFSET
            self._failed_before[section] = max(int(engine.closed_until[index]), 1)
            self.needs_saving.add(section)
            self._add_alerts(self._service_alerts.fault(section, clock, cause), outcome)
        for section in self._failed_before.keys() - self.failed:
            if engine.closed_until[self._index[section]] >= self._failed_before[section]:
                del self._failed_before[section]
                self._add_alerts(self._service_alerts.recovery(section, clock), outcome)

    def _add_alerts(self, alerts: list[Alert], outcome: Outcome) -> None:
        outcome.results.alerts += alerts
        outcome.live_alerts += alerts
        self.needs_saving.update(alert.section for alert in alerts)

    def _empty_inbox(self, outcome: Outcome) -> Readings:
        parts = [self._admit(offset, frame, outcome) for offset, frame in self._inbox]
        readings = Readings.concatenate(parts)
        rows, channel = self._channels.fan_out(readings.tag)
        times = readings.time[rows] & TIME_MASK
        self._gaps.add(channel, times)
        self._look_ahead.compressed_meters.add(channel, times, readings.value[rows])
        self._inbox, self.offset = [], self.next_offset
        return readings

    def _admit(self, offset: int, frame: Frame, outcome: Outcome) -> Readings:
        """The frame's readings that are new to one of these sections."""
        rows = frame.rows
        tags = np.ascontiguousarray(rows["tag"])
        found = self._hashes.searchsorted(tags).clip(max=len(self._hashes) - 1)
        # A frame that was routed under another configuration may hold other tags.
        if not (known := self._hashes[found] == tags).all():
            rows, found = rows[known], found[known]
        value = rows["value"].copy()
        readings = Readings(self._by_hash[found], rows["time"].copy(), value, ~np.isnan(value))
        picked, channel = self._channels.fan_out(readings.tag)
        section, times = self._channels.section[channel], readings.time[picked]
        self.watermark.observe(frame, rows["source"][picked], section, times)

        is_reading = self._starts <= offset
        for mark in frame.marks:
            for index in np.flatnonzero(is_reading).tolist() if mark.lost and frame.last else ():
                where = (self.engine.section_ids[index], frame.sent_at, mark.topic, mark.partition)
                self._add_alerts(self._service_alerts.loss(*where, mark.lost), outcome)
        is_late = times < self.engine.closed_until[section]
        if is_reading.all() and not is_late.any():
            return readings
        row, is_new = np.arange(len(readings))[picked], is_reading[section]
        if late := int((is_late & is_new).sum()):
            outcome.results.dropped["late"] += late
            outcome.late.append(readings[np.unique(row[is_late & is_new])])
        return readings[np.unique(row[is_new])]
