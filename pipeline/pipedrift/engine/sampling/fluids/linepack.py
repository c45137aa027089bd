"""Line pack: the gas that a line stores while its pressure moves, and the flow that this leaves.

The mean pressure that the end pressures would give at rest is reached with a lag: while the line
fills, more flows near the inlet than near the outlet, and the pressure between them sags. To first
order the lag's time constant is the line's resistance times its capacity, over six.
"""

import math
from itertools import accumulate

from msgspec import Struct

from pipedrift.hydraulics.gas import mean_pressure
from pipedrift.hydraulics.pipe import Pipe

_SAG = 1 / 6  # the mean of x(1 - x), the shape of the sag
_LONGEST_STEP = 3.5  # windows across which the pack's change is still taken as even
# Of the flow. A storage that moves by more between two windows comes of a valve or a compressor,
# which means over a window cannot follow. A daily swing moves it by 1 to 2 % in a quarter hour.
_SHARP_CHANGE, _SHARP_CHANGE_PER_HOUR = 0.04, 0.08
_GAUSS_NODES = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)


class LinePack(Struct, gc=False):
    """The last window's pressures, in Pa, and flows into the pack, in Pa/s of mean pressure."""

    time: int = 0
    resting: float = 0.0  # the mean pressure of a line at rest between these end pressures
    lag: float = 0.0  # by how much the true mean is below it
    drop: float = 0.0  # inlet minus outlet
    metered: float = math.nan  # inlet minus outlet flow, where two meters show it
    rate: float = math.nan  # between the last two windows
    disturbed: bool = False
    mass_flow: float = math.nan  # kg/s, the mean along the line; NaN where the storage was unknown

    def follow(
        self,
        end: int,
        window: float,
        resting: float,
        drop: float,
        loss: float,
        flow: float,
        metered: float,
    ) -> tuple[float, float]:
        """This window's storage, and how much faster the outlet fills than the inlet, in Pa/s.

        `flow` is above zero, and in Pa/s like `metered`. The storage is NaN where there is no
        window before this one to go by.
        """
        seconds, delay = (end - self.time) / 1000, _SAG * abs(loss) / flow
        storage, tilt, rate = math.nan, 0.0, math.nan
        lag = 0.0 if math.isnan(metered) else delay * metered
        disturbed, self.disturbed = self.disturbed, False
        if self.time and 0 < seconds < _LONGEST_STEP * window and not disturbed:
            pace = (resting - self.resting) / seconds
            kept = math.exp(-seconds / delay) if delay else 0.0
            lagging = delay * pace + (self.lag - delay * pace) * kept
            found = pace - (lagging - self.lag) / seconds
            sharp = (_SHARP_CHANGE + _SHARP_CHANGE_PER_HOUR * seconds / 3600) * flow
            if abs(found - self.rate) > sharp:
                # The next window may hold the rest of it.
                self.disturbed = True
            else:
                # `found` belongs between the windows: go on for half a step, by the meters if
                # they can tell. A leak then shows in full from its second window.
                change = found - self.rate if math.isnan(metered) else metered - self.metered
                storage = found + (0.0 if math.isnan(change) else change / 2)
                lag, rate, tilt = lagging, found, (self.drop - drop) / seconds
        self.time, self.resting, self.lag, self.drop = end, resting, lag, drop
        self.metered, self.rate = metered, rate
        return storage, tilt


class PackGeometry:
    """Where a pipe's volume lies, and where its resistance."""

    def __init__(self, pipe: Pipe) -> None:
        volumes = [each.length * each.area / pipe.volume for each in pipe.layout]
        passed = [each.passed for each in pipe.layout]
        self._reaches = list(zip(pipe.loss_shares.tolist(), passed, volumes, strict=True))
        self._nodes = [
            (share / len(_GAUSS_NODES), passed, end - volume * node)
            for (share, passed, volume), end in zip(self._reaches, accumulate(volumes), strict=True)
            for node in _GAUSS_NODES
        ]

    def resting_pressure(
        self, inlet: float, outlet: float, inlet_flow: float, outlet_flow: float
    ) -> float:
        """The mean by volume of the absolute pressure, whose square falls with the friction."""
        if len(self._reaches) == 1:
            return float(mean_pressure(inlet, outlet))
        if inlet_flow * outlet_flow <= 0:
            inlet_flow = outlet_flow = 1.0
        taken = inlet_flow - outlet_flow
        weights = [share * (inlet_flow - passed * taken) ** 2 for share, passed, _ in self._reaches]
        fall, total, before = (inlet**2 - outlet**2) / sum(weights), 0.0, inlet
        for spent, (_, _, volume) in zip(accumulate(weights), self._reaches, strict=True):
            after = math.sqrt(max(inlet**2 - fall * spent, 0.0))
            total += volume * float(mean_pressure(before, after))
            before = after
        return total

    def loss_ratio(
        self, inlet_flow: float, outlet_flow: float, storage: float, tilt: float
    ) -> float:
        """The loss of the filling line over that of a steady one with these flows at its ends.

        The rate of filling is straight along the volume, and `tilt` higher at the outlet.
        """
        taken, filling, steady = inlet_flow - outlet_flow, 0.0, 0.0
        for share, passed, behind in self._nodes:
            flow = inlet_flow - passed * taken
            steady += share * flow * flow
            flow += storage * (passed - behind) + tilt / 2 * behind * (1 - behind)
            filling += share * flow * flow
        return filling / steady
