"""Confirm that a solver stopped early: replay the textbook methods, and find its answers en route.

That an answer is nearly optimal proves nothing, since a small fault leaves it nearly optimal too.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, pairwise, product
from typing import Literal

import numpy as np

from regem_cvx.checks.diagnosis.evidence import Cause, Explanation, Miss
from regem_cvx.inputs import Array
from regem_cvx.losses import SquaredDistance
from regem_cvx.mstep import MStep

MAX_STEPS = 1000
NEAR = 0.2  # another step size or momentum rule takes a path that is close, but not the same
FIX = "Raise its iteration limit, or tighten its tolerance."

Path = Callable[[MStep, Array], Iterator[Array]]  # the iterates of a method, from a start


def stopped_early(misses: Sequence[Miss]) -> Iterator[Explanation]:
    """The solver's own word for it, and then each method that it may be."""
    if warning := next((miss.warning for miss in misses if miss.warning), ""):
        message = f'The solver stopped early, and warned "{warning}" {FIX}'
        left = np.array([0.0 if miss.warning else 1.0 for miss in misses])
        yield Explanation([Cause("not-converged", message)], left)
    binding = [i for i, miss in enumerate(misses) if miss.binding]
    tried = binding if len(binding) > 2 else range(len(misses))
    warm_starts = (False,) if misses[0].problem.start is None else (False, True)
    for (name, path), warm in product(METHODS, warm_starts):
        if path is _coordinates and misses[0].beta.ndim == 2:
            continue
        left, strays = np.ones(len(misses)), 0
        for i in tried:
            with suppress(np.linalg.LinAlgError):  # ADMM's system, on extreme scales
                left[i] = _nearest(path, warm, misses[i])
            strays += left[i] > NEAR
            if strays > max(len(binding) / 2, 3):
                break
        message = f"The solver stopped early: its answers lie on the way that {name} takes. {FIX}"
        yield Explanation([Cause("not-converged", message)], left, rough=NEAR)


def _nearest(path: Path, warm: bool, miss: Miss) -> float:
    """The distance from the answer to the path, over its distance to the nearer end of it."""
    if miss.problem.reference is None or isinstance(miss.problem.step.loss, SquaredDistance):
        return 1.0  # the second has a closed form, and its path is a line that many faults lie on
    best, beta = miss.problem.reference.ravel(), miss.beta.ravel()
    error, nearest = math.dist(beta, best), math.inf
    start = np.array(miss.problem.start).ravel() if warm else np.zeros(beta.size)
    for x, following in pairwise(islice(path(miss.problem.step, start), MAX_STEPS)):
        along = following - x
        t = min(max(float((beta - x) @ along / (along @ along or 1.0)), 0), 1)
        off, ahead = x + t * along - beta, following - best
        nearest = min(nearest, math.sqrt(off @ off))
        if nearest < 1e-6 * error or ahead @ ahead < (error / 10) ** 2:
            break
    travelled = math.dist(beta, start)
    return nearest / min(error, travelled) if travelled else 1.0


def _descent(
    step: MStep, x: Array, fast: bool = False, restart: bool = False, bound: Literal[2, "fro"] = 2
) -> Iterator[Array]:
    """Proximal gradient descent, or FISTA if `fast`, with the step size that a norm of A gives."""
    A, b = step.loss.as_least_squares()
    L = float(np.linalg.norm(A, bound)) ** 2 or 1.0
    y, t = x, 1.0
    while True:
        yield x
        v = (y - (A @ y - b) @ A / L).reshape(step.shape)
        previous, x = x, step.regularizer.prox(v, len(b) * step.lam / L).ravel()
        if not fast or (restart and (y - x) @ (x - previous) > 0):
            t = 1.0
        t, before = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        y = x + (before - 1) / t * (x - previous)


def _admm(step: MStep, z: Array, summed: bool = False) -> Iterator[Array]:
    """ADMM with ρ = 1, on the mean or the sum of the squared residuals."""
    A, b = step.loss.as_least_squares()
    weight = 1 if summed else 1 / len(b)
    inverse, u = np.linalg.inv(weight * A.T @ A + np.eye(step.size)), np.zeros(step.size)
    while True:
        yield z
        v = inverse @ (weight * b @ A + z - u) + u
        z = step.regularizer.prox(v.reshape(step.shape), weight * len(b) * step.lam).ravel()
        u = v - z


def _coordinates(step: MStep, x: Array) -> Iterator[Array]:
    A, b = step.loss.as_least_squares()
    columns, threshold = np.ascontiguousarray(A.T), len(b) * step.lam
    residual, squares = b - A @ x, (A**2).sum(axis=0)
    while True:
        yield x
        x = x.copy()
        for j in squares.nonzero()[0]:
            pull = columns[j] @ residual + squares[j] * x[j]
            new = math.copysign(max(abs(pull) - threshold, 0), pull) / squares[j]
            if new != x[j]:
                residual -= (new - x[j]) * columns[j]
                x[j] = new


METHODS: list[tuple[str, Path]] = [
    ("coordinate descent", _coordinates),
    ("proximal gradient descent", _descent),
    ("FISTA", partial(_descent, fast=True)),
    ("FISTA", partial(_descent, fast=True, restart=True)),
    ("FISTA", partial(_descent, fast=True, bound="fro")),
    ("ADMM", _admm),
    ("ADMM", partial(_admm, summed=True)),
]
