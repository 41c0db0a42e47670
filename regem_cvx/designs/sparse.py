"""A = S − UVᵀ: a sparse matrix, less the few dense terms that centring it takes away."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from regem_cvx.designs.base import Design, require_small
from regem_cvx.designs.dense import Dense
from regem_cvx.inputs import Array, Indices, Mask


class Sparse(Design):
    """S is a `scipy.sparse.csc_array` with no entry stored twice. U and V may be left out."""

    def __init__(self, S: Any, U: Array | None = None, V: Array | None = None) -> None:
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

    def dot(self, x: Array) -> Array:
        return self.S @ x - self.U @ (self.V.T @ x) if self.U.size else self.S @ x

    def correlate(self, r: Array) -> Array:
        plain = self._transposed @ r
        return plain - self.V @ (self.U.T @ r) if self.U.size else plain

    def columns(self, S: Indices) -> "Sparse":
        return Sparse(self.S[:, S], self.U, self.V[S])

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> "Sparse":
        S, U, V = self.S.copy(), self.U, self.V
        if rows is not None:
            S.data, U = rows[S.indices] * S.data, rows[:, None] * U
        if columns is not None:
            S.data, V = S.data / columns.repeat(np.diff(S.indptr)), V / columns[:, None]
        return Sparse(S, U, V)

    def centred(self, shares: Array) -> "Sparse":
        ones, full = np.ones((len(shares), 1)), shares @ (self.S != 0) > 0.5
        return self._less(ones, self.correlate(shares[:, None]), full, lambda A: A.centred(shares))

    def beyond(self, Q: Array) -> "Sparse":
        S, more = self.S.copy(), len(Q) - self.shape[0]
        S.resize((len(Q), self.shape[1]))
        taller = Sparse(S, np.pad(self.U, ((0, more), (0, 0))), self.V)
        parts = taller.correlate(Q)
        mostly = np.vecdot(parts, parts) > self.norms**2 / 2
        return taller._less(Q, parts, mostly, lambda A: A.beyond(Q))

    def _less(self, U: Array, V: Array, written: Mask, same: Callable[[Dense], Dense]) -> "Sparse":
        """A − UVᵀ. The columns in which that would cancel are written out, and `same` does it."""
        from scipy.sparse import csc_array, hstack

        S, J = self.S, written.nonzero()[0]
        if len(J):
            places = np.arange(len(written))
            places[J] = len(written) + np.arange(len(J))
            block = same(Dense(self.columns(J).written_out())).A
            S = hstack([S, csc_array(block)], "csc")[:, places]
        return Sparse(S, np.c_[self.U, U], np.c_[self.V, V] * ~written[:, None])

    def gram(self) -> Array:
        require_small(self.shape[1] ** 2, "the Gram matrix of a sparse design")
        G = (self._transposed @ self.S).toarray()
        if self.U.size:
            G -= np.c_[self._shared, self.V] @ np.c_[self.V, self._shared].T
        return G

    def written_out(self) -> Array:
        require_small(self.shape[0] * self.shape[1], "writing out a sparse design")
        return self.S.toarray() - self.U @ self.V.T

    @property
    def _shared(self) -> Array:
        """W such that AᵀA = SᵀS − WVᵀ − VWᵀ."""
        return self._transposed @ self.U - self.V @ (self.U.T @ self.U) / 2
