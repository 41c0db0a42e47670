"""R(Γ) = Σσᵢ(Γ), the sum of the singular values, which favours low rank."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from regem_cvx.geometry import Spectrum
from regem_cvx.inputs import EPS, Array
from regem_cvx.linalg import largest_singular_value, singular_values
from regem_cvx.regularizers.base import Regularizer


@dataclass(frozen=True)
class NuclearNorm(Regularizer):
    """The nuclear norm. Its dual is the spectral norm, and its prox shrinks singular values."""

    structure_name = "rank"

    def value(self, beta: Array) -> float:
        return float(singular_values(beta).sum())

    def dual(self, g: Array) -> float:
        return largest_singular_value(g)

    def prox(self, v: Array, threshold: float) -> Array:
        return Spectrum(v.shape).prox(v.ravel(), threshold).reshape(v.shape)

    def expression(self, beta: Any) -> Any:
        import cvxpy as cp

        return cp.normNuc(beta)

    def structure(self, beta: Array) -> int:
        """The rank, leaving out what rounding a low-rank matrix to float64 adds."""
        s = singular_values(beta)
        return int(np.count_nonzero(s > 4 * max(beta.shape) * EPS * s[0]))

    def _require_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) != 2:
            raise ValueError("regularizer NuclearNorm() needs covariates of shape (n, p1, p2)")
