"""How finely one pressure or flow is known: its noise, and the steps in which it is rounded."""

import math

from msgspec import Struct

from pipedrift.engine.sampling.windows import Signal

NOISE_MEMORY = 20  # updates; with three readings a window, they give the noise to 15 %
_MOST_AT_FIRST = 1.5  # times the tolerance: the first window may itself be a transient
# Clip an update at twice the noise plus a tenth of the tolerance, so a pump change adds little.
_CLIP, _CLIP_FLOOR = 2.0, 0.1
_SAME_STEP = 0.001  # relative; wide enough for values that were stored in single precision
_STEP_MEMORY = 128  # updates, after which a coarser rounding can be found
_JITTER_PER_CHANGE = 0.72  # for white noise, a trend's standard deviation over its mean change


class SensorNoise(Struct, gc=False):
    """`white` and `jitter` are in Pa or m³/s, and steps in the SI unit of the signal's kind."""

    white: float = 0.0  # standard deviation of one reading
    jitter: float = 0.0  # that of the trend, where a window has too few readings for `white`
    studies: int = 0  # updates so far
    quantum: float = 0.0  # the step of its rounding, or 0
    least_step: float = math.inf
    last_trend: float = 0.0

    def learn(self, signal: Signal, factor: float, tolerance: float, trend_change: float) -> None:
        """Add a window of a flowing line. `trend_change` is from the window before, unsigned."""
        if signal.noise >= 0:
            self.white = self._averaged(self.white, signal.noise * factor, tolerance)
        elif signal.count == 1 and trend_change >= 0:
            self.jitter = self._averaged(self.jitter, _JITTER_PER_CHANGE * trend_change, tolerance)

    def note_step(self, step: float) -> None:
        """The least step is taken for the signal's resolution once it has occurred twice."""
        if step < (1 - _SAME_STEP) * self.least_step:
            self.least_step = step
            if step < (1 - _SAME_STEP) * self.quantum:
                self.quantum = 0.0
        elif step < (1 + _SAME_STEP) * self.least_step:
            self.quantum = self.least_step

    def _averaged(self, known: float, seen: float, tolerance: float) -> float:
        self.studies += 1
        if not self.studies % _STEP_MEMORY:
            self.least_step = math.inf
        most = _CLIP * known + _CLIP_FLOOR * tolerance
        if self.studies == 1:
            most = _MOST_AT_FIRST * tolerance
        return known + (min(seen, most) - known) / min(self.studies, NOISE_MEMORY)
