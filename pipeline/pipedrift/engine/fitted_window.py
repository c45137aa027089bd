"""What the first pass hands to the second."""

from msgspec import Struct

from pipedrift.engine.alerting.resistance import Circumstances
from pipedrift.engine.identification.posterior import Belief
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.engine.identification.steps import Step


class FittedWindow(Struct, gc=False):
    """What the first pass knew after a sample.

    Attributes:
        settled: The reference point no longer moves.
        held_baseline: The cycle whose baseline the filter holds.
        after_event: A declared event has passed since the last fitted window.
        slope: d ln λ / d ln Re at the reference point, for the errors that act through Re.
        unshared_sd: Of ln λ, from the instruments' errors that a baseline does not share.
        duty: The running total and count of `History.trend`'s duty.
    """

    time: int
    belief: Belief
    usage: Usage
    reference: Reference
    settled: bool
    held_baseline: int | None
    after_event: bool
    mismatch: float
    quality: tuple[float | None, float | None]
    step: Step | None
    bias: float
    slope: float
    unshared_sd: float
    duty: tuple[float, int]
    circumstances: Circumstances
