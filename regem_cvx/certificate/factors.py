"""Factorise a block of the Hessian, by the cheapest method that its conditioning allows."""

import math
from dataclasses import replace

import numpy as np

from regem_cvx.certificate.spectrum import MAX_HESSIAN
from regem_cvx.designs import factor_of
from regem_cvx.errors import ProblemTooLargeError
from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import Factor, column_norms
from regem_cvx.losses import LeastSquares, Tasks
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import L1Norm

MAX_CONDITION = 1e12  # of a Gram matrix that is worth solving with


def factorise(step: MStep, S: Indices, extra: Array | None = None) -> Factor:
    """Of the Hessian's block on S, plus extraᵀ·extra. Nothing that comes of it is trusted."""
    part = step.loss.restricted(S)
    if extra is None and isinstance(part, LeastSquares):
        factor = factor_of(part.design, MAX_CONDITION)
        return replace(factor, R=factor.R / math.sqrt(part.n))
    extra = np.zeros((0, len(S))) if extra is None else extra
    magnitudes = np.hypot(part.magnitudes, column_norms(extra))
    G = part.hessian(np.arange(len(S)))
    if len(extra):
        G += extra.T @ extra
    quick = Factor.of_gram(G, MAX_CONDITION, magnitudes) or Factor.of_singular_gram(
        G, lambda d: part.product(d) + extra @ d @ extra, magnitudes
    )
    if quick is not None:
        return quick
    A = part.as_least_squares()[0]
    return Factor.of(np.vstack([A / math.sqrt(len(A)), extra]), magnitudes)


def tasks_of(step: MStep) -> int:
    """How many regressions with one Hessian its loss is made of."""
    return step.loss.B.shape[1] if isinstance(step.loss, Tasks) else 1


def first_task(step: MStep) -> MStep:
    """The first of them, with no penalty."""
    if not isinstance(step.loss, Tasks):
        return step
    loss = LeastSquares(step.loss.design, step.loss.B[:, 0])
    return MStep(loss, L1Norm(), 0.0, step.loss.design.shape[1:])


def has_provable_rank(step: MStep) -> bool:
    """Whether the columns are independent beyond rounding error, and few enough to show it."""
    task = first_task(step)
    if task.size > min(task.loss.rows, MAX_HESSIAN):
        return False
    try:
        return not factorise(task, np.arange(task.size)).null.size
    except ProblemTooLargeError:
        return True  # for all that is known
