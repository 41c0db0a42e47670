"""The observed information of the two regressions: minus the Hessian of the log-likelihood."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from regem_cvx.estimators.models.incomplete import Incomplete, JointState, Posterior
from regem_cvx.inputs import Array, Indices

NUDGE = 1e-2  # standard errors, for a finite difference
SETTLED = 1e-3  # the relative error that is left in the information
MOST_STEPS = 200


def of_mixture(
    designs: list[Array], residuals: Array, sigma: Array, weights: Array, posterior: Array
) -> Array:
    """Louis's formula, in each component's coefficients on its design, σ and weight, in turn.

    With gᵢₖ and −hᵢₖ the gradient and Hessian of log πₖpₖ(rowᵢ), and ḡᵢ = Σₖ wᵢₖgᵢₖ, it is
    Σᵢₖ wᵢₖ(hᵢₖ − gᵢₖgᵢₖᵀ) + Σᵢ ḡᵢḡᵢᵀ. A last weight, with no design, is the background's.
    """
    blocks, scores = [], []
    for Z, r, s, weight, w in zip(designs, residuals.T, sigma, weights, posterior.T, strict=False):
        u, d = r / s, Z.shape[1]
        g = np.column_stack([Z * (u / s)[:, None], (u**2 - 1) / s, np.full(len(Z), 1 / weight)])
        h = np.zeros((d + 2, d + 2))
        h[:d, :d], h[d, d] = (Z.T * w) @ Z / s**2, w @ (3 * u**2 - 1) / s**2
        h[d, :d] = h[:d, d] = 2 * (w * u) @ Z / s**2
        h[-1, -1] = w.sum() / weight**2
        blocks.append(h - (g.T * w) @ g)
        scores.append(g * w[:, None])
    if len(weights) > len(designs):
        blocks.append(np.zeros((1, 1)))
        scores.append(posterior[:, -1:] / weights[-1])
    mean_scores = np.hstack(scores)
    return block_diag(*blocks) + mean_scores.T @ mean_scores


def of_incomplete(model: Incomplete, state: JointState, S: Indices, sigma: bool) -> Array:
    """In b, β[S] and, if `sigma`, σ², allowing for the estimated distribution of the covariates.

    That has p²/2 parameters, too many to list. So this differentiates the profile score: nudge
    the regression, let EM move the covariates' distribution after it, and see the score change.
    """
    size = len(S) + 1 + sigma
    fisher = model.posterior(state).information(S)[:size, :size]
    factor = np.linalg.cholesky(fisher + np.diag(1e-12 * fisher.diagonal() + 1e-300))
    directions = np.linalg.inv(factor)  # each a standard error long; only the last moves σ²
    steps = MOST_STEPS if model.correlated and np.isnan(model.X).any() else 1

    def advanced(posterior: Posterior, at: JointState) -> Posterior:
        return Posterior(model.reestimated(posterior, smoothly=True), model.y, at)

    resting = [Posterior(state.covariates, model.y, state)]  # where EM goes with no nudge
    columns = np.zeros((size, size))
    for column, direction in zip(columns, directions, strict=True):
        move, coef = np.append(NUDGE * direction, 0), state.coef.copy()
        coef[0, S] += move[1 : len(S) + 1]
        noise = np.sqrt(state.sigma**2 + move[len(S) + 1])
        nudged = replace(state, coef=coef, intercept=state.intercept + move[0], sigma=noise)
        posterior = Posterior(state.covariates, model.y, nudged)
        for t in range(steps):
            if t == len(resting):
                resting.append(advanced(resting[-1], state))
            if t:
                posterior = advanced(posterior, nudged)
            now = directions @ (resting[t].score(S) - posterior.score(S))[:size] / NUDGE
            change, column[:] = np.abs(now - column).max(), now
            if change < SETTLED * np.abs(now).max():
                break
    return factor @ (columns + columns.T) / 2 @ factor.T
