"""What an estimate rests on besides the filter. It changes slowly, and is renewed now and then."""

import copy
import math

from msgspec import Struct

from pipedrift.config.section import Section
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.curve import BASELINE, wall_slope
from pipedrift.engine.identification.follower import Follower
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.engine.identification.viewpoint import Viewpoint
from pipedrift.engine.sampling.steadiness import Judgement

# Renewed once the samples have grown by this share, and after so many at the latest. Running
# means cannot have moved far in between, and renewing costs as much as the rest of an estimate.
_GROWTH, _MOST_SAMPLES = 1 / 16, 32
_REPEATABILITY = 0.00075  # of a flow, as a deviation: good meters are rated 0.1 to 0.2 %


class Premises(Struct, frozen=True, gc=False):
    """All as it was at the last renewal.

    Attributes:
        mismatch: The meters' usual relative difference.
        slope: d ln λ / d ln Re at the reference point, for the errors that act through Re.
        unshared_sd: Of ln λ, from the instruments' errors that a baseline does not share.
    """

    usage: Usage
    reference: Reference
    mismatch: float
    slope: float
    unshared_sd: float
    viewpoint: Viewpoint

    @classmethod
    def of(
        cls,
        section: Section,
        follower: Follower,
        reference: Reference | None,
        mismatch: float,
        judged: Judgement,
    ) -> "Premises":
        """Without a `reference`, that of the usage so far is taken."""
        usage = copy.copy(follower.usage)
        reference = reference or usage.reference(section)
        # A rise that the season feigns must not make the wall look rough, and so indifferent to it.
        baseline, now = follower.curve.mean.item(BASELINE), follower.curve.scale
        slope = wall_slope(
            section.pipe, reference.reynolds, baseline if now / 2 < baseline < now else now
        )
        unshared = _unshared_sd(judged)
        viewpoint = Viewpoint.of(
            section,
            follower.curve,
            usage,
            reference,
            math.hypot(follower.offset_sd, follower.scatter.swing * follower.usual_loss),
            math.hypot(accuracy.level_sd(section, usage, mismatch, slope), unshared),
            follower.feigned_offset(judged.archive_error),
        )
        return cls(usage, reference, mismatch, slope, unshared, viewpoint)

    def hold(self, usage: Usage, reference: Reference | None, judged: Judgement) -> bool:
        """Whether they still do, now that the section has this usage and reference point."""
        then = self.usage
        return (
            0 < usage.count - then.count < min(_GROWTH * then.count, _MOST_SAMPLES)
            and (reference is None or reference == self.reference)
            and usage.reynolds_min == then.reynolds_min
            and usage.reynolds_max == then.reynolds_max
            and abs(_unshared_sd(judged) - self.unshared_sd) < _REPEATABILITY
        )


def _unshared_sd(judged: Judgement) -> float:
    """λ goes with the square of the flow."""
    return 2 * math.hypot(judged.gain_error, _REPEATABILITY)
