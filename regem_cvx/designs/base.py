"""What every design offers."""

from abc import ABC, abstractmethod

from regem_cvx.errors import ProblemTooLargeError
from regem_cvx.inputs import Array, Indices

MAX_ENTRIES = 50_000_000  # of an array that the data themselves do not hold


class Design(ABC):
    """An n × p matrix A. A product takes a vector, or a matrix with one column a task."""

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

    @abstractmethod
    def dot(self, x: Array) -> Array:
        """Ax."""

    @abstractmethod
    def correlate(self, r: Array) -> Array:
        """Aᵀr."""

    @abstractmethod
    def columns(self, S: Indices) -> "Design":
        """A[:, S]."""

    @abstractmethod
    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> "Design":
        """With each row times `rows`, and each column over `columns`."""

    @abstractmethod
    def centred(self, shares: Array) -> "Design":
        """Less each column's mean, with these weights. A constant column becomes exactly 0."""

    @abstractmethod
    def beyond(self, Q: Array) -> "Design":
        """What the orthonormal columns of Q leave of it. Rows that only Q has count as 0."""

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
