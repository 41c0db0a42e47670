"""A design that is an array."""

from functools import cached_property

import numpy as np

from regem_cvx.designs.base import Design
from regem_cvx.inputs import EPS, Array, Indices
from regem_cvx.linalg import column_norms, columns, sparse_dot


class Dense(Design):
    def __init__(self, A: Array, norms: Array | None = None) -> None:
        self.A = A
        if norms is not None:
            self.norms = norms

    @property
    def shape(self) -> tuple[int, ...]:
        return self.A.shape

    @property
    def entries(self) -> int:
        return self.A.size

    @cached_property
    def norms(self) -> Array:
        return column_norms(self.A)

    def dot(self, x: Array) -> Array:
        return sparse_dot(self.A, x)

    def correlate(self, r: Array) -> Array:
        return self.A.T @ r

    def columns(self, S: Indices) -> "Dense":
        return Dense(columns(self.A, S))

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> "Dense":
        A = self.A if rows is None else rows[:, None] * self.A
        return Dense(A if columns is None else A / columns)

    def centred(self, shares: Array) -> "Dense":
        A = self.A - self.A[shares.argmax()]
        A -= shares @ A
        return Dense(A)

    def beyond(self, Q: Array) -> "Dense":
        """Twice, for a column that is nearly one of theirs."""
        rest = np.pad(self.A, ((0, len(Q) - len(self.A)), (0, 0)))
        for _ in range(2):
            rest -= Q @ (Q.T @ rest)
        return Dense(rest * (column_norms(rest) > 16 * EPS * self.norms))

    def gram(self) -> Array:
        return self.A.T @ self.A

    def written_out(self) -> Array:
        return self.A


def design_of(A: Array | Design, norms: Array | None = None) -> Design:
    """A itself, unless it is a plain array."""
    return Dense(A, norms) if isinstance(A, np.ndarray) else A
