"""loss(x) = ½‖x − m‖²."""

from dataclasses import dataclass

import numpy as np

from regem_cvx.inputs import Array, Indices
from regem_cvx.losses.base import Loss


@dataclass(frozen=True, eq=False, repr=False)
class SquaredDistance(Loss):
    """Half the squared distance to the point m."""

    m: Array

    @property
    def at_zero(self) -> float:
        return float(self.m @ self.m) / 2

    @property
    def column_sizes(self) -> Array:
        return np.ones(len(self.m))

    @property
    def rows(self) -> int:
        return len(self.m)

    @property
    def entries(self) -> int:
        return len(self.m)

    @property
    def dense(self) -> bool:
        return True

    def evaluate(self, x: Array) -> tuple[float, Array]:
        gradient = x - self.m
        return float(gradient @ gradient) / 2, gradient

    def product(self, d: Array) -> Array:
        return d

    def normal_equations(self, S: Indices) -> tuple[Array, Array]:
        return np.eye(len(S)), self.m[S]

    def restricted(self, S: Indices) -> "SquaredDistance":
        return SquaredDistance(self.m[S])

    def least(self, x: Array) -> Array:
        return self.m - x

    def as_least_squares(self) -> tuple[Array, Array]:
        root = np.sqrt(self.rows)
        return root * np.eye(self.rows), root * self.m
