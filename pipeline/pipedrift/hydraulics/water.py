"""Liquid water from 0 to 150 °C, at atmospheric or saturation pressure. Temperatures are in K."""

import numpy as np

from pipedrift.hydraulics.types import Values

# Kell's numerator in falling powers of °C, and the slope of his denominator.
_KELL = (-280.54253e-12, 105.56302e-9, -46.170461e-6, -7.9870401e-3, 16.945176, 999.83952)
_KELL_SLOPE = 16.879850e-3
# Factors and exponents: Pátek's in µPa s, on the temperature over 300 K; Wagner's on 1 - T/Tc.
_PATEK = ((280.68, -1.9), (511.45, -7.7), (61.131, -19.6), (0.45903, -40.0))
_PATEK_TEMPERATURE = 300.0
_WAGNER = (
    (-7.85951783, 1.0),
    (1.84408259, 1.5),
    (-11.7866497, 3.0),
    (22.6807411, 3.5),
    (-15.9618719, 4.0),
    (1.80122502, 7.5),
)
_CRITICAL_TEMPERATURE, _CRITICAL_PRESSURE = 647.096, 22.064e6  # K, Pa


def density(temperature: Values) -> Values:
    """In kg/m³, from 273.15 to 423.15 K. Kell 1975.

    >>> round(density(293.15), 1)
    998.2
    """
    celsius = temperature - 273.15
    total: Values = 0.0
    for coefficient in _KELL:
        total = total * celsius + coefficient
    return total / (1 + _KELL_SLOPE * celsius)


def viscosity(temperature: Values) -> Values:
    """Kinematic, in m²/s. Pátek et al. 2009; within 0.2 % of IAPWS from 273.15 to 423.15 K.

    >>> round(1e6 * viscosity(293.15), 3)
    1.003
    """
    reduced = temperature / _PATEK_TEMPERATURE
    dynamic = sum(scale * reduced**power for scale, power in _PATEK) * 1e-6
    return dynamic / density(temperature)


def vapour_pressure(temperature: Values) -> Values:
    """In Pa, absolute, from the triple point to the critical point. Wagner and Pruss 1993.

    >>> round(float(vapour_pressure(293.15)))
    2339
    """
    reduced = temperature / _CRITICAL_TEMPERATURE
    exponent = sum(scale * (1 - reduced) ** power for scale, power in _WAGNER) / reduced
    return _CRITICAL_PRESSURE * np.exp(exponent)
