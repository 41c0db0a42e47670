"""Enclosures of the losses that keep a structure: a sparse design, several tasks, a ridge term."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from regem_cvx.certificate.ball import TINY, UNIT, Ball, inner, inner_error, sparse_product
from regem_cvx.certificate.enclosures import EnclosedSquares, Enclosure, Site
from regem_cvx.certificate.fine import Point, fine_product
from regem_cvx.certificate.spectrum import CHEAP_HESSIAN, largest_eigenvalue
from regem_cvx.designs import Design, Sparse
from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import BLOCK_ENTRIES
from regem_cvx.losses import Ridged, Tasks


def enclose_squares(design: Design, b: Array, n: float) -> EnclosedSquares:
    """‖b − Ax‖²/(2n), however A is stored."""
    if isinstance(design, Sparse):
        return EnclosedSparse(design, b, n)
    return EnclosedSquares(design.written_out(), b, n)


class EnclosedSparse(EnclosedSquares):
    """(S − UVᵀ)x is the sparse matrix A = [S U] times the longer vector [x; −Vᵀx]."""

    def __init__(self, design: Sparse, b: Array, n: float) -> None:
        self.V, self.b, self.n, self.p = design.V, b, n, design.shape[1]
        self.A: Any = design.stored
        counts = np.diff(self.A.indptr)
        self.filled = (counts[: self.p] > 0) | self.V.any(axis=1)
        found = Ball(np.sqrt(self.A.power(2).sum(axis=0))) * (1 + 2 * UNIT * (counts + 8))
        self.lengths = Ball(found.upper + TINY**0.5)

    def visit(self, x: Point, watch: float) -> Site:
        S = (self.filled & (x.hi != 0)).nonzero()[0]
        shift, shift_error = Point.sum(np.zeros(0)), np.zeros(0)
        if self.V.size:
            shift, shift_error = fine_product([-self.V[S].T], Point(x.hi[S], x.lo[S]), 0.0)
        longer = Point(*map(np.append, x.where(self.filled), shift))
        residual, error = self._residual(longer)
        error = (sparse_product(abs(self.A[:, self.p :]), Ball(shift_error)) + error).upper
        r, q = (
            Ball(residual.hi, error) + residual.lo,
            self._correlations(residual, error, longer, watch),
        )
        g = q[: self.p] - Ball(self.V) @ q[self.p :] if self.V.size else q
        return Site(x, r @ r / (2 * self.n), g / self.n)

    def _by_rows(self, S: Indices) -> Iterable[Any]:
        return [self.A[:, S].tocsr()]

    def _by_columns(self, J: Indices) -> Iterable[Any]:
        return [self.A[:, J].T]

    def hessian(self, S: Indices, P: Ball | None = None) -> Ball:
        s, both = len(S), np.append(S, np.arange(self.p, self.A.shape[1]))
        block, lengths = self.A[:, both], self.lengths[both]
        if P is not None:
            return self._hessian_along(block.tocsr(), _on_top(P, -(Ball(self.V[S].T) @ P)))
        terms = int(np.diff(block.indptr).max(initial=0))
        G = Ball((block.T @ block).toarray(), inner_error(lengths, lengths, terms))
        if not self.V.size:
            return G / self.n
        shared = G[s:, :s] - G[s:, s:] @ self.V[S].T / 2
        cross = inner(shared, Ball(self.V[S].T))
        return (G[:s, :s] - cross - cross.T) / self.n

    def _hessian_along(self, rows: Any, P: Ball) -> Ball:
        """Summed over blocks of rows, so that AP never exists whole."""
        height = max(BLOCK_ENTRIES // P.mid.shape[1], 2 * P.mid.shape[1])
        H = Ball(0.0)
        for start in range(0, len(self.b), height):
            image = sparse_product(rows[start : start + height], P)
            H += inner(image, image)
        return H / self.n

    def stored(self, S: Indices) -> Any:
        return None if self.V[S].any() else self.A[:, S]

    @cached_property
    def diagonal(self) -> Array:
        length = self.lengths[: self.p] + Ball(abs(self.V)) @ self.lengths[self.p :]
        return (length * length / self.n).upper

    @cached_property
    def largest(self) -> float:
        if self.p > CHEAP_HESSIAN:
            return Ball(self.diagonal).sum().bound()
        return largest_eigenvalue(self.hessian(np.arange(self.p)))


class EnclosedTasks(Enclosure):
    """One regression for each column of B. Unknowns of different tasks do not meet."""

    def __init__(self, loss: Tasks) -> None:
        assert loss.kept is None  # only a solver makes a part of a loss
        self.b, self.k = loss.B, loss.B.shape[1]
        self.first = enclose_squares(loss.design, loss.B[:, 0], len(loss.B))

    def visit(self, x: Point, watch: float) -> Site:
        task, sites = copy.copy(self.first), []
        for t, task.b in enumerate(self.b.T):
            sites.append(task.visit(Point(x.hi[t :: self.k], x.lo[t :: self.k]), watch))
        losses, g = (_stacked([getattr(s, part) for s in sites]) for part in ("loss", "g"))
        return Site(x, losses.sum(), g.reshape(-1))

    def hessian(self, S: Indices, P: Ball | None = None) -> Ball:
        column, task = np.divmod(S, self.k)
        if P is not None:
            parts = (self.first.hessian(column[task == t], P[task == t]) for t in np.unique(task))
            return sum(parts, Ball(0.0))
        used, column = np.unique(column, return_inverse=True)
        return self.first.hessian(used)[np.ix_(column, column)] * (task[:, None] == task)

    def stored(self, S: Indices) -> Any:
        column, task = np.divmod(S, self.k)
        return self.first.stored(column) if len(set(task)) <= 1 else None

    @cached_property
    def diagonal(self) -> Array:
        return self.first.diagonal.repeat(self.k)

    @property
    def largest(self) -> float:
        return self.first.largest


class EnclosedRidged(Enclosure):
    """The Hessian is at least diag(d), which proves a distance at any size."""

    def __init__(self, loss: Ridged, inner_loss: Enclosure) -> None:
        self.inner, self.b, self.convex = inner_loss, inner_loss.b, inner_loss.convex
        self.floor = self.d = loss.d

    def visit(self, x: Point, watch: float) -> Site:
        site, whole = self.inner.visit(x, watch), Ball(x.hi) + x.lo
        pull = whole * self.d
        return Site(x, site.loss + pull @ whole / 2, site.g + pull)

    def hessian(self, S: Indices, P: Ball | None = None) -> Ball:
        ridge = np.diag(self.d[S]) if P is None else inner(P, P * self.d[S, None])
        return self.inner.hessian(S, P) + ridge

    @cached_property
    def diagonal(self) -> Array:
        return (Ball(self.inner.diagonal) + self.d).upper

    @property
    def largest(self) -> float:
        return (Ball(self.inner.largest) + self.d.max()).bound()


def _stacked(balls: list[Ball]) -> Ball:
    return Ball(np.stack([b.mid for b in balls], -1), np.stack([b.rad for b in balls], -1))


def _on_top(upper: Ball, lower: Ball) -> Ball:
    rad = np.zeros(upper.mid.shape) if upper.rad is None else upper.rad
    return Ball(np.vstack([upper.mid, lower.mid]), np.vstack([rad, lower.rad]))
