"""Line pack: the gas that a line stores while its pressure moves, and the flow that this leaves.

The mean pressure that the end pressures would give at rest is reached with a delay: while the line
fills, more flows near the inlet than near the outlet, and the pressure between them sags. The delay
τ is the line's resistance times its capacity, over six. Diffusion along the line answers as
tanh(z) / z with z² = 3sτ, whose Padé form is a sixth at once and the rest lagging by 1.2 τ.
"""

import math
from itertools import accumulate
from typing import NamedTuple

from msgspec import Struct

from pipedrift.hydraulics.pipe import Pipe

_SAG = 1 / 6  # the mean of x(1 - x), the shape of the sag
_LAGGING_SHARE = 5 / 6
_LONGEST_STEP = 3.5  # windows across which the pack's change is still taken as even
# Of the flow. A storage that moves by more between two windows comes of a valve or a compressor,
# which means over a window cannot follow. A daily swing moves it by 1 to 2 % in a quarter hour.
_SHARP_CHANGE, _SHARP_CHANGE_PER_HOUR = 0.04, 0.12
# Against a transient solution, the storage errs by up to this share of what it changes within τ.
_MODEL_ERROR = 0.25
_KINK_ERROR = 2.0  # a step may be split over two windows, whose kinks then show half of it each
_LEAST_ERROR_KEPT = 0.5  # from one window to the next
_SAME_PRESSURE = 1e-9  # relative: two windows' means of the same reading
_GAUSS_NODES = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)


class LinePack(Struct, gc=False):
    """The pack at the last window with new pressures. Flows into it are in Pa/s of mean pressure.

    Attributes:
        resting: The mean pressure of a line at rest between that window's end pressures.
        slope: The rise from inlet to outlet of the straight line that stands for that profile.
        lag: By how much the true mean is below `resting`.
        metered: Inlet minus outlet flow, where two meters show it.
        rate: The flow into the pack between the last two windows, and `change` its change.
        disturbed: That window had a sharp change.
        storage: The flow into the pack in that window; NaN where it is not known.
        error: A bound on what the model cannot follow in `storage`.
        tilt: How much faster the outlet fills than the inlet.
        mass_flow: The mean along the line in kg/s, and `speeding` its rate of change in kg/s².
    """

    time: int = 0
    resting: float = 0.0
    slope: float = 0.0
    lag: float = 0.0
    metered: float = math.nan
    rate: float = math.nan
    change: float = math.nan
    disturbed: bool = False
    storage: float = math.nan
    error: float = 0.0
    tilt: float = 0.0
    mass_flow: float = math.nan
    speeding: float = 0.0

    def repeats_mean(self, end: int, resting: float, span: float) -> bool:
        """Whether this window repeats the pressures of a mean over up to `span` seconds."""
        return end - self.time < span * 1000 and abs(resting / self.resting - 1) < _SAME_PRESSURE

    def follow(
        self,
        end: int,
        longest: float,
        pressures: tuple[float, float],
        delay: float,
        flow: float,
        metered: float,
    ) -> None:
        """Add a window's resting pressure and slope. These come at most `longest` seconds apart.

        `delay` is τ, and `flow` the line's own, above zero and in Pa/s like `metered`.
        """
        (resting, slope), seconds = pressures, (end - self.time) / 1000
        follows = self.time and 0 < seconds < _LONGEST_STEP * longest and not self.disturbed
        self.disturbed = False
        if follows:
            pace = (resting - self.resting) / seconds
            # 1.2 τ d(lag)/dt = τ × pace - lag, solved over the step at a constant pace.
            kept = math.exp(-seconds * _LAGGING_SHARE / delay) if delay else 0.0
            lag = delay * pace + (self.lag - delay * pace) * kept
            rate = pace - (lag - self.lag) / seconds
            change = rate - self.rate
            # The next window may hold the rest of a sharp change.
            self.disturbed = (
                abs(change) > (_SHARP_CHANGE + _SHARP_CHANGE_PER_HOUR * seconds / 3600) * flow
            )
        if follows and not self.disturbed:
            # `rate` belongs between the windows. Extrapolate by half a step, from the meters if
            # there are two. A leak then shows in full from its second window.
            ahead = change if math.isnan(metered) else metered - self.metered
            self.storage = rate + _or_zero(ahead) / 2
            # A kink in the rate is a change within a window. Its error decays with the lag.
            kink = _KINK_ERROR * _or_zero(change - _or_zero(self.change))
            slow = _MODEL_ERROR * _or_zero(change) * delay / seconds
            self.error = max(abs(kink), abs(slow), self.error * max(kept, _LEAST_ERROR_KEPT))
            self.lag, self.rate, self.change = lag, rate, change
            self.tilt = (slope - self.slope) / seconds
        else:
            self.lag, self.rate, self.change = delay * _or_zero(metered), math.nan, math.nan
            self.storage, self.error, self.tilt = math.nan, 0.0, 0.0
        self.time, self.resting, self.slope, self.metered = end, resting, slope, metered


