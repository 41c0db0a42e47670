"""A design that is an array."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from regem_cvx.designs.base import Design
from regem_cvx.designs.sums import inner_products
from regem_cvx.inputs import Array, Indices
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

    def _columns(self, S: Indices) -> Self:
        return type(self)(columns(self.A, S))

    def _over(self, scales: Array) -> Self:
        return type(self)(self.A / scales)

    def _stacked(self, below: Any) -> Self:
        return type(self)(np.vstack([self.A, below.toarray()]))

    def scaled(self, rows: Array | None) -> "Dense":
        return self if rows is None else Dense(rows[:, None] * self.A)

    def centred(self, shares: Array) -> "Dense":
        """Twice, so that the error of a mean is small beside the spread and not only the mean."""
        A = self.A - shares @ self.A
        A -= inner_products(shares[:, None], A)
        return Dense(A)

    def gram(self) -> Array:
        return self.A.T @ self.A

    def written_out(self) -> Array:
        return self.A


def design_of(A: Array | Design, norms: Array | None = None) -> Design:
    """A itself, unless it is a plain array."""
    return Dense(A, norms) if isinstance(A, np.ndarray) else A
