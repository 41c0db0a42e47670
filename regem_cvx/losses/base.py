"""What every loss offers."""

from abc import ABC, abstractmethod

import numpy as np

from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import MAX_CONDITION, Factor, least_squares


class Loss(ABC):
    """Half a sum of squares of affine functions of x, which is β flattened row by row."""

    @property
    @abstractmethod
    def at_zero(self) -> float:
        """The loss at x = 0."""

    @property
    @abstractmethod
    def column_sizes(self) -> Array:
        """The square roots of the Hessian's diagonal: what one unit of each unknown does."""

    @property
    def magnitudes(self) -> Array:
        """`column_sizes` before any centring or projection. See `Design.magnitudes`."""
        return self.column_sizes

    @property
    @abstractmethod
    def rows(self) -> int:
        """How many rows `as_least_squares` has, which bounds the rank of the Hessian."""

    @property
    @abstractmethod
    def entries(self) -> int:
        """How many numbers its data hold. A product costs about as many operations."""

    @property
    def dense(self) -> bool:
        """Whether its data are plain arrays, with no structure to save work by."""
        return False

    @abstractmethod
    def evaluate(self, x: Array) -> tuple[float, Array]:
        """The loss at x, and its gradient."""

    @abstractmethod
    def product(self, d: Array) -> Array:
        """The Hessian times d."""

    @abstractmethod
    def normal_equations(self, S: Indices) -> tuple[Array, Array]:
        """(G, c) such that the loss is ½xᵀGx − cᵀx + constant, for x that is zero off S."""

    @abstractmethod
    def restricted(self, S: Indices) -> "Loss":
        """The loss as a function of x[S] alone, up to a constant, for x that is zero off S."""

    def hessian(self, S: Indices) -> Array:
        """The block of the Hessian in the rows and columns S."""
        return self.normal_equations(S)[0]

    def unridged(self) -> tuple["Loss", Array | None]:
        """The loss without its ridge term, and that term's weights."""
        return self, None

    def least(self, x: Array) -> Array:
        """The shortest move from x to where the loss is least, with the columns at unit norm."""
        factor = None
        if len(x) <= self.rows:
            G = self.hessian(np.arange(len(x)))
            factor = Factor.of_gram(G, MAX_CONDITION, self.magnitudes)
            factor = factor or Factor.of_singular_gram(G, self.product, self.magnitudes)
        if factor is None:
            A, b = self.as_least_squares()
            return least_squares(A, b - A @ x, np.sqrt(len(b)) * self.magnitudes)
        move = factor.shortest(-factor.solve(self.evaluate(x)[1]), self.column_sizes)
        return move - factor.solve(self.evaluate(x + move)[1])

    @abstractmethod
    def as_least_squares(self) -> tuple[Array, Array]:
        """(A, b) such that the loss is ‖b − Ax‖²/(2n), with n the number of rows of A.

        A is dense whatever the loss's structure, so this is for small problems and few columns.
        """
