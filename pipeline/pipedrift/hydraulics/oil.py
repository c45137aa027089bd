"""Viscosity of an oil against temperature."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pipedrift.hydraulics.types import Floats, Values

# K. Straight lines between these steps follow the steepest crude to 0.02 % of its viscosity.
_TABLE_FROM, _TABLE_TO, _TABLE_STEP = 200.0, 700.0, 0.5
_MOST_LOG_LOG = 4.0  # 1e23 cSt; keeps an extrapolation into the cold finite


def viscosity(
    temperature: Values, temperatures: Sequence[float], viscosities: Sequence[float]
) -> Floats:
    """Kinematic viscosity in m²/s by ASTM D341, through two or more points in rising K.

    log log Z is straight in log T between neighbouring points, and beyond the outer ones. The
    numbers are the standard's, for Z from cSt and back. It holds for Newtonian petroleum liquids,
    so below the wax point only between measured points.

    >>> round(1e6 * float(viscosity(303.15, [293.15, 323.15], [20e-6, 7e-6])), 1)
    13.4
    """
    x, known_x = np.log(temperature), np.log(temperatures)
    cst = np.asarray(viscosities) * 1e6
    known_y = np.log(np.log(cst + 0.7 + np.exp(-1.47 - 1.84 * cst - 0.51 * cst**2)))
    left = np.clip(np.searchsorted(known_x, x) - 1, 0, len(known_x) - 2)
    slope = np.diff(known_y)[left] / np.diff(known_x)[left]
    z = np.exp(np.exp(np.minimum(known_y[left] + slope * (x - known_x[left]), _MOST_LOG_LOG))) - 0.7
    return 1e-6 * (z - np.exp(-0.7487 - 3.295 * z + 0.6119 * z**2 - 0.3193 * z**3))


class ViscosityTable(NamedTuple):
    """`viscosity` of one oil, tabulated for speed from 200 to 700 K. Made by `tabulated`.

    >>> oil = tabulated(((293.15, 20e-6), (323.15, 7e-6)))
    >>> round(1e6 * float(oil.viscosity(293.15)), 1), round(oil.temperature(7e-6), 2)
    (20.0, 323.15)
    """

    temperatures: Floats
    viscosities: Floats
    fluidities: Floats  # 1 / viscosity, which rises as interpolation needs

    def viscosity(self, temperature: Values) -> Any:
        """Kinematic, in m²/s, at a temperature in K. Constant beyond the table."""
        return np.interp(temperature, self.temperatures, self.viscosities)

    def temperature(self, viscosity: float) -> float:
        """In K, at a viscosity in m²/s: the inverse of `viscosity`."""
        return float(np.interp(1 / viscosity, self.fluidities, self.temperatures))


@lru_cache(maxsize=1024)
def tabulated(points: tuple[tuple[float, float], ...]) -> ViscosityTable:
    """The table through two or more pairs of K and m²/s, in rising temperature.

    >>> round(1e6 * float(tabulated(((293.15, 20e-6), (323.15, 7e-6))).viscosity(303.15)), 1)
    13.4
    """
    known, measured = zip(*points, strict=True)
    temperatures = np.union1d(np.arange(_TABLE_FROM, _TABLE_TO, _TABLE_STEP), known)
    viscosities = viscosity(temperatures, known, measured)
    return ViscosityTable(temperatures, viscosities, 1 / viscosities)
