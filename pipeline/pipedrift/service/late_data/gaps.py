"""Holes in a tag's readings that a gateway may still backfill.

The engine itself waits for a silent tag. But many gateways come back with live readings first,
and send their backlog afterwards. The windows of that gap wait for as long again as it lasted,
and longer while it is being filled.

A healthy tag that reports by exception leaves holes too. So each tag has a tolerance, below which
a silence is no gap. It starts at the lateness, and grows with the gaps that are never filled.
"""

import numpy as np
from numpy.typing import NDArray

from pipedrift.engine.sampling.buffer import NEVER, TIME_BITS, TIME_MASK
from pipedrift.engine.sampling.channels import Channels, Integers
from pipedrift.notation.times import DAY_MS
from pipedrift.service.checkpointing.checkpoints import SavedGaps

_LEAST_TOLERANCE_MS = 1000
# A tolerance grows to this many times an unfilled gap, but by no more than this factor for each
# gap, so that one outage does not raise it far.
_GROWTH = 2.0
_HALF_LIFE_MS = DAY_MS  # a line's rhythm is daily, so its longest silences come about that often
_MOST_SAVED = 100  # for each tag: the oldest, which block the later ones anyway


class Gaps:
    """For the channels of one shard. `lateness` is by section; all times are event times in ms."""

    def __init__(self, channels: Channels, lateness: Integers, longest_wait: int) -> None:
        self._channels, self._longest_wait = channels, longest_wait
        self._lateness = lateness[channels.section]
        self._least = np.maximum(self._lateness, _LEAST_TOLERANCE_MS).astype(float)
        self._tolerance = self._least.copy()
        self._newest: Integers = np.full(len(channels), NEVER)
        # Sorted rows of start, end and deadline. The first two are `channel << TIME_BITS | time`.
        self._gaps: Integers = np.empty((0, 3), np.int64)

    @property
    def newest(self) -> Integers:
        """Each section's newest reading."""
        return np.maximum.reduceat(self._newest, self._channels.first)

    @property
    def newest_by_channel(self) -> Integers:
        return self._newest

    @property
    def passed(self) -> Integers:
        """For each section, the time that all of its tags have reached."""
        return np.minimum.reduceat(self._newest, self._channels.first)

    def add(self, channel: Integers, time: Integers) -> None:
        """Take readings, in any order."""
        if not len(time):
            return
        before, old = self._newest.copy(), self._gaps
        np.maximum.at(self._newest, channel, time)
        seen = np.flatnonzero(before != NEVER)
        known = seen << TIME_BITS | before[seen]
        keys = np.sort(np.concatenate((channel << TIME_BITS | time, known, old[:, :2].ravel())))
        steps = np.diff(keys)
        at = np.flatnonzero(steps * _GROWTH > self._tolerance.min())
        start, end = keys[at], keys[at + 1]
        owner = start >> TIME_BITS
        # The earlier gap that each hole may be a remainder of.
        parent = np.vstack((old, np.full(3, NEVER)))[old[:, 0].searchsorted(start, "right") - 1]
        inside = end <= parent[:, 1]
        silent = (owner == end >> TIME_BITS) & (inside | (start & TIME_MASK >= before[owner]))
        self._decay_tolerance(
            before, owner[silent & (steps[at] * _GROWTH > self._tolerance[owner])]
        )

        wait = steps[at] + self._lateness[owner]
        was_filled = (start != parent[:, 0]) | (end != parent[:, 1])
        renewed = np.maximum(parent[:, 2], np.where(was_filled, self._newest[owner] + wait, 0))
        deadline = np.where(inside, renewed, (end & TIME_MASK) + wait)
        is_gap = silent & (steps[at] > self._tolerance[owner])
        self._gaps = np.column_stack((start, end, deadline))[is_gap]

    def blocked_from(self, now: Integers) -> Integers:
        """Where each section's oldest gap begins, once those too old at `now` are given up."""
        start, end, deadline = self._gaps.T
        owner = start >> TIME_BITS
        present = now[self._channels.section[owner]]
        limit = (end & TIME_MASK) + self._lateness[owner] + self._longest_wait
        if (over := present >= np.minimum(deadline, limit)).any():
            self._widen_tolerance(owner[over], (end - start)[over])
            self._gaps = self._gaps[~over & (end - start > self._tolerance[owner])]
        oldest = now - self._lateness[self._channels.first] - self._longest_wait
        return np.maximum(self._by_section(self._first_gaps()), oldest)

    def missing_since(self, now: Integers) -> Integers:
        """Where each section's oldest gap or overdue silence begins; TIME_MASK without either."""
        silence = np.where(self._is_overdue(now) & (self._newest != NEVER), self._newest, TIME_MASK)
        return self._by_section(np.minimum(self._first_gaps(), silence))

    def missing_between(self, since: Integers, now: Integers) -> NDArray[np.bool_]:
        """For each channel, whether it lacks readings somewhere in its section's span."""
        missing, (start, end, _) = self._is_overdue(now), self._gaps.T
        section = self._channels.section[owner := start >> TIME_BITS]
        within = (start & TIME_MASK < now[section]) & (end & TIME_MASK > since[section])
        missing[owner[within]] = True
        return missing

    def save(self, section: int) -> dict[str, SavedGaps]:
        """By role."""
        saved = {}
        for channel in map(int, self._channels.of_section(section)):
            gaps = []
            if len(self._gaps):
                bounds = (channel << TIME_BITS, channel + 1 << TIME_BITS)
                own = self._gaps[slice(*self._gaps[:, 0].searchsorted(bounds))][:_MOST_SAVED]
                gaps = list(map(tuple, (own & TIME_MASK).tolist()))
            saved[self._channels.role[channel]] = SavedGaps(
                int(self._newest[channel]), float(self._tolerance[channel]), gaps
            )
        return saved

    def load(self, section: int, saved: dict[str, SavedGaps]) -> None:
        """Before any reading, and in the order of the sections."""
        for channel in map(int, self._channels.of_section(section)):
            if own := saved.get(self._channels.role[channel]):
                self._newest[channel] = own.newest
                self._tolerance[channel] = max(own.tolerance, self._least[channel])
                if own.gaps:
                    keys = np.array(own.gaps) | np.array([1, 1, 0]) * (channel << TIME_BITS)
                    self._gaps = np.vstack((self._gaps, keys))

    def _is_overdue(self, now: Integers) -> NDArray[np.bool_]:
        return now[self._channels.section] - self._newest > self._tolerance

    def _first_gaps(self) -> Integers:
        first, start = np.full(len(self._channels), TIME_MASK), self._gaps[:, 0]
        np.minimum.at(first, start >> TIME_BITS, start & TIME_MASK)
        return first

    def _by_section(self, times: Integers) -> Integers:
        return np.minimum.reduceat(times, self._channels.first)

    def _widen_tolerance(self, owner: Integers, lengths: Integers) -> None:
        longest = np.zeros(len(self._channels))
        np.maximum.at(longest, owner, lengths)
        # Capped where the doubling has passed any time that there is.
        count = np.minimum(np.bincount(owner, minlength=len(longest)), TIME_BITS)
        grown = np.minimum(self._tolerance * _GROWTH**count, _GROWTH * longest)
        np.maximum(self._tolerance, grown, out=self._tolerance)

    def _decay_tolerance(self, before: Integers, still_needed: Integers) -> None:
        elapsed = np.where(before == NEVER, 0, self._newest - before)
        elapsed[still_needed] = 0
        self._tolerance = np.maximum(self._tolerance / 2 ** (elapsed / _HALF_LIFE_MS), self._least)
