"""A loss as a function of a few of its unknowns, with the others at 0."""

from dataclasses import dataclass
from functools import cached_property

from regem_cvx.inputs import Array, Indices
from regem_cvx.losses import Loss


@dataclass(eq=False, repr=False)
class Subset(Loss):
    """`whole` on its entries W. A subclass has a quicker way to multiply."""

    whole: Loss
    W: Indices

    @cached_property
    def at_zero(self) -> float:
        return self.whole.at_zero

    @property
    def rows(self) -> int:
        return self.whole.rows

    def normal_equations(self, S: Indices) -> tuple[Array, Array]:
        return self.whole.normal_equations(self.W[S])

    def restricted(self, S: Indices) -> Loss:
        return self.whole.restricted(self.W[S])

    def as_least_squares(self) -> tuple[Array, Array]:
        return self.whole.restricted(self.W).as_least_squares()
