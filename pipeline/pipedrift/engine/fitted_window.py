"""What the first pass hands to the second."""

from msgspec import Struct

from pipedrift.engine.identification.posterior import Belief
from pipedrift.engine.identification.premises import Premises
from pipedrift.engine.identification.steps import Step


class Circumstances(Struct, gc=False):
    """What else bears on an estimate's alerts.

    Attributes:
        zero_shift: In Pa, where a step has turned out to be a transmitter's.
        patience: Seconds for which a restless line's own swing lasts, and so any finding must.
        awaits_fall: The last fall may yet come back.
        lowered: The share by which the baseline has just been lowered.
    """

    zero_shift: float
    patience: float
    cycle_start: int = 0
    awaits_fall: bool = False
    lowered: float = 0.0


class FittedWindow(Struct, gc=False):
    """What the first pass knew after a sample.

    Attributes:
        settled: The reference point no longer moves.
        held_baseline: The cycle whose baseline the filter holds.
        after_event: A declared event has passed since the last fitted window.
        duty: The running total and count of `History.trend`'s duty.
    """

    time: int
    samples: int
    rests_on_guess: bool  # of what the line held at the start
    belief: Belief
    premises: Premises
    settled: bool
    held_baseline: int | None
    after_event: bool
    quality: tuple[float | None, float | None]
    step: Step | None
    bias: float
    duty: tuple[float, int]
    circumstances: Circumstances
