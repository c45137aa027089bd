"""Whether each sensor can be believed: present, in range and not frozen."""

import math
from typing import Literal

from msgspec import Struct

from pipedrift.engine.sampling.windows import Signal

# An overdue tag is silent for longer than it has been, which is no news for an operator yet.
Fault = Literal["missing", "overdue", "out_of_range", "frozen"]

ENOUGH_COVERAGE = 0.8  # lets one reading in five be bad
# Habits change slowly, so one window in this many is studied, once a sensor is known. It is prime,
# so as not to keep step with an hourly heartbeat.
STUDY_EVERY = 7
RECOVERY_SECONDS = 3600.0  # of sound readings end a fault, so that one that flickers fires once
_MEMORY_STUDIES = 300  # three weeks of 15-minute windows
_EXPERIENCE = 48  # windows, enough to tell a flat share of 1 in 20 from none
_LIVELY_CHANGES = 0.8  # a signal that changes this often is noisy, and cannot be flat by chance
_LIVELY_FLAT_WINDOWS = 0.005  # share of flat windows; a deadband or rounding gives far more
_REPEATS = 8  # equal readings, which a lively signal gives by chance once in 400,000
_CHANCE = 1e-4  # of as many repeats, below which a window is set aside: three a year
_MOVES_TO_TRUST = 5  # changes of flow, followed without a miss
_GAP_EXPERIENCE = 8  # windows: four of a half-hourly heartbeat
_OVERDUE = 1.5  # times the longest usual gap, and then the share that coverage forgives
_GAP_GROWTH = 1.1  # an outage teaches little, but a tenfold slower poll is learned in 24 windows
_GAP_DECAY = 0.998  # for each study: the longest gap is half forgotten in 25 days


class Instrument(Struct, gc=False):
    """One sensor's habits, learned while the line flows, and its present spell of trouble.

    A flat signal is no fault in itself: a tag may report by exception, be coarsely rounded, or
    sit at a reservoir. It is frozen when it breaks its own habit. Either it has always been
    noisy and now repeats one value, or it has followed every change of flow and misses one.
    """

    windows: int = 0  # that were studied
    readings_per_window: float = 0.0
    change_share: float = 0.0
    flat_share: float = 0.0
    longest_flat: float = 0.0
    longest_gap: float = 0.0  # ms between readings, outages aside
    moves_followed: int = 0
    ignores_flow: bool = False

    flat_for: float = 0.0
    repeats: float = 0.0
    missed_a_move: bool = False
    fault: Fault | None = None
    faulty_for: float = 0.0
    sound_for: float = 0.0
    is_well: bool = False  # known, and long sound: an ordinary window then changes nothing here

    @property
    def is_certain(self) -> bool:
        """Whether the present fault rests on enough readings to tell an operator."""
        return self.fault != "frozen" or self.missed_a_move or self.repeats >= _REPEATS

    def is_polled(self, window: float) -> bool:
        """Whether it reports at a steady pace, and at least once a window."""
        rate = self.readings_per_window
        return rate * _OVERDUE >= 1 and self.longest_gap * rate <= 2 * _OVERDUE * 1000 * window

    def is_overdue(self, signal: Signal, window: float) -> bool:
        """Whether one reading stood for far longer than any used to."""
        if signal.gap == math.inf:
            return True
        limit = _OVERDUE * self.longest_gap + (1 - ENOUGH_COVERAGE) * 1000 * window
        if signal.gap <= limit or self.windows < _GAP_EXPERIENCE or not self.longest_gap:
            self.longest_gap = max(self.longest_gap, signal.gap)
            return False
        if signal.count:
            self.longest_gap *= _GAP_GROWTH
        return True

    def note_change(self) -> None:
        """Take a signal that is not flat."""
        if self.flat_for > self.longest_flat and self.fault != "frozen":
            self.longest_flat = self.flat_for
        self.flat_for = self.repeats = 0.0
        self.missed_a_move = False

    def is_frozen(
        self, signal: Signal, window: float, flow_moved: bool, patience: float, is_raw: bool
    ) -> bool:
        """Take a flat signal. A missed change of flow counts after `patience` seconds.

        A signal `is_raw` unless an archive has compressed it, which takes its noise away.
        """
        self.flat_for += window
        self.repeats += signal.count
        # A change of flow shows in the means of two windows, and in the signal in either of them.
        flow_moved &= self.flat_for > window
        if flow_moved and (self.moves_followed < _MOVES_TO_TRUST or self.windows < _EXPERIENCE):
            self.ignores_flow = True
        self.missed_a_move |= flow_moved and not self.ignores_flow
        # A tag that reports by exception slows down when it is steady; a frozen one keeps its pace.
        keeps_pace = self.repeats >= self.readings_per_window * self.flat_for / window / 2
        lively = (
            self.windows >= _EXPERIENCE
            and self.change_share > _LIVELY_CHANGES
            and self.flat_share < _LIVELY_FLAT_WINDOWS
        )
        is_unlikely = self.missed_a_move or (1 - self.change_share) ** self.repeats < _CHANCE
        if is_raw and lively and keeps_pace and self.repeats >= 2 and is_unlikely:
            return True
        return self.missed_a_move and self.flat_for > max(patience, 2 * self.longest_flat)

    def conclude(self, fault: Fault | None, seconds: float) -> None:
        """End a window. `seconds` is for how long it was faulty, or else its length."""
        self.fault = fault
        if fault:
            self.faulty_for, self.sound_for = self.faulty_for + seconds, 0.0
        else:
            self.faulty_for, self.sound_for = 0.0, self.sound_for + seconds
        self.is_well = (
            self.sound_for > RECOVERY_SECONDS and not self.flat_for and self.windows >= _EXPERIENCE
        )

    def study(self, signal: Signal, is_due: bool) -> None:
        """Learn from a sound window of a flowing line, if one is due or the sensor is new."""
        if not is_due and self.windows >= _EXPERIENCE:
            return
        self.windows += 1
        share = 1 / min(self.windows, _MEMORY_STUDIES)
        self.readings_per_window += share * (signal.count - self.readings_per_window)
        self.flat_share += share * ((signal.changes == 0) - self.flat_share)
        if signal.count:
            self.change_share += share * (min(signal.changes / signal.count, 1) - self.change_share)
        if signal.gap < self.longest_gap:
            self.longest_gap = max(self.longest_gap * _GAP_DECAY, signal.gap)
