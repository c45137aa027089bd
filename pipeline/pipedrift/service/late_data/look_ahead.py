"""Run copies of waiting sections to the present for their alerts, and discard the copies."""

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
from pipedrift.service.late_data.compressed_meters import CompressedMeters
from pipedrift.service.late_data.early_alerts import EarlyAlerts
from pipedrift.service.late_data.gaps import Gaps

_SECTIONS_AT_ONCE = 200
_PAUSE_PER_WORK = 4  # so it takes a fifth of a shard's time at most
# Tags are seldom sampled at the same moment. The slowest gets this long before a copy is run.
_GRACE_WINDOWS, _LONGEST_GRACE_MS = 0.1, 30_000
_CLEARING_WINDOWS = 2  # beyond its delay, until a missing reading no longer affects an alert
_HOLD_SPANS = 2  # how long a value is held after a step: enough for its alert to fire


class LookAhead:
    """For one shard's engine."""

    def __init__(
        self, settings: Settings, engine: Engine, channels: Channels, gaps: Gaps, early: EarlyAlerts
    ) -> None:
        self._settings, self._engine, self._channels = settings, engine, channels
        self._gaps, self._early = gaps, early
        sections = [settings.sections_by_id[name] for name in engine.section_ids]
        self._index = {name: number for number, name in enumerate(engine.section_ids)}
        self._grace = np.minimum(channels.window * _GRACE_WINDOWS, _LONGEST_GRACE_MS).astype(int)
        delays = [max(r.imbalance_delay, r.slack_delay) for r in map(settings.alerts_for, sections)]
        self._alert_span = (
            np.multiply(delays, 1000).astype(int) + _CLEARING_WINDOWS * channels.window
        )
        self.compressed_meters = CompressedMeters(sections, channels)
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
        """The changes to report. `present` is how far each section would be, if nothing waited.

        Unless `at_once`, it does a share of the work, and says so by `is_behind`.
        """
        since = self._engine.closed_until
        until = present if at_once else present - self._grace
        until = np.maximum(self._channels.edges.floor(until), since)
        wanted = until > since
        wanted[[self._index[name] for name in self._early.sections]] = True
        wanted[[self._index[name] for name in skipped]] = False
        wanted &= self._engine.newest_times != NEVER
        due = np.flatnonzero(wanted & (self._ran != (since, until)).any(axis=0))
        started, self.is_behind = time.monotonic(), len(due) > 0
        if not len(due) or (started < self._next_run and not at_once):
            return []
        due = due[np.argsort(self._ran[1, due], kind="stable")]
        chosen = due if at_once else due[:_SECTIONS_AT_ONCE]
        self._ran[:, chosen] = since[chosen], until[chosen]
        missing = self._gaps.missing_between(until - self._alert_span, until)
        missing &= ~self.compressed_meters.is_compressed
        changes = []
        for name, provisional in self._run_copies(chosen, until[chosen], declared).items():
            index = self._index[name]
            span = int(since[index]), int(until[index])
            changes += self._reconcile(name, provisional, span, missing)
        self.is_behind = len(chosen) < len(due)
        self._next_run = started + (1 + _PAUSE_PER_WORK) * (time.monotonic() - started)
        return changes

    def _reconcile(
        self, name: str, provisional: list[Alert], span: tuple[int, int], missing: NDArray[np.bool_]
    ) -> list[Alert]:
        index, final = self._index[name], self._engine.open_alerts(name)
        channels = self._channels.of_section(index)
        # With one of these sensors missing, its last value is held, and could raise a false alert.
        needs = {
            "flow_imbalance": self._channels.is_flow,
            "slack_flow": self._channels.is_hydraulic,
        }
        undecidable = {
            kind for kind, own in needs.items() if (own[channels] & missing[channels]).any()
        }
        if self.compressed_meters.is_compressed[channels].any():
            # Their silence may raise a leak alert, but only their readings can end one.
            visible = self._early.open_alerts(name, final)
            leaks = {alert.id: alert.time for alert in visible if alert.kind == "flow_imbalance"}
            provisional = [a for a in provisional if a.id not in leaks or a.state == "firing"]
            is_provisional = max(leaks.values(), default=NEVER) > span[0]
            if is_provisional or self.compressed_meters.may_be_offline(
                index, self._gaps.newest_by_channel
            ):
                undecidable.add("flow_imbalance")
        return self._early.reconcile(name, final, provisional, span, undecidable)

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
        """Made-up readings that repeat the linear meters' last values at the end of the run."""
        rows, tags = [], {tag: number for number, tag in enumerate(copy.tags)}
        for name, end in zip(copy.section_ids, until.tolist(), strict=True):
            index, sensors = self._index[name], self._settings.sections_by_id[name].sensors
            held = self.compressed_meters.held_values(
                index, end, _HOLD_SPANS * self._alert_span[index]
            )
            rows += [(tags[getattr(sensors, role).tag], end, value) for role, value in held.items()]
        tag, at, value = np.array(rows, float).reshape(-1, 3).T
        return Readings(tag, at, value, ~np.isnan(value))
