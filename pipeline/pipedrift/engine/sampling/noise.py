"""How finely one pressure or flow is known: its noise, and the steps in which it is rounded."""

import math

from msgspec import Struct

from pipedrift.engine.sampling.windows import Signal

NOISE_MEMORY = 20  # studies, over which the noise of three readings a window is known to 15 %
_MOST_AT_FIRST = 1.5  # times the tolerance, in a first window, which may itself be a transient
_CLIP, _CLIP_FLOOR = 2.0, 0.1  # of the noise and of the tolerance: a pump change is no noise
_SAME_STEP = 0.001  # relative; wide enough for values that were stored in single precision
_STEP_MEMORY = 128  # studies, after which a coarser rounding can be found
_JITTER_PER_SURPRISE = 0.72  # a trend's deviation over the mean change of trend, for white noise


class Noise(Struct, gc=False):
    """`white` and `jitter` are in Pa or m³/s, and steps in the SI unit of the signal's kind."""

    white: float = 0.0  # of one reading
    jitter: float = 0.0  # of the trend, where a window has too few readings to show `white`
    studies: int = 0
    quantum: float = 0.0  # the step of its rounding, or 0
    least_step: float = math.inf
    last_trend: float = 0.0

    def study(self, signal: Signal, factor: float, tolerance: float, surprise: float) -> None:
        """Take a window of a flowing line. `surprise` is its trend less the one before."""
        if signal.noise >= 0:
            self.white = self._follow(self.white, signal.noise * factor, tolerance)
        elif signal.count == 1 and surprise >= 0:
            self.jitter = self._follow(self.jitter, _JITTER_PER_SURPRISE * surprise, tolerance)

    def note_step(self, step: float) -> None:
        """A signal is rounded to its least step once that has come twice."""
        if step < (1 - _SAME_STEP) * self.least_step:
            self.least_step = step
            if step < (1 - _SAME_STEP) * self.quantum:
                self.quantum = 0.0
        elif step < (1 + _SAME_STEP) * self.least_step:
            self.quantum = self.least_step

    def _follow(self, known: float, seen: float, tolerance: float) -> float:
        self.studies += 1
        if not self.studies % _STEP_MEMORY:
            self.least_step = math.inf
        most = _CLIP * known + _CLIP_FLOOR * tolerance
        if self.studies == 1:
            most = _MOST_AT_FIRST * tolerance
        return known + (min(seen, most) - known) / min(self.studies, NOISE_MEMORY)
