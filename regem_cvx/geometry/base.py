"""The interface. A norm is a sum over blocks of entries, each of which may have its own step."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from regem_cvx.inputs import Array, Indices

Profile = Callable[[Array], Array]  # a function of magnitudes or eigenvalues, entry by entry
Threshold = float | Array  # one number, or one for each entry that is even over each block


class Jacobian(ABC):
    """The derivative J of a prox at a point. It is symmetric, with eigenvalues in [0, 1].

    J is zero off the entries `support`, to which every vector here is restricted. Its range is
    the tangent space, which has `dimension` coordinates, and out(into(v, f), g) = f(J)·g(J)·v.
    """

    support: Indices
    dimension: int

    @abstractmethod
    def into(self, M: Array, f: Profile) -> Array:
        """The coordinates of a vector, or of each row of a matrix, times f(J)."""

    @abstractmethod
    def out(self, c: Array, f: Profile) -> Array:
        """The transpose of `into`."""


@dataclass(frozen=True, eq=False)
class Geometry(ABC):
    """A norm that is one block, unless a subclass says otherwise. `one_sided` adds β ≥ 0."""

    one_sided: bool = field(default=False, kw_only=True)

    def clipped(self, x: Array) -> Array:
        """The nearest point that is allowed."""
        return np.maximum(x, 0) if self.one_sided else x

    def evened(self, v: Array) -> Threshold:
        """v with each entry changed to the mean over its block."""
        return float(v.mean())

    @abstractmethod
    def prox(self, z: Array, threshold: Threshold, tol: float = 0.0) -> Array:
        """The norm's prox. An error of `tol` times the threshold is allowed, if that is quicker."""

    def project(self, z: Array, threshold: float) -> Array:
        """z − prox(z): the nearest point of the dual ball."""
        return z - self.prox(z, threshold)

    @abstractmethod
    def jacobian(self, z: Array, threshold: Threshold) -> Jacobian:
        """The derivative of `prox` at z. Where there is a kink, either side will do."""
