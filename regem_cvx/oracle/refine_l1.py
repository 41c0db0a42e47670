"""Refine an ℓ1 solution: read off its support S and signs, then solve ∇loss(β)_S = −λ·signs."""

import numpy as np

from regem_cvx.inputs import EPS, Array, Indices
from regem_cvx.losses import SquaredDistance
from regem_cvx.mstep import MStep

MAX_CORRECTIONS = 10  # for entries so small that the conic solution leaves them in doubt


def refine_l1(step: MStep, raw: Array) -> Array:
    """The exact solution with the support of `raw`. At λ = 0 this serves any norm."""
    x, lam = raw.ravel(), step.lam
    if lam == 0:
        return _stationary(step, x, np.arange(step.size), np.zeros(step.size))
    # Of |βⱼ| and the slack λ − |gⱼ|, one is zero at the optimum: keep j if the slack is smaller.
    g = step.loss.evaluate(x)[1]
    size = np.abs(x) * step.lam_max**2 / (step.loss.at_zero or 1.0)
    signs = -np.sign(g) * (size > np.maximum(lam - np.abs(g), 0)) * (np.sign(x) == -np.sign(g))
    for _ in range(MAX_CORRECTIONS):
        refined = _stationary(step, x, signs.nonzero()[0], lam * signs)
        g = step.loss.evaluate(refined)[1]
        leaving = (signs != 0) & (signs * refined <= 0)
        entering = (signs == 0) & (np.abs(g) > lam + 4 * EPS * step.lam_max)
        if leaving.any():
            signs[leaving] = 0
        elif entering.any():
            worst = np.argmax(np.abs(g) * entering)
            signs[worst] = -np.sign(g[worst])
        else:
            break
    return refined


def _stationary(step: MStep, x: Array, S: Indices, slope: Array) -> Array:
    """The point nearest x that is zero off S and has gradient −slope on S."""
    beta = np.zeros_like(x)
    if isinstance(step.loss, SquaredDistance):
        beta[S] = step.loss.m[S] - slope[S]
        return beta
    beta[S] = x[S]
    H = step.loss.hessian(S)
    scale = 1 / np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), 1))
    inverse = np.linalg.pinv(H * scale * scale[:, None], hermitian=True, rtol=len(S) * EPS)
    for _ in range(3):  # each round removes most of the rounding error of the one before
        beta[S] -= scale * (inverse @ (scale * (step.loss.evaluate(beta)[1] + slope)[S]))
    return beta
