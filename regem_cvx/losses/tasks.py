"""loss(X) = ‖B − AX‖²/(2n): k regressions on one design, one for each column of B."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regem_cvx.designs import Design, fit, require_small
from regem_cvx.inputs import Array, Indices
from regem_cvx.losses.base import Loss


@dataclass(frozen=True, eq=False, repr=False)
class Tasks(Loss):
    """x holds the entries `kept` of the p × k matrix X, flattened by rows. The others are 0."""

    design: Design
    B: Array
    kept: Indices | None = None  # all of them by default

    @property
    def at_zero(self) -> float:
        return float(np.vdot(self.B, self.B)) / (2 * len(self.B))

    @cached_property
    def column_sizes(self) -> Array:
        return self._for_each_unknown(self.design.norms)

    @property
    def magnitudes(self) -> Array:
        return self._for_each_unknown(self.design.magnitudes)

    @property
    def rows(self) -> int:
        return self.B.size

    @property
    def entries(self) -> int:
        return self.design.entries + self.B.size

    @cached_property
    def places(self) -> tuple[Indices, Indices]:
        """The column of A, and the task, of each unknown."""
        k = self.B.shape[1]
        return np.divmod(self._taken(np.arange(self.design.shape[1] * k)), k)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        residual = self._fitted(x) - self.B
        return float(np.vdot(residual, residual)) / (2 * len(self.B)), self._correlate(residual)

    def product(self, d: Array) -> Array:
        return self._correlate(self._fitted(d))

    def normal_equations(self, S: Indices) -> tuple[Array, Array]:
        """Unknowns of different tasks do not meet."""
        require_small(len(S) ** 2, "the Hessian of several tasks")
        part = self.restricted(S)
        column, task = part.places
        G = (part.design.gram() / len(self.B)).take(column, 0).take(column, 1)
        G *= task[:, None] == task
        return G, part._correlate(self.B)

    def restricted(self, S: Indices) -> "Tasks":
        (column, task), k = self.places, self.B.shape[1]
        used, column = np.unique(column[S], return_inverse=True)
        kept = column * k + task[S]
        whole = np.array_equal(kept, np.arange(len(used) * k))
        return Tasks(self.design.columns(used), self.B, None if whole else kept)

    def least(self, x: Array) -> Array:
        if self.kept is not None:
            return super().least(x)
        return fit(self.design, self.B - self._fitted(x)).ravel()

    def as_least_squares(self) -> tuple[Array, Array]:
        (column, task), (n, k) = self.places, self.B.shape
        require_small(n * k * len(task), f"writing out {k} tasks")
        A = np.zeros((n, k, len(task)))
        A[:, task, np.arange(len(task))] = math.sqrt(k) * self.design.written_out()[:, column]
        return A.reshape(n * k, -1), math.sqrt(k) * self.B.ravel()

    def _for_each_unknown(self, norms: Array) -> Array:
        return self._taken(norms.repeat(self.B.shape[1])) / math.sqrt(len(self.B))

    def _taken(self, flat: np.ndarray) -> np.ndarray:
        return flat if self.kept is None else flat[self.kept]

    def _fitted(self, x: Array) -> Array:
        shape = self.design.shape[1], self.B.shape[1]
        if self.kept is not None:
            x = np.bincount(self.kept, x, math.prod(shape)).astype(np.float64)
        return self.design.dot(x.reshape(shape))

    def _correlate(self, R: Array) -> Array:
        return self._taken(self.design.correlate(R / len(R)).ravel())
