"""The ridge of (K, roughness) pairs that give one λ, as a grid for each of many samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipedrift.hydraulics.types import Floats, RoughnessLaw

_POINTS = 64  # about 2 % apart in λ, which is the law's own departure
_SMOOTHEST, _ROUGHEST = 1e-7, 0.05  # relative roughness, the range of Moody's chart
_VISCOUS = 75.0  # Re × ε/D below which the viscous term of Colebrook-White is the larger one
_POLISHED = 5e-6  # m, about that of drawn tubing; the prior is even in ln roughness above this
_K_SHORTFALL_SD = 0.03  # K below 1 needs a bore above the as-built one, or a honed wall
_K_EXCESS_SCALE = 0.4  # the mean ln K above 1, which is a deposit of 4 % of the diameter
_WIDEST = 10.0  # of ln K; keeps its bound finite where nothing is known
_QUANTILES = (0.5, 0.025, 0.975)


class Grid(NamedTuple):
    """Roughness from smooth to very rough, in steps that are about even in ln λ. A row a sample."""

    viscous: Floats
    step: Floats
    roughness_prior: Floats  # the density over the grid's index

    @classmethod
    def of(cls, reynolds: Floats, bore: Floats) -> "Grid":
        viscous = (_VISCOUS / reynolds)[:, None]
        grid = cls(viscous, np.log1p(_ROUGHEST / viscous) / (_POINTS - 1), np.empty(0))
        relative, polished = (
            grid.relative_roughness,
            np.maximum(_POLISHED / bore[:, None], viscous / 10),
        )
        return grid._replace(roughness_prior=(relative + viscous) / (relative + polished))

    @property
    def relative_roughness(self) -> Floats:
        return self._at(np.arange(_POINTS, dtype=float))

    def rows(self, rows: NDArray[np.intp]) -> "Grid":
        return Grid(*(each[rows] for each in self))

    def prior(self, log_k: Floats, k_sd: Floats, fixed_k: Floats) -> Floats:
        """Prior density over the grid's index, where `log_k` is the ln K at each point."""
        excess, shortfall = log_k, np.minimum(log_k, 0.0)
        if fixed_k.any():
            fixed = (fixed_k > 0)[:, None]
            excess = log_k - np.log(np.where(fixed, fixed_k[:, None], 1.0))
            shortfall = np.where(fixed, excess, shortfall)
        # Student's t with five degrees of freedom: data that insist on another K get it.
        tail = 1 + shortfall**2 / (6 * (_K_SHORTFALL_SD**2 + k_sd[:, None] ** 2))
        thinning = np.exp(np.maximum(excess, 0.0) * (-1 / _K_EXCESS_SCALE))
        return self.roughness_prior * thinning / (tail * tail * tail)

    def free_k(
        self,
        density: Floats,
        log_k: Floats,
        k_spread: Floats,
        friction: Floats,
        reynolds: Floats,
        law: RoughnessLaw,
    ) -> Floats:
        """Median and 95 % bounds, first of K and then of relative roughness: shape (2, 3, n)."""
        index = _quantiles(density)
        roughness = self._at(index)
        k = friction / law(reynolds, roughness[:, 0])
        along = _interpolate(log_k, index)
        k_low = k * np.exp(-np.hypot(along[:, 0] - along[:, 2], k_spread))
        k_high = k * np.exp(np.minimum(np.hypot(along[:, 1] - along[:, 0], k_spread), _WIDEST))
        return np.array(((k, k_low, k_high), roughness.T))

    def given_k(self, log_on_grid: Floats, friction: Floats, spread: Floats, k: Floats) -> Floats:
        """The same where K is fixed: the roughnesses that give λ and its bounds."""
        wanted = np.log(friction / k)[:, None] + spread[:, None] * (0, -1, 1)
        return np.array(((k, k, k), self._at(_inverse(log_on_grid, wanted)).T))

    def _at(self, index: Floats) -> Floats:
        return _SMOOTHEST + self.viscous * np.expm1(self.step * index)


def span(likelihood: Floats, log_friction: Floats, steps: Floats) -> Floats:
    """The width of the 95 % interval of ln K under a flat prior. `steps` are those of ln λ."""
    bounds = _interpolate(log_friction, _quantiles(likelihood * steps))
    return bounds[:, 2] - bounds[:, 1]


def _quantiles(density: Floats) -> Floats:
    """Fractional grid indices of the median and the 95 % bounds."""
    cumulative = np.zeros_like(density)
    np.cumsum(density[:, 1:] + density[:, :-1], axis=1, out=cumulative[:, 1:])
    return _inverse(cumulative, cumulative[:, -1:] * _QUANTILES)


def _inverse(rising: Floats, wanted: Floats) -> Floats:
    """The fractional index at which each row reaches each wanted value."""
    passed = np.count_nonzero(rising[:, None, :] < wanted[:, :, None], axis=2)
    below = np.clip(passed - 1, 0, _POINTS - 2)
    rows = np.arange(len(rising))[:, None]
    start, rise = rising[rows, below], rising[rows, below + 1] - rising[rows, below]
    return below + np.clip((wanted - start) / np.maximum(rise, 1e-300), 0, 1)


def _interpolate(values: Floats, index: Floats) -> Floats:
    below = np.minimum(np.nan_to_num(index).astype(int), _POINTS - 2)
    rows = np.arange(len(values))[:, None]
    return values[rows, below] + (index - below) * (values[rows, below + 1] - values[rows, below])
