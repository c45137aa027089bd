"""A shard that is fed as it would be live, by a simulated clock and without any server."""

import msgspec
import numpy as np

from pipedrift import Readings, load_settings
from pipedrift.engine.results import Results
from pipedrift.notation.times import HOUR_MS
from pipedrift.offline.simulation.line import START_MS
from pipedrift.service.checkpointing import checkpoints
from pipedrift.service.checkpointing.checkpoints import Checkpoint
from pipedrift.service.identifying.shard import Shard
from pipedrift.service.routing import frames
from pipedrift.service.routing.frames import Frame, Mark
from tests.support.records import run_engine

SOURCE = ("readings", 0)
STEP_MS = 300_000


def at(hours):
    return START_MS + round(hours * HOUR_MS)


def record_of(line):
    readings = Readings.concatenate(list(line.batches()))
    return readings[np.argsort(readings.time, kind="stable")]


def stored_until(readings, tags, start, end, sent=None):
    """When each reading arrives, if these tags' gateway is away between two hours."""
    away = np.isin(readings.tag, tags) & (readings.time >= at(start)) & (readings.time < at(end))
    return np.where(away, at(sent or end), readings.time)


class Live:
    """All gateways share one partition. `reported` has each alert change with when it was sent."""

    def __init__(self, line, **tables):
        self.settings = load_settings({"section": [line.section_table()], **tables})
        self.results, self.reported, self.late = Results(), [], []
        self.now, self._offset = START_MS, 0
        self._open(Checkpoint(0, b""))

    def _open(self, saved):
        self.shard = Shard(self.settings, ["main"], [SOURCE])
        self.shard.restore("main", saved)
        self.shard.skip_to(self._offset, ("routed", 0), self.now)

    def restart(self):
        stored = dict(checkpoints.records("main", self.shard.checkpoint("main"), 10**6))
        self._open(checkpoints.checkpoint_of("main", stored))

    def run(self, readings, arrivals, until_hour):
        while self.now < at(until_hour):
            due = readings[(arrivals >= self.now) & (arrivals < self.now + STEP_MS)]
            self.now += STEP_MS
            # The second frame says that nothing more was in flight.
            self.send(due, self.now)
            self.send(due[:0], self.now + 3000)

    def send(self, readings, clock, lost=0):
        rows = frames.rows_of(readings, frames.tag_hashes(self.settings.tags))
        mark = Mark(*SOURCE, self._offset, clock, clock, lost)
        self.shard.take(self._offset, Frame(clock, [mark], True, rows.tobytes()))
        self._offset += 1
        self._collect(self.shard.work(clock, at_once=True))

    def finish(self, now=2**42):
        self._collect(self.shard.finish(self.shard.engine.newest_time, now))

    def _collect(self, outcome):
        self.results.extend(outcome.results)
        self.late += outcome.late
        news = [a for a in outcome.results.alerts if (a.id, a.state) not in outcome.repeated]
        self.reported += [(self.now, alert) for alert in news]

    def assert_as_replayed(self, readings):
        """The same samples and estimates, and every alert of the replay, which is returned."""
        replayed = run_engine(self.settings, readings)
        assert replayed.samples
        for table in ("samples", "estimates"):
            ours, theirs = (getattr(each, table) for each in (self.results, replayed))
            assert [row.time for row in ours] == [row.time for row in theirs]
            assert _numbers(ours) == _numbers(theirs)
        assert {_change(a) for a in replayed.alerts} <= {_change(a) for a in self.results.alerts}
        return replayed


def _numbers(rows):
    return [
        f"{value:.7g}" if isinstance(value, float) else value
        for row in rows
        for value in msgspec.structs.astuple(row)
    ]


def _change(alert):
    return alert.id, alert.state, alert.time
