"""loss(x) = ‖b − Ax‖²/(2n)."""

import math
from dataclasses import dataclass
from functools import cached_property

from regem_cvx.designs import Dense, Design, design_of, fit
from regem_cvx.inputs import Array, Indices
from regem_cvx.losses.base import Loss


@dataclass(frozen=True, eq=False, repr=False)
class LeastSquares(Loss):
    """Half the mean squared residual, for an n × p matrix A."""

    A: Array | Design
    b: Array
    norms: Array | None = None  # of the columns of A, if they are at hand
    divisor: float | None = None  # takes the place of n

    @cached_property
    def design(self) -> Design:
        return design_of(self.A, self.norms)

    @property
    def n(self) -> float:
        return self.divisor or len(self.b)

    @property
    def at_zero(self) -> float:
        return float(self.b @ self.b) / (2 * self.n)

    @cached_property
    def column_sizes(self) -> Array:
        return self.design.norms / math.sqrt(self.n)

    @property
    def magnitudes(self) -> Array:
        return self.design.magnitudes / math.sqrt(self.n)

    @property
    def rows(self) -> int:
        return len(self.b)

    @property
    def entries(self) -> int:
        return self.design.entries

    @property
    def dense(self) -> bool:
        return isinstance(self.design, Dense)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        residual = self.design.dot(x) - self.b
        return float(residual @ residual) / (2 * self.n), self.design.correlate(residual / self.n)

    def product(self, d: Array) -> Array:
        return self.design.correlate(self.design.dot(d) / self.n)

    def normal_equations(self, S: Indices) -> tuple[Array, Array]:
        block = self.design.columns(S)
        G = block.gram()
        G *= 1 / self.n
        return G, block.correlate(self.b) / self.n

    def restricted(self, S: Indices) -> "LeastSquares":
        return LeastSquares(self.design.columns(S), self.b, divisor=self.divisor)

    def least(self, x: Array) -> Array:
        return fit(self.design, self.b - self.design.dot(x))

    def as_least_squares(self) -> tuple[Array, Array]:
        A, scale = self.design.written_out(), math.sqrt(self.rows / self.n)
        return (A, self.b) if scale == 1 else (scale * A, scale * self.b)
