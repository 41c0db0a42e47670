"""Confirm that a solver stopped early: replay the textbook methods, and find its answers en route.

That an answer is nearly optimal proves nothing, since a small fault leaves it nearly optimal too.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise, product

import numpy as np

from regem_cvx.checks.diagnosis.evidence import Cause, Explanation, Miss
from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep

MAX_STEPS = 1000
FIX = "Raise its iteration limit, or tighten its tolerance."

Path = Callable[[MStep, Array], Iterator[Array]]  # the iterates of a method, from a start


def stopped_early(misses: Sequence[Miss]) -> Iterator[Explanation]:
    """The solver's own word for it, and then each method that it may be."""
    if warning := next((miss.warning for miss in misses if miss.warning), ""):
        message = f'The solver stopped early, and warned "{warning}" {FIX}'
        left = np.array([0.0 if miss.warning else 1.0 for miss in misses])
        yield Explanation([Cause("not-converged", message)], left)
    paths: dict[str, Path] = {"proximal gradient descent": _descent, "FISTA": _fista}
    if misses[0].beta.ndim == 1:
        paths = {"coordinate descent": _coordinates} | paths
    warm_starts = (False,) if misses[0].problem.start is None else (False, True)
    for (name, path), warm in product(paths.items(), warm_starts):
        message = f"The solver stopped early: its answers lie on the way that {name} takes. {FIX}"
        left = [_nearest(path, warm, miss) if miss.binding else 1.0 for miss in misses]
        yield Explanation([Cause("not-converged", message)], np.array(left))


def _nearest(path: Path, warm: bool, miss: Miss) -> float:
    """The distance from the answer to the path, over its distance to the minimiser."""
    if miss.problem.reference is None:
        return 1.0
    best, beta = miss.problem.reference.ravel(), miss.beta.ravel()
    error, nearest = math.dist(beta, best), math.inf
    start = np.array(miss.problem.start).ravel() if warm else np.zeros(beta.size)
    for x, following in pairwise(islice(path(miss.problem.step, start), MAX_STEPS)):
        along = following - x
        t = min(max((beta - x) @ along / (along @ along or 1.0), 0), 1)
        off, ahead = x + t * along - beta, following - best
        nearest = min(nearest, math.sqrt(off @ off))
        if nearest < 1e-6 * error or ahead @ ahead < (error / 10) ** 2 or not along.any():
            break
    return nearest / error


def _descent(step: MStep, x: Array, accelerated: bool = False) -> Iterator[Array]:
    A, b = step.loss.as_least_squares()
    L = float(np.linalg.norm(A, 2)) ** 2 or 1.0
    y, t = x, 1.0
    while True:
        yield x
        v = (y - (A @ y - b) @ A / L).reshape(step.shape)
        previous, x = x, step.regularizer.prox(v, len(b) * step.lam / L).ravel()
        t, before = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        y = x + (before - 1) / t * (x - previous) if accelerated else x


def _fista(step: MStep, x: Array) -> Iterator[Array]:
    return _descent(step, x, accelerated=True)


def _coordinates(step: MStep, x: Array) -> Iterator[Array]:
    A, b = step.loss.as_least_squares()
    columns, threshold = np.ascontiguousarray(A.T), len(b) * step.lam
    residual, squares = b - A @ x, (A**2).sum(axis=0)
    while True:
        yield x.copy()
        for j in squares.nonzero()[0]:
            pull = columns[j] @ residual + squares[j] * x[j]
            new = math.copysign(max(abs(pull) - threshold, 0), pull) / squares[j]
            if new != x[j]:
                residual -= (new - x[j]) * columns[j]
                x[j] = new
