"""Read the source pass after pass, and keep results and state in one transaction.

So a kill at any moment loses only work, which the next start does again from the source.
"""

import logging
import time
import zlib
from collections import Counter, defaultdict
from pathlib import Path

import msgspec

from pipedrift.clients.clock import wall_ms
from pipedrift.engine.readings import Readings
from pipedrift.engine.results import Results
from pipedrift.engine.sampling.buffer import TIME_MASK
from pipedrift.errors import CheckpointError, InputError, ServerError
from pipedrift.notation.text import counted
from pipedrift.notation.times import to_milliseconds
from pipedrift.offline.replay import not_ahead_of_clock
from pipedrift.outputs.files import ROW_TYPES
from pipedrift.service.checkpointing import checkpoints
from pipedrift.service.checkpointing.checkpoints import Checkpoint
from pipedrift.service.delivery.writer import Writer
from pipedrift.service.identifying.lines import LinePlanner
from pipedrift.service.identifying.shard import Outcome, Shard
from pipedrift.service.routing import frames
from pipedrift.service.watch.delivery import LocalDelivery
from pipedrift.service.watch.result_files import daily_cycles, stored_verdicts, write_files
from pipedrift.service.watch.source import Source
from pipedrift.service.watch.store import Entries
from pipedrift.service.watch.watermark import PassWatermark

log = logging.getLogger(__name__)

_READ, _SAVE, _FILES = "read the source", "save the state", "write the result files"
_TICK_SECONDS = 0.2
# Passes take a third of the time at most, and the result files a twentieth.
_PAUSE_PER_PASS, _PAUSE_PER_FILES = 2, 20


class _Position(msgspec.Struct):
    """`sections` is a checksum of the sections and tags that have read the whole source, or 0."""

    sections: int = 0
    source: dict[str, str] = {}