def delay_of(loss: float, flow: float) -> float:
    """τ in s, from the friction loss in Pa and the flow in Pa/s of mean pressure."""
    return _SAG * abs(loss) / flow


def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


class _Node(NamedTuple):
    """One of Gauss's two points in a reach. Shares are of the whole line's loss and volume."""

    reach: int
    within: float  # the share of its reach that lies before it
    passed: float  # F, the share of the branch flow that has left before it
    loss: float
    volume: float
    loss_before: float
    volume_before: float


class PackGeometry:
    """Where a pipe's volume lies, and where its resistance."""

    def __init__(self, pipe: Pipe) -> None:
        self._reaches = list(
            zip(pipe.loss_shares.tolist(), pipe.passed_shares.tolist(), strict=True)
        )
        self._nodes, spent, filled = [], 0.0, 0.0
        for index, (reach, (loss, passed)) in enumerate(
            zip(pipe.layout, self._reaches, strict=True)
        ):
            volume = reach.length * reach.area / pipe.volume
            self._nodes += [
                _Node(
                    index, at, passed, loss / 2, volume / 2, spent + loss * at, filled + volume * at
                )
                for at in _GAUSS_NODES
            ]
            spent, filled = spent + loss, filled + volume
        # Gas that is stored far down the line has passed more of its resistance. These turn such a
        # moment of the pressure into the even slope that has the same effect on the loss.
        self._middle = sum(node.volume * node.loss_before for node in self._nodes)
        self._bow = sum(node.loss * _bow(node.volume_before) for node in self._nodes)

    def resting_pressures(
        self, inlet: float, outlet: float, inlet_flow: float, outlet_flow: float
    ) -> tuple[float, float]:
        """Mean and slope by volume of the absolute pressure, whose square falls with friction."""
        if inlet_flow * outlet_flow <= 0:
            inlet_flow = outlet_flow = 1.0
        taken = inlet_flow - outlet_flow
        losses = [loss * (inlet_flow - passed * taken) ** 2 for loss, passed in self._reaches]
        spent = [0.0, *accumulate(losses)]
        fall, mean, moment = (inlet**2 - outlet**2) / spent[-1], 0.0, 0.0
        for reach, within, _, _, volume, loss_before, _ in self._nodes:
            squared = inlet**2 - fall * (spent[reach] + within * losses[reach])
            part = volume * math.sqrt(max(squared, 0.0))
            mean += part
            moment += part * (loss_before - self._middle)
        return mean, moment / self._bow

    def loss_ratio(
        self, inlet_flow: float, outlet_flow: float, storage: float, tilt: float
    ) -> float:
        """The loss of the filling line over that of a steady one with these flows at its ends.

        The rate of filling is straight along the volume, and `tilt` higher at the outlet.
        """
        taken, filling, steady = inlet_flow - outlet_flow, 0.0, 0.0
        for _, _, passed, loss, _, _, before in self._nodes:
            flow = inlet_flow - passed * taken
            steady += loss * flow * flow
            flow += storage * (passed - before) + tilt * _bow(before)
            filling += loss * flow * flow
        return filling / steady


def _bow(place: float) -> float:
    """The flow that a tilt of 1 adds at this share of the volume."""
    return place * (1 - place) / 2
