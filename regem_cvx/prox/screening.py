"""Skip a pass over A when earlier passes show that no new column can enter the support.

The gradient is Aᵀr, linear in the scaled residual r. Write r as a combination of residuals whose
gradients are known, plus a remainder e. By Cauchy–Schwarz, the same combination of gradients is
within ‖aⱼ‖·‖e‖ of the true one in column j.
"""

from collections import deque

import numpy as np

from regem_cvx.inputs import EPS, Array
from regem_cvx.linalg import columns, row_blocks, sparse_dot, worth_gathering
from regem_cvx.losses import LeastSquares

MEMORY = 3


class Screen:
    """Evaluates least-squares losses that share the design A, whose columns have these norms."""

    def __init__(self, A: Array, norms: Array) -> None:
        self.A, self.norms = A, norms
        self.passes: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)

    def evaluate(self, loss: LeastSquares, x: Array, lam: float) -> tuple[float, Array]:
        """The loss and its gradient. Off the support, entries known to be below λ are rough."""
        r = (sparse_dot(self.A, x) - loss.b) / loss.rows
        g = self._predict(r, x, lam) if len(self.passes) == MEMORY else None
        if g is None:
            g = r @ self.A
            self.passes.append((r, g))
        return float(r @ r) * loss.rows / 2, g

    def _predict(self, r: Array, x: Array, lam: float) -> Array | None:
        residuals = np.array([residual for residual, _ in self.passes])
        weights = np.linalg.lstsq(residuals.T, r)[0]
        remainder = np.linalg.norm(r - weights @ residuals)
        rounding = len(r) * EPS * (np.abs(weights) @ np.linalg.norm(residuals, axis=1))
        g = weights @ np.array([gradient for _, gradient in self.passes])
        reach = np.abs(g) + (remainder + rounding) * self.norms
        doubtful = ((reach >= lam) | (x != 0)).nonzero()[0]
        if not worth_gathering(self.A, len(doubtful)):
            return None
        for block in row_blocks(len(doubtful), len(r)):
            g[doubtful[block]] = r @ columns(self.A, doubtful[block])
        return g
