"""Take the span of some columns out of others, and keep track of the rounding error."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.linalg.lapack import dpocon

from regem_cvx.designs.base import Design, require_small
from regem_cvx.designs.dense import Dense
from regem_cvx.designs.fitting import factor_of
from regem_cvx.designs.sparse import Sparse
from regem_cvx.designs.sums import inner_products
from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import MAX_CONDITION, ROUNDING, column_norms

CANCELLING = 0.99  # of a sparse column's squared norm; if more is taken away, it is written out


class Span:
    """The span of the columns of F, by a well-conditioned basis U.

    U is the independent columns themselves, so sparse ones stay sparse. If they are nearly
    dependent, it is those columns times R⁻¹, which is dense and nearly orthonormal.
    """

    def __init__(self, F: Design) -> None:
        if isinstance(F, Sparse) and F.V.size:  # the constant column that centred it joins the rest
            whole = Sparse(F.stored)
            F = whole.with_magnitudes(np.append(F.magnitudes, whole.norms[F.shape[1] :]))
        require_small(F.shape[1] ** 2, f"taking out {F.shape[1]:,} unpenalised columns")
        factor = factor_of(F)
        F = F.columns(factor.kept)
        self.magnitudes = F.magnitudes
        self.R = None
        self.condition = _condition(factor.R)
        if self.condition**2 < MAX_CONDITION:
            self.U = F.S if isinstance(F, Sparse) else F.written_out()
        else:
            self.R = factor.R
            self.U = solve_triangular(self.R, F.written_out().T, trans="T").T
            self.condition = 1.0
        G = inner_products(self.U, self.U) if isinstance(F, Sparse) else self.U.T @ self.U
        self.cholesky = cho_factor(G.T, overwrite_a=True, check_finite=False)

    def part(self, B: Array) -> Array:
        """The projection of each column of B on the span."""
        return self.U @ self._weights(B)

    def removed_from(self, design: Design) -> Design:
        """What the span leaves of a design that was centred as F was."""
        if isinstance(design, Sparse):
            return without_noise(self._removed_from_sparse(design))
        J = design.norms.nonzero()[0]
        block = design.columns(J).written_out()
        magnitudes = design.magnitudes.copy()
        for _ in range(2):  # the second time is for the error of the first
            W = self._weights(block)
            block -= self.U @ W
            magnitudes[J] += self._sizes(W)
        rest = np.zeros_like(design.written_out())
        rest[:, J] = block
        return without_noise(Dense(rest).with_magnitudes(magnitudes))

    def _removed_from_sparse(self, design: Sparse) -> Sparse:
        """S − UW, since the constant column that centred it is in the span."""
        n, p = design.shape
        k = len(self.magnitudes)
        require_small(k * p, f"taking {k:,} unpenalised columns out of {p:,}")
        filled = np.diff(design.S.indptr).nonzero()[0]
        W = np.zeros((k, p), order="F")
        W[:, filled] = self._weights(design.S[:, filled])
        plain = Sparse(design.S)
        rest = Sparse(design.S, self.U, W.T)
        cancels = rest.norms**2 < (1 - CANCELLING) * plain.norms**2
        written = cancels | (2 * np.diff(design.S.indptr) > n)
        # The others get no second pass, so their error grows as U's columns come near to dependent.
        growth = np.where(written, 1, self.condition)
        magnitudes = growth * (design.magnitudes + self._sizes(W))

        def columns(J: Indices) -> Array:
            block = Dense(plain.columns(J).written_out()).with_magnitudes(design.magnitudes[J])
            return self.removed_from(block).written_out()

        rest = rest.replaced(written, columns)
        return (rest if rest.V.any() else Sparse(rest.S)).with_magnitudes(magnitudes)

    def _weights(self, B: Array) -> Array:
        """W such that UW is nearest to B."""
        return cho_solve(self.cholesky, inner_products(self.U, B), check_finite=False)

    def _sizes(self, W: Array) -> Array:
        """The magnitude of the terms that make up each column of UW."""
        return self.magnitudes @ abs(W if self.R is None else solve_triangular(self.R, W))


def _condition(R: Array) -> float:
    """About 1 over the least singular value of R, with its columns at unit norm."""
    return float(dpocon(R / column_norms(R), 1.0)[0] ** -0.5) if len(R) else 1.0


def without_noise(design: Design) -> Design:
    """With exact zeros for the columns of which nothing but rounding error is left."""
    noise = design.norms <= ROUNDING * design.magnitudes
    if not design.magnitudes[noise].any():
        return design
    return design.over(np.where(noise, np.inf, 1))
