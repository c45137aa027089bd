"""Explicit formulas for the Darcy friction factor, with the papers' misprints corrected.

`re` is the Reynolds number and `rr` the roughness over the diameter. Nothing is checked here;
`friction.py` holds each formula's source and valid range. The numbers are the published ones.
"""

import math

import numpy as np

from pipedrift.hydraulics.types import Floats, Values

# Bekibayev et al. 2025, eq. 19: λ = SCALE × (viscous term + rough term)^POWER.
BEKIBAYEV_SCALE, BEKIBAYEV_POWER, BEKIBAYEV_ROUGH_POWER = 0.1212, 0.31508, 5.2785


def swamee_jain(re: Floats, rr: Floats) -> Floats:
    return 0.25 / np.log10(rr / 3.7 + 5.74 / re**0.9) ** 2


def haaland(re: Floats, rr: Floats) -> Floats:
    return (1.8 * np.log10((rr / 3.7) ** 1.11 + 6.9 / re)) ** -2


def serghides(re: Floats, rr: Floats, start: float = 12.0, constant: float = 3.7) -> Floats:
    """Three fixed-point steps and Steffensen's extrapolation."""
    a = -2 * np.log10(rr / constant + start / re)
    b = -2 * np.log10(rr / constant + 2.51 * a / re)
    c = -2 * np.log10(rr / constant + 2.51 * b / re)
    bend = c - 2 * b + a
    # In fully rough flow the steps agree to the last digit, and there is nothing to extrapolate.
    return (a - (b - a) ** 2 / np.where(bend == 0, np.inf, bend)) ** -2


def cojbasic_brkic(re: Floats, rr: Floats) -> Floats:
    return serghides(re, rr, 12.585, 3.71)


def von_karman(re: Floats, rr: Floats) -> Floats:
    return 0.25 / np.log10(rr / 3.7) ** 2 + 0 * re


def altshul(re: Floats, rr: Floats) -> Floats:
    return 0.11 * (68 / re + rr) ** 0.25


def chen(re: Floats, rr: Floats) -> Floats:
    return 0.3164 * (re**-0.83 + 0.11 * rr) ** 0.3


def bekibayev_viscous_term(re: Floats) -> Floats:
    return 32.3532 / re**0.852


def bekibayev(re: Floats, rr: Floats) -> Floats:
    rough = (-np.log10(np.maximum(rr, 1e-300))) ** -BEKIBAYEV_ROUGH_POWER
    return BEKIBAYEV_SCALE * (bekibayev_viscous_term(re) + rough) ** BEKIBAYEV_POWER


def churchill(re: Floats, rr: Floats) -> Floats:
    return (2 * np.log10(rr / 3.7 + (7 / re) ** 0.9)) ** -2


def diniz_souza(re: Floats, rr: Floats) -> Floats:
    turbulent = np.log(rr / 3.7 + 5.80 / re**0.9) - (2500 / re) ** 6
    return ((64 / re) ** 8 + 9.5 * turbulent**-16) ** 0.125


def gomes(re: Floats, rr: Floats) -> Floats:
    z = (393 + re + 35118 * rr + rr * np.maximum(re - 2966, 0) ** (1.42 - 3.7944 * rr)) ** 0.9011
    return 1.348 / (1.342 - np.log(rr + 22 / z)) ** 2 - 0.0001548


def brkic_praks(re: Floats, rr: Floats) -> Floats:
    b = np.log(re * math.log(10) / 5.02)
    total = b + re * rr / 8.0878
    c = np.log(total)
    return (0.8686 * (b - c + 1.0119 * c / total + (c - 2.3849) / total**2)) ** -2


def genic_jacimovic(re: Floats, rr: Floats) -> Floats:
    return (1.8 * np.log10((7.35 - 1200 * rr**1.25) / re + (rr / 3.15) ** 1.15)) ** -2


def gallardo(re: Floats, rr: Floats) -> Floats:
    return (2 * np.log10(4.859 / re**0.888 + rr / 3.7)) ** -2


def laminar(re: Floats) -> Floats:
    return 64 / re


def blasius(re: Floats) -> Floats:
    return 0.316 / re**0.25


def morrison(re: Floats) -> Floats:
    """Four times the published formula, which gives the Fanning factor."""
    return 4 * (0.0076 * (3170 / re) ** 0.165 / (1 + (3170 / re) ** 7) + 16 / re)


def hazen_williams(re: Floats, diameter: Values, hazen_williams_c: Values) -> Floats:
    """Locher's conversion, for water near 15 °C. The diameter is in metres."""
    return 1016.610 * hazen_williams_c**-1.85 * diameter**-0.0185 * re**-0.148


def shevelev(re: Floats, diameter: Values, viscosity: Values) -> Floats:
    """Used steel and cast iron. The diameter is in metres, the viscosity in m²/s."""
    velocity = re * viscosity / diameter
    transitional = 0.0179 * (1 + 0.867 / velocity) ** 0.3
    return np.where(re / diameter >= 9.2e5, 0.021, transitional) / diameter**0.3
