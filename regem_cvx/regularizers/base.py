"""What the solvers need to know about a norm."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from regem_cvx.inputs import Array


class Regularizer(ABC):
    """A norm R. Subclass it to bring your own.

    The prox solver needs `value`, `dual` and `prox`; the oracle needs `expression` too.
    Every array has the shape of β.
    """

    structure_name = "non-zeros"

    @abstractmethod
    def value(self, beta: Array) -> float:
        """R(β)."""

    @abstractmethod
    def dual(self, g: Array) -> float:
        """The dual norm R*(g) = max ⟨g, u⟩ over R(u) ≤ 1."""

    @abstractmethod
    def prox(self, v: Array, threshold: float) -> Array:
        """argmin over β of ½‖β − v‖² + threshold·R(β)."""

    def expression(self, beta: Any) -> Any:
        """R(β) as a CVXPY expression of the variable `beta`."""
        raise ValueError(
            f"regularizer {type(self).__name__} has no CVXPY form: "
            "define its expression(beta) method, or use solver='prox'"
        )

    def structure(self, beta: Array) -> int:
        """The count that this norm keeps small, which reports label `structure_name`."""
        return int(np.count_nonzero(beta))

    def _require_shape(self, shape: tuple[int, ...]) -> None:  # noqa: B027
        """Refuse a shape of β on which this norm is not defined."""
