"""How far each section's readings are complete. The times here are minutes of a day."""

import numpy as np

from pipedrift.service.late_data.watermark import Watermark
from pipedrift.service.routing.frames import Frame, Mark

MINUTE, NOON = 60_000, 720


class Routers:
    """Reports to a watermark with a lateness of 5 minutes and a straggler wait of 2."""

    def __init__(self, *sources, sections=1):
        self.sources, self.newest = sources, np.full(sections, -1)
        self.watermark = Watermark(sources, np.full(sections, 5 * MINUTE), 2 * MINUTE)

    def report(self, clock, source, brings=None, section=0, behind_at=None):
        """A partition is empty afterwards, unless it is behind."""
        mark = Mark(*self.sources[source], 1, -1, clock * MINUTE)
        if behind_at is not None:
            mark.front, mark.drained_at = behind_at * MINUTE, -1
        times = np.array([] if brings is None else [brings * MINUTE], int)
        frame = Frame(clock * MINUTE, [mark], True, b"")
        self.watermark.observe(frame, times * 0, times * 0 + section, times)
        self.newest[section] = max([self.newest[section], *times])
        self.watermark.note_newest(self.newest)

    def state(self, section=0):
        complete = self.watermark.complete_until()
        both = complete[section], self.watermark.silent_until(complete)[section]
        return tuple(None if time < 0 else round(time / MINUTE) for time in both)


def test_the_timeline_in_its_docstring():
    routers = Routers(("t", 0), ("t", 1))
    routers.report(NOON, 0, NOON)
    assert routers.state() == (None, None)
    routers.report(NOON, 1, NOON - 60)
    assert routers.state() == (NOON - 65, None)
    routers.report(NOON + 1, 0, NOON + 1)
    routers.report(NOON + 1, 1)
    assert routers.state() == (NOON - 64, None)
    routers.report(NOON + 3, 0, NOON + 3)
    routers.report(NOON + 3, 1)
    assert routers.state() == (NOON - 4, NOON - 4)
    routers.report(NOON + 63, 0)
    routers.report(NOON + 63, 1)
    assert routers.state() == (NOON - 2, NOON + 58)


def test_a_partition_that_is_behind_holds_every_section_and_calls_no_tag_silent():
    routers = Routers(("t", 0), ("t", 1))
    for clock in range(NOON, NOON + 10):
        routers.report(clock, 0, clock)
        routers.report(clock, 1, behind_at=300)
    assert routers.state() == (295, None)
    assert not routers.watermark.is_caught_up((NOON + 9) * MINUTE)


def test_a_topic_that_is_stuck_holds_only_the_sections_that_it_feeds():
    routers = Routers(("a", 0), ("b", 0), sections=2)
    routers.report(NOON, 1, 300, section=1, behind_at=300)
    for clock in range(NOON, NOON + 10):
        routers.report(clock, 0, clock)
    assert (routers.state(0), routers.state(1)) == ((NOON + 4, None), (295, None))


def test_nothing_is_complete_ahead_of_the_clock():
    routers = Routers(("t", 0))
    routers.report(NOON - 3, 0, NOON - 3)
    routers.report(NOON, 0, NOON + 9)
    assert routers.state()[0] == NOON - 5
    routers.report(NOON + 1, 0)
    assert routers.state() == (NOON - 4, NOON - 5)


def test_an_added_partition_counts_and_a_removed_topic_does_not():
    routers = Routers(("t", 0))
    routers.sources += (("t", 1), ("gone", 0))
    routers.report(NOON, 0, NOON)
    routers.report(NOON, 2, 100, behind_at=100)
    assert routers.state()[0] == NOON - 5
    routers.report(NOON, 1, behind_at=300)
    assert routers.state()[0] == 295
    assert routers.watermark.has_reached({("t", 0): 1, ("t", 1): 1})
    assert not routers.watermark.has_reached({("t", 0): 2})
