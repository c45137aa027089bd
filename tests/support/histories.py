"""A simulated main whose resistance follows a given course, and an engine that lives through it."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest

from pipedrift import Engine, load_settings
from pipedrift.config.pipeline.section import Event
from pipedrift.engine.costs.cycles import current
from pipedrift.engine.results import Results
from pipedrift.notation.times import DAY_MS
from pipedrift.offline.simulation.line import START_MS, Line, as_readings

CLEAN = Line(days=64, interval=900, section={"window": "1 h"})
NOW = 40  # the day on which the main is 10 % fouled, and stays so
FOULING = ((0, 0.0), (6, 0.0), (36, 0.1))


def time_of(day):
    return START_MS + round(day * DAY_MS)


def event(kind, day):
    return Event(kind=kind, time=datetime.fromtimestamp(time_of(day) / 1000, UTC))


def line_with(course, line=CLEAN, **more):
    """`course` lists (day, λ over that of the clean line, minus 1). It is straight in between."""
    layers = np.linspace(-0.02, 0.08, 201)
    ratios = replace(line, deposit=tuple(enumerate(layers))).friction_factor(np.arange(201))
    ratios /= line.friction_factor(0)
    deposit = tuple((day, np.interp(1 + change, ratios, layers)) for day, change in course)
    return replace(line, deposit=deposit, **more)


def jump(day, before, after):
    return (day, before), (day + 0.01, after)


def rescaled(rows, gain=1.0, shift=0.0, since=NOW):
    """A `change` of these rows' readings from that day on."""

    def change(day, table):
        for row in rows:
            table[row, day >= since] = table[row, day >= since] * gain + shift

    return change


FOULED = line_with(FOULING)


class Life:
    """One section through restarts and edits. `results` gathers all that it gave."""

    def __init__(self, line=FOULED, change=None, **keys):
        self.line, self.table, self.day = line, line.section_table() | keys, 0.0
        self.results, self._change = Results(), change
        self.earlier = []  # the cycles that were written before `results` begins
        self.engine = Engine(load_settings({"section": [self.table]}))

    def readings(self, since, until):
        """`change(day, table)` edits them in place. Each role keeps its row, whatever its tag."""
        time, table = _record(self.line)
        rows = (time_of(since) <= time) & (time < time_of(until))
        time, table = time[rows], table[:, rows]
        if self._change:
            self._change((time - START_MS) / DAY_MS, table)
        roles, sensors = list(self.line.section_table()["sensors"]), self.table["sensors"]
        row = {each["tag"]: roles.index(role) for role, each in sensors.items() if "tag" in each}
        return as_readings(time, table[[row[tag] for tag in self.engine.tags]])

    def until(self, day):
        self.results.extend(self.engine.process(self.readings(self.day, day)))
        assert not self.results.failures
        self.day = day
        return self

    def restart(self, snapshot=None, sensors=None, **keys):
        """With these keys edited. None removes a key or a sensor."""
        sensors = _without_none(self.table["sensors"] | (sensors or {}))
        self.table = _without_none(self.table | keys | {"sensors": sensors})
        snapshot = snapshot or self.engine.snapshot("main")
        self.engine = Engine(load_settings({"section": [self.table]}))
        self.changed, results = self.engine.restore("main", snapshot)
        self.results.extend(results)
        return self

    def declare(self, *events):
        self.results.extend(self.engine.declare("main", events))
        return self

    @property
    def latest(self):
        return self.engine.latest_estimate("main")

    @property
    def cycles(self):
        """(first day, origin) of each, which the rows that were given must agree with."""
        rows = self.engine.cycles("main")
        written = current([*self.earlier, *self.results.cycles])
        assert [row.start_time for row in written] == [row.start_time for row in rows]
        return [((row.start_time - START_MS) / DAY_MS, row.origin) for row in rows]

    @property
    def origins(self):
        return [origin for _, origin in self.cycles]

    @property
    def open_alerts(self):
        return sorted(alert.kind for alert in self.engine.open_alerts("main"))

    @property
    def changes(self):
        return np.array([each.resistance_change for each in self.results.estimates], float)


def fouled_life(line=FOULED, change=None):
    """On day NOW, with its drift alert open and no results yet."""
    life = Life(line, change).restart(_fouled_snapshot())
    life.day, life.earlier = NOW, life.engine.cycles("main")
    assert life.open_alerts == ["resistance_drift"]
    return life


def assert_still_fouled(life, within=0.01):
    """Every estimate since day NOW has shown it, and no alert has come or gone."""
    assert len(life.changes) > 100
    assert life.changes == pytest.approx(0.1, abs=within)
    assert life.results.alerts == []
    assert life.cycles == [(0, "record")]
    assert life.latest.resistance_change_low < 0.1 < life.latest.resistance_change_high


@cache
def _fouled_snapshot():
    return Life().until(NOW).engine.snapshot("main")


_RECORDS = {}


def _record(line):
    if (key := repr(line)) not in _RECORDS:
        _RECORDS[key] = replace(line).record()  # a copy, whose fine grid can then be freed
    return _RECORDS[key]


def _without_none(table):
    return {key: value for key, value in table.items() if value is not None}
