import math

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pipedrift.engine.costs.appraisal import appraise
from pipedrift.engine.costs.trend import Start, Trend

from pipedrift.notation.times import DAY_MS
from pipedrift.offline.simulation.line import START_MS
from tests.support.cycles import section

SECTIONS = [section(cleaning_cost=cost) for cost in (0, 50, 1e9)]
POINT = st.tuples(
    st.sampled_from([0, 1000, DAY_MS, DAY_MS, DAY_MS, 400 * DAY_MS]),
    st.sampled_from([1.0, 1.0, 1.01, 1.01, 1.02, 0.5, 3.0]),
    st.sampled_from([0.0, 0.001, 0.001, 1.0]),
    st.sampled_from([0.0, 1e6, 1e6]),
)
START = st.tuples(
    st.integers(0, 40), st.sampled_from(["record", "detected"]), st.sampled_from([None, 0.02, 0.5])
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=150)
@given(
    st.lists(POINT, min_size=20, max_size=60) | st.lists(POINT, max_size=6),
    st.lists(START, max_size=3, unique_by=lambda each: each[0]),
    st.sampled_from(SECTIONS),
)
def test_any_history_gives_finite_figures_inside_their_intervals(points, starts, own):
    steps, factors, deviation, duty = np.array(points).reshape(-1, 4).T
    trend = Trend(START_MS + steps.cumsum().astype(int), 0.02 * factors.cumprod(), deviation, duty)
    starts = [Start(START_MS + day * DAY_MS, *rest) for day, *rest in sorted(starts)]
    found = appraise(own, trend, starts)
    assert len(found.cycles) == len(starts)
    for row in found.cycles:
        assert all(math.isfinite(x) for x in msgspec.structs.astuple(row) if isinstance(x, float))
        if row.energy_loss_j is not None:
            assert row.energy_loss_low_j <= row.energy_loss_j <= row.energy_loss_high_j
            assert -1 <= row.resistance_change_low <= row.resistance_change
    outlook, best, low, high = found.forecast
    assert (best is not None) == (outlook in ("planned", "due"))
    if best:
        assert starts[-1].time <= low <= best <= (high or math.inf)
