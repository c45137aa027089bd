"""A drag reducer's effect, as terms whose weights the filter learns.

Drag reduction saturates with the dose c, much as c / (c + half). Undosed over dosed λ is then
1 plus another such hyperbola, and four of fixed halves come within 0.1 % of any one between them.
"""

from typing import NamedTuple

import numpy as np

from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.hydraulics.types import Floats

_HALVES = np.array([2e-6, 8e-6, 30e-6, 120e-6])[:, None]  # doses in use run from 1 to 100 ppm
# Until the dose has varied: a fifth less drag at 10 ppm, and anything from none to a half.
# The last term lets the effect grow with ln Re.
PRIOR = (0.05, 0.2, 0.3, 0.3, 0.0)
PRIOR_SD = (0.2, 0.3, 0.5, 1.0, 0.2)
# Over one day. Deliveries differ, so the effect may move by 1 % in a year.
DRIFT_SD = (0.0, 0.0005, 0.0, 0.0, 0.0)
_LEAST_GAIN = 0.5  # keeps the sign of λ while the weights are still wild
# A front's place is known to about a tenth of the line, so λ to a tenth of its spread there.
_FRONT_SD = 0.1
_MOVED = 0.01  # of a saturation: about 0.4 ppm at 10, and far above a dosing pump's noise


class Effect(NamedTuple):
    """Undosed λ is `gain` times the measured one, and `gain` is 1 + `terms` · weights."""

    terms: Floats
    gain: float
    variance: float  # of ln λ, while a change of dose is on its way down the line


def effect(point: OperatingPoint, x: float, weights: Floats) -> Effect:
    """By the weights learned so far, where x is ln Re as the curve measures it."""
    shares, doses = point.dose_profile or (np.ones(1), np.array([point.dose]))
    doses = np.maximum(doses, 0.0)
    saturation = doses / (doses + _HALVES)
    terms = np.vstack((saturation, saturation[1] * x))
    # Each stretch counts by the loss that it has with its dose.
    losses = shares / np.maximum(1 + weights.dot(terms), _LEAST_GAIN)
    mean = terms.dot(losses) / losses.sum()
    unevenness = shares.dot(saturation[1] ** 2) - shares.dot(saturation[1]) ** 2
    return Effect(
        mean, max(1 + mean.dot(weights).item(), _LEAST_GAIN), _FRONT_SD**2 * abs(unevenness).item()
    )


def has_moved(held: list[float], terms: Floats) -> bool:
    """Whether these terms are of another dose than those held."""
    return bool(np.abs(terms[:-1] - held[:-1]).max() > _MOVED)


def terms_at(held: list[float], x: float) -> Floats:
    """The terms of a held dose, at another ln Re."""
    return np.array([*held[:-1], held[1] * x])
