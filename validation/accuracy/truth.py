"""M-steps solved in 200-digit arithmetic, from the data as stored and with none of our formulas.

x is a minimiser exactly when x = prox(x − t·∇loss(x)), for any t > 0. Newton's method solves that
equation from a hint, and the answer counts as verified if the equation holds to 60 digits. A hint
can only make that happen sooner: it cannot make a wrong answer verified.
"""

from typing import Any

import mpmath
import numpy as np

import regem_cvx as rg
from regem_cvx.certificate import Proof
from regem_cvx.designs import Sparse
from regem_cvx.inputs import Array
from regem_cvx.losses import ImputedSquares, LeastSquares, Ridged, SquaredDistance, Tasks
from regem_cvx.regularizers import Nonnegative, unconstrained

mp = mpmath.mp.clone()
mp.dps = 200
Exact = Any  # an mpf, or an object array of them


def exact(array: Any) -> Exact:
    return np.vectorize(mp.mpf, otypes=[object])(np.asarray(array, dtype=float))


def norm(x: Exact) -> Exact:
    return mp.sqrt(x @ x)


def _matrix(design: Any) -> Exact:
    if not isinstance(design, Sparse):
        return exact(design.A)
    return (
        exact(design.S.toarray())
        - exact(design.stored[:, design.shape[1] :].toarray()) @ exact(design.V).T
    )


def _quadratic(loss: Any) -> tuple[Exact, Exact, Exact]:
    """(H, c, k) with loss(x) = ½xᵀHx − cᵀx + k."""
    if isinstance(loss, SquaredDistance):
        m = exact(loss.m)
        return exact(np.eye(len(m))), m, m @ m / 2
    if isinstance(loss, LeastSquares):
        A, b, n = _matrix(loss.design), exact(loss.b), loss.divisor or len(loss.b)
        return A.T @ A / n, b @ A / n, b @ b / (2 * n)
    if isinstance(loss, Tasks):
        A, B, (n, k) = _matrix(loss.design), exact(loss.B), loss.B.shape
        return np.kron(A.T @ A / n, exact(np.eye(k))), (A.T @ B).ravel() / n, np.sum(B * B) / 2 / n
    if isinstance(loss, Ridged):
        H, c, k = _quadratic(loss.inner)
        return H + exact(np.diag(loss.d)), c, k
    assert isinstance(loss, ImputedSquares)
    c, y = exact(loss.missing * loss.direction), exact(loss.y)
    M = exact(loss.observed) + exact(loss.shift)[:, None] * c
    spread = exact(np.diag(loss.missing.sum(axis=0))) - c.T @ (c / exact(loss.variance)[:, None])
    return (M.T @ M + spread) / len(y), y @ M / len(y), y @ y / (2 * len(y))


class Truth:
    """The minimiser `x` of a step, its `structure` (support or rank), and if it is `verified`."""

    def __init__(self, step: rg.MStep, hint: Array) -> None:
        self.shape, self.lam = step.shape, mp.mpf(step.lam)
        self.H, self.c, self.at_zero = _quadratic(step.loss)
        self.L = self.H.trace() or mp.mpf(1)
        self.unit = mp.sqrt(2 * self.at_zero / self.L) or mp.mpf(1)  # a typical size of x
        self.one_sided = isinstance(step.regularizer, Nonnegative)
        regularizer = unconstrained(step.regularizer)
        self.nuclear = isinstance(regularizer, rg.NuclearNorm)
        labels = getattr(regularizer, "groups", np.arange(step.size))
        labels = labels.repeat(step.size // labels.size)  # a row's label stands for all its tasks
        self.groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        x, identity = sum(map(exact, Proof.near(step, hint).centre.x)), exact(np.eye(step.size))
        if step.lam:  # 1/L is t. On raw data, the usual one is too short to tell which are zeros.
            self.L = min(self.L, 10**6 * self.lam / (norm(x) or self.unit))
        for _ in range(12):
            v = x - (self.H @ x - self.c) / self.L
            self.x, self.structure = self._prox(v)
            self.verified = bool(norm(x - self.x) <= self.unit * mp.mpf(10) ** -60)
            if self.verified:
                return
            h = self.unit * mp.mpf(10) ** -80
            slope = np.array([(self._prox(v + e * h)[0] - self.x) / h for e in identity]).T
            # The tiny ridge picks one solution where there are many.
            jacobian = identity + identity / 10**90 - slope @ (identity - self.H / self.L)
            x = x - np.array(list(mp.lu_solve(mp.matrix(jacobian), mp.matrix(x - self.x))))
        self.x = exact(hint.ravel())

    def _prox(self, v: Exact) -> tuple[Exact, Any]:
        threshold = self.lam / self.L
        if not self.nuclear:
            x = np.array([max(entry, mp.zero) for entry in v]) if self.one_sided else v.copy()
            for group, length in zip(self.groups, self._lengths(x), strict=True):
                x[group] *= 1 - threshold / length if length > threshold else 0
            return x, tuple(np.flatnonzero(x != 0))
        U, s, Vt = mp.svd_r(mp.matrix(v.reshape(self.shape)))
        shrunk = [max(value - threshold, 0) for value in s]
        return np.array((U * mp.diag(shrunk) * Vt).tolist()).ravel(), sum(k > 0 for k in shrunk)

    def objective(self, x: Exact) -> Exact:
        if self.one_sided and min(x) < 0:
            return mp.inf
        return x @ self.H @ x / 2 - self.c @ x + self.at_zero + self.lam * sum(self._lengths(x))

    def _lengths(self, x: Exact) -> Exact:
        """What the norm is the sum of."""
        if self.nuclear:
            return mp.svd_r(mp.matrix(x.reshape(self.shape)), compute_uv=False)
        return [norm(x[group]) if len(group) > 1 else abs(x[group[0]]) for group in self.groups]

    def minimisers(self) -> list[Exact]:
        """x, and each equally good point that moves the weight between its first and last entry."""
        found, optimum = [self.x], self.objective(self.x)
        for keep, drop in ((0, -1), (-1, 0)):
            other = self.x.copy()
            other[keep], other[drop] = self.x[0] + self.x[-1], mp.mpf(0)
            if self.objective(other) <= optimum + self.at_zero * mp.mpf(10) ** -70:
                found.append(other)
        return found

    def rounded(self) -> Array:
        return self.x.astype(float).reshape(self.shape)
