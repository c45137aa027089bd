"""A drag reducer's effect, as terms whose weights are fitted.

Drag reduction saturates with the dose c, much as c / (c + half). Four such hyperbolas of fixed
halves come within 0.1 % of any one between them.
"""

import numpy as np

from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.hydraulics.types import Floats

_HALVES = np.array([2e-6, 8e-6, 30e-6, 120e-6])[:, None]  # doses in use run from 1 to 100 ppm
# Until the dose has varied: a fifth less drag at 10 ppm, and anything from none to a half.
# The last term lets the effect grow with ln Re.
PRIOR = (0.05, 0.2, 0.3, 0.3, 0.0)
PRIOR_SD = (0.2, 0.3, 0.5, 1.0, 0.2)
# A front's place is known to about a tenth of the line, so λ to a tenth of its spread there.
_FRONT_SD = 0.1
_MOVED = 0.01  # of a saturation: about 0.4 ppm at 10, and far above a dosing pump's noise


def saturations(point: OperatingPoint) -> tuple[Floats, float]:
    """The four terms' means over the line, and the variance of ln λ while a front is in it."""
    shares, doses = point.dose_profile or (np.ones(1), np.array([point.dose]))
    doses = np.maximum(doses, 0.0)
    terms = doses / (doses + _HALVES)
    mean = terms @ shares
    return mean, _FRONT_SD**2 * abs(float(terms[1] ** 2 @ shares - mean[1] ** 2))


def has_moved(last: list[float], terms: Floats) -> bool:
    """Whether these terms are of another dose. Only that tells of its effect; noise must not."""
    return not last or bool(np.abs(terms - last).max() > _MOVED)
