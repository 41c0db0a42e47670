"""Skip a pass over A when earlier passes show that no new column can enter the support.

The gradient is Aᵀr, linear in the scaled residual r. Write r as a combination of residuals whose
gradients are known, plus a remainder e. By Cauchy–Schwarz, the same combination of gradients is
within ‖aⱼ‖·‖e‖ of the true one in column j.
"""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from regem_cvx.designs import Dense
from regem_cvx.geometry import Blocks
from regem_cvx.inputs import EPS, Array
from regem_cvx.linalg import columns, row_blocks, worth_gathering
from regem_cvx.losses import LeastSquares

MEMORY = 3


class Screen:
    """Evaluates least-squares losses that share one design."""

    def __init__(self, design: Dense) -> None:
        self.design = design
        self.A = design.A
        self.residuals = np.empty((0, self.A.shape[0]))  # of the latest passes, one a row
        self.gradients = np.empty((0, self.A.shape[1]))
        self.gram = np.empty((0, 0))  # of those residuals
        self.support = np.arange(0)
        self.gathered = columns(self.A, self.support)  # kept while the support stays the same

    def evaluate(
        self, loss: LeastSquares, x: Array, limit: float, blocks: Blocks
    ) -> tuple[float, Array]:
        """The loss and its gradient. Off the support, blocks surely below `limit` are rough."""
        support = blocks.entries(blocks.used(x).nonzero()[0])
        few = worth_gathering(self.A, len(support))
        if few and not np.array_equal(support, self.support):
            self.support = support
            self.gathered = columns(self.A, support)
        fitted = self.gathered @ x[support] if few else self.A @ x
        r = (fitted - loss.b) / loss.n
        g = self._predict(r, limit, blocks) if few and len(self.residuals) else None
        if g is None:
            g = r @ self.A
            self._remember(r, g)
        return float(r @ r) * loss.n / 2, g

    def _remember(self, r: Array, g: Array) -> None:
        self.residuals = np.vstack([self.residuals[1 - MEMORY :], r])
        self.gradients = np.vstack([self.gradients[1 - MEMORY :], g])
        self.gram = np.vecdot(self.residuals, self.residuals[:, None])
        self.gram.flat[:: len(self.gram) + 1] *= 1 + 1e-14  # since they may be dependent

    def _predict(self, r: Array, limit: float, blocks: Blocks) -> Array | None:
        _, weights, failed = dposv(self.gram, self.residuals @ r)  # any weights are safe
        if failed:
            return None
        remainder = r - weights @ self.residuals
        rounding = len(r) * EPS * (np.abs(weights) @ np.sqrt(self.gram.diagonal()))
        g = weights @ self.gradients
        reach = np.abs(g) + (math.sqrt(remainder @ remainder) + rounding) * self.design.norms
        reach[self.support] = 0
        safe = blocks.lengths(reach) < limit
        doubtful = blocks.entries((~safe).nonzero()[0])
        if not worth_gathering(self.A, len(doubtful) + len(self.support)):
            return None
        g[self.support] = r @ self.gathered
        for block in row_blocks(len(doubtful), len(r)):
            g[doubtful[block]] = r @ columns(self.A, doubtful[block])
        return g
