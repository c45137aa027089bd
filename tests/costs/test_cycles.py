from dataclasses import replace

import numpy as np
import pytest

from pipedrift.engine.costs.cycles import current
from pipedrift.notation.times import DAY_MS
from tests.support.cycles import CLEAN, FLOW, LINE, PRICE, SHAPES, Sampled, day_of, loss, pigged
from tests.support.histories import event

STRAIGHT = SHAPES["straight"]
TRIANGLE = loss(0.2 * CLEAN, FLOW) * FLOW * 100 * 86400 / 2  # J, of 20 % gained in 100 days


def test_a_cycle_accounts_for_its_rise_and_its_energy():
    first, last = Sampled(pigged(STRAIGHT, 100), pump_efficiency="80 %").until(140).cycles
    assert (first.state, last.state, last.end_time) == ("closed", "open", None)
    assert first.end_time == last.start_time
    assert (last.start_time - first.start_time) / DAY_MS == pytest.approx(100, abs=0.25)
    ends = first.start_friction_factor, first.end_friction_factor
    assert ends == pytest.approx((CLEAN, 1.2 * CLEAN), rel=0.004)
    assert first.resistance_rate_per_year == pytest.approx(0.002 * 365.25, rel=0.02)
    assert first.energy_loss_j == pytest.approx(TRIANGLE / 0.8, rel=0.03)
    assert first.energy_cost == pytest.approx(first.energy_loss_j / 3.6e6 * PRICE)


def test_partial_cleanings_cannot_hide_fouling():
    line = Sampled(pigged(STRAIGHT, 60, left=0.03)).until(200)
    first, *later = line.cycles
    assert (first.recovered_share, first.residual_change) == (None, None)
    assert [each.residual_change for each in later] == pytest.approx([0.03, 0.06, 0.09], abs=0.004)
    shares = [0.09 / 0.12, 0.09 / 0.15, 0.09 / 0.18]
    assert [each.recovered_share for each in later] == pytest.approx(shares, abs=0.03)
    e = line.latest
    assert e.clean_friction_factor == pytest.approx(CLEAN, rel=0.004)
    assert e.excess_resistance_low < 0.13 < e.excess_resistance_high < 0.15
    assert e.resistance_change == pytest.approx(0.04 / 1.09, abs=0.004)
    kwh_a_day = loss(0.13 * CLEAN, FLOW) * FLOW / 1000 * 24
    assert e.excess_cost_per_day == pytest.approx(PRICE * kwh_a_day, rel=0.04)


def test_a_record_that_starts_fouled_needs_a_roughness_or_a_cleaning_for_its_clean_level():
    def fouled(day):
        return 1.5 * (day < 20)

    line = Sampled(fouled).until(10)
    assert (line.latest.clean_friction_factor, line.latest.excess_resistance) == (None, None)
    assert line.until(40).latest.clean_friction_factor == pytest.approx(CLEAN, rel=0.005)
    given = Sampled(fouled, clean_roughness=f"{LINE.roughness} m").until(10).latest
    bare = replace(LINE, deposit=((0, 0.0),)).friction_factor(0, FLOW)
    assert given.excess_resistance_low < 2.5 * CLEAN / bare - 1 < given.excess_resistance_high


def test_the_intervals_hold_the_truth():
    held = []
    for seed in range(10):
        line = Sampled(pigged(STRAIGHT, 100, left=0.05), noise=0.005, seed=seed, hours=12)
        first, second = line.until(115).cycles
        held.append(
            [
                first.resistance_change_low < 0.2 < first.resistance_change_high,
                first.energy_loss_low_j < TRIANGLE < first.energy_loss_high_j,
                second.recovered_share_low < 0.75 < second.recovered_share_high,
            ]
        )
    assert np.mean(held, axis=0).min() >= 0.9


def test_cleaning_a_clean_pipe_wins_back_no_share():
    line = Sampled(lambda day: 0.0 * day, events=[event("cleaning", 20)]).until(40)
    assert line.cycles[1].recovered_share is None


def test_upserts_follow_cleanings_that_are_added_moved_and_taken_back():
    line = Sampled(STRAIGHT).until(40)
    for days in [30], [15, 30], [16], []:
        line.results.cycles += line.monitor.declare([event("cleaning", day) for day in days])
        assert current(line.results.cycles) == line.monitor.state.history.cycles
        assert [day_of(row.start_time) for row in line.cycles] == [0, *days]
