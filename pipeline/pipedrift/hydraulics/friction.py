"""Every friction law by name, with its source and the range in which it holds."""

import difflib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipedrift.hydraulics import colebrook, correlations
from pipedrift.hydraulics.types import Floats, RoughnessLaw

_ROUGHNESS = ("relative_roughness",)


class RangeWarning(UserWarning):
    """A friction law was used outside the range that its source supports."""


@dataclass(frozen=True)
class Law:
    """`formula` takes the Reynolds number, then the arguments that `needs` names."""

    formula: Callable[..., Floats]
    source: str
    reynolds: tuple[float, float] = (4000, 1e8)
    relative_roughness: tuple[float, float] = (0, 0.05)
    needs: tuple[str, ...] = _ROUGHNESS


_TURBULENT, _SMOOTH, _ANY = (4000, math.inf), (0, 0), (0, math.inf)
LAWS = {
    "colebrook": Law(colebrook.clamond, "Colebrook 1939, solved by Clamond 2009", _TURBULENT),
    "colebrook-3.71": Law(
        lambda re, rr: colebrook.clamond(re, rr * (3.7 / 3.71)),
        "Colebrook 1939, with 3.71 for 3.7",
        _TURBULENT,
    ),
    "colebrook-fixed-point": Law(colebrook.fixed_point, "Santos-Ruiz et al. 2021", _TURBULENT),
    "colebrook-lambert-w": Law(colebrook.lambert_w, "Santos-Ruiz et al. 2021", _TURBULENT),
    "swamee-jain": Law(correlations.swamee_jain, "Swamee and Jain 1976", (5000, 1e8), (1e-6, 0.05)),
    "haaland": Law(correlations.haaland, "Haaland 1983", (4000, 1e8), (1e-6, 0.05)),
    "serghides": Law(correlations.serghides, "Serghides 1984"),
    "cojbasic-brkic": Law(correlations.cojbasic_brkic, "Ćojbašić and Brkić 2013"),
    "prandtl": Law(
        lambda re: colebrook.clamond(re, np.zeros(())), "Prandtl, smooth", _TURBULENT, _SMOOTH, ()
    ),
    "von-karman": Law(correlations.von_karman, "von Kármán and Nikuradse, fully rough", _TURBULENT),
    "altshul": Law(correlations.altshul, "Altshul 1952", (4000, 1e8), (1e-4, 0.01)),
    "chen": Law(correlations.chen, "Chen 1984", (4000, 1e8), (1e-4, 0.01)),
    "bekibayev": Law(correlations.bekibayev, "Bekibayev et al. 2025", (4000, 1e8), (1e-4, 0.01)),
    "shevelev": Law(
        correlations.shevelev,
        "Shevelev, used steel and cast iron",
        _TURBULENT,
        _ANY,
        ("diameter", "viscosity"),
    ),
    "blasius": Law(correlations.blasius, "Blasius 1913", (4000, 1e5), _SMOOTH, ()),
    "churchill": Law(correlations.churchill, "Churchill 1973"),
    "hazen-williams": Law(
        correlations.hazen_williams,
        "Hazen and Williams, converted by Locher 2000",
        (4000, 1e8),
        _ANY,
        ("diameter", "hazen_williams_c"),
    ),
    "diniz-souza": Law(correlations.diniz_souza, "Diniz and Souza 2009", (0, 1e8)),
    "morrison": Law(correlations.morrison, "Morrison 2013", (0, 1e6), _SMOOTH, ()),
    "gomes": Law(correlations.gomes, "Gomes et al. 2016"),
    "brkic-praks": Law(correlations.brkic_praks, "Brkić and Praks 2019"),
    "genic-jacimovic": Law(
        correlations.genic_jacimovic, "Genić and Jaćimović 2019", (4000, 35.5e6), (0, 0.0333)
    ),
    "gallardo": Law(correlations.gallardo, "Gallardo et al. 2021"),
    "laminar": Law(correlations.laminar, "Hagen and Poiseuille", (0, 2300), _ANY, ()),
}
_OTHER_NAMES = {
    "clamond": "colebrook",
    "colebrook-white": "colebrook",
    "fixed-point": "colebrook-fixed-point",
    "lambert-w": "colebrook-lambert-w",
    "nikuradse": "von-karman",
    "chen-1984": "chen",
    "churchill-1973": "churchill",
}
# Roughness matters against viscosity from this Re × ε/D on (Moody's line lies near it).
_FULLY_ROUGH = 560
_MOST_ROUGHNESS = 0.5  # of the diameter: the roughness would then fill the bore
_LEAST_CLAMOND_REYNOLDS = 1000


