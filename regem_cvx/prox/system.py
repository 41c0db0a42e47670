"""The linear system of a Newton step: (I + TᵀHT)c = r, where TTᵀ = tJ.

H is the loss's Hessian, J the prox's Jacobian and t the step lengths. The matrix is definite
whatever the columns are. It is factorised on its smaller side, or solved by conjugate gradients if
both sides are large.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from regem_cvx.designs import MAX_ENTRIES
from regem_cvx.geometry import Jacobian
from regem_cvx.inputs import Array
from regem_cvx.linalg import row_blocks, triangular
from regem_cvx.losses import Loss

MAX_SIDE = 4000  # of a matrix that is factorised
MAX_CANCELLATION = 1e11  # in a factor, past which it is worth the cost of not squaring the columns
ACCURACY, MAX_PRODUCTS = 1e-3, 1000  # of conjugate gradients

Solve = Callable[[Array], Array]


class System(NamedTuple):
    """J, √t on its support, and the map from r to c."""

    J: Jacobian
    root_t: Array
    solve: Solve


class Systems:
    """The systems of one loss, which share its Hessian."""

    def __init__(self, loss: Loss) -> None:
        self.loss = loss

    def at(self, J: Jacobian, t: Array | float) -> System:
        root_t = np.broadcast_to(np.sqrt(t), self.loss.column_sizes.shape)[J.support]
        return System(J, root_t, self._solver(J, root_t))

    def _solver(self, J: Jacobian, root_t: Array) -> Solve:
        S, rows, side = J.support, self.loss.rows, J.dimension
        if not side:
            return lambda r: r
        writable = rows * len(S) <= MAX_ENTRIES
        if writable and min(rows, side) <= MAX_SIDE and rows < len(S):
            quick = _by_columns(self._columns(J, root_t))
        elif len(S) <= MAX_SIDE:
            G = self.loss.hessian(S)
            G *= root_t
            G *= root_t[:, None]
            quick = _cholesky(J.into(J.into(G, np.sqrt).T, np.sqrt))
        else:
            quick = None
        if quick is None and writable and side <= MAX_SIDE:
            R = triangular(np.vstack([self._columns(J, root_t), np.eye(side)]))
            return lambda r: dpotrs(R, r)[0]
        return quick or self._iterative(J, root_t)

    def _columns(self, J: Jacobian, root_t: Array) -> Array:
        """B such that BᵀB = TᵀHT."""
        whole = np.array_equal(J.support, np.arange(len(self.loss.column_sizes)))
        A = (self.loss if whole else self.loss.restricted(J.support)).as_least_squares()[0]
        B, scale = np.empty((len(A), J.dimension)), root_t / np.sqrt(len(A))
        for rows in row_blocks(*A.shape):
            B[rows] = J.into(A[rows] * scale, np.sqrt)
        return B

    def _iterative(self, J: Jacobian, root_t: Array) -> Solve:
        part = self.loss.restricted(J.support)
        stiffness = float(np.mean((root_t * part.column_sizes) ** 2))

        def times(c: Array) -> Array:
            return c + J.into(root_t * part.product(root_t * J.out(c, np.sqrt)), np.sqrt)

        def guess(r: Array) -> Array:
            """Right if the columns were orthogonal."""
            return J.into(J.out(r, np.ones_like), lambda j: 1 / (1 + stiffness * j))

        return lambda r: _conjugate_gradients(times, guess, r)


def _by_columns(B: Array) -> Solve | None:
    if B.shape[1] <= len(B):
        return _cholesky(B.T @ B)
    K = B @ B.T
    inner = _cholesky(K) if K.diagonal().max() < MAX_CANCELLATION else None
    return None if inner is None else lambda r: r - inner(B @ r) @ B  # Woodbury's identity


def _cholesky(K: Array) -> Solve | None:
    """Solves with I + K, which it overwrites. None if rounding spoils the factor."""
    K.flat[:: len(K) + 1] += 1
    diagonal = K.diagonal().copy()
    L, failed = dpotrf(K.T if K.flags.c_contiguous else K, lower=1, overwrite_a=1, clean=0)
    if failed or not (diagonal < MAX_CANCELLATION * L.diagonal() ** 2).all():
        return None
    return lambda r: dpotrs(L, r, lower=1)[0]


def _conjugate_gradients(times: Solve, guess: Solve, r: Array) -> Array:
    c, direction = np.zeros(len(r)), guess(r)
    size = first = r @ direction
    for _ in range(MAX_PRODUCTS):
        if not size > ACCURACY**2 * first:
            break
        image = times(direction)
        length = size / (direction @ image)
        c, r = c + length * direction, r - length * image
        guessed, before = guess(r), size
        size = r @ guessed
        direction = guessed + size / before * direction
    return c
