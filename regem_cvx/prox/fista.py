"""Accelerated proximal gradient with restarts and backtracking. It needs only the norm's prox."""

import math

import numpy as np

from regem_cvx.certificate import estimate_gap, relative_duality_gap
from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep

CHECK_EVERY = 10


def fista(step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, float]:
    """Minimise from x. The gradient is affine, so it is extrapolated along with the iterate."""
    loss, g = step.loss.evaluate(x)
    gap = relative_duality_gap(step, x, loss, g)
    L = float(g @ g) / (2 * loss) if g.any() else 1.0  # never above the Lipschitz constant
    z, g_z, momentum = x, g, 1.0
    for iteration in range(1, max_iter + 1):
        if not gap > tol:
            break
        new = step.regularizer.prox((z - g_z / L).reshape(step.shape), step.lam / L).ravel()
        loss, g_new = step.loss.evaluate(new)
        move = new - z
        if move @ (g_new - g_z) > L * (move @ move) > 1e-28 * L * (new @ new):
            L *= 1.5
            continue
        if move @ (new - x) < 0:  # the momentum points uphill
            momentum = 1.0
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        weight = (momentum - 1) / following
        z, g_z = new + weight * (new - x), g_new + weight * (g_new - g)
        x, g, momentum = new, g_new, following
        if iteration % CHECK_EVERY == 0 or not np.isfinite(loss):
            gap = relative_duality_gap(step, x, loss, g)
        if iteration % (50 * CHECK_EVERY) == 0:
            gap = estimate_gap(step, x)  # costs more, but copes with a negligible λ
    return x, gap
