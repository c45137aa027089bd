"""A sensor's normal behaviour, against which it is found overdue or frozen."""

import math
from typing import Literal

from msgspec import Struct

from pipedrift.engine.sampling.windows import Signal

# "overdue" is a longer silence than usual. It keeps a window out of the fit, and raises no alert.
Fault = Literal["missing", "overdue", "out_of_range", "frozen"]

ENOUGH_COVERAGE = 0.8  # lets one reading in five be bad
# Behaviour changes slowly, so a known sensor is learned from in one window of this many. It is
# prime, so as not to keep step with an hourly heartbeat.
LEARN_EVERY = 7
RECOVERY_SECONDS = 3600.0  # of good readings end a fault, so that one that flickers fires once
_MEMORY = 300  # windows learned from: three weeks, where they last 15 minutes
_LEARNING_WINDOWS = 48  # enough to tell 1 flat window in 20 from none
# A noisy signal changes in this share of its readings, and is flat in fewer than this share of
# its windows. A deadband or rounding gives far more flat ones.
_NOISY_CHANGES, _NOISY_FLAT_WINDOWS = 0.8, 0.005
_REPEATS = 8  # equal readings, which a noisy signal gives by chance once in 400,000
_CHANCE = 1e-4  # repeats less likely than this reject a window; by chance, three a year
_MOVES_TO_TRUST = 5  # changes of flow that a sensor must follow before a miss counts
_GAP_LEARNING_WINDOWS = 8  # four beats of a half-hourly heartbeat
_OVERDUE = 1.5  # times the longest usual gap
_GAP_GROWTH = 1.1  # an outage adds little, but a tenfold slower poll is learned in 24 windows
_GAP_DECAY = 0.998  # per window learned from: a half-life of 25 days


class Instrument(Struct, gc=False):
    """One sensor's normal behaviour, learned while the line flows, and its present fault.

    A flat signal is no fault in itself: a tag may report by exception, be coarsely rounded, or
    sit at a reservoir. It is frozen if it has always been noisy and now repeats one value, or if
    it has followed every change of flow and now misses one. Durations are in seconds.
    """

    windows: int = 0  # learned from
    readings_per_window: float = 0.0
    change_share: float = 0.0  # of readings that differ from the one before
    flat_share: float = 0.0  # of windows without a change
    longest_flat: float = 0.0
    longest_gap: float = 0.0  # ms between readings, outages aside
    moves_followed: int = 0  # changes of flow that showed in this signal
    ignores_flow: bool = False

    flat_for: float = 0.0
    repeats: float = 0.0
    missed_a_move: bool = False
    fault: Fault | None = None
    faulty_for: float = 0.0
    sound_for: float = 0.0
    is_well: bool = False  # learned, and long without a fault: ordinary windows may be skipped

    @property
    def is_certain(self) -> bool:
        """Whether the present fault rests on enough readings for an alert."""
        return self.fault != "frozen" or self.missed_a_move or self.repeats >= _REPEATS

    def is_polled(self, window: float) -> bool:
        """Whether it reports at a steady pace, and at least once a window."""
        rate = self.readings_per_window
        return rate * _OVERDUE >= 1 and self.longest_gap * rate <= 2 * _OVERDUE * 1000 * window

    def is_overdue(self, signal: Signal, window: float) -> bool:
        """Whether the window has a far longer gap than usual. Updates `longest_gap`."""
        if signal.gap == math.inf:
            return True
        limit = _OVERDUE * self.longest_gap + (1 - ENOUGH_COVERAGE) * 1000 * window
        if signal.gap <= limit or self.windows < _GAP_LEARNING_WINDOWS or not self.longest_gap:
            self.longest_gap = max(self.longest_gap, signal.gap)
            return False
        if signal.count:
            self.longest_gap *= _GAP_GROWTH
        return True

    def note_change(self) -> None:
        """Record a window in which the signal changed."""
        if self.flat_for > self.longest_flat and self.fault != "frozen":
            self.longest_flat = self.flat_for
        self.flat_for = self.repeats = 0.0
        self.missed_a_move = False

    def is_frozen(
        self, signal: Signal, window: float, flow_moved: bool, patience: float, is_raw: bool
    ) -> bool:
        """Record a flat window. A missed change of flow counts after `patience` seconds.

        A signal `is_raw` unless an archive has compressed it, which takes its noise away.
        """
        self.flat_for += window
        self.repeats += signal.count
        # A change of flow shows in the means of two windows, and in the signal in either of them.
        flow_moved &= self.flat_for > window
        if flow_moved and (
            self.moves_followed < _MOVES_TO_TRUST or self.windows < _LEARNING_WINDOWS
        ):
            self.ignores_flow = True
        self.missed_a_move |= flow_moved and not self.ignores_flow
        # A tag that reports by exception slows down when it is steady; a frozen one keeps its pace.
        keeps_pace = self.repeats >= self.readings_per_window * self.flat_for / window / 2
        is_noisy = (
            self.windows >= _LEARNING_WINDOWS
            and self.change_share > _NOISY_CHANGES
            and self.flat_share < _NOISY_FLAT_WINDOWS
        )
        is_unlikely = self.missed_a_move or (1 - self.change_share) ** self.repeats < _CHANCE
        if is_raw and is_noisy and keeps_pace and self.repeats >= 2 and is_unlikely:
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
            self.sound_for > RECOVERY_SECONDS
            and not self.flat_for
            and self.windows >= _LEARNING_WINDOWS
        )

    def learn(self, signal: Signal, is_due: bool) -> None:
        """Learn from a good window of a flowing line, if one is due or the sensor is new."""
        if not is_due and self.windows >= _LEARNING_WINDOWS:
            return
        self.windows += 1
        share = 1 / min(self.windows, _MEMORY)
        self.readings_per_window += share * (signal.count - self.readings_per_window)
        self.flat_share += share * ((signal.changes == 0) - self.flat_share)
        if signal.count:
            self.change_share += share * (min(signal.changes / signal.count, 1) - self.change_share)
        if signal.gap < self.longest_gap:
            self.longest_gap = max(self.longest_gap * _GAP_DECAY, signal.gap)
