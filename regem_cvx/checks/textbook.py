"""The iterates of the textbook methods, against which an imprecise answer is compared."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep

# A coordinate's new value, from: aⱼᵀr/n, its old value, ‖aⱼ‖²/n and λ.
Update = Callable[[float, float, float, float], float]
FEW = 100  # unknowns, whose Hessian is quicker to form than to iterate with


def soft(v: float, threshold: float) -> float:
    return math.copysign(max(abs(v) - threshold, 0.0), v)


def lipschitz(step: MStep) -> float:
    """The largest eigenvalue of the loss's Hessian."""
    if step.size <= FEW or not step.loss.column_sizes.any():
        few = np.arange(min(step.size, FEW))
        return float(np.linalg.eigvalsh(step.loss.hessian(few))[-1])
    from scipy.sparse.linalg import LinearOperator, eigsh

    size = step.loss.column_sizes.max() ** 2  # since the tolerance is absolute near 0
    hessian = LinearOperator((step.size,) * 2, lambda d: step.loss.product(d) / size, dtype=float)
    start = np.random.default_rng(0).standard_normal(step.size)
    return float(size * eigsh(hessian, 1, v0=start, tol=1e-8, return_eigenvectors=False)[0])


def descent(
    step: MStep, x: Array, fast: bool = False, restart: bool = False, by_trace: bool = False
) -> Iterator[Array]:
    """Proximal gradient descent, or FISTA if `fast`, with the step size that a norm of A gives."""
    L = (float(np.sum(step.loss.column_sizes**2)) if by_trace else lipschitz(step)) or 1.0
    y, t = x, 1.0
    while True:
        yield x
        v = (y - step.loss.evaluate(y)[1] / L).reshape(step.shape)
        previous, x = x, step.regularizer.prox(v, step.lam / L).ravel()
        if not fast or (restart and (y - x) @ (x - previous) > 0):
            t = 1.0
        t, before = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        y = x + (before - 1) / t * (x - previous)


def descended(step: MStep, count: int) -> Array:
    """Where `count` steps of proximal gradient descent lead from zero."""
    return next(islice(descent(step, np.zeros(step.size)), count, None)).reshape(step.shape)


def admm(step: MStep, z: Array, summed: bool = False) -> Iterator[Array]:
    """ADMM with ρ = 1, on the mean or the sum of the squared residuals."""
    A, b = step.loss.as_least_squares()
    weight = 1 if summed else 1 / len(b)
    inverse, u = np.linalg.inv(weight * A.T @ A + np.eye(step.size)), np.zeros(step.size)
    while True:
        yield z
        v = inverse @ (weight * b @ A + z - u) + u
        z = step.regularizer.prox(v.reshape(step.shape), weight * len(b) * step.lam).ravel()
        u = v - z


def coordinates(
    step: MStep, x: Array, update: Update = lambda g, x, h, lam: soft(g + h * x, lam) / h
) -> Iterator[Array]:
    """Cyclic coordinate descent for the ℓ1 norm, one sweep an iterate."""
    A, b = step.loss.as_least_squares()
    columns, residual, n = np.ascontiguousarray(A.T), b - A @ x, len(b)
    curvatures = np.mean(A**2, axis=0).tolist()
    while True:
        yield x
        x = x.copy()
        for j, (column, old, h) in enumerate(zip(columns, x.tolist(), curvatures, strict=True)):
            if h and (new := update(float(column.dot(residual)) / n, old, h, step.lam)) != old:
                residual -= (new - old) * column
                x[j] = new
