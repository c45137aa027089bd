"""Tell a transmitter's shifted zero from a change of resistance.

At one flow the two look alike. They part when the flow changes or the line stands still.
"""

import math

from msgspec import Struct

from pipedrift.engine.identification.curve import LEVEL, OFFSET, CurveFilter
from pipedrift.notation.times import DAY_MS

_OPEN_MS = 30 * DAY_MS  # most lines change their flow or stop within that time
# The zero is to blame once it has surely moved, and by most of the step.
_SURE_DEVIATIONS, _MOST_OF_STEP = 4.0, 0.6


class ZeroWatch(Struct, gc=False):
    """The last step, in Pa, and the offset before it. `shift` is 0 until the zero is to blame."""

    step: float = 0.0
    loss_per_friction: float = 1.0
    time: int = 0
    offset: float = 0.0
    variance: float = 0.0
    shift: float = 0.0

    def is_open(self, time: int) -> bool:
        return bool(self.step) and (bool(self.shift) or time - self.time < _OPEN_MS)

    def explains(self, time: int, offset: float) -> bool:
        """Whether a standstill's offset has moved by the open step, give or take a half."""
        return self.is_open(time) and abs((offset - self.offset) / self.step - 1) < 0.5

    def note_step(
        self, curve: CurveFilter, time: int, step: float, loss_per_friction: float
    ) -> None:
        """Both arguments are negative in reversed flow, for a rise.

        A first fall is most likely a cleaning, which leaves the offset as it was.
        """
        repeated = self.is_open(time)
        if not repeated or (not self.shift and abs(step) > 2 * abs(self.step)):
            self.step, self.loss_per_friction, self.time = step, loss_per_friction, time
            self.offset = float(curve.mean[OFFSET])
            self.variance = float(curve.covariance[OFFSET, OFFSET])
        if step * loss_per_friction > 0 or repeated:
            self.doubt(curve, step)

    def doubt(self, curve: CurveFilter, pascals: float) -> None:
        """Let offset and level trade against each other, keeping the loss at the step's flow."""
        size = math.hypot(self.step, pascals)
        curve.loosen_along({OFFSET: size, LEVEL: -size / self.loss_per_friction})

    def review(self, curve: CurveFilter, time: int) -> None:
        if not self.is_open(time):
            return
        moved = float(curve.mean[OFFSET]) - self.offset
        deviation = math.sqrt(abs(curve.covariance[OFFSET, OFFSET]) + self.variance)
        if abs(moved) > _SURE_DEVIATIONS * deviation and moved / self.step > _MOST_OF_STEP:
            self.shift = moved
        elif self.shift and abs(moved) + 2 * deviation < abs(self.shift) / 2:
            self.shift = self.step = 0.0
