"""A history is the same however it was delivered, and stays small for 30 years."""

import math

import numpy as np
import pytest
from pipedrift.engine.history.keeper import Keeper
from pipedrift.engine.history.records import Baseline, Edit, History
from pipedrift.engine.history.trend import Level
from pipedrift.engine.identification.steps import Step

from pipedrift import load_settings
from pipedrift.engine.costs.cycles import current
from pipedrift.engine.history.pruning import MOST_BRIDGES, MOST_CYCLES, MOST_SPARES
from pipedrift.engine.stored import snapshot
from tests.support.histories import Life, event, fouled_life, jump, line_with, rescaled, time_of
from tests.support.records import Q_IN, Q_OUT

EVENTFUL = line_with(
    [
        *((2, 0.0), (10, 0.06), *jump(12, 0.06, 0.0), *jump(12.5, 0.0, 0.06)),
        *(*jump(15, 0.06, -0.01), *jump(18, -0.01, 0.06), *jump(27, 0.08, 0.0)),
        *((30, 0.0), (46, -0.04), *jump(52, -0.04, 0.04)),
    ],
    days=60,
    section={"window": "2 h", "energy_price": 0.2, "cleaning_cost": 500.0},
)
DECLARED = [event("cleaning", 4), event("recalibration", 21), event("cleaning", 26)]
DOINGS = {
    8.3: lambda life: life.restart(diameter="595 mm"),
    13.1: lambda life: life.declare(*DECLARED[:1]),
    23.6: lambda life: life.declare(*DECLARED[:2]),
    27.7: lambda life: life.restart(outlet_elevation="10.2 m"),
    33.0: lambda life: life.declare(*DECLARED[1:]),
    49.2: lambda life: life.restart(events=[event("cleaning", 48.5), event("recalibration", 50)]),
    54.4: lambda life: life.restart(reference_flow="900 m3/h"),
    57.0: lambda life: life.restart(**ANOTHER_LINE),
    60.0: lambda life: life,
}
ANOTHER_LINE = {
    "fluid": "liquid",
    "sensors": {"density": {"value": "999 kg/m3"}, "viscosity": {"value": "1.2 cSt"}},
}


def lived(cuts, restarts):
    life = Life(EVENTFUL, rescaled([Q_IN, Q_OUT], 1.025, since=21.2))
    for day in sorted({*cuts, *restarts, *DOINGS}):
        life.until(day)
        if day in restarts:
            life.restart()
        if day in DOINGS:
            DOINGS[day](life)
    results = life.results
    return results.samples, results.estimates, results.alerts, results.cycles, life.cycles


@pytest.fixture(scope="module")
def undisturbed():
    return lived([], [])


@pytest.mark.parametrize("seed", range(3))
def test_cuts_and_restarts_change_nothing(undisturbed, seed):
    random = np.random.default_rng(seed)
    restarts = [*random.uniform(0, 60, 70), *(day + 0.05 for day in list(DOINGS)[:-1])]
    found = lived(random.uniform(0, 60, 50), restarts)
    assert {"withdrawn", "closed"} < {row.state for row in undisturbed[3]}
    for table, expected in zip(found, undisturbed, strict=True):
        assert table == expected


class Decades:
    """A keeper that is told directly of a line which gains 0.05 % a day. A point is five days."""

    STEP = 5

    def __init__(self, clean_every, trouble_every=None):
        self.life = fouled_life()
        (self.section,) = load_settings({"section": [self.life.table]}).section
        self.history = History()
        self.keeper, self.rows = Keeper(self.section, self.history), []
        self.scale, self.cleaned, self.cleanings = 0.02, 0, 0
        self.keeper.note_baseline(Baseline(time_of(0), self.level(1), 1e-4))
        for number in range(1, 30 * 365 // self.STEP):
            day = self.day = number * self.STEP
            if clean_every and number % clean_every == 0:
                self.clean(day - 2, declared=self.cleanings % 2)
            elif trouble_every and number % trouble_every == 1:
                self.trouble(day - 2, number // trouble_every % 4)
            trend = self.history.trend
            trend.latest, trend.duty_latest = self.level(day), (1e6 * number, number)
            self.keeper.close_point()
            self.rows += self.keeper.end_day(time_of(day))

    def level(self, day):
        return Level(time_of(day), self.scale * math.exp(5e-4 * (day - self.cleaned)), 0.001, 0, 0)

    def clean(self, day, declared):
        self.cleaned, self.cleanings = day, self.cleanings + 1
        if declared:
            self.history.declared.append((time_of(day), "cleaning"))
        else:
            self.keeper.note_step(Step("fall", -0.05, time_of(day)), time_of(day + 0.2))
        self.keeper.note_baseline(Baseline(time_of(day), self.level(day + 1), 1e-4))

    def trouble(self, day, kind):
        time, factor = time_of(day), 1 + 0.03 * math.sin(day)
        if kind == 0:
            self.keeper.note_step(Step("fall", -0.05, time), time)
            self.keeper.note_step(Step("return", 0.05, time), time)
            return
        self.scale *= factor
        if kind == 1:
            self.history.declared.append((time, "recalibration"))
        else:
            self.history.add_edit(Edit(time, factor if kind == 2 else None))

    def snapshot(self):
        saved = snapshot.decode(self.life.engine.snapshot("main"))
        saved.state.history = self.history
        return snapshot.encode(saved)


def test_thirty_years_of_edits_and_dips_leave_the_first_baseline_right():
    decades = Decades(clean_every=None, trouble_every=7)
    assert decades.keeper.level.friction == pytest.approx(decades.level(1).friction, rel=0.01)
    assert_bounded(decades)


def test_thirty_years_of_cleanings_keep_the_newest_cycles_and_rewrite_no_older_one():
    decades = Decades(clean_every=9, trouble_every=30)
    kept, written = decades.keeper.appraisal.cycles, current(decades.rows)
    assert len(written) == decades.cleanings + 1 > MOST_CYCLES >= len(kept) > MOST_CYCLES * 0.8
    origins = [row.origin for row in written]
    assert origins == ["record", *(["detected", "declared"] * decades.cleanings)][: len(origins)]
    clean = decades.level(decades.cleaned + 1).friction
    assert [row.start_friction_factor for row in kept] == pytest.approx(
        len(kept) * [clean], rel=0.01
    )
    assert_bounded(decades)


def test_an_ordinary_day_does_not_read_the_past_again(monkeypatch):
    life = fouled_life().declare(event("cleaning", 3), event("recalibration", 9)).until(45)
    monkeypatch.setattr("pipedrift.engine.history.keeper.Timeline", None)
    assert len(life.until(55).results.cycles) > 10


def assert_bounded(decades):
    """A review's cost goes with these counts alone."""
    history = decades.history
    assert len(history.edits) + len(history.passed("recalibration")) <= MOST_BRIDGES + 1
    assert max(len(history.steps), len(history.baselines)) <= MOST_CYCLES + MOST_SPARES
    assert len(history.declared) <= MOST_CYCLES + MOST_BRIDGES
    assert len(history.trend.points) < 1100
    data = decades.snapshot()
    assert len(data) < 25_000
    restored = Keeper(decades.section, snapshot.decode(data).state.history)
    assert restored.appraisal.cycles == decades.keeper.appraisal.cycles
