"""loss(x) = inner(x) + ½Σ dⱼxⱼ²: a ridge term, which would be p more rows if written out."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regem_cvx.designs import require_small
from regem_cvx.inputs import Array, Indices
from regem_cvx.losses.base import Loss


@dataclass(frozen=True, eq=False, repr=False)
class Ridged(Loss):
    """Another loss, plus a ridge term whose weights d are all positive."""

    inner: Loss
    d: Array

    @property
    def at_zero(self) -> float:
        return self.inner.at_zero

    @cached_property
    def column_sizes(self) -> Array:
        return np.sqrt(self.inner.column_sizes**2 + self.d)

    @property
    def magnitudes(self) -> Array:
        return np.sqrt(self.inner.magnitudes**2 + self.d)

    @property
    def rows(self) -> int:
        return self.inner.rows + len(self.d)

    @property
    def entries(self) -> int:
        return self.inner.entries + len(self.d)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        (loss, g), pull = self.inner.evaluate(x), self.d * x
        return loss + float(pull @ x) / 2, g + pull

    def product(self, d: Array) -> Array:
        return self.inner.product(d) + self.d * d

    def normal_equations(self, S: Indices) -> tuple[Array, Array]:
        G, c = self.inner.normal_equations(S)
        G.flat[:: len(S) + 1] += self.d[S]
        return G, c

    def restricted(self, S: Indices) -> "Ridged":
        return Ridged(self.inner.restricted(S), self.d[S])

    def unridged(self) -> tuple[Loss, Array]:
        return self.inner, self.d

    def as_least_squares(self) -> tuple[Array, Array]:
        require_small(self.rows * len(self.d), "writing out a ridge term")
        (A, b), m = self.inner.as_least_squares(), self.rows
        scale, ridge = math.sqrt(m / len(b)), np.diag(np.sqrt(m * self.d))
        return np.vstack([scale * A, ridge]), np.pad(scale * b, (0, len(ridge)))
