"""The ridge of (K, roughness) pairs that give one λ, as a grid over the roughness."""

import math
from typing import Any

import numpy as np

from pipedrift.engine.sampling.conditions import is_laminar
from pipedrift.hydraulics.pipe import Pipe
from pipedrift.hydraulics.types import Floats, Values

INDEX = np.arange(64.0)  # about 2 % apart in λ, which is the law's own departure
_SMOOTHEST, _ROUGHEST = 1e-7, 0.05  # relative roughness, the range of Moody's chart
_VISCOUS = 75.0  # Re × ε/D below which the viscous term of Colebrook-White is the larger one
_POLISHED = 5e-6  # m, about that of drawn tubing; the prior is even in ln roughness above this
_K_SHORTFALL_SD = 0.03  # K below 1 needs a bore above the as-built one, or a honed wall
_K_EXCESS_SCALE = 0.4  # the mean ln K above 1, which is a deposit of 4 % of the diameter
_QUANTILES = np.array((0.5, 0.025, 0.975))


class Grid:
    """Relative roughness from smooth to very rough, in steps that are about even in ln λ."""

    def __init__(self, reynolds: float, bore: float) -> None:
        self._viscous = _VISCOUS / reynolds
        self._step = math.log1p(_ROUGHEST / self._viscous) / INDEX[-1]
        self._polished = max(_POLISHED / bore, self._viscous / 10)
        self.roughness = self.at(INDEX)

    def at(self, index: Floats) -> Floats:
        return _SMOOTHEST + self._viscous * np.expm1(self._step * index)

    def prior(self, log_k: Floats, k_sd: float, fixed_k: float | None) -> Floats:
        """The prior density over the grid's index, where `log_k` is the ln K at each point."""
        excess = log_k - math.log(fixed_k or 1.0)
        shortfall = excess if fixed_k else np.minimum(log_k, 0.0)
        # Student's t with five degrees of freedom: data that insist on another K get it.
        tail = 1 + shortfall**2 / (6 * (_K_SHORTFALL_SD**2 + k_sd**2))
        even = (self.roughness + self._viscous) / (self.roughness + self._polished)
        return even * np.exp(np.maximum(excess, 0.0) / -_K_EXCESS_SCALE) / tail**3


def quantiles(density: Floats) -> Floats:
    """The fractional grid indices of the median and the 95 % bounds."""
    cumulative = np.append(0.0, np.cumsum(density[1:] + density[:-1]))
    return np.interp(cumulative[-1] * _QUANTILES, cumulative, INDEX)


def wall_slope(pipe: Pipe, reynolds: float, friction: Values) -> Any:
    """d ln λ / d ln Re of the Colebrook-White wall that has this λ, or -1 in laminar flow."""
    if is_laminar(pipe, reynolds):
        return 0 * friction - 1.0
    factor, ratio, _ = pipe.shape
    root = np.sqrt(friction / factor)
    # No wall is smoother than smooth, where the viscous term is all of the logarithm's argument.
    viscous = np.minimum(2.51 / (reynolds * ratio) * 10 ** np.minimum(0.5 / root, 30.0), root)
    return -2 * viscous / (math.log(10) / 2 + viscous)
