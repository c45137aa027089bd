"""Run copies of waiting sections to the present, for their early alerts."""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from pipedrift.config.pipeline.section import Event
from pipedrift.config.settings import Settings
from pipedrift.engine.core import Engine
from pipedrift.engine.readings import Readings
from pipedrift.engine.results import Alert
from pipedrift.engine.sampling.buffer import NEVER
from pipedrift.engine.sampling.channels import Channels, Integers
from pipedrift.service.late_data.early_alerts import EarlyAlerts
from pipedrift.service.late_data.gaps import Gaps
from pipedrift.service.late_data.quiet_meters import QuietMeters

_SECTIONS_AT_ONCE = 200
_PAUSE_PER_WORK = 4  # so it takes a fifth of a shard's time at most
# Tags are seldom sampled at the same moment. The slowest gets this long before a copy is run.
_GRACE_WINDOWS, _LONGEST_GRACE_MS = 0.1, 30_000
_CLEARING_WINDOWS = 2  # beyond its delay, for an alert to forget a held value
_HOLD_MEMORIES = 2  # how long a step is held: time enough for its alert to fire


class LookAhead:
    """For one shard's engine."""

    def __init__(
        self, settings: Settings, engine: Engine, channels: Channels, gaps: Gaps, told: EarlyAlerts
    ) -> None:
        self._settings, self._engine, self._channels = settings, engine, channels
        self._gaps, self._told = gaps, told
        sections = [settings.sections_by_id[name] for name in engine.section_ids]
        self._index = {name: number for number, name in enumerate(engine.section_ids)}
        self._grace = np.minimum(channels.window * _GRACE_WINDOWS, _LONGEST_GRACE_MS).astype(int)
        delays = [max(r.imbalance_delay, r.slack_delay) for r in map(settings.alerts_for, sections)]
        self._memory = np.multiply(delays, 1000).astype(int) + _CLEARING_WINDOWS * channels.window
        self.quiet_meters = QuietMeters(sections, channels)
        self._ran: Integers = np.full((2, len(sections)), NEVER)  # from and until when
        self._next_run = 0.0
        self.is_behind = False

    def run(
        self,
        present: Integers,
        declared: Mapping[str, Sequence[Event]],
        skipped: Collection[str],
        at_once: bool = False,
    ) -> list[Alert]:
        """The changes to announce. `present` is how far each section would be, if nothing waited.

        Unless `at_once`, it does a share of the work, and says so by `is_behind`.
        """
        since = self._engine.closed_until
        until = present if at_once else present - self._grace
        until = np.maximum(self._channels.edges.floor(until), since)
        wanted = until > since
        wanted[[self._index[name] for name in self._told.sections]] = True
        wanted[[self._index[name] for name in skipped]] = False
        wanted &= self._engine.newest_times != NEVER
        due = np.flatnonzero(wanted & (self._ran != (since, until)).any(axis=0))
        started, self.is_behind = time.monotonic(), len(due) > 0
        if not len(due) or (started < self._next_run and not at_once):
            return []
        due = due[np.argsort(self._ran[1, due], kind="stable")]
        chosen = due if at_once else due[:_SECTIONS_AT_ONCE]
        self._ran[:, chosen] = since[chosen], until[chosen]
        missing = self._gaps.missing_between(until - self._memory, until)
        missing &= ~self.quiet_meters.is_compressed
        changes = []
        for name, foreseen in self._run_copies(chosen, until[chosen], declared).items():
            index = self._index[name]
            span = int(since[index]), int(until[index])
            changes += self._reconcile(name, foreseen, span, missing)
        self.is_behind = len(chosen) < len(due)
        self._next_run = started + (1 + _PAUSE_PER_WORK) * (time.monotonic() - started)
        return changes

    def _reconcile(
        self, name: str, foreseen: list[Alert], span: tuple[int, int], missing: NDArray[np.bool_]
    ) -> list[Alert]:
        index, settled = self._index[name], self._engine.open_alerts(name)
        channels = self._channels.of_section(index)
        # A held value of these sensors makes these alerts up, if the line has moved on without it.
        needs = {
            "flow_imbalance": self._channels.is_flow,
            "slack_flow": self._channels.is_hydraulic,
        }
        unsure = {kind for kind, own in needs.items() if (own[channels] & missing[channels]).any()}
        if self.quiet_meters.is_compressed[channels].any():
            # Their silence may raise a leak alert, but only their readings can end one.
            shown = self._told.open_alerts(name, settled)
            leaks = {alert.id: alert.time for alert in shown if alert.kind == "flow_imbalance"}
            foreseen = [a for a in foreseen if a.id not in leaks or a.state == "firing"]
            is_unsettled = max(leaks.values(), default=NEVER) > span[0]
            if is_unsettled or self.quiet_meters.may_be_away(index, self._gaps.newest_by_channel):
                unsure.add("flow_imbalance")
        return self._told.reconcile(name, settled, foreseen, span, unsure)

    def _run_copies(
        self, indices: Integers, until: Integers, declared: Mapping[str, Sequence[Event]]
    ) -> dict[str, list[Alert]]:
        """Each one's alert changes. One that fails is left out: the section will fail there too."""
        names = [self._engine.section_ids[index] for index in indices.tolist()]
        copy = Engine(self._settings, names)
        for name in names:
            copy.restore(name, self._engine.snapshot(name))
            copy.declare(name, declared.get(name, ()))
        results = copy.process(self._held_readings(copy, until), NEVER)
        results.extend(copy.finish(until))
        results.extend(copy.advance(until))
        changes: defaultdict[str, list[Alert]] = defaultdict(list)
        for alert in results.alerts:
            changes[alert.section].append(alert)
        return {name: changes[name] for name in names if name not in results.failures}

    def _held_readings(self, copy: Engine, until: Integers) -> Readings:
        """The corners that the copy's linear meters are given at the end of the run."""
        rows, tags = [], {tag: number for number, tag in enumerate(copy.tags)}
        for name, end in zip(copy.section_ids, until.tolist(), strict=True):
            index, sensors = self._index[name], self._settings.sections_by_id[name].sensors
            held = self.quiet_meters.held_values(index, end, _HOLD_MEMORIES * self._memory[index])
            rows += [(tags[getattr(sensors, role).tag], end, value) for role, value in held.items()]
        tag, at, value = np.array(rows, float).reshape(-1, 3).T
        return Readings(tag, at, value, ~np.isnan(value))
