"""What every design offers."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from regem_cvx.errors import ProblemTooLargeError
from regem_cvx.inputs import Array, Indices

MAX_ENTRIES = 50_000_000  # of an array that the data themselves do not hold


class Design(ABC):
    """An n × p matrix A. A product takes a vector, or a matrix with one column a task."""

    _magnitudes: Array | None = None

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """(n, p)."""

    @property
    @abstractmethod
    def entries(self) -> int:
        """How many numbers it stores."""

    @property
    @abstractmethod
    def norms(self) -> Array:
        """The Euclidean norm of each column."""

    @property
    def magnitudes(self) -> Array:
        """What each column's rounding error is relative to: its norm, unless it has been reduced.

        Centring makes years small, but leaves them the rounding error of numbers near 2,000. So a
        translation records the norms that the columns had in the user's data, and every test for
        dependent columns goes by those. `columns`, `over` and `stacked` pass them on.
        """
        return self.norms if self._magnitudes is None else self._magnitudes

    def with_magnitudes(self, magnitudes: Array | None) -> Self:
        """The same matrix, with these `magnitudes`."""
        twin = copy.copy(self)
        twin._magnitudes = magnitudes
        return twin

    def columns(self, S: Indices) -> Self:
        """A[:, S]."""
        part = self._columns(S)
        part._magnitudes = None if self._magnitudes is None else self._magnitudes[S]
        return part

    def over(self, scales: Array) -> Self:
        """With each column divided by its scale, which may be infinite."""
        if (scales == 1).all():
            return self
        scaled = self._over(scales)
        scaled._magnitudes = None if self._magnitudes is None else self._magnitudes / scales
        return scaled

    def stacked(self, below: Any) -> Self:
        """With the rows of a sparse matrix under its own."""
        taller = self._stacked(below)
        taller._magnitudes = np.hypot(self.magnitudes, np.sqrt(below.power(2).sum(axis=0)))
        return taller

    @abstractmethod
    def _columns(self, S: Indices) -> Self: ...

    @abstractmethod
    def _over(self, scales: Array) -> Self: ...

    @abstractmethod
    def _stacked(self, below: Any) -> Self: ...

    @abstractmethod
    def dot(self, x: Array) -> Array:
        """Ax."""

    @abstractmethod
    def correlate(self, r: Array) -> Array:
        """Aᵀr."""

    @abstractmethod
    def scaled(self, rows: Array | None) -> "Design":
        """With each row times `rows`, if they are given."""

    @abstractmethod
    def centred(self, shares: Array) -> "Design":
        """Less each column's mean, with these weights."""

    @abstractmethod
    def gram(self) -> Array:
        """AᵀA, as a new array."""

    @abstractmethod
    def written_out(self) -> Array:
        """A itself."""


def require_small(entries: int, what: str) -> None:
    """Refuse to allocate what would not fit in memory."""
    if entries > MAX_ENTRIES:
        raise ProblemTooLargeError(
            f"{what} needs an array of {entries:,} entries here, and the limit is "
            f"{MAX_ENTRIES:,}; use part of the data"
        )
