"""Bayesian linear regression under correlated noise, also known as universal kriging.

    y = X β + e,    β ~ N(0, D),    e ~ N(0, K)

Source: Rasmussen and Williams, Gaussian Processes for Machine Learning, §2.7 and §5.4.2.
"""

import numpy as np
from scipy.linalg import lapack

from pipedrift.hydraulics.types import Floats


def whitener(covariance: Floats) -> Floats:
    """L⁻¹, where L Lᵀ is this covariance."""
    factor, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


class Regression:
    """The posterior for one set of regressors.

    Args:
        white: The `whitener` of K.
        values: y.
        regressors: X, with a column for each coefficient.
        prior_sd: The root of D's diagonal.

    Attributes:
        coefficients: The mean of β.
        weights: α = K⁻¹ (y - X β). A part of e that has the covariance K' is K' α.
    """

    def __init__(self, white: Floats, values: Floats, regressors: Floats, prior_sd: Floats) -> None:
        self._white, self._prior_sd = white, prior_sd
        self.regressors = regressors
        scaled = white @ (regressors * prior_sd)
        # With A = I + Xᵀ K⁻¹ X in units of the priors, `_root` is the whitener of A.
        self._root = whitener(scaled.T @ scaled + np.eye(len(prior_sd)))
        self._basis = self._root @ scaled.T
        whitened = white @ values
        explained = self._basis @ whitened
        self.coefficients = prior_sd * (explained @ self._root)
        self._residual = whitened - explained @ self._basis
        self.weights = self._residual @ white

    def deviations(self) -> Floats:
        """Of β."""
        return self._prior_sd * np.linalg.norm(self._root, axis=0)

    def precision(self) -> Floats:
        """P = (K + X D Xᵀ)⁻¹."""
        part = self._basis @ self._white
        return self._white.T @ self._white - part.T @ part

    def read(self, rows: Floats, with_data: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Mean and covariance of some quantities, each `row · β` and a part that is like e.

        `with_data` is the prior covariance of those parts with e, and `own` that among them.
        """
        seen = with_data @ self._white.T
        left = (rows * self._prior_sd) @ self._root.T - seen @ self._basis.T
        mean = rows @ self.coefficients + seen @ self._residual
        return mean, own - seen @ seen.T + left @ left.T

    def unexplained(self, columns: Floats) -> tuple[Floats, Floats]:
        """For further regressors S: Sᵀ α, and a matrix U such that Uᵀ U = Sᵀ P S."""
        whitened = self._white @ columns
        part = self._basis @ whitened
        inside = part.T @ self._root
        return self._residual @ whitened, np.vstack((whitened - self._basis.T @ part, inside.T))
