"""Which silences are waited for. The times here are minutes."""

from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pipedrift import load_settings
from pipedrift.engine.sampling.buffer import TIME_MASK
from pipedrift.engine.sampling.channels import Channels
from pipedrift.offline.simulation.line import Line
from pipedrift.service.late_data.gaps import Gaps

MINUTE = 60_000
SETTINGS = load_settings({"section": [Line().section_table()]})


def new_gaps():
    return Gaps(Channels(SETTINGS.section, SETTINGS.tags), np.array([5 * MINUTE]), 360 * MINUTE)


def add(gaps, minutes, channel=0):
    gaps.add(np.full(len(minutes), channel), np.array(minutes, int) * MINUTE)


def blocked(gaps, now):
    (time,) = gaps.blocked_from(np.array([now * MINUTE]))
    return None if time == TIME_MASK else time / MINUTE


@given(st.lists(st.tuples(st.integers(0, 4), st.lists(st.integers(0, 60), max_size=6))))
def test_the_gaps_are_the_holes_of_the_sorted_record_in_any_order_of_arrival(batches):
    gaps, heard = new_gaps(), [{0} for _ in range(5)]
    for channel, minutes in [*((n, [0]) for n in range(5)), *batches]:
        add(gaps, minutes, channel)
        heard[channel].update(minutes)
    for saved, times in zip(gaps.save(0).values(), map(sorted, heard), strict=True):
        holes = [(a, b) for a, b in pairwise(times) if b - a > 5]
        assert [(a / MINUTE, b / MINUTE) for a, b, _ in saved.gaps] == holes


def test_a_gap_is_waited_for_as_long_again_and_longer_while_it_fills():
    gaps = new_gaps()
    add(gaps, [*range(1000, 1010), *range(1069, 1130)])
    assert blocked(gaps, 1130) == 1009
    add(gaps, range(1010, 1040))
    assert blocked(gaps, 1160) == 1039
    assert blocked(gaps, 1165) is None


def test_no_more_than_the_longest_wait_is_blocked():
    gaps = new_gaps()
    add(gaps, [1000, 1001, 1600])
    assert blocked(gaps, 1600) == 1600 - 365


def test_a_habit_of_silence_is_learned_and_one_outage_is_no_habit():
    hourly, dense = new_gaps(), new_gaps()
    add(hourly, range(1000, 1601, 60))
    assert blocked(hourly, 1600) is None
    add(dense, [*range(1000, 1100), *range(1280, 1580), 1600])
    assert blocked(dense, 1600) == 1579
