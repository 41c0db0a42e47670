"""The data of a plain step, posed again in a form that keeps a structure."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

import regem_cvx as rg
from regem_cvx.regularizers import is_nonnegative, unconstrained

FORMS = ("sparse", "ridge", "tasks", "completion")


def in_form(step: rg.MStep, form: str, seed: int) -> rg.MStep:
    """With random conventions and weights, at the same fraction of its own λ_max."""
    rng, (A, b) = np.random.default_rng([seed, 2]), step.loss.as_least_squares()
    (n, p), norm = A.shape, unconstrained(step.regularizer)
    ratio = step.lam / step.lam_max if step.lam and step.lam_max else 1e-3
    if form == "completion":
        M = np.where(rng.random(A.shape) < 0.6, A, np.nan)[:4, :3]
        M[0, 0] = A[0, 0]
        posed = rg.MStep.completion(M, 0)
        return replace(posed, lam=ratio * posed.lam_max or 1.0)

    if len(step.shape) > 1:
        norm = rg.L1Norm()
    if form == "sparse" or rng.random() < 0.3:
        A = csc_array(A * (rng.random(A.shape) < rng.choice([0.2, 0.5, 1], p)))
    if form == "tasks":
        A, p = A[:, :5], min(p, 5)
        b = np.c_[b, b * rng.standard_normal(n), rng.permutation(b)][:, : rng.integers(2, 4)]
        norm = [None, rg.L1Norm(), rg.NuclearNorm()][rng.choice(3, p=(0.6, 0.2, 0.2))]
    objective = rg.Objective(
        intercept=rng.random() < 0.5,
        standardize=rng.random() < 0.3,
        nonnegative=is_nonnegative(step.regularizer) and form != "tasks",
        fixed_ridge=(form == "ridge") * np.median(step.loss.column_sizes) ** 2 / 10 ** (seed % 9),
    )
    weights = rng.integers(1, 5, n) if rng.random() < 0.3 else None
    posed = objective.translate(A, b, 0, norm, sample_weight=weights).step
    return replace(posed, lam=ratio * posed.lam_max or 1.0)
