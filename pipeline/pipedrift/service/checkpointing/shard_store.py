"""Load a shard from its checkpoints, and save it to them."""

import logging
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from pipedrift.config.settings import Settings
from pipedrift.engine.results import Results
from pipedrift.engine.stored.edits import foresee
from pipedrift.errors import CheckpointError
from pipedrift.notation.text import listing
from pipedrift.service.checkpointing import checkpoints
from pipedrift.service.checkpointing.checkpoints import Checkpoint
from pipedrift.service.delivery.outbox import Notice, Outbox
from pipedrift.service.identifying.shard import Shard
from pipedrift.service.kafka import Partition
from pipedrift.service.options import RunOptions
from pipedrift.service.routing import source_positions
from pipedrift.service.routing.routing_tables import Announcement
from pipedrift.service.topics import Topics

log = logging.getLogger(__name__)

# Sections that wait for a gateway have large checkpoints. Saving takes a tenth of the time at most.
_PAUSE_PER_WORK = 10
_IDLE_SECONDS = 3600.0  # keeps an idle shard's offsets within the routed topic's retention


@dataclass
class Loaded:
    """`shard` is None if no section is left to run."""

    shard: Shard | None = None
    results: Results = field(default_factory=Results)
    restored: list[str] = field(default_factory=list)  # those whose published state may be old
    discarded: dict[str, str] = field(default_factory=dict)  # with the reason
    notices: dict[str, list[Notice]] = field(default_factory=dict)


class ShardStore:
    """For one routed partition, from when it is claimed until it is given up."""

    def __init__(
        self,
        settings: Settings,
        options: RunOptions,
        topics: Topics,
        announcement: Announcement,
        number: int,
    ) -> None:
        self._settings, self._options, self._topics = settings, options, topics
        self._configured_at, self._began = announcement.started_at, announcement.began[number]
        self._parts: defaultdict[str, set[bytes]] = defaultdict(set)
        self._last_good: dict[str, Checkpoint] = {}
        self._positions: dict[Partition, int] = {}  # of the sources
        self._saved_at, self._interval = time.monotonic(), settings.kafka.checkpoint_interval

    def load(
        self, sections: Sequence[str], latest: Mapping[bytes, bytes], offsets: range
    ) -> Loaded:
        """From the latest values of the partition, and the offsets that the routed topic has.

        Raises CheckpointError for one that is unreadable and may not be discarded.
        """
        self._began = min(max(self._began, offsets.start), offsets.stop)
        if not sections:
            return Loaded()
        shard = Shard(self._settings, sections, self._topics.sources)
        loaded, edited, newer = Loaded(shard), {}, []
        for section in sections:
            try:
                saved = checkpoints.checkpoint_of(section, latest)
                if saved and saved.offset > offsets.stop:  # the routed topic was recreated
                    saved.offset = offsets.start
                changed = self._restore(shard, section, saved, loaded) if saved else []
            except CheckpointError as error:
                self._discard(section, latest[section.encode()], error, loaded)
                saved, changed = None, []
            if not saved:
                changed = self._begin(shard, section, saved := self._beginning(section), loaded)
            if changed and saved.configured_at > self._configured_at:
                newer.append(section)
            elif changed:
                edited[section] = foresee(self._settings.sections_by_id[section], saved.snapshot)
        if newer:
            log.warning(
                "A worker with a newer configuration has run %s, which will wait for such a one",
                listing(newer),
            )
            return self.load([name for name in sections if name not in newer], latest, offsets)
        for section, consequence in edited.items():
            log.warning("%s has a new configuration. %s", section, consequence)
        shard.needs_saving.update(edited, set(sections) - loaded.notices.keys())
        self._positions = source_positions.decode(latest.get(source_positions.KEY))
        for key in latest:
            if b"\n" in key:
                self._parts[key.partition(b"\n")[0].decode(errors="replace")].add(key)
        return loaded

    def _restore(self, shard: Shard, section: str, saved: Checkpoint, loaded: Loaded) -> list[str]:
        changed, results = shard.restore(section, saved)
        loaded.results.extend(results)
        loaded.restored.append(section)
        loaded.notices[section] = saved.notices
        if section in self._options.starting_states:
            log.info("%s has a checkpoint, which goes before --start-from", section)
        return changed

    def _discard(self, section: str, record: bytes, error: CheckpointError, loaded: Loaded) -> None:
        release = checkpoints.written_by(record)
        if section not in self._options.discard:
            raise CheckpointError(
                f"the checkpoint of {section!r} in {self._topics.checkpoints}{release} cannot be "
                f"used: {error}. It is left as it is. Run the release that wrote it, or give up "
                f"what it has learned with --discard-checkpoint {section!r}."
            ) from None
        loaded.discarded[section] = f"{error}{release}"
        loaded.restored.append(section)

    def _begin(self, shard: Shard, section: str, saved: Checkpoint, loaded: Loaded) -> list[str]:
        try:
            changed, results = shard.restore(section, saved)
        except CheckpointError as error:
            raise CheckpointError(f"--start-from: the state of {section!r}: {error}") from None
        loaded.results.extend(results)
        if saved.snapshot:
            loaded.restored.append(section)
        return changed

    def _beginning(self, section: str) -> Checkpoint:
        return Checkpoint(self._began, self._options.starting_states.get(section, b""))

    def lacks_last_good(self, shard: Shard) -> bool:
        """Whether a section has failed since the last call to `keep_last_good`."""
        return len(shard.failed) > len(self._last_good)

    def keep_last_good(self, shard: Shard, latest: Mapping[bytes, bytes]) -> None:
        """A failed section's state is half changed, so what was saved before is saved again."""
        for section in shard.failed - self._last_good.keys():
            try:
                saved = checkpoints.checkpoint_of(section, latest)
            except CheckpointError:  # one that was discarded
                saved = None
            self._last_good[section] = saved or self._beginning(section)
            self._last_good[section].parts = []

    def is_due(self, shard: Shard) -> bool:
        """Whether it is time to save every section."""
        age = time.monotonic() - self._saved_at
        return age > _IDLE_SECONDS or (shard.changed and age > self._interval)

    def records(
        self, shard: Shard, sections: Collection[str], outbox: Outbox
    ) -> Iterator[tuple[bytes, bytes | None]]:
        """What to write: each section, then the removal of the parts that it no longer has."""
        started = time.monotonic()
        for section in sections:
            saved = shard.checkpoint(section, self._last_good.get(section))
            saved.notices, saved.configured_at = outbox.notices(section), self._configured_at
            written = dict(checkpoints.records(section, saved, self._topics.value_bytes))
            yield from written.items()
            yield from ((key, None) for key in self._parts.pop(section, set()) - written.keys())
            if parts := written.keys() - {section.encode()}:
                self._parts[section] = parts
        shard.needs_saving.difference_update(sections)
        if len(sections) == len(shard.engine.section_ids):
            if not (positions := shard.watermark.positions()).items() <= self._positions.items():
                self._positions |= positions
                value = source_positions.encode(self._positions, shard.watermark.clock)
                yield source_positions.KEY, value
            shard.changed, self._saved_at = False, time.monotonic()
            least = _PAUSE_PER_WORK * (self._saved_at - started)
            self._interval = max(self._settings.kafka.checkpoint_interval, least)
