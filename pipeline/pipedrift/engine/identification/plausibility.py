"""Readings that no real pipe could give, and the likely cause."""

import math
from typing import NamedTuple

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.posterior import LEVEL_DEPARTURE, Posterior
from pipedrift.engine.identification.reference import Usage

SMOOTHEST = 0.85  # of a smooth pipe's λ; honed pipes come to 0.9
# Three times the roughest wall of Moody's chart, and a bore narrowed by a quarter.
_HIGHEST_FRICTION, _HIGHEST_K = 0.25, 4.0
_SURE = 3.0  # standard deviations
# A loss that ignores the flow: five deviations from every shape, twice as steep as Blasius, and
# seen over enough of ln Re for that to be no accident of the offset.
_WORST_MISFIT, _STEEPEST, ENOUGH_SPREAD = 25.0, 0.5, 0.08
_WORST_MISMATCH = 0.15  # worn meters differ by a few per cent; m³/h and Mgal/d, or t/h, by more
_USUAL_MISMATCH = 0.03  # of two sound meters
# At one flow and loss, λ over a smooth pipe's goes with the bore to this power.
_TURBULENT_BORE_POWER, _LAMINAR_BORE_POWER = 4.8, 4.0
WORST_OFFSET = 10.0  # prior deviations
MOST_OF_LOSS = 0.75  # a constant that large leaves little to the wall, even if it may be a zero


class Problem(NamedTuple):
    """Why K, roughness and deposit cannot be told.

    Attributes:
        gives_friction: The loss grows with the flow, so λ and its change can be.
        may_be_fouling: A main can foul this far, although no wall is so rough, or its meters
            can drift this far. So it does not condemn a line that has been plausible.
    """

    reason: str
    gives_friction: bool = False
    may_be_fouling: bool = False


def problem(
    section: Section, usage: Usage, found: Posterior, offset_sd: float, mismatch: float
) -> Problem | None:
    """`offset_sd` is the offset's prior deviation, and `mismatch` the meters' usual one."""
    friction, margin = found.friction_factor, _SURE * found.friction_sd
    if abs(mismatch) > _WORST_MISMATCH:
        return Problem(
            f"The flow meters differ by {abs(mismatch):.0%} on a section without "
            f"{'unmetered ' * bool(section.offtakes)}branches. "
            "Check their units and tags, or list the branches."
        )
    smoothest = SMOOTHEST * found.smooth
    if usage.loss < -_SURE * offset_sd and friction - margin < smoothest:
        return Problem(_negative_loss(section, usage))
    varied = usage.log_reynolds_variance > ENOUGH_SPREAD**2
    branches = _unlisted_branches(section, mismatch)
    if friction + margin < smoothest:
        if varied and abs(found.offset) > abs(usage.loss) / 2:
            return Problem(_ignores_flow(usage, found, branches))
        return Problem(_too_smooth(section, found) + branches, gives_friction=True)
    if varied and found.misfit > _WORST_MISFIT and abs(found.free_slope) > _STEEPEST:
        return Problem(_ignores_flow(usage, found, branches), gives_friction=found.free_slope > -1)
    offset = found.offset
    if abs(offset) > WORST_OFFSET * offset_sd + _SURE * found.offset_sd:
        head = offset / (usage.density * section.gravity)
        return Problem(
            f"The loss holds {offset / 1000:.3g} kPa ({head:.3g} m of head) that does not depend "
            "on the flow. Check the elevations, the transmitters' zeros, and whether one pressure "
            f"is absolute and the other gauge.{branches}",
            gives_friction=True,
        )
    doubt = math.hypot(accuracy.level_sd(section, usage, mismatch), LEVEL_DEPARTURE)
    if friction + margin < found.smooth * math.exp(-_SURE * doubt):
        return Problem(_too_smooth(section, found) + branches, True, may_be_fouling=True)
    if found.is_laminar:
        beyond = friction - margin > _HIGHEST_K * found.smooth
    else:
        beyond = friction > _HIGHEST_FRICTION or (
            section.k is None and (found.k.low or 0) > _HIGHEST_K
        )
    if beyond:
        return Problem(
            f"The friction factor of {friction:.3g} is beyond any roughness or even deposit. "
            "Unless the line is that badly fouled, check the units of pressure and flow, whether "
            "the diameter is too large, and whether a valve throttles between the transmitters.",
            gives_friction=True,
            may_be_fouling=True,
        )
    return None


def lost_in_offset(section: Section) -> str:
    """Why a loss that is there gives no λ, and the key that would help."""
    reason = "The loss is too small to tell from the transmitters' offset."
    gauges = section.sensors.loss_gauges
    unrated = [
        (role, each)
        for role, each in section.sensors.given()
        if each in gauges and not each.accuracy
    ]
    for role, each in unrated:
        if each.value:
            return (
                f"{reason} The constant {role} counts as a guess; if you know it better, give "
                f'sensors.{role}.accuracy, as in accuracy = "0.01 m".'
            )
    keys = " and ".join(f"sensors.{role}.accuracy" for role, _ in unrated)
    return reason + f" For better ones than usual, give {keys}." * bool(keys)


def _unlisted_branches(section: Section, mismatch: float) -> str:
    """A sentence on them, unless two meters that agree rule them out."""
    if section.has_unmetered_branches:
        return ""
    if abs(mismatch) > _USUAL_MISMATCH:
        return (
            f" The flow meters differ by {abs(mismatch):.0%}, so the likely cause is offtakes or "
            "inflows that are not listed in branches."
        )
    if section.sensors.inlet_flow and section.sensors.outlet_flow:
        return ""
    return (
        " With one flow meter, a likely cause is offtakes or inflows that are not listed in "
        "branches."
    )


def _too_smooth(section: Section, found: Posterior) -> str:
    share = max(found.friction_factor, 0) / found.smooth
    text = (
        f"The loss is {share:.0%} of what a perfectly smooth pipe would lose, and no pipe is "
        "smoother. Check the units of pressure and flow, the elevations, and whether the diameter "
        "is too small"
    )
    if not share:
        return f"{text}."
    bore = section.diameter / share ** (
        1 / (_LAMINAR_BORE_POWER if found.is_laminar else _TURBULENT_BORE_POWER)
    )
    fitting = section.thickness_unit.text(bore)
    return f"{text}: a smooth bore of {fitting} would fit, or a rough one that is wider."


def _ignores_flow(usage: Usage, found: Posterior, branches: str) -> str:
    if branches and found.free_slope > -1 and abs(found.offset) < MOST_OF_LOSS * abs(usage.loss):
        return (
            "The loss grows with the metered flow, but not as in a pipe that carries that flow "
            f"throughout.{branches} Otherwise check the zeros and the elevations, and that no pump "
            "or control valve lies between the transmitters."
        )
    return (
        f"The loss of about {usage.loss / 1000:.3g} kPa does not follow the square of the flow. "
        "Check that the pressure tags belong to this section, their zeros, the elevations, and "
        f"that no pump or control valve lies between them.{branches}"
    )


def _negative_loss(section: Section, usage: Usage) -> str:
    static = usage.density * section.gravity * section.pipe.rise
    causes = []
    if -usage.loss - 2 * static > 0:
        is_one = section.sensors.differential_pressure
        causes.append("the differential is reversed" if is_one else "the pressure tags are swapped")
    if usage.loss + 2 * static > 0:
        causes.append("the elevations are swapped")
    causes.append("a pressure has the wrong unit")
    return (
        f"The friction loss is negative, {usage.loss / 1000:.3g} kPa. "
        f"Likely {', or '.join(causes)}, or an elevation is wrong."
    )
