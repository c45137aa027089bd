import math

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.cycles import FLOW, Sampled
from tests.support.histories import event

# Days, whether they are seen, λ over that of the spell before, and the flow over the usual one.
SPELL = st.tuples(
    st.sampled_from([0.25, 1, 3, 8]),
    st.sampled_from([True, True, True, False]),
    st.sampled_from([1.0, 1.01, 1.05, 0.9, 0.3, 3.0, -1.0]),
    st.sampled_from([1.0, 1.0, 0.6, 0.1]),
)
EVENT = st.builds(event, st.sampled_from(["cleaning", "recalibration"]), st.integers(0, 30))


# A ResourceWarning here would be about an earlier test's garbage, which Hypothesis collects.
@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@settings(max_examples=40)
@given(st.lists(SPELL, min_size=1, max_size=12), st.lists(EVENT, max_size=3), st.integers(0, 9))
def test_any_history_gives_finite_figures_inside_their_intervals(spells, events, cost):
    days, _, factors, flows = np.array(spells).T
    ends = days.cumsum()
    line = Sampled(
        lambda day: factors.cumprod()[ends.searchsorted(day)] - 1,
        lambda day: FLOW * flows[ends.searchsorted(day)],
        events=events,
        cleaning_cost=10**cost - 1,
    )
    for end, (_, seen, *_) in zip(ends, spells, strict=True):
        line.until(end, seen)
    for row in (*line.results.estimates, *line.results.cycles):
        assert all(math.isfinite(x) for x in msgspec.structs.astuple(row) if isinstance(x, float))
        if row.resistance_change is not None:
            assert -1 <= row.resistance_change_low <= row.resistance_change
            assert row.resistance_change <= row.resistance_change_high
    for e in line.results.estimates:
        assert (e.best_cleaning_time is not None) == (e.cleaning_outlook in ("planned", "due"))
        if e.best_cleaning_time:
            assert e.cycle_start_time <= e.best_cleaning_low_time <= e.best_cleaning_time
            assert e.best_cleaning_time <= (e.best_cleaning_high_time or math.inf)
        if e.status == "implausible":
            assert (e.cost_per_day, e.best_cleaning_time) == (None, None)
        if e.deposit_growth_m and e.deposit_m is not None:
            assert e.deposit_growth_m <= e.deposit_m
