"""Readings in; windows, samples, estimates and alerts out. No clock, socket or file is read."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from pipedrift.config.settings import Settings
from pipedrift.engine.estimating import Moment, conclude
from pipedrift.engine.identification.posterior import posteriors
from pipedrift.engine.monitor import FOREVER, Monitor
from pipedrift.engine.readings import Readings
from pipedrift.engine.results import Alert, Estimate, Results
from pipedrift.engine.sampling.buffer import NEVER, TIME_MASK, ReadingBuffer
from pipedrift.engine.sampling.channels import Channels, Integers
from pipedrift.engine.sampling.windows import closed_windows
from pipedrift.engine.stored import snapshot
from pipedrift.errors import CheckpointError, InputError


class Engine:
    """The whole chain for a set of sections.

    Results do not depend on where batches are cut, on duplicates, or on the order of readings
    within `input.lateness`. Times are milliseconds since 1970 in UTC. Where a method takes a
    time, it also takes an array with one for each of `section_ids`.

    Args:
        settings: From `load_settings`.
        sections: The ids to run; all by default.

    Attributes:
        tags: What `Readings.tag` indexes: the tags of these sections.
    """

    def __init__(self, settings: Settings, sections: Iterable[str] | None = None) -> None:
        self.section_ids = tuple(settings.sections_by_id if sections is None else sections)
        own = [settings.sections_by_id[name] for name in self.section_ids]
        if not own:
            raise ValueError("an engine needs at least one section")
        self.tags = tuple(dict.fromkeys(tag for each in own for tag in each.sensors.tags))
        self._index = {name: number for number, name in enumerate(self.section_ids)}
        self._monitors = [Monitor(each, settings.alerts_for(each)) for each in own]
        self._channels = Channels(own, self.tags)
        self._most = settings.limits.buffered_readings
        self._buffer = ReadingBuffer(self._channels, 2 * self._most)
        self._lateness = round(settings.input.lateness * 1000)
        self._deadlines = np.full(len(own), FOREVER)

    def process(self, readings: Readings, complete_until: ArrayLike | None = None) -> Results:
        """Take a batch, and close the windows that all their tags have passed by the lateness.

        No window that ends after `complete_until` closes: give it where readings come by several
        paths, of which one may be behind.
        """
        if len(readings):
            if not 0 <= readings.tag.min() <= readings.tag.max() < len(self.tags):
                raise InputError(
                    f"a reading's tag must index Engine.tags, 0 to {len(self.tags) - 1}"
                )
            self._buffer.add(readings)
        until = np.minimum.reduceat(self._buffer.fronts(), self._channels.first) - self._lateness
        if complete_until is not None:
            until = np.minimum(until, np.asarray(complete_until, np.int64))
        for section in np.flatnonzero(self._buffer.size > self._most).tolist():
            # Waiting longer for a dead tag or a slow path would exhaust the memory.
            key = self._buffer.of_section(section).key
            if len(key) > self._most:
                until[section] = max(until[section], int(np.median(key & TIME_MASK)))
        return self._close(until)

    def advance(self, time: ArrayLike) -> Results:
        """Declare that no reading before this time is still to come.

        Windows close without their silent tags, and silent sections raise `no_data`. A section's
        windows after its own newest reading stay open, for a gateway that sends them later.
        """
        now = np.broadcast_to(np.asarray(time, np.int64), self._deadlines.shape)
        results = self._close(np.minimum(now, self._buffer.newest()))
        for section in np.flatnonzero(self._deadlines <= now).tolist():
            results.alerts += self._look_for_silence(section, int(now[section]))
        return results

    def finish(self) -> Results:
        """Close the windows that the readings so far fill. Later readings can still follow."""
        self._buffer.drop_strays()
        spacing = np.minimum(self._buffer.spacing(), self._channels.window)
        return self._close(self._buffer.newest() + spacing)

    @property
    def newest_times(self) -> Integers:
        """Each section's newest reading, or -1. A lone one far ahead of the rest is ignored."""
        return self._buffer.newest()

    @property
    def newest_time(self) -> int | None:
        newest = int(self.newest_times.max())
        return None if newest == NEVER else newest

    def latest_estimate(self, section: str) -> Estimate | None:
        return self._monitors[self._index[section]].state.estimate

    def open_alerts(self, section: str) -> list[Alert]:
        return list(self._monitors[self._index[section]].state.book.open.values())

    def snapshot(self, section: str) -> bytes:
        """All of one section's state, in a versioned format that later releases read."""
        index = self._index[section]
        monitor = self._monitors[index]
        return snapshot.encode(
            snapshot.Snapshot(
                snapshot.definition(monitor.section),
                monitor.state,
                int(self._buffer.closed_until[index]),
                self._buffer.save(index),
            )
        )

    def restore(self, section: str, data: bytes) -> tuple[list[str], Results]:
        """Continue from a snapshot. Raises CheckpointError if it is damaged or too new.

        Returns the settings that differ from the snapshot's. If there are any, the section starts
        afresh from where it stood, and the results resolve the alerts that were open.
        """
        index, saved, results = self._index[section], snapshot.decode(data), Results()
        monitor, book = self._monitors[index], saved.state.book
        if book.section != section:
            raise CheckpointError(f"it belongs to the section {book.section!r}")
        if changed := snapshot.changed_settings(saved.definition, monitor.section):
            message = f"The section starts afresh, as its {', '.join(changed)} changed."
            for key, alert in list(book.open.items()):
                book.resolve(key, max(saved.closed_until, alert.time) + 1000, message)
            results.alerts = book.take()
            self._buffer.closed_until[index] = saved.closed_until
        else:
            monitor.state = saved.state
            self._buffer.load(index, saved.closed_until, saved.channels)
            self._deadlines[index] = monitor.silence_deadline(saved.state.heard_until)
        return changed, results

    def _close(self, until: Integers) -> Results:
        buffer, results = self._buffer, Results()
        since = buffer.closed_until
        until = np.maximum(until - until % self._channels.window, since)
        if (until > since).any():
            self._run_windows(since, until, results)
        results.dropped.update(buffer.report())
        return results

    def _run_windows(self, since: Integers, until: Integers, results: Results) -> None:
        series = self._buffer.take(until)
        by_law: defaultdict[str, list[tuple[Monitor, Moment]]] = defaultdict(list)
        touched = []
        for index, windows in closed_windows(series, self._channels, since, until, results.dropped):
            monitor = self._monitors[index]
            touched.append(monitor)
            for end, signals in windows:
                if moment := monitor.observe(end, signals, results):
                    by_law[monitor.section.friction_law].append((monitor, moment))
            self._deadlines[index] = monitor.silence_deadline(monitor.state.heard_until)
        for law, pairs in by_law.items():
            found = posteriors([moment.belief for _, moment in pairs], law)
            results.estimates += [
                conclude(monitor.section, monitor.rules, monitor.state, moment, posterior)
                for (monitor, moment), posterior in zip(pairs, found, strict=True)
            ]
        for monitor in touched:
            if monitor.state.book.changes:
                results.alerts += monitor.state.book.take()

    def _look_for_silence(self, section: int, now: int) -> list[Alert]:
        """Readings in windows that are still open put the deadline off too."""
        monitor = self._monitors[section]
        key, value = self._buffer.of_section(section)
        heard_until = monitor.state.heard_until
        for time in np.sort(key[~np.isnan(value)] & TIME_MASK).tolist():
            if heard_until <= time < monitor.silence_deadline(heard_until):
                heard_until = monitor.window_end(time)
        monitor.notice_silence(heard_until, now)
        self._deadlines[section] = monitor.silence_deadline(heard_until)
        return monitor.state.book.take()
