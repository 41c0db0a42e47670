"""Accelerated proximal gradient with restarts. It needs only products and the norm's prox.

Each block's step is scaled to the size of its columns. The common factor L follows the curvature
that the iterates meet, which near a sparse or low-rank answer is far below the largest.
"""

import math

from regem_cvx.certificate import Gap, duality_gap
from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import geometry_of

RELAX = 0.93  # of L, at each iteration
PATIENCE = 500  # iterations, each such stretch of which must halve the residual


def fista(step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, Gap]:
    """Minimise from x. The gradient is affine, so it is extrapolated along with the iterate."""
    geometry = geometry_of(step.regularizer, step.shape)
    squares = geometry.evened(step.loss.column_sizes**2)
    squares = squares + (squares == 0)
    loss, g = step.loss.evaluate(x)
    z, g_z, momentum, L = x, g, 1.0, 1.0
    check_below, least, before = math.inf, math.inf, math.inf
    for iteration in range(1, max_iter + 1):
        t = 1 / (L * squares)
        new = geometry.prox(z - t * g_z, t * step.lam, 100 * tol)
        loss_new, g_new = step.loss.evaluate(new)
        move = new - z
        scaled = move * squares
        size, bend = float(move @ scaled), float(move @ (g_new - g_z))
        if bend > L * size > 1e-28 * step.loss.at_zero:
            L = max(1.5 * L, bend / size)
            continue
        change = new - x
        if scaled @ change < 0:  # the momentum points uphill
            momentum = 1.0
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        weight = (momentum - 1) / following
        z, g_z = new + weight * change, g_new + weight * (g_new - g)
        x, loss, g, momentum = new, loss_new, g_new, following
        residual, L = L * math.sqrt(size), RELAX * L
        if not residual > check_below:
            gap = duality_gap(step, x, loss, g)
            if not (gap.strict > tol and residual > 0):
                return x, gap
            # The gap falls in step with the residual, which tells when to look again.
            check_below = residual * max(1e-4, 0.7 * tol / gap.strict)
        least = min(least, residual)
        if iteration % PATIENCE == 0:
            if not least < before / 2:
                break
            before = least
    return x, duality_gap(step, x, loss, g)
