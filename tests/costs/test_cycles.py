import numpy as np
import pytest
from pipedrift.engine.costs.appraisal import appraise

from pipedrift.engine.costs.cycles import changed_rows, current
from pipedrift.notation.times import DAY_MS
from tests.support.cycles import CLEAN, DUTY, PRICE, SHAPES, history, section

SECTION = section(pump_efficiency="80 %")


def test_a_cycle_accounts_for_its_rise_and_its_energy():
    first, last = appraise(SECTION, *history(SHAPES["straight"], [100, 40])).cycles
    assert (first.state, last.state, last.end_time) == ("closed", "open", None)
    assert first.end_time == last.start_time == first.start_time + 100 * DAY_MS
    assert (first.start_friction_factor, first.end_friction_factor) == pytest.approx((0.02, 0.024))
    assert first.resistance_rate_per_year == pytest.approx(0.002 * 365.25, rel=0.02)
    triangle = 0.2 * CLEAN * DUTY * 100 * 86400 / 2 / 0.8
    assert first.energy_loss_j == pytest.approx(triangle)
    assert first.energy_cost == pytest.approx(triangle / 3.6e6 * PRICE)


def test_a_line_that_recovers_less_each_time_shows_it():
    record = history(SHAPES["straight"], [100] * 4, cleaned_to=[1, 1.02, 1.06, 1.12])
    first, *later = appraise(SECTION, *record).cycles
    assert (first.recovered_share, first.residual_change) == (None, None)
    assert [each.residual_change for each in later] == pytest.approx([0.02, 0.06, 0.12])
    shares = [0.18 / 0.2, 0.16 / 0.22, 0.14 / 0.26]
    assert [each.recovered_share for each in later] == pytest.approx(shares)


def test_the_intervals_hold_the_truth():
    held = []
    for seed in range(100):
        record = history(SHAPES["straight"], [100, 100], 0.01, seed, cleaned_to=[1, 1.05])
        first, second = appraise(SECTION, *record).cycles
        energy = 0.2 * CLEAN * DUTY * 100 * 86400 / 2 / 0.8
        held.append(
            [
                first.resistance_change_low < 0.2 < first.resistance_change_high,
                first.energy_loss_low_j < energy < first.energy_loss_high_j,
                second.recovered_share_low < 0.75 < second.recovered_share_high,
            ]
        )
    assert np.mean(held, axis=0).min() >= 0.9


def test_cleaning_a_clean_pipe_wins_back_no_share():
    record = history(lambda day: 0.0 * day, [50, 50], 0.002)
    assert appraise(SECTION, *record).cycles[1].recovered_share is None


def test_upserts_follow_cleanings_that_are_added_moved_and_taken_back():
    trend, (first, second, third) = history(SHAPES["straight"], [30, 30, 30])
    moved = second._replace(time=second.time + DAY_MS)
    upserts, rows = [], ()
    for starts in ([first], [first, third], [first, second, third], [first, moved], [first]):
        before, rows = rows, appraise(SECTION, trend, starts).cycles
        upserts += changed_rows(before, rows)
        assert current(upserts) == list(rows)
    assert changed_rows(rows, rows) == []


def test_nothing_is_compared_across_an_edit_that_voided_the_baseline():
    trend, starts = history(SHAPES["straight"], [50] * 3, cleaned_to=[1, 1.5, 1.53])
    starts[1] = starts[1]._replace(origin="record")
    _, voided, last = appraise(SECTION, trend, starts).cycles
    assert (voided.residual_change, voided.recovered_share) == (None, None)
    assert last.residual_change == pytest.approx(0.02)
