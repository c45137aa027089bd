"""Readings in; windows, samples, estimates and alerts out. No clock, socket or file is read."""

import traceback
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from pipedrift.config.pipeline.section import Event
from pipedrift.config.pipeline.sensors import ROLES
from pipedrift.config.settings import Settings
from pipedrift.engine.checks.silence import FOREVER
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.monitor import Monitor
from pipedrift.engine.readings import Readings
from pipedrift.engine.results import Alert, Estimate, LineEstimate, Results
from pipedrift.engine.sampling.buffer import NEVER
from pipedrift.engine.sampling.channels import Integers
from pipedrift.engine.sampling.closing import Closing
from pipedrift.engine.sampling.edges import window_end
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.stored import edits, snapshot
from pipedrift.engine.stored.definition import definition
from pipedrift.errors import CheckpointError, InputError
from pipedrift.notation.times import rfc3339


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
        lateness: Of each section, in milliseconds.

    Example:
        One hour at 1.2 m/s and 1.8 bar, through 10 km of 600 mm:

        >>> from pipedrift import Engine, Readings, load_settings
        >>> sensors = {
        ...     "inlet_pressure": {"tag": "P1", "unit": "bar"},
        ...     "outlet_pressure": {"tag": "P2", "unit": "bar"},
        ...     "inlet_flow": {"tag": "F", "unit": "m3/h"},
        ...     "temperature": {"value": "10 degC"},
        ... }
        >>> main = {"id": "main", "length": "10 km", "diameter": "600 mm", "fluid": "water"}
        >>> engine = Engine(load_settings({"section": [main | {"sensors": sensors}]}))
        >>> now = {"P1": 5.8, "P2": 4.0, "F": 1221.5}
        >>> tags, times = np.tile(range(3), 60), np.repeat(1735689600000 + 60000 * np.arange(60), 3)
        >>> values = [now[engine.tags[tag]] for tag in tags]
        >>> results = engine.process(Readings(tags, times, values, np.ones(180, bool)))
        >>> round(results.samples[-1].friction_factor, 4)  # 2 Δp D / (L ρ v²)
        0.015
    """

    def __init__(self, settings: Settings, sections: Iterable[str] | None = None) -> None:
        self.section_ids = tuple(settings.sections_by_id if sections is None else sections)
        own = [settings.sections_by_id[name] for name in self.section_ids]
        if not own:
            raise ValueError("an engine needs at least one section")
        self.tags = tuple(dict.fromkeys(tag for each in own for tag in each.tags))
        self._index = {name: number for number, name in enumerate(self.section_ids)}
        self._monitors = [
            Monitor(
                x, settings.alerts_for(x), settings.line_of.get(x.id), settings.upstream_of(x.id)
            )
            for x in own
        ]
        self._closing = Closing(settings, own, self.tags)
        self._buffer = self._closing.buffer
        self.lateness: Integers = self._closing.lateness
        self._stopped: set[int] = set()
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
        return self._close(self._closing.after_readings(complete_until))

    def advance(self, time: ArrayLike) -> Results:
        """Declare that no reading before this time is still to come.

        Windows close without their silent tags, and silent sections raise `no_data`. A section's
        windows after its own newest reading stay open, for a gateway that sends them later.
        """
        now = np.broadcast_to(np.asarray(time, np.int64), self._deadlines.shape)
        results = self._close(self._closing.at_time(now))
        for section in np.flatnonzero(self._deadlines <= now).tolist():
            results.alerts += self._look_for_silence(section, int(now[section]))
        return results

    def finish(self, complete_until: ArrayLike | None = None) -> Results:
        """Close the windows that the readings so far fill. Later readings can still follow.

        No window that ends after `complete_until` closes.
        """
        until = self._closing.at_end()
        if complete_until is not None:
            until = np.minimum(until, np.asarray(complete_until, np.int64))
        return self._close(until)

    def relieve(self, most: int) -> Results:
        """Close the older half of each section that buffers more readings than this."""
        return self._close(self._closing.older_half(most, self._buffer.closed_until))

    def declare(self, section: str, events: Iterable[Event]) -> Results:
        """Give all that operators have declared for a section, beside its configured `events`.

        The list replaces the one before, so an event is withdrawn by leaving it out.
        """
        monitor = self._monitors[self._index[section]]
        return Results(cycles=monitor.declare(events), alerts=monitor.state.alerts.take())

    def advise(self, section: str, line: LineEstimate) -> Results:
        """Give a line's first section the line's plan, for its `cleaning_due`."""
        monitor = self._monitors[self._index[section]]
        monitor.advise(line)
        return Results(alerts=monitor.state.alerts.take())

    @property
    def closed_until(self) -> Integers:
        """The end of each section's last closed window. A reading before it is late."""
        return self._buffer.closed_until

    @property
    def buffered_readings(self) -> Integers:
        """How many readings each section holds for its open windows."""
        return self._buffer.size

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

    def cycles(self, section: str) -> list[Cycle]:
        """Its spans between cleanings, oldest first."""
        return list(self._monitors[self._index[section]].state.history.cycles)

    def open_alerts(self, section: str) -> list[Alert]:
        return list(self._monitors[self._index[section]].state.alerts.open.values())

    def snapshot(self, section: str) -> bytes:
        """All of one section's state, in a versioned format that later releases read."""
        index = self._index[section]
        monitor = self._monitors[index]
        return snapshot.encode(
            snapshot.Snapshot(
                definition(monitor.section),
                monitor.state,
                int(self._buffer.closed_until[index]),
                self._buffer.save(index),
            )
        )

    def restore(self, section: str, data: bytes) -> tuple[list[str], Results]:
        """Continue from a snapshot. Raises CheckpointError if it is damaged or too new.

        Returns the settings that differ from the snapshot's, and what that does to cycles and
        alerts. The baseline is carried through such an edit; where it cannot be, an alert says so.
        """
        index, saved = self._index[section], snapshot.decode(data)
        monitor, state = self._monitors[index], saved.state
        if state.alerts.section != section:
            raise CheckpointError(f"it belongs to the section {state.alerts.section!r}")
        edit = edits.apply(saved, monitor.section)
        if edit.changed:
            retimed = "window" in edit.changed or edit.outcome == "void"
            monitor.screening.forget(state, ROLES if retimed else edit.rescaled)
        results = Results(cycles=monitor.adopt(state), alerts=state.alerts.take())
        if edit.outcome != "kept":
            results.cycles = self.cycles(section)
        # A new window's bounds need not fall on the old one's.
        closed_until = window_end(monitor.section, saved.closed_until - 1)
        self._buffer.load(index, closed_until, saved.channels)
        self._set_deadline(index, state.sampling.heard_until)
        self._stopped.discard(index)
        return edit.changed, results

    def _close(self, until: Integers) -> Results:
        results = Results()
        for index, windows in self._closing.close(until, results.dropped):
            if index not in self._stopped:
                self._observe(index, windows, results)
        return results

    def _observe(self, index: int, windows: list[tuple[int, Signals]], results: Results) -> None:
        monitor, end = self._monitors[index], 0
        try:
            for end, signals in windows:
                monitor.observe(end, signals, results)
        except Exception as error:  # one section's error must not stop the others
            self._stopped.add(index)
            self._deadlines[index] = FOREVER
            results.failures[monitor.section.id] = (
                f"its window ending {rfc3339(end)} raised {type(error).__name__}: {error}"
            )
            results.tracebacks[monitor.section.id] = traceback.format_exc()
        else:
            self._set_deadline(index, monitor.state.sampling.heard_until)
        if monitor.state.alerts.changes:
            results.alerts += monitor.state.alerts.take()

    def _set_deadline(self, index: int, heard_until: int) -> None:
        monitor = self._monitors[index]
        self._deadlines[index] = monitor.screening.silence.deadline(monitor.state, heard_until)

    def _look_for_silence(self, index: int, now: int) -> list[Alert]:
        """Readings in windows that are still open put the deadline off too."""
        monitor = self._monitors[index]
        silence, state = monitor.screening.silence, monitor.state
        heard_until = state.sampling.heard_until
        for time in self._closing.open_times(index):
            if heard_until <= time < silence.deadline(state, heard_until):
                heard_until = silence.window_end(time)
        silence.notice(state, heard_until, now)
        self._set_deadline(index, heard_until)
        return state.alerts.take()
