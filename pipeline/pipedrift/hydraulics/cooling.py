"""The temperature along a line that exchanges heat with the ground. Temperatures are in K.

The excess over the ground's temperature decays exponentially with the time spent in the line
(Shukhov's law). The outlet's thermometer gives the rate, so no coefficient has to be known.
"""

import math

from pipedrift.hydraulics.types import Values

# A thermometer cannot tell a smaller share of the excess from none.
_LEAST_KEPT = 0.01


def temperature(
    progress: Values, entered: Values, leaving_entered: float, outlet: float, ground: float | None
) -> Values:
    """The temperature of a parcel in the line.

    Args:
        progress: Its time in the line, over that of the parcel that is leaving.
        entered: Its temperature at entry. `leaving_entered` is that of the leaving parcel.
        outlet: The leaving parcel's temperature now.

    What the exchange does not explain, such as heating by friction, is spread evenly along the
    line. So is the whole change where `ground` is None.
    """
    if ground is None:
        return entered + (outlet - leaving_entered) * progress
    kept, rest = _exchange(leaving_entered - ground, outlet - ground)
    return ground + (entered - ground) * kept**progress + rest * progress


def steady_temperature(place: Values, inlet: float, outlet: float, ground: float | None) -> Values:
    """At this share of the line's volume from the inlet, whichever way it flows.

    >>> round(steady_temperature(0.5, 320.0, 290.0, 280.0), 9)
    300.0
    """
    if ground is not None and abs(outlet - ground) > abs(inlet - ground):
        place, inlet, outlet = 1 - place, outlet, inlet
    return temperature(place, inlet, inlet, outlet, ground)


def mean_temperature(inlet: float, outlet: float | None, ground: float | None) -> float:
    """The mean of `steady_temperature`; the inlet's alone where the outlet's is not measured."""
    if outlet is None:
        return inlet
    if ground is None:
        return (inlet + outlet) / 2
    far, near = inlet - ground, outlet - ground
    if abs(near) > abs(far):
        far, near = near, far
    kept, rest = _exchange(far, near)
    return ground + far * ((kept - 1) / math.log(kept) if kept < 1 else 1.0) + rest / 2


def _exchange(entering: float, leaving: float) -> tuple[float, float]:
    """The share of the excess that is kept to the outlet, and the kelvins left unexplained."""
    kept = min(max(leaving / entering, _LEAST_KEPT), 1.0) if entering else 1.0
    return kept, leaving - entering * kept
