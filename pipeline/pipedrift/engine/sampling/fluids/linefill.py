"""Plug flow: what is measured at the inlet travels down the line with the amount pumped."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from pipedrift.config.pipeline.section import Section
from pipedrift.hydraulics.types import Floats

_PARCELS_PER_FILL = 128  # a front is placed to about 1 % of the line
_FILLS_KEPT = 2  # the line's own, and one that has left and may come back
# Of a fill. Less than the first may enter unmeasured whatever it is. More than the second may
# hide a whole batch, unless the line holds one fluid only.
_NEGLIGIBLE_GAP, _LONG_GAP = 0.02, 0.25
_LEAST_SPEED = 0.05  # of the inlet's flow, in a reach that the branches have all but drained
_CLOCK_TOLERANCE = 0.001  # s


class Route(NamedTuple):
    """The line at each joint and profile point, as a parcel meets it."""

    behind: Floats  # the m³ that enter the line while a parcel travels to there
    spent: Floats  # the share of the friction loss up to there
    elevation: Floats

    @classmethod
    def of(cls, section: Section, inlet_flow: float = 1.0, outlet_flow: float = 1.0) -> Self:
        """With these end flows, which matter only where there are branches."""
        pipe = section.pipe
        joints = pipe.joints
        if pipe.given_beta is not None:
            joints = np.array([0.0, (1 - pipe.given_beta) * pipe.length, pipe.length])
        knots = np.union1d(joints, section.elevations[0])
        middles = (knots[1:] + knots[:-1]) / 2
        reach = np.searchsorted(pipe.joints[1:-1], middles)
        areas = np.array([each.area for each in pipe.layout])[reach]
        speeds = np.ones_like(areas)
        if pipe.has_branches and inlet_flow * outlet_flow > 0:
            taken = pipe.passed_share(middles) * (1 - outlet_flow / inlet_flow)
            speeds = np.maximum(1 - taken, _LEAST_SPEED)
        spent = np.append(0, np.cumsum(np.diff(pipe.loss_share(knots)) * speeds**2))
        return cls(
            np.append(0, np.cumsum(areas * np.diff(knots) / speeds)),
            spent / spent[-1],
            np.interp(knots, *section.elevations),
        )


class LineFill(Struct):
    """Parcels in plug flow. Amounts are m³ of a liquid, or moles of a gas.

    Attributes:
        parcels: A column for each, newest first: its amount, then a row for each property that
            is carried. The oldest has no end.
        assumed: The amount to pump until the first fill, a guess, has left.
        unknown: The amount to pump until what entered unmeasured has left.
    """

    parcels: Floats
    assumed: float
    unknown: float = 0.0
    flow: float = 0.0
    time: int = 0

    @classmethod
    def guess(cls, capacity: float, entering: Sequence[float]) -> Self:
        """A line taken to be full of what enters it now."""
        return cls(np.array([_FILLS_KEPT * capacity, *entering])[:, None], capacity)

    def pump(
        self,
        end: int,
        window: float,
        flow: float,
        capacity: float,
        entering: Sequence[float],
        tolerances: Sequence[float],
    ) -> Floats:
        """Pump one window's amount, and return the parcels' bounds half-way through it.

        A bound is the amount that entered later. Two fluids are the same if no property differs
        by more than its tolerance.
        """
        gap = (end - self.time) / 1000 - window
        if self.time and gap > _CLOCK_TOLERANCE:
            unmeasured = gap * max(abs(self.flow), abs(flow)) / capacity
            compared = self.parcels if unmeasured > _LONG_GAP else self.parcels[:, :1]
            if unmeasured > _NEGLIGIBLE_GAP and _differ(compared, entering, tolerances):
                self.unknown = capacity + gap * flow
            self._move(gap * flow, capacity, entering, tolerances)
        self.flow, self.time = flow, end
        self._move(window * flow, capacity, entering, tolerances)
        bounds = np.empty(self.parcels.shape[1] + 1)
        np.add.accumulate(self.parcels[0], out=bounds[1:])
        bounds[0], enough = 0.0, _FILLS_KEPT * capacity + window * abs(flow)
        if bounds[-2] > enough:
            kept = int(bounds.searchsorted(enough))
            self.parcels, bounds = self.parcels[:, :kept], bounds[: kept + 1]
        bounds -= window * flow / 2
        return bounds

    def _move(
        self, amount: float, capacity: float, entering: Sequence[float], tolerances: Sequence[float]
    ) -> None:
        if amount > 0:
            self._push(amount, capacity, entering)
        elif not amount or self._withdraw(-amount):
            return
        else:
            # All that was measured has come back out. What follows it is known only as it leaves.
            if _differ(self.parcels, entering, tolerances):
                self.unknown = capacity - amount
            self.parcels = self.guess(capacity, entering).parcels
        self.assumed = max(self.assumed - abs(amount), 0.0)
        self.unknown = max(self.unknown - abs(amount), 0.0)

    def _push(self, amount: float, capacity: float, entering: Sequence[float]) -> None:
        parcels, new = self.parcels, np.array([amount, *entering])
        if parcels[0, 0] < capacity / _PARCELS_PER_FILL:
            newest = parcels[:, 0]
            total = newest[0] + amount
            newest += (new - newest) * (amount / total)
            newest[0] = total
        else:
            self.parcels = np.concatenate((new[:, None], parcels), axis=1)

    def _withdraw(self, amount: float) -> bool:
        """Take the newest parcels out through the inlet. False if only the oldest is left."""
        ends = np.cumsum(self.parcels[0, :-1])
        gone = int(ends.searchsorted(amount, side="right"))
        self.parcels = self.parcels[:, gone:].copy()
        if gone == len(ends):
            return False
        self.parcels[0, 0] = ends[gone] - amount
        return True


def parcel_shares(bounds: Floats, behind: Floats, along: Floats) -> Floats:
    """Each parcel's part of what `along` accumulates from the inlet to the outlet."""
    reached = np.interp(bounds, behind, along)
    reached[0], reached[-1] = along[0], along[-1]
    return reached[1:] - reached[:-1]


def at_outlet(bounds: Floats, capacity: float) -> int:
    """The parcel that is leaving."""
    return int(bounds[1:-1].searchsorted(capacity))


def _differ(parcels: Floats, entering: Sequence[float], tolerances: Sequence[float]) -> bool:
    return bool((np.abs(parcels[1:].T - entering) > tolerances).any())
