"""The tracker alone, on operating points of a pipe whose λ is given."""

import numpy as np
import pytest
from pipedrift.engine.identification.changes import BASELINE_SAMPLES
from pipedrift.engine.identification.tracker import Tracker

from pipedrift import load_settings
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.engine.sampling.steadiness import Judgement
from tests.support.histories import CLEAN, time_of

SETTINGS = load_settings({"section": [CLEAN.section_table() | {"outlet_elevation": "0 m"}]})
(SECTION,) = SETTINGS.section
FLOWS = (0.2, 0.3, 0.37)  # m³/s, each for six hours


class Rig:
    def __init__(self, hours=240):
        self.tracker, self.hour, self.random = Tracker(), 0, np.random.default_rng(0)
        self.run(hours)

    @property
    def time(self):
        return time_of(self.hour / 24)

    def run(self, hours, ratio=1.0):
        """With λ so many times the clean one. Returns the steps as (kind, size, since)."""
        self.tracked = []
        for _ in range(hours):
            self.hour += 1
            flow = FLOWS[self.hour // 6 % 3]
            friction = ratio * CLEAN.friction_factor(0, flow) * self.random.normal(1, 0.001)
            loss = friction * 30e3 / 0.6 * 999.5 * (flow / (np.pi * 0.09)) ** 2 / 2
            values = {"inlet_pressure": 3e5 + loss, "outlet_pressure": 3e5, "temperature": 285.15}
            point = fluid_of(SECTION).point(values | {"inlet_flow": flow, "outlet_flow": flow})
            judged, rules = Judgement("steady", 0.0, 0.0, 0.0), SETTINGS.alerts
            self.tracked.append(self.tracker.update(SECTION, rules, self.time, point, judged))
        return [(t.step.kind, t.step.size, t.step.since) for t in self.tracked if t.step]


def step(kind, size, since):
    return kind, pytest.approx(size, abs=0.005), since + 3_600_000


def test_a_baseline_takes_a_day_and_enough_samples():
    rig = Rig(BASELINE_SAMPLES)
    assert (rig.tracker.held_baseline, rig.tracker.reference) == (None, None)
    rig.run(1)
    assert (rig.tracker.held_baseline, rig.tracker.wanted_baseline) == (time_of(0), None)


def test_a_short_run_of_outliers_is_kept_out_and_is_no_step():
    rig = Rig()
    assert rig.run(2, 1.2) == []
    assert [each.fitted for each in rig.tracked] == [False, False]
    assert rig.run(24) == []
    assert all(each.fitted for each in rig.tracked)


def test_a_rise_is_a_step_and_its_end_is_no_cleaning():
    rig = Rig()
    since = rig.time
    assert rig.run(72, 1.08) == [step("rise", 0.08, since)]
    assert rig.run(240) == []
    assert rig.tracker.held_baseline == time_of(0)


def test_a_step_under_the_threshold_is_followed_and_not_told():
    rig = Rig()
    assert rig.run(72, 1.02) == []
    assert rig.tracked[-1].flow_ratio == pytest.approx(1.0, abs=0.003)


def test_a_fall_begins_a_baseline_and_its_return_names_it():
    rig = Rig()
    since = rig.time
    assert rig.run(72, 0.92) == [step("fall", -0.08, since)]
    assert rig.tracker.held_baseline == since + 3_600_000
    assert rig.run(24) == [step("return", 1 / 0.92 - 1, since)]


def test_a_rise_long_after_a_fall_takes_nothing_back():
    rig = Rig()
    rig.run(32 * 24, 0.92)
    assert [kind for kind, *_ in rig.run(24)] == ["rise"]


def test_an_expected_step_is_not_told():
    rig = Rig()
    rig.tracker.expect_step(rig.time)
    assert rig.run(48, 0.9) == []


@pytest.mark.parametrize(("hours_after", "kind"), [(0, "shift"), (12, "rise")])
def test_only_a_step_right_after_an_edit_is_put_down_to_it(hours_after, kind):
    rig = Rig()
    rig.tracker.excuse_next_step(rig.time)
    rig.run(hours_after)
    assert [each[0] for each in rig.run(6, 1.5)] == [kind]


def test_the_pressures_imply_the_flow_that_a_meter_has_missed():
    rig = Rig()
    rig.run(1, 1.1)
    assert rig.tracked[0].flow_ratio == pytest.approx(1.1 ** (1 / 1.9), abs=0.003)
