"""How closely one friction law follows another, or measured points."""

import math
import warnings
from typing import Any

import numpy as np

from pipedrift.hydraulics.friction import RangeWarning, friction_factor
from pipedrift.hydraulics.types import Floats, Values


def values_of(law: str, reynolds: Floats, relative_roughness: Values, **pipe: Any) -> Floats:
    """`friction_factor` without a warning outside the law's range. All NaN if it has no value.

    `pipe` takes that function's keywords, in SI.

    >>> values_of("blasius", np.array([1e4, 1e6]), 0.0).round(4).tolist()
    [0.0316, 0.01]
    """
    try:
        with warnings.catch_warnings(action="ignore", category=RangeWarning):
            return friction_factor(reynolds, relative_roughness, law, **pipe)
    except ValueError:
        return np.full(np.shape(reynolds), np.nan)


def indices(predicted: Floats, observed: Floats) -> dict[str, float | None]:
    """Measures of agreement between two arrays of one length. `observed` must not contain zero.

    Arumugam et al. 2022, eqs. 3.1 to 3.9, and Hirol et al. 2023, eqs. 10 to 14. Arumugam's
    standard deviation is Hirol's mean square deviation. `rmse` and the two mean errors are in the
    unit of the values, and `variance_of_differences` in its square. An undefined measure is None.

    >>> found = indices(np.array([0.021, 0.029]), np.array([0.020, 0.030]))
    >>> round(found["rmse"], 6), round(found["nash_sutcliffe"], 2)
    (0.001, 0.96)
    """
    error, mean = predicted - observed, observed.mean()
    squared, spread = float(error @ error), float(((observed - mean) ** 2).sum())
    potential = float(((np.abs(predicted - mean) + np.abs(observed - mean)) ** 2).sum())
    rmse, deviation = math.sqrt(squared / len(error)), -error / observed
    efficiency = 1 - squared / spread if spread else None
    return {
        "willmott_agreement": 1 - squared / potential if potential else None,
        "rmse": rmse,
        "relative_error": rmse / float(mean),
        "mean_bias_error": float(error.mean()),
        "mean_absolute_error": float(np.abs(error).mean()),
        "variance_of_differences": float(error.var(ddof=1)) if len(error) > 1 else None,
        "correlation_ratio": math.sqrt(efficiency) if efficiency and efficiency > 0 else None,
        "nash_sutcliffe": efficiency,
        "standard_deviation": math.sqrt((deviation**2).mean()),
        "mean_relative_deviation": float(deviation.mean()),
        "max_relative_deviation": float(deviation.max()),
        "min_relative_deviation": float(deviation.min()),
        "mean_linear_deviation": float(np.abs(deviation).mean()),
    }
