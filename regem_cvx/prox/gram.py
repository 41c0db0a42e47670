"""loss(x) = ½xᵀGx − cᵀx + constant: a few columns of a tall loss, multiplied out.

A product then reads neither the rows nor the other columns. It squares their condition number, so
on raw data it gives only a start.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regem_cvx.inputs import Array, Indices
from regem_cvx.prox.subset import Subset


@dataclass(eq=False, repr=False)
class Gram(Subset):
    G: Array
    c: Array

    @cached_property
    def column_sizes(self) -> Array:
        return np.sqrt(np.maximum(self.G.diagonal(), 0))

    @property
    def entries(self) -> int:
        return self.G.size // 2  # a product reads G once, and would read a design twice

    def evaluate(self, x: Array) -> tuple[float, Array]:
        g = self.G @ x - self.c
        return max(self.at_zero + float((g - self.c) @ x) / 2, 0.0), g

    def product(self, d: Array) -> Array:
        return self.G @ d

    def normal_equations(self, S: Indices) -> tuple[Array, Array]:
        return self.G.take(S, 0).take(S, 1), self.c[S]
