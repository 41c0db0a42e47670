"""R(β) = Σ|βⱼ|, which favours sparse β."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.regularizers.base import Regularizer


@dataclass(frozen=True)
class L1Norm(Regularizer):
    """The ℓ1 norm. Its dual is the largest magnitude, and its prox is soft thresholding."""

    def value(self, beta: Array) -> float:
        return float(np.abs(beta).sum())

    def dual(self, g: Array) -> float:
        return float(np.abs(g).max())

    def prox(self, v: Array, threshold: float) -> Array:
        return v - np.clip(v, -threshold, threshold)

    def expression(self, beta: Any) -> Any:
        import cvxpy as cp

        return cp.norm1(beta)
