"""Three exact solutions of Colebrook-White, 1/√λ = -2 log₁₀(ε/3.7D + 2.51/(Re √λ)).

Each returns the Darcy friction factor λ from the Reynolds number and the relative roughness ε/D,
which broadcast. The equation holds for Re from 4000 and ε/D from 0 to 0.05. Nothing is checked
here; `pipedrift.friction_factor` does that.
"""

import math
from typing import Any

import numpy as np

from pipedrift.hydraulics.types import Floats

_LN10 = math.log(10)
_VISCOUS = _LN10 / (2 * 2.51)
_BLOCK = 16384  # points whose temporaries fit the processor's cache
_MOST_SINGLE_REYNOLDS = 1e30  # well below the largest number in single precision
_START = 0.2  # Clamond's first guess lies this far below the logarithm of the viscous term
_MOST_STEPS = 200  # of the fixed point, which needs about 20 in turbulent flow


def clamond(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """λ by two quartic steps, to machine precision in turbulent flow. Clamond 2009.

    >>> round(float(clamond(1e5, 1e-4)), 6)
    0.018514
    """
    if np.broadcast(reynolds, relative_roughness).size <= 4 * _BLOCK:
        return _clamond(reynolds, relative_roughness)
    # The first step need only come near, so single precision does where it cannot overflow.
    coarse = bool(np.max(reynolds) < _MOST_SINGLE_REYNOLDS)
    reynolds, relative_roughness = np.broadcast_arrays(reynolds, relative_roughness)
    friction = np.empty(reynolds.shape)
    flat = friction.reshape(-1), reynolds.reshape(-1), relative_roughness.reshape(-1)
    for start in range(0, friction.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        flat[0][block] = _clamond(flat[1][block], flat[2][block], coarse)
    return friction


def _clamond(reynolds: Floats, relative_roughness: Floats, coarse: bool = False) -> Floats:
    # Solves x + ln((rough + x) / viscous) = 0, where x = ln 10 / (2 √λ).
    viscous = reynolds * _VISCOUS
    rough = relative_roughness * viscous
    rough *= 1 / 3.7
    if coarse:
        x = _first_step(rough.astype(np.float32), viscous.astype(np.float32)).astype(float)
    else:
        x = _first_step(rough, viscous)
    rough += x
    miss = np.log(rough / viscous)
    miss += x
    x -= _step(rough, miss)
    x *= x
    return (_LN10 / 2) ** 2 / x


def _first_step(rough: Any, viscous: Any) -> Floats:
    x = np.log(viscous) - _START
    total = rough + x
    return x - _step(total, np.log(total) - _START)


def _step(total: Floats, miss: Floats) -> Floats:
    # Clamond's step is t e (1 + t + e/2) / (1 + t + e (1 + e/3)), for t = total and
    # e = miss / (1 + t). It is computed in place, as temporaries cost more than the arithmetic.
    above = total + 1
    miss /= above
    below = miss * (1 / 3)
    below += 1
    below *= miss
    below += above
    above += 0.5 * miss
    above *= miss
    above *= total
    above /= below
    return above


def lambert_w(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """λ in closed form by Lambert's W, at any Re above zero. Santos-Ruiz et al. 2021, eq. 20.

    It goes through Wright's ω(z) = W(eᶻ), so that nothing overflows.

    >>> round(float(lambert_w(1e5, 1e-4)), 6)
    0.018514
    """
    from scipy.special import wrightomega

    viscous = np.log(reynolds * _VISCOUS)
    x = viscous - np.log(wrightomega(relative_roughness * reynolds * (_VISCOUS / 3.7) + viscous))
    return (_LN10 / 2 / x) ** 2


def fixed_point(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """λ of turbulent flow, by iterating on 1/√λ. Santos-Ruiz et al. 2021, eqs. 7 and 8.

    >>> round(float(fixed_point(1e5, 1e-4)), 6)
    0.018514
    """
    x = np.ones(np.broadcast(reynolds, relative_roughness).shape)
    for _ in range(_MOST_STEPS):
        before, x = x, -2 * np.log10(relative_roughness / 3.7 + 2.51 * x / reynolds)
        if np.allclose(x, before, rtol=1e-15, atol=0):
            break
    return 1 / (x * x)


def sensitivities(reynolds: Floats, relative_roughness: Floats) -> tuple[Floats, Floats]:
    """d ln λ / d ln ε and d ln λ / d ln Re in turbulent flow.

    Santos-Ruiz et al. 2021, eqs. 33 and 34.

    >>> [round(float(each), 3) for each in sensitivities(1e5, 1e-4)]
    [0.027, -0.187]
    """
    x = clamond(reynolds, relative_roughness) ** -0.5
    rough, viscous = relative_roughness / 3.7, 2.51 * x / reynolds
    scale = 2 / ((rough + viscous) * x * _LN10 / 2 + viscous)
    return scale * rough, -scale * viscous
