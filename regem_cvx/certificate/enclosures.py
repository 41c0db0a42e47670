"""Each loss, its gradient and its Hessian in ball arithmetic, from the data as stored.

The formulas are written again here, so a fault in the solvers' versions cannot reach a proof.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from regem_cvx.certificate.ball import Ball, dot_error, inner, lengths
from regem_cvx.certificate.fine import Point, fine_product
from regem_cvx.certificate.spectrum import MAX_HESSIAN, largest_eigenvalue
from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import columns, dot_mask, mask_dot, row_blocks
from regem_cvx.losses import ImputedSquares, SquaredDistance


@dataclass(frozen=True)
class Site:
    """A point, and the loss and its gradient there."""

    x: Point
    loss: Ball
    g: Ball


def apart(a: Site, b: Site) -> tuple[Ball, Ball]:
    """Upper bounds on ‖a − b‖ and on ‖a − b‖_H."""
    offset = Ball(a.x.hi) - b.x.hi + (Ball(a.x.lo) - b.x.lo)
    return offset.norm(), ((a.g - b.g) @ offset).sqrt()


class Enclosure(ABC):
    """One loss, whose Hessian is H."""

    b: Array  # the response. If it is zero, so is the minimiser
    convex = True  # whether that is proved
    floor: Array | None = None  # H is at least this diagonal matrix

    @abstractmethod
    def visit(self, x: Point, watch: float) -> Site:
        """The gradient is fine on the support of x and wherever it may reach `watch`."""

    @abstractmethod
    def hessian(self, S: Indices, P: Ball | None = None) -> Ball:
        """The block of H in the rows and columns S; or PᵀHP, without forming that block."""

    def stored(self, S: Indices) -> Any:
        """The columns S, dense or sparse, if the unknowns enter the loss through these alone."""
        return None

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """An upper bound on the diagonal of H."""

    @property
    @abstractmethod
    def largest(self) -> float:
        """An upper bound on the eigenvalues of H."""


class EnclosedDistance(Enclosure):
    """½‖x − m‖², whose Hessian is the identity."""

    largest = 1.0

    def __init__(self, loss: SquaredDistance) -> None:
        self.b, self.floor = loss.m, np.ones(len(loss.m))

    def hessian(self, S: Indices, P: Ball | None = None) -> Ball:
        return Ball(np.eye(len(S))) if P is None else inner(P, P)

    @property
    def diagonal(self) -> Array:
        return np.ones(len(self.b))

    def visit(self, x: Point, watch: float) -> Site:
        offset = Point.sum(x.hi, -self.b)
        g = offset.hi + (Ball(offset.lo) + x.lo)
        return Site(x, g @ g / 2, g)


class EnclosedSquares(Enclosure):
    """‖b − Ax‖²/(2n)."""

    def __init__(self, A: Array, b: Array, n: float) -> None:
        self.A, self.b, self.n, self.lengths = A, b, n, lengths(Ball(A))

    def visit(self, x: Point, watch: float) -> Site:
        residual, error = self._residual(x)
        r = Ball(residual.hi, error) + residual.lo
        return Site(x, r @ r / (2 * self.n), self._correlations(residual, error, x, watch) / self.n)

    def _residual(self, x: Point) -> tuple[Point, Array]:
        S = x.hi.nonzero()[0]
        return fine_product(self._by_rows(S), Point(x.hi[S], x.lo[S]), -self.b)

    def _correlations(self, r: Point, error: Array, x: Point, watch: float) -> Ball:
        """Aᵀr: one plain pass, and then the columns that matter again."""
        mid, rad = r.hi @ self.A, dot_error(self.lengths, Ball(r.hi, error) + r.lo)
        J = ((x.hi != 0) | (abs(mid) + rad >= self.n * watch)).nonzero()[0]
        fine, own_error = fine_product(self._by_columns(J), r, 0.0)
        mid[J] = fine.hi
        rad[J] = (self.lengths[J] * Ball(error).norm() + own_error + abs(fine.lo)).upper
        return Ball(mid, rad)

    def _by_rows(self, S: Indices) -> Iterable[Any]:
        return (columns(self.A[rows], S) for rows in row_blocks(len(self.b), len(S)))

    def _by_columns(self, J: Indices) -> Iterable[Any]:
        return (columns(self.A, J[some]).T for some in row_blocks(len(J), len(self.b)))

    def hessian(self, S: Indices, P: Ball | None = None) -> Ball:
        block = Ball(columns(self.A, S))
        if P is not None:
            block = block @ P
        return inner(block, block) / self.n

    def stored(self, S: Indices) -> Any:
        return columns(self.A, S)

    @cached_property
    def diagonal(self) -> Array:
        return (self.lengths * self.lengths / self.n).upper

    @cached_property
    def largest(self) -> float:
        if min(self.A.shape) > MAX_HESSIAN:
            return Ball(self.diagonal).sum().bound()
        tall = Ball(self.A if len(self.b) > self.A.shape[1] else self.A.T)
        return largest_eigenvalue(inner(tall, tall) / self.n)


class EnclosedImputed(EnclosedSquares):
    """‖y − Mx‖²/(2n) + xᵀ(diag(counts) − Σᵢ cᵢcᵢᵀ/varianceᵢ)x/(2n)."""

    def __init__(self, loss: ImputedSquares) -> None:
        super().__init__(loss.observed, loss.y, len(loss.y))
        self.Z, self.direction = loss.missing, Ball(loss.direction)
        self.shift, self.variance = loss.shift, loss.variance
        self.counts = Ball(loss.missing.sum(axis=0).astype(np.float64))
        squares = mask_dot(self.Z, loss.direction**2)  # of the cᵢ
        rounding = (np.count_nonzero(loss.direction) + 2) * 2.0**-52
        self.convex = bool(((Ball(squares) * (1 + rounding)).upper <= loss.variance).all())

    def visit(self, x: Point, watch: float) -> Site:
        whole, S = Ball(x.hi) + x.lo, ((x.hi != 0) & (self.direction.mid != 0)).nonzero()[0]
        cx = Ball(columns(self.Z, S).astype(np.float64)) @ (self.direction * whole)[S]
        residual, error = self._residual(x)
        rest = Ball(residual.lo, error) + cx * self.shift
        residual = Point.sum(residual.hi, rest.mid)
        r = Ball(residual.hi, rest.rad) + residual.lo
        weights = r * self.shift - cx / self.variance
        imputed = Ball(dot_mask(weights.mid, self.Z), dot_error(self.counts.sqrt(), weights))
        g = self._correlations(residual, rest.rad, x, watch) + self.direction * imputed
        spread = self.counts @ (whole * whole) - cx @ (cx / self.variance)
        return Site(x, (r @ r + spread) / (2 * self.n), (g + self.counts * whole) / self.n)

    def hessian(self, S: Indices, P: Ball | None = None) -> Ball:
        c = Ball(columns(self.Z, S) * self.direction.mid[S])  # exact: each factor is 0 or 1
        M = columns(self.A, S) + c * self.shift[:, None]
        spread = np.diag(self.counts.mid[S]) - inner(c, c / self.variance[:, None])
        if P is not None:
            M, spread = M @ P, P.T @ spread @ P
        return (inner(M, M) + spread) / self.n

    def stored(self, S: Indices) -> Any:
        return None if self.counts.mid[S].any() else super().stored(S)

    @cached_property
    def diagonal(self) -> Array:
        length = self.lengths + Ball(self.direction.magnitude) * Ball(self.shift).norm()
        return ((length * length + self.counts) / self.n).upper

    @cached_property
    def largest(self) -> float:
        return Ball(self.diagonal).sum().bound()
