"""A history is the same however it was delivered, and stays small for 30 years."""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipedrift.engine.stored import snapshot
from tests.support.cycles import CLEAN, FLOW, Sampled, day_of
from tests.support.histories import Life, event, jump, line_with, rescaled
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


SHORT = line_with([(2, 0.0), *jump(4, 0.05, 0.0), *jump(6, 0.0, 0.08)], days=8)
DAYS = st.floats(0.1, 7.9)


@settings(max_examples=15)
@given(
    events=st.lists(st.builds(event, st.sampled_from(["cleaning", "recalibration"]), DAYS)),
    works=st.lists(st.tuples(DAYS, st.sampled_from([10, 30, 600])), max_size=3),
    cuts=st.lists(st.tuples(DAYS, st.booleans()), min_size=5, max_size=40),
)
def test_events_and_maintenance_give_the_same_alerts_however_batches_are_cut(events, works, cuts):
    spans = [(event("cleaning", day).time, timedelta(minutes=length)) for day, length in works]
    maintenance = [{"start": start, "end": start + length} for start, length in spans]
    keys = {"events": events[:3], "alerts": {"maintenance": maintenance}}
    whole, cut = Life(SHORT, **keys).until(8).results, Life(SHORT, **keys)
    for day, restarts in sorted(cuts):
        cut.until(day)
        if restarts:
            cut.restart()
    cut = cut.until(8).results
    assert (cut.estimates, cut.alerts, cut.cycles) == (whole.estimates, whole.alerts, whole.cycles)


def test_thirty_years_leave_a_small_state_that_still_knows_the_clean_level():
    """A pig comes each half year, and a meter that drifts by 2 % is recalibrated each second."""
    years = 30
    line = Sampled(
        lambda day: (1 + 0.001 * (day % 182.5)) * (1 + 0.02 * ((day + 640) % 730) / 730) - 1,
        lambda day: FLOW * (1 + 0.2 * np.sin(day)),
        hours=24,
        events=[event("recalibration", 90 + 730 * n) for n in range(years // 2)],
    ).until(365 * years - 30)
    starts = [day_of(row.start_time) for row in line.cycles]
    assert starts == pytest.approx(182.5 * np.arange(2 * years), abs=1.5)
    assert line.latest.clean_friction_factor == pytest.approx(CLEAN, rel=0.03)
    assert len(snapshot.encode(snapshot.Snapshot({}, line.monitor.state, 0, {}))) < 64_000
