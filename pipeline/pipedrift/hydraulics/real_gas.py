"""The state of a gas from its composition, by GERG-2008 (AGA Report 8, part 2) through pyaga8."""

import math
from functools import lru_cache
from threading import Lock
from typing import Any, TypeAlias

GAS_CONSTANT = 8.314462618  # J/(mol K)
# The 21 components of GERG-2008, with its molar masses in g/mol.
MOLAR_MASSES = {
    "methane": 16.04246,
    "ethane": 30.06904,
    "propane": 44.09562,
    "n_butane": 58.1222,
    "isobutane": 58.1222,
    "n_pentane": 72.14878,
    "isopentane": 72.14878,
    "hexane": 86.17536,
    "heptane": 100.20194,
    "octane": 114.22852,
    "nonane": 128.2551,
    "decane": 142.28168,
    "nitrogen": 28.0134,
    "carbon_dioxide": 44.0095,
    "hydrogen": 2.01588,
    "oxygen": 31.9988,
    "carbon_monoxide": 28.0101,
    "water": 18.01528,
    "hydrogen_sulfide": 34.08088,
    "helium": 4.002602,
    "argon": 39.948,
}
HYDROGEN_MOLAR_MASS = MOLAR_MASSES["hydrogen"] / 1000  # kg/mol
# GERG-2008's extended range of validity.
_TEMPERATURES, _MOST_PRESSURE = (60.0, 700.0), 70e6
# Z is straight between blends this far apart in hydrogen, to better than 1e-5.
_BLEND_STEP = 0.005
# The library reuses the terms of the last temperature if the next is within 1e-7 K. On a coarser
# grid no result depends on the call before it.
_KELVIN_DIGITS = 4
_CACHED_BLENDS = 1024

# Names with their mole fractions, which sum to 1.
Composition: TypeAlias = tuple[tuple[str, float], ...]

_lock = Lock()  # a solver holds its inputs and results between calls


def molar_mass(composition: Composition) -> float:
    """In kg/mol.

    >>> round(1000 * molar_mass((("methane", 0.9), ("ethane", 0.1))), 3)
    17.445
    """
    return sum(share * MOLAR_MASSES[name] for name, share in composition) / 1000


def blended_molar_mass(base: float, hydrogen: float) -> float:
    """In kg/mol, of a gas of molar mass `base` once this mole fraction of it is added hydrogen."""
    return base + hydrogen * (HYDROGEN_MOLAR_MASS - base)


def compressibility(
    composition: Composition, pressure: float, temperature: float, hydrogen: float = 0.0
) -> float:
    """Z at an absolute pressure in Pa and a temperature in K. NaN beyond the equation's range.

    `hydrogen` is the mole fraction of the blend that is hydrogen added to this composition.
    """
    coldest, hottest = _TEMPERATURES
    if not (0 < pressure < _MOST_PRESSURE and coldest < temperature < hottest and hydrogen <= 1):
        return math.nan
    steps, beyond = divmod(max(hydrogen, 0.0) / _BLEND_STEP, 1)
    below = _solve(_solver(composition, steps), pressure, temperature)
    if not beyond:
        return below
    return below + beyond * (_solve(_solver(composition, steps + 1), pressure, temperature) - below)


def _solve(solver: Any, pressure: float, temperature: float) -> float:
    with _lock:
        solver.pressure, solver.temperature = pressure / 1000, round(temperature, _KELVIN_DIGITS)
        try:
            solver.calc_density(0)
        except (ValueError, RuntimeError):  # no single phase has this pressure
            return math.nan
        return float(solver.pressure / (solver.d * GAS_CONSTANT * solver.temperature))


@lru_cache(maxsize=_CACHED_BLENDS)
def _solver(composition: Composition, hydrogen_steps: float) -> Any:
    import pyaga8

    added = min(hydrogen_steps * _BLEND_STEP, 1.0)
    shares = {name: share * (1 - added) for name, share in composition}
    shares["hydrogen"] = shares.get("hydrogen", 0.0) + added
    mixture, solver = pyaga8.Composition(), pyaga8.Gerg2008()
    for name, share in shares.items():
        setattr(mixture, name, share)
    solver.set_composition(mixture)
    return solver
