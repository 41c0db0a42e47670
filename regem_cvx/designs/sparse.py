"""A = S − UVᵀ: a sparse matrix, less the few terms that centring or a projection takes away."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from regem_cvx.designs.base import Design, require_small
from regem_cvx.designs.dense import Dense
from regem_cvx.designs.sums import inner_products
from regem_cvx.inputs import Array, Indices, Mask
from regem_cvx.linalg import row_blocks


class Sparse(Design):
    """S is a `scipy.sparse.csc_array` with no entry stored twice. U is another, or an array."""

    def __init__(self, S: Any, U: Any = None, V: Array | None = None) -> None:
        self.S, self._transposed = S, S.T
        self.U = np.zeros((S.shape[0], 0)) if U is None else U
        self.V = np.zeros((S.shape[1], 0)) if V is None else V

    @property
    def shape(self) -> tuple[int, ...]:
        return self.S.shape

    @property
    def entries(self) -> int:
        return self.S.nnz + self.U.size + self.V.size

    @cached_property
    def norms(self) -> Array:
        squares = self.S.power(2).sum(axis=0) - 2 * np.vecdot(self._shared, self.V)
        return np.sqrt(np.maximum(squares, 0))

    @cached_property
    def stored(self) -> Any:
        """The sparse matrix [S U], whose product with [x; −Vᵀx] is Ax."""
        from scipy.sparse import csc_array, hstack

        return hstack([self.S, csc_array(self.U)], "csc") if self.V.size else self.S

    def dot(self, x: Array) -> Array:
        return self.S @ x - self.U.dot(self.V.T @ x) if self.V.size else self.S @ x

    def correlate(self, r: Array) -> Array:
        plain = self._transposed @ r
        return plain - self.V @ (self.U.T @ r) if self.V.size else plain

    def _columns(self, S: Indices) -> Self:
        return type(self)(self.S[:, S], self.U, self.V[S])

    def _over(self, scales: Array) -> Self:
        S = self.S.copy()
        S.data /= scales.repeat(np.diff(S.indptr))
        S.eliminate_zeros()
        return type(self)(S, self.U, self.V / scales[:, None])

    def _stacked(self, below: Any) -> Self:
        from scipy.sparse import csc_array, vstack

        U = vstack([csc_array(self.U), csc_array((below.shape[0], self.U.shape[1]))], "csc")
        return type(self)(vstack([self.S, below], "csc"), U, self.V)

    def scaled(self, rows: Array | None) -> "Sparse":
        if rows is None:
            return self
        S = self.S.copy()
        S.data *= rows[S.indices]
        return Sparse(S, rows[:, None] * self.U, self.V)

    def centred(self, shares: Array) -> "Sparse":
        plain = Sparse(self.S, np.ones((len(shares), 1)), inner_products(shares[:, None], self.S).T)
        full = shares @ (self.S != 0) > 0.5
        return plain.replaced(
            full, lambda J: Dense(self.columns(J).written_out()).centred(shares).A
        )

    def replaced(self, chosen: Mask, columns: Callable[[Indices], Array]) -> "Sparse":
        """With the `chosen` columns stored in S alone. It is for those in which S − UVᵀ cancels."""
        from scipy.sparse import csc_array, hstack

        J = chosen.nonzero()[0]
        if not len(J):
            return self
        blocks = [csc_array(columns(J[some])) for some in row_blocks(len(J), self.shape[0] // 16)]
        places = np.arange(len(chosen))
        places[J] = len(chosen) + np.arange(len(J))
        S = hstack([self.S, *blocks], "csc")[:, places]
        return Sparse(S, self.U, self.V * ~chosen[:, None])

    def gram(self) -> Array:
        require_small(self.shape[1] ** 2, "the Gram matrix of a sparse design")
        G = (self._transposed @ self.S).toarray()
        if self.V.size:
            G -= np.c_[self._shared, self.V] @ np.c_[self.V, self._shared].T
        return G

    def written_out(self) -> Array:
        require_small(self.shape[0] * self.shape[1], "writing out a sparse design")
        return self.S.toarray() - self.U @ self.V.T

    @property
    def _shared(self) -> Array:
        """W such that AᵀA = SᵀS − WVᵀ − VWᵀ."""
        return np.asarray(self._transposed @ self.U - self.V @ (self.U.T @ self.U) / 2)
