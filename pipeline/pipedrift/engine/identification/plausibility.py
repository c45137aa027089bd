"""Readings that no real pipe could give, and the likely cause."""

import math

from pipedrift.config.section import Section
from pipedrift.engine.identification.posterior import Belief, Posterior
from pipedrift.engine.identification.reference import Usage

_SMOOTHEST = 0.85  # of a smooth pipe's λ; honed pipes come to 0.9
_HIGHEST_FRICTION, _HIGHEST_K = 0.25, 4.0
_WORST_MISFIT, _ENOUGH_SPREAD = 25.0, 0.08
_WORST_MISMATCH = 0.15
_WORST_OFFSET = 10.0  # prior deviations


def problem(
    section: Section, usage: Usage, belief: Belief, found: Posterior, mismatch: float, shift: float
) -> str | None:
    """`mismatch` is the meters' usual one, and `shift` a change of zero already reported."""
    friction, margin = found.friction_factor, 3 * found.friction_sd
    if abs(mismatch) > _WORST_MISMATCH:
        return (
            f"The flow meters differ by {abs(mismatch):.0%} on a section without branches. "
            "Check their units and tags, or list the branches."
        )
    if usage.loss < -3 * belief.offset_sd and friction - margin < _SMOOTHEST * found.smooth:
        return _negative_loss(section, usage)
    varied = math.sqrt(usage.log_reynolds_variance) > _ENOUGH_SPREAD
    offset = found.offset - shift
    too_far = abs(offset) > _WORST_OFFSET * belief.offset_sd + 3 * found.offset_sd
    if friction + margin < _SMOOTHEST * found.smooth:
        if varied and abs(found.offset) > abs(usage.loss) / 2:
            return _ignores_flow(usage)
        return (
            f"The loss is {max(friction, 0) / found.smooth:.0%} of what a perfectly smooth pipe "
            "would lose. Check the units of pressure and flow, the elevations, and whether the "
            "diameter is too small."
        )
    if varied and found.misfit > _WORST_MISFIT and abs(found.free_slope) > 0.5:
        return _ignores_flow(usage)
    if too_far:
        head = offset / (usage.density * section.gravity)
        return (
            f"The loss holds {offset / 1000:.3g} kPa ({head:.3g} m of head) that does not depend "
            "on the flow. Check the elevations, the transmitters' zeros, and whether one pressure "
            "is absolute and the other gauge."
        )
    if friction - margin > _HIGHEST_FRICTION or (section.k is None and found.k_low > _HIGHEST_K):
        return (
            f"The friction factor of {friction:.3g} is beyond any roughness or deposit. Check the "
            "units of pressure and flow, whether the diameter is too large, and whether a valve "
            "throttles between the transmitters."
        )
    return None


def _ignores_flow(usage: Usage) -> str:
    return (
        f"The loss of about {usage.loss / 1000:.3g} kPa does not follow the square of the flow. "
        "Check that the pressure tags belong to this section, their zeros, the elevations, and "
        "that no pump or control valve lies between them."
    )


def _negative_loss(section: Section, usage: Usage) -> str:
    static = usage.density * section.gravity * section.pipe.rise
    causes = []
    if -usage.loss - 2 * static > 0:
        causes.append("the pressure tags are swapped")
    if usage.loss + 2 * static > 0:
        causes.append("the elevations are swapped")
    causes.append("a pressure has the wrong unit")
    return (
        f"The friction loss is negative, {usage.loss / 1000:.3g} kPa. "
        f"Likely {', or '.join(causes)}, or an elevation is wrong."
    )
