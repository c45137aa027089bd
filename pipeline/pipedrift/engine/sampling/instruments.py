"""Whether each sensor can be believed: present, in range and not frozen."""

import math
from typing import Literal

from msgspec import Struct

from pipedrift.engine.sampling.windows import Signal

Fault = Literal["missing", "out_of_range", "frozen"]

ENOUGH_COVERAGE = 0.8
_MEMORY_WINDOWS = 2000
_EXPERIENCE_WINDOWS = 48
_LIVELY_CHANGES = 0.8  # a signal that changes this often is noisy, and cannot be flat by chance
_LIVELY_FLAT_WINDOWS = 0.005
_REPEATS = 8
_MOVES_TO_TRUST = 5


class Instrument(Struct, gc=False):
    """One sensor's habits, learned while the line flows, and its present spell of trouble.

    A flat signal is no fault in itself: a tag may report by exception, be coarsely rounded, or
    sit at a reservoir. It is frozen when it breaks its own habit. Either it has always been
    noisy and now repeats one value, or it has followed every change of flow and misses one.
    """

    windows: int = 0
    readings_per_window: float = 0.0
    change_share: float = 0.0
    flat_share: float = 0.0
    longest_flat: float = 0.0
    moves_followed: int = 0
    ignores_flow: bool = False

    flat_for: float = 0.0
    repeats: float = 0.0
    missed_a_move: bool = False
    fault: Fault | None = None
    faulty_for: float = 0.0
    sound_for: float = 0.0

    @property
    def lively(self) -> bool:
        return (
            self.windows >= _EXPERIENCE_WINDOWS
            and self.change_share > _LIVELY_CHANGES
            and self.flat_share < _LIVELY_FLAT_WINDOWS
        )

    def check(
        self, signal: Signal, window: float, may_rest: bool, flow_moved: bool, patience: float
    ) -> Fault | None:
        """What is wrong with this window's signal, if anything.

        `may_rest` excuses a flat signal, as at standstill. `patience` is how long a signal must
        be flat, in seconds, before a missed change of flow counts against it.
        """
        fault: Fault | None = None
        if signal.coverage < ENOUGH_COVERAGE:
            fault = "missing" if math.isnan(signal.out_of_range) else "out_of_range"
        elif not signal.count and not may_rest and self.lively and self.readings_per_window >= 3:
            # It has never been silent, so its held value says nothing about this window.
            fault = "missing"
            self._learn(signal)
        elif signal.changes:
            self._note_change(signal, may_rest, flow_moved)
        elif not may_rest:
            fault = self._note_flat(signal, window, flow_moved, patience)
        elif self.fault == "frozen":
            return "frozen"
        if fault:
            self.faulty_for, self.sound_for = self.faulty_for + window, 0.0
        else:
            self.faulty_for, self.sound_for = 0.0, self.sound_for + window
        self.fault = fault
        return fault

    @property
    def is_certain(self) -> bool:
        """Whether the present fault rests on enough readings to tell an operator."""
        return self.fault != "frozen" or self.missed_a_move or self.repeats >= _REPEATS

    def _note_change(self, signal: Signal, may_rest: bool, flow_moved: bool) -> None:
        if self.fault != "frozen":
            self.longest_flat = max(self.longest_flat, self.flat_for)
        self.flat_for = self.repeats = 0.0
        self.missed_a_move = False
        self.moves_followed += flow_moved
        if not may_rest:
            self._learn(signal)

    def _note_flat(
        self, signal: Signal, window: float, flow_moved: bool, patience: float
    ) -> Fault | None:
        self.flat_for += window
        self.repeats += signal.count
        # A change of flow shows in the means of two windows, and in the signal in either of them.
        flow_moved &= self.flat_for > window
        if flow_moved and self.moves_followed < _MOVES_TO_TRUST:
            self.ignores_flow = True
        self.missed_a_move |= flow_moved and not self.ignores_flow
        # A tag that reports by exception slows down when it is steady; a frozen one keeps its pace.
        keeps_pace = self.repeats >= self.readings_per_window * self.flat_for / window / 2
        if self.lively and keeps_pace and self.repeats >= 2:
            return "frozen"
        if self.missed_a_move and self.flat_for > max(patience, 2 * self.longest_flat):
            return "frozen"
        self._learn(signal)
        return None

    def _learn(self, signal: Signal) -> None:
        self.windows += 1
        share = 1 / min(self.windows, _MEMORY_WINDOWS)
        self.readings_per_window += share * (signal.count - self.readings_per_window)
        self.flat_share += share * ((signal.changes == 0) - self.flat_share)
        if signal.count:
            self.change_share += share * (signal.changes / signal.count - self.change_share)
