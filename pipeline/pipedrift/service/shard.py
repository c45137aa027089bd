"""One routed partition: its sections' engine, and how far it has read."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pipedrift.engine.core import Engine
from pipedrift.engine.readings import Readings
from pipedrift.engine.results import Results
from pipedrift.engine.sampling.buffer import NEVER
from pipedrift.engine.sampling.channels import Channels
from pipedrift.errors import CheckpointError
from pipedrift.service import checkpoints, frames
from pipedrift.service.checkpoints import Checkpoint
from pipedrift.service.frames import Frame
from pipedrift.service.shared import Shared
from pipedrift.service.topics import Topics
from pipedrift.service.watermark import Watermark

log = logging.getLogger(__name__)

_LEAST_PAUSE_SECONDS, _PAUSE_PER_WORK = 0.2, 4
_BACKLOG_READINGS = 200_000


class Shard:
    """`offset` is that of the next frame; None until a checkpoint or a frame has set it."""

    def __init__(self, shared: Shared, topics: Topics, sections: Sequence[str]) -> None:
        self._shared, self._topics, settings = shared, topics, shared.settings
        self.engine = engine = Engine(settings, sections)
        self.watermark = Watermark(
            Channels([settings.sections_by_id[name] for name in sections], engine.tags),
            topics.sources,
            round(settings.input.lateness * 1000),
            round(settings.kafka.straggler_wait * 1000),
        )
        hashes = frames.tag_hashes(engine.tags)
        self._by_hash = np.argsort(hashes).astype(np.int32)
        self._hashes = hashes[self._by_hash]
        self.offset: int | None = None
        self.restored: list[str] = []
        self.changed = False  # since the last checkpoint
        self.saved_at = time.monotonic()
        self._part_keys: set[bytes] = set()
        self._unsettled, self._waiting, self._next_close = False, 0, 0.0

    def restore(self, latest: Mapping[bytes, bytes]) -> tuple[Results, dict[str, str]]:
        """From the checkpoint topic's latest values. Returns also the discarded ones, with why."""
        results, discarded, offsets, options = Results(), {}, [], self._shared.options
        for section in self.engine.section_ids:
            saved = None
            try:
                if saved := checkpoints.checkpoint_of(section, latest):
                    results.extend(self._continue(section, saved.snapshot))
                    offsets.append(saved.offset)
            except CheckpointError as error:
                if section not in options.discard:
                    raise CheckpointError(
                        f"the checkpoint of {section!r} in {self._topics.checkpoints} cannot be "
                        f"used: {error}. It is left as it is. Run the release that wrote it, or "
                        f"give up what it has learned with --discard-checkpoint {section!r}."
                    ) from None
                saved, discarded[section], self.changed = None, str(error), True
                self.restored.append(section)
            if (start := options.starting_states.get(section)) and not saved:
                try:
                    self._continue(section, start)
                except CheckpointError as error:
                    raise CheckpointError(
                        f"--start-from: the state of {section!r}: {error}"
                    ) from None
                self.changed = True
            elif start:
                log.info("%s has a checkpoint, which goes before --start-from", section)
            self._shared.outbox.adopt(
                section, saved.notices if saved else [], self.engine.open_alerts(section)
            )
        own = {section.encode() for section in self.engine.section_ids}
        self._part_keys = {key for key in latest if b"\n" in key and key.partition(b"\n")[0] in own}
        # Frames that a section has already had are duplicates to it, or late, and do no harm.
        self.offset = min(offsets, default=None)
        return results, discarded

    def _continue(self, section: str, snapshot: bytes) -> Results:
        changed, results = self.engine.restore(section, snapshot)
        self.restored.append(section)
        if changed:
            log.warning("%s starts afresh, as its %s changed", section, ", ".join(changed))
            self.changed = True
        return results

    def take(self, batch: Sequence[Frame]) -> Results:
        """Feed frames, if there are any, and close the windows that are complete."""
        parts = [self._readings(frame) for frame in batch]
        readings, now = Readings.concatenate(parts), time.monotonic()
        self._unsettled |= bool(batch)
        self._waiting += len(readings)
        # Closing costs time for all that is buffered, so it is done for many sections at once.
        closing = self._unsettled and (now >= self._next_close or self._waiting > _BACKLOG_READINGS)
        if not (closing or len(readings)):
            return Results()
        complete = self.watermark.complete_until() if closing else NEVER
        results = self.engine.process(readings, complete)
        self.watermark.note_newest(self.engine.newest_times)
        if closing:
            results.extend(self.engine.advance(self.watermark.silent_until(np.asarray(complete))))
            pause = max(_LEAST_PAUSE_SECONDS, _PAUSE_PER_WORK * (time.monotonic() - now))
            self._unsettled, self._waiting, self._next_close = False, 0, now + pause
        self.changed |= bool(len(readings) or results.windows or results.alerts)
        return results

    def finish(self, newest: int) -> Results:
        """As a replay ends. `newest` is the newest reading of all sections."""
        self.changed = True
        results = self.engine.advance(newest - round(self._shared.settings.input.lateness * 1000))
        results.extend(self.engine.finish())
        return results

    def checkpoint(self) -> Iterator[tuple[bytes, bytes | None]]:
        """The records to write: every section, then the removal of the parts that they replace."""
        written = set()
        for section in self.engine.section_ids:
            saved = Checkpoint(
                self.offset or 0,
                self.engine.snapshot(section),
                self._shared.outbox.notices(section),
            )
            for key, value in checkpoints.records(section, saved, self._topics.value_bytes):
                written.add(key)
                yield key, value
        yield from ((key, None) for key in self._part_keys - written)
        self._part_keys = {key for key in written if b"\n" in key}
        self.changed, self.saved_at = False, time.monotonic()

    def _readings(self, frame: Frame) -> Readings:
        rows = frame.rows
        found = self._hashes.searchsorted(rows["tag"]).clip(max=len(self._hashes) - 1)
        # A frame from before a change of the configuration may hold other tags.
        if not (known := self._hashes[found] == rows["tag"]).all():
            rows, found = rows[known], found[known]
        value = rows["value"].copy()
        readings = Readings(self._by_hash[found], rows["time"].copy(), value, ~np.isnan(value))
        self.watermark.hear(frame, rows["source"], readings.tag, readings.time)
        return readings
