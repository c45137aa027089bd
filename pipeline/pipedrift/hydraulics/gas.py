"""Long isothermal lines. Source: Kowalczuk and Tatara 2020, corrected.

On a level line, p_in² - p_out² = λ (L / D) (p / ρ) (ṁ / A)². It holds in steady flow at one
temperature, below the speed at which the line chokes.

Pressures are absolute, in Pa and above zero; flows are in kg/s. `friction` is Darcy's λ.
`speed_squared` is p/ρ in m²/s², which is ZRT/M for a gas. `swell` is d ln ρ / d ln p, which is 1
where Z is constant. `acceleration` adds the loss from speeding up the expanding gas.

The examples are of natural gas in 100 km of 600 mm, from 70 to 50 bar.
"""

import math

import numpy as np

from pipedrift.hydraulics.pipe import Pipe
from pipedrift.hydraulics.types import Floats, Values

_MOST_STEPS, _TOLERANCE = 100, 1e-12  # of the iteration for the outlet pressure, and relative
_TINY = 1e-300


def mean_pressure(inlet: Values, outlet: Values) -> Values:
    """The mean pressure in Pa along a level line, eq. 3.11.

    >>> round(mean_pressure(70e5, 50e5))
    6055556
    """
    return 2 / 3 * (inlet**2 + inlet * outlet + outlet**2) / (inlet + outlet)


def mean_pressure_corrector(inlet: Values, outlet: Values) -> Values:
    """κ of eq. 4.1: the true pressure drop over Darcy-Weisbach's.

    >>> round(27 * mean_pressure_corrector(2.0, 1.0), 9)
    28.0
    """
    return 1 + (inlet - outlet) ** 2 / (3 * (inlet + outlet) ** 2)


def relative_error(inlet: Values, outlet: Values) -> Values:
    """η of eq. 4.2: the share of the pressure drop that Darcy-Weisbach misses.

    >>> round(relative_error(70e5, 50e5), 4)
    0.0092
    """
    return 1 - 1 / mean_pressure_corrector(inlet, outlet)


def additive_error(inlet: Values, outlet: Values) -> Values:
    """The Pa of pressure drop that Darcy-Weisbach misses, eq. 4.11.

    >>> round(additive_error(70e5, 50e5))
    18349
    """
    return (inlet - outlet) ** 3 / (4 * (inlet**2 + inlet * outlet + outlet**2))


def flow_corrector(inlet: Values, outlet: Values) -> Values:
    """Eq. 5.18: the true flow over the one that Darcy-Weisbach gives for these pressures.

    >>> round(flow_corrector(70e5, 50e5), 4)
    0.9954
    """
    return mean_pressure_corrector(inlet, outlet) ** -0.5


def friction_from_flow(
    inlet: Values, outlet: Values, velocity: Values, density: Values, pipe: Pipe, precise: bool
) -> Values:
    """λ of a level line from its pressures: eq. 5.2, or 5.3, with the corrector κ, if `precise`.

    `velocity` in m/s and `density` in kg/m³ are those at the mean pressure.

    >>> round(friction_from_flow(70e5, 50e5, 7.0, 48.4, Pipe(100e3, 0.6), precise=True), 4)
    0.01
    """
    return 2 * pipe.diameter * _drop(inlet, outlet, precise) / (pipe.length * density * velocity**2)


def friction_from_pressures(
    inlet: Values,
    outlet: Values,
    roughness: Values,
    density: Values,
    dynamic_viscosity: Values,
    pipe: Pipe,
    precise: bool,
) -> Floats:
    """λ of a level line in turbulent flow, without a flow meter: eq. 5.10, or 5.11 if `precise`.

    `roughness` is in m, the mean `density` in kg/m³ and `dynamic_viscosity` in Pa s.

    >>> pipe = Pipe(100e3, 0.6)
    >>> round(float(friction_from_pressures(70e5, 50e5, 2e-5, 48.4, 1.1e-5, pipe, True)), 4)
    0.0101
    """
    drive = 2 * density * pipe.diameter**3 * _drop(inlet, outlet, precise) / pipe.length
    viscous = 2.51 * dynamic_viscosity / np.sqrt(drive)
    return (2 * np.log10(roughness / (3.7 * pipe.diameter) + viscous)) ** -2


def mass_flow(
    inlet: Values,
    outlet: Values,
    friction: Values,
    speed_squared: Values,
    pipe: Pipe,
    acceleration: bool = False,
) -> Floats:
    """The flow in kg/s, negative from outlet to inlet. Eqs. 2.4, 2.7 and, for `acceleration`, B 2.

    >>> round(float(mass_flow(70e5, 50e5, 0.01, 125e3, Pipe(100e3, 0.6))), 1)
    96.0
    """
    drive = _drive(inlet, outlet, speed_squared, pipe)
    resistance = friction * pipe.length / pipe.diameter
    if acceleration:
        squeeze = (pipe.area / pipe.narrows) ** 2
        resistance = resistance + 2 * squeeze * np.sign(drive) * np.log(inlet / outlet)
    return np.sign(drive) * pipe.area * np.sqrt(np.abs(drive) / (speed_squared * resistance))


