"""How a section runs at its highest usual flow, at which a limit on pressure is judged."""

from typing import NamedTuple

from pipedrift.notation.times import DAY_MS

_WEEKS, _UNUSUAL = 52, 0.1  # the share of the weeks whose peak may be higher
_ALIKE = 0.98  # of the flow


class Peak(NamedTuple):
    """The sample of one week that had the highest flow, and λ at the reference point then."""

    week: int
    flow: float
    inlet_pressure: float
    outlet_pressure: float
    loss: float
    friction: float


def week_of(time: int) -> int:
    return time // (7 * DAY_MS)


def add_peak(peaks: list[Peak], peak: Peak) -> None:
    """In place of the week's last one, if there is one."""
    peaks[:] = [*(each for each in peaks if 0 < peak.week - each.week < _WEEKS), peak]


def usual_peak(peaks: list[Peak]) -> Peak:
    """The latest at about the flow that nine weeks in ten do not pass."""
    flow = sorted((each.flow for each in peaks), reverse=True)[int(_UNUSUAL * len(peaks))]
    return [each for each in peaks if _ALIKE * flow <= each.flow <= flow][-1]
