"""The iterates of the textbook methods, against which an imprecise answer is compared."""

import math
from collections.abc import Callable, Iterator
from itertools import islice, pairwise

import numpy as np

from regem_cvx.checks.calls import DIVERGED
from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep

# A coordinate's new value, from: aⱼᵀr/n, its old value, ‖aⱼ‖²/n and λ.
Update = Callable[[float, float, float, float], float]
MAX_STEPS = 1000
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


def descent(step: MStep, fast: bool = False) -> Iterator[Array]:
    """Proximal gradient descent from zero, or FISTA if `fast`, with the step size 1/L."""
    L = lipschitz(step) or 1.0
    x = y = np.zeros(step.size)
    t = 1.0
    while True:
        yield x
        v = y - step.loss.evaluate(y)[1] / L
        new = step.regularizer.prox(v.reshape(step.shape), step.lam / L).ravel()
        following = (1 + math.sqrt(1 + 4 * t * t)) / 2 if fast else 1.0
        y = new + (t - 1) / following * (new - x)
        x = new
        t = following


def descended(step: MStep, count: int) -> Array:
    """Where `count` steps of proximal gradient descent lead from zero."""
    return next(islice(descent(step), count, None)).reshape(step.shape)


def exact(pull: float, old: float, curvature: float, lam: float) -> float:
    return soft(pull + curvature * old, lam) / curvature


def coordinates(step: MStep, update: Update = exact, start: Array | None = None) -> Iterator[Array]:
    """Cyclic coordinate descent for the ℓ1 norm, by default from zero. An iterate is a sweep."""
    A, b = step.loss.as_least_squares()
    columns = np.ascontiguousarray(A.T)
    curvatures = np.mean(A**2, axis=0).tolist()
    x = np.zeros(step.size) if start is None else start
    residual = b - A @ x
    while True:
        yield x
        x = x.copy()
        for j, (column, old, h) in enumerate(zip(columns, x.tolist(), curvatures, strict=True)):
            if h and (new := update(float(column.dot(residual)) / len(b), old, h, step.lam)) != old:
                residual -= (new - old) * column
                x[j] = new


def nearest_iterate(iterates: Iterator[Array], x: Array, within: float) -> Array:
    """The iterate nearest to x, looking no further once they move by less than `within`."""
    nearest = np.zeros_like(x)
    for before, after in pairwise(islice(iterates, MAX_STEPS + 1)):
        if math.dist(after, x) < math.dist(nearest, x):
            nearest = after
        if not within < min(math.dist(nearest, x), math.dist(before, after)) < DIVERGED:
            break
    return nearest