def pressure_profile(
    position: Values, inlet: Values, outlet: Values, speed_squared: Values, pipe: Pipe
) -> Floats:
    """The pressure in Pa at `position` m, in a pipe of one bore and slope. Eqs. 2.5 and 2.8.

    >>> round(float(pressure_profile(50e3, 70e5, 50e5, 125e3, Pipe(100e3, 0.6))))
    6082763
    """
    share = position / pipe.length
    climb = _climb(speed_squared, pipe) * share
    spent = _drive(inlet, outlet, speed_squared, pipe) * share * _growth(climb)
    return np.sqrt((inlet**2 - spent) * np.exp(-climb))


def equivalent_loss(
    inlet: Values,
    outlet: Values,
    flow: Values,
    speed_squared: Values,
    pipe: Pipe,
    acceleration: bool = True,
) -> tuple[Floats, Values]:
    """Friction loss in Pa and density in kg/m³ of the liquid line with the same λ and mass flow.

    >>> loss, density = equivalent_loss(70e5, 50e5, 96.0, 125e3, Pipe(100e3, 0.6))
    >>> round(float(loss), -3), round(density, 1)
    (1981000.0, 48.4)
    """
    loss = np.vectorize(friction_loss, otypes=[float], excluded={4, 5})
    density = mean_pressure(inlet, outlet) / speed_squared
    return loss(inlet, outlet, flow, speed_squared, pipe, acceleration)[()], density


def friction_loss(
    inlet: float,
    outlet: float,
    flow: float,
    speed_squared: float,
    pipe: Pipe,
    acceleration: bool,
    swell: float = 1.0,
) -> float:
    """The loss in Pa of `equivalent_loss` for one point, without numpy's cost per call.

    >>> round(friction_loss(70e5, 50e5, 96.0, 125e3, Pipe(100e3, 0.6), acceleration=False))
    1981651
    """
    drive = inlet * inlet - outlet * outlet
    if pipe.rise or pipe.profile:
        drive = float(_drive(inlet, outlet, speed_squared, pipe, swell))
    if acceleration:
        flux = flow / pipe.narrows
        drive -= 2 * speed_squared * flux * flux * math.log(inlet / outlet)
    return drive / (2 * float(mean_pressure(inlet, outlet)))


def outlet_pressure(
    inlet: float,
    flow: float,
    friction: float,
    speed_squared: float,
    pipe: Pipe,
    acceleration: bool = True,
    swell: float = 1.0,
) -> float:
    """The outlet pressure in Pa: the inverse of `mass_flow`. NaN where the line would choke.

    >>> round(outlet_pressure(70e5, 96.0, 0.01, 125e3, Pipe(100e3, 0.6)) / 1e5, 1)
    50.0
    >>> outlet_pressure(70e5, 200.0, 0.01, 125e3, Pipe(100e3, 0.6))
    nan
    """
    climb, flux = _climb(speed_squared, pipe), speed_squared * (flow / pipe.area) ** 2
    outlet, squeeze = inlet, (pipe.area / pipe.narrows) ** 2
    weight = _weight(speed_squared, pipe, swell)
    for _ in range(_MOST_STEPS if acceleration else 1):
        resistance = friction * pipe.length / pipe.diameter + 2 * squeeze * np.log(inlet / outlet)
        squared = (inlet**2 - flux * resistance * weight) * np.exp(-climb)
        if not squared > flux * squeeze:  # the flow would choke
            return float("nan")
        before, outlet = outlet, float(np.sqrt(squared))
        if abs(outlet - before) < _TOLERANCE * inlet:
            break
    return outlet


def _drop(inlet: Values, outlet: Values, precise: bool) -> Values:
    return (inlet - outlet) / (mean_pressure_corrector(inlet, outlet) if precise else 1.0)


def _climb(speed_squared: Values, pipe: Pipe) -> Values:
    """The elevation parameter s = 2 g Δz / (p / ρ)."""
    return 2 * pipe.gravity * pipe.rise / speed_squared


def _growth(climb: Values) -> Floats:
    """(eˢ - 1) / s. The tiny shift makes it 1 on a level line."""
    return np.expm1(climb + _TINY) / (climb + _TINY)


def _weight(speed_squared: Values, pipe: Pipe, swell: float) -> Floats:
    """The mean by loss of exp(2g·height / speed²): thin gas on high ground loses more."""
    if not (pipe.profile or pipe.bores):
        return _growth(_climb(speed_squared, pipe))
    per_metre, (mean, variance) = 2 * pipe.gravity / speed_squared, pipe.heights
    # Z at the mean pressure stands for a straight slope. Ground above that thins a real gas more.
    mean += (swell - 1) * (mean - pipe.rise / 2)
    return np.exp(per_metre * (mean + per_metre * variance / 2))


def _drive(
    inlet: Values, outlet: Values, speed_squared: Values, pipe: Pipe, swell: float = 1.0
) -> Floats:
    """The difference of squared pressures that friction takes."""
    climb = _climb(speed_squared, pipe)
    return (inlet**2 - outlet**2 * np.exp(climb)) / _weight(speed_squared, pipe, swell)
