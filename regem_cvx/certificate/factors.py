"""Factorise a block of the Hessian, by the cheapest method that its conditioning allows."""

import numpy as np

from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import Factor
from regem_cvx.mstep import MStep

MAX_CONDITION = 1e12  # of a Gram matrix that is worth solving with


def factorise(step: MStep, S: Indices, extra: Array | None = None) -> Factor:
    """Of the Hessian's block on S, plus extraᵀ·extra. Nothing that comes of it is trusted."""
    part, extra = step.loss.restricted(S), np.zeros((0, len(S))) if extra is None else extra
    G = part.hessian(np.arange(len(S)))
    if len(extra):
        G += extra.T @ extra
    factor = Factor.of_gram(G, MAX_CONDITION)
    factor = factor or Factor.of_singular_gram(G, lambda d: part.product(d) + extra @ d @ extra)
    if factor is not None:
        return factor
    A = part.as_least_squares()[0]
    return Factor.of(np.vstack([A / np.sqrt(len(A)), extra]))