class Loop:
    """With `once` it makes one pass, and an outage is an error."""

    def __init__(self, delivery: LocalDelivery, source: Source, folder: Path, once: bool) -> None:
        self._delivery, self._source, self._folder, self._once = delivery, source, folder, once
        self._settings = settings = delivery.settings
        self._health, self._telemetry = delivery.health, delivery.telemetry
        self._writer = Writer(delivery, delivery.outbox, self._telemetry, delivery.latest.cycles)
        self._shard = Shard(
            settings, list(settings.sections_by_id), (), settings.watch.backfill_wait
        )
        self._shard.watermark = self._watermark = PassWatermark(
            self._shard.engine.lateness, follows_clock=not once
        )
        self._hashes = frames.tag_hashes(settings.tags)
        self._lines = LinePlanner(settings, delivery.latest, lambda section: 0)
        self._unsaved = Results()
        self._verdicts = defaultdict(Counter, stored_verdicts(delivery.store))
        self._files_are_old, self._files_due = True, 0.0
        self._telemetry.owned_sections = list(settings.sections_by_id)

        saved = delivery.store.entries("position").get(b"", b"{}")
        position = msgspec.json.decode(saved, type=_Position)
        tags = [(each.id, each.tags) for each in settings.section]
        self._sections = zlib.crc32(repr(tags).encode())
        # A section that is new, or has failed, needs what the others have had.
        self._is_caught_up = position.sections == self._sections
        source.position = position.source if self._is_caught_up else {}
        self._saved_position = dict(source.position)
        self._restore()

    def run(self) -> None:
        """Until `health` says to stop."""
        health, sections = self._health, counted(len(self._settings.section), "section")
        log.info("Watching %s for %s", self._source.name, sections)
        while not health.stopping.is_set():
            started = time.monotonic()
            self._pass()
            if self._once:
                break
            pause = _PAUSE_PER_PASS * (time.monotonic() - started)
            wake = time.monotonic() + max(self._settings.watch.interval, min(pause, 600))
            while time.monotonic() < wake and not health.stopping.is_set():
                self._housekeeping()
                if self._files_are_old and time.monotonic() >= self._files_due:
                    self._write_files()
                time.sleep(_TICK_SECONDS)
        self._save(whole=True)
        self._delivery.drain()
        self._save()
        if self._files_are_old and not health.out_of_time:
            self._write_files()

    def _restore(self) -> None:
        shard, store = self._shard, self._delivery.store
        latest, results, offset = store.entries("checkpoints"), Results(), 0
        for section in shard.engine.section_ids:
            try:
                saved = checkpoints.checkpoint_of(section, latest) or Checkpoint(0, b"")
                changed, effects = shard.restore(section, saved)
            except CheckpointError as error:
                release = checkpoints.written_by(latest[section.encode()])
                raise CheckpointError(
                    f"{store.path}: the state of {section!r}{release} cannot be used: {error}. "
                    "It is left as it is. Run the release that wrote it, or give another --out."
                ) from None
            if changed:
                log.warning("%s has a new configuration: %s", section, ", ".join(changed))
                shard.needs_saving.add(section)
            results.extend(effects)
            offset = max(offset, saved.offset)
            self._delivery.outbox.adopt(section, saved.notices, shard.open_alerts(section))
        shard.take(offset - 1, None)
        self._telemetry.note_newest([shard.engine])
        self._writer.republish(shard.engine.section_ids, shard)
        self._publish(shard.outcome_of(results))
        self._declare(set(shard.engine.section_ids))

    def _pass(self) -> None:
        health, telemetry = self._health, self._telemetry
        try:
            for batch in self._source.read(self._since()):
                if len(readings := not_ahead_of_clock(batch, self._settings, telemetry.tally)):
                    telemetry.tally.count(readings)
                    self._work(readings, int(readings.time.max()))
                if health.stopping.is_set():
                    return
        except (ServerError, InputError) as error:
            if self._once:
                raise
            health.failing(_READ, ServerError(str(error)))
            if not self._is_caught_up or self._watermark.front != TIME_MASK:
                return  # what is missing may be in the source
        else:
            health.fine(_READ)
            self._is_caught_up = True
        self._work(Readings.concatenate([]), TIME_MASK)
        self._delivery.outbox.release_all()
        self._save()

    def _since(self) -> int:
        """Open windows take any reading, as far back as a silent tag is waited for."""
        engine, watch = self._shard.engine, self._settings.watch
        since = int(engine.closed_until.min())
        if self._is_caught_up and (newest := engine.newest_time):
            waited = watch.backfill_wait + max(each.window for each in self._settings.section)
            since = max(since, newest - int(engine.lateness.max()) - round(waited * 1000))
        return max(since, to_milliseconds(watch.since) if watch.since else 0)

    def _work(self, readings: Readings, front: int) -> None:
        shard, now = self._shard, wall_ms()
        rows = frames.rows_of(readings, self._hashes)
        self._watermark.front = front
        shard.take(shard.next_offset, frames.Frame(now, [], True, rows.tobytes()))
        newest, outcome = shard.engine.newest_time, shard.work(now, at_once=True)
        # Files overlap and passes repeat, so these are as a rule known already.
        repeated = outcome.results.dropped.pop("late", 0)
        self._telemetry.tally.set_aside["repeated or late"] += repeated
        self._telemetry.note_newest([shard.engine])
        self._telemetry.faulted_sections = set(shard.failed)
        self._telemetry.waiting_sections = shard.waiting_sections
        self._telemetry.buffered_readings = int(shard.engine.buffered_readings.sum())
        self._files_are_old |= shard.engine.newest_time != newest
        self._publish(outcome)
        self._housekeeping()

    def _housekeeping(self) -> None:
        """What cannot wait for the next pass: declarations, and saving."""
        self._health.retry(_SAVE, self._delivery.read_declarations)
        self._declare(self._delivery.declarations.take_changed())
        for _, outcome in self._lines.review({0: self._shard}):
            self._publish(outcome)
        self._save()
        self._health.beat("identifying")

    def _declare(self, sections: set[str]) -> None:
        for section in sorted(sections & self._settings.sections_by_id.keys()):
            events = self._delivery.declarations.events(section)
            self._publish(self._shard.declare(section, events))

    def _publish(self, outcome: Outcome) -> None:
        results, live_alerts = outcome.results, set(map(id, outcome.live_alerts))
        self._writer.write(results, self._shard, outcome.repeated)
        # The files are those of a replay, which has no early alerts, and plans lines day by day.
        final = [alert for alert in results.alerts if id(alert) not in live_alerts]
        self._unsaved.extend(msgspec.structs.replace(results, alerts=final, lines=[]))
        for (section, verdict), count in results.verdicts.items():
            self._verdicts[section][verdict] += count

    def _save(self, whole: bool = False) -> None:
        """Readings that closed no window need saving only if they will not be read again."""
        shard, outbox, results = self._shard, self._delivery.outbox, self._unsaved
        sections = shard.engine.section_ids
        is_news = bool(results.verdicts or results.alerts or results.cycles)
        whole |= self._source.position != self._saved_position
        if not (outbox.take_changed(sections) or is_news or shard.needs_saving or whole):
            return
        entries: Entries = {}
        last_good = self._delivery.store.entries("checkpoints") if shard.failed else {}
        for section in sections:
            before = None
            if section in shard.failed:
                before = checkpoints.checkpoint_of(section, last_good) or Checkpoint(0, b"")
            saved = shard.checkpoint(section, before)
            saved.notices = outbox.notices(section)
            entries["checkpoints", section.encode()] = checkpoints.encode(saved)
            if section not in shard.failed:
                entries["verdicts", section.encode()] = msgspec.json.encode(self._verdicts[section])
        # A failed section goes on from its last checkpoint, and will give its rows again.
        for name in ROW_TYPES if shard.failed else ():
            setattr(
                results, name, [x for x in getattr(results, name) if x.section not in shard.failed]
            )
        entries |= daily_cycles(self._settings, results.cycles)
        is_whole = self._is_caught_up and not shard.failed
        position = _Position(self._sections * is_whole, self._source.position)
        entries["position", b""] = msgspec.json.encode(position)
        self._health.retry(_SAVE, lambda: self._delivery.commit(entries, results), self._wait)
        self._unsaved, self._saved_position = Results(), dict(self._source.position)
        self._files_are_old |= is_news
        shard.needs_saving.clear()

    def _wait(self) -> None:
        self._health.beat("identifying")
        time.sleep(_TICK_SECONDS)

    def _write_files(self) -> None:
        started = time.monotonic()
        try:
            write_files(self._folder, self._delivery, self._shard.engine, self._shard.failed)
        except (OSError, ServerError) as error:
            if self._once:
                raise
            self._health.failing(_FILES, ServerError(f"The result files are old: {error}"))
        else:
            self._health.fine(_FILES)
            self._files_are_old = False
        pause = _PAUSE_PER_FILES * (time.monotonic() - started)
        self._files_due = time.monotonic() + max(pause, self._settings.watch.interval)