def law_name(name: str) -> str:
    """The key in LAWS. Raises ValueError with the nearest name."""
    known = _OTHER_NAMES.get(name, name)
    if known not in LAWS:
        nearest = difflib.get_close_matches(str(name).lower(), LAWS, n=1)
        hint = f"did you mean {nearest[0]!r}? " if nearest else ""
        raise ValueError(f"{name!r} is not a friction law; {hint}Known: {', '.join(LAWS)}")
    return known


def roughness_law(name: str) -> RoughnessLaw:
    """The bare formula of a law under which a section can be identified."""
    law = LAWS[law_name(name)]
    if law.needs != _ROUGHNESS:
        usable = ", ".join(key for key, each in LAWS.items() if each.needs == _ROUGHNESS)
        raise ValueError(f"{name} has no roughness to identify; use one of {usable}")
    return law.formula


def friction_factor(
    reynolds: ArrayLike,
    relative_roughness: ArrayLike = 0.0,
    method: str = "colebrook",
    *,
    diameter: ArrayLike | None = None,
    viscosity: ArrayLike | None = None,
    hazen_williams_c: ArrayLike = 150.0,
) -> Any:
    """The Darcy friction factor: a float for scalars, otherwise an array.

    Args:
        reynolds: Above zero. Most laws hold in turbulent flow only, from 4000.
        relative_roughness: Roughness over diameter, from 0 to below 0.5.
        method: A law's name, such as `swamee-jain`.
        diameter: In metres, for `shevelev` and `hazen-williams`.
        viscosity: Kinematic, in m²/s, for `shevelev`.
        hazen_williams_c: For `hazen-williams`.

    Outside the law's range it gives a RangeWarning that states the range. It raises ValueError on
    impossible input.

    >>> round(friction_factor(1e5, 1e-4, "haaland"), 5)
    0.01827
    >>> friction_factor([1e4, 1e6], 1e-4).round(5).tolist()
    [0.03104, 0.01344]
    """
    name = law_name(method)
    law = LAWS[name]
    re, rr = np.asarray(reynolds, float), np.asarray(relative_roughness, float)
    shape = np.broadcast_shapes(re.shape, rr.shape)
    if not math.prod(shape):
        return np.empty(shape)
    re_span, rr_span = (re.min(), re.max()), (rr.min(), rr.max())
    if not (re_span[0] > 0 and re_span[1] < math.inf):
        raise ValueError("reynolds must be finite and above zero")
    if not (rr_span[0] >= 0 and rr_span[1] < _MOST_ROUGHNESS):
        raise ValueError("relative_roughness is roughness over diameter, from 0 to below 0.5")
    given = {"diameter": diameter, "viscosity": viscosity, "hazen_williams_c": hazen_williams_c}
    arguments = [rr if n in _ROUGHNESS else _positive(n, given[n], name) for n in law.needs]
    with np.errstate(all="ignore"):
        # Clamond's two steps are exact in turbulent flow only.
        slow = law.formula is colebrook.clamond and re_span[0] < _LEAST_CLAMOND_REYNOLDS
        friction = (colebrook.lambert_w if slow else law.formula)(re, *arguments)
    if not (np.min(friction) > 0 and np.max(friction) < math.inf):
        raise ValueError(f"{name} has no value here; it holds for {describe_range(name)}")
    if not np.all(in_range(name, *((re, rr) if name == "von-karman" else (re_span, rr_span)))):
        warnings.warn(f"{name} holds for {describe_range(name)}", RangeWarning, stacklevel=2)
    if np.shape(friction) != (shape := np.broadcast_shapes(shape, np.shape(friction))):
        friction = np.broadcast_to(friction, shape).copy()
    return friction if shape else float(friction)


def in_range(name: str, reynolds: ArrayLike, relative_roughness: ArrayLike) -> Any:
    """Whether each point lies in the law's range."""
    law, re, rr = LAWS[name], np.asarray(reynolds), np.asarray(relative_roughness)
    inside = (law.reynolds[0] <= re) & (re <= law.reynolds[1])
    inside = inside & (law.relative_roughness[0] <= rr) & (rr <= law.relative_roughness[1])
    return inside & (re * rr >= _FULLY_ROUGH) if name == "von-karman" else inside


def describe_range(name: str) -> str:
    """A law's valid range in words."""
    law = LAWS[name]
    (low, high), (smoothest, roughest) = law.reynolds, law.relative_roughness
    text = f"Re from {low:g}" if high == math.inf else f"Re {low:g} to {high:g}"
    if name == "von-karman":
        return f"{text}, Re·ε/D from {_FULLY_ROUGH}"
    if roughest == 0:
        return f"{text}, smooth pipes"
    return text if roughest == math.inf else f"{text}, ε/D {smoothest:g} to {roughest:g}"


def _positive(argument: str, value: ArrayLike | None, method: str) -> Floats:
    array = np.asarray(np.nan if value is None else value, float)
    if not np.all((array > 0) & np.isfinite(array)):
        raise ValueError(f"{method} needs {argument}, in SI and above zero")
    return array
