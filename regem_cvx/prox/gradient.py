"""Proximal gradient with Anderson acceleration. It needs only products and the norm's prox.

    x = prox(z)        z ← x − t·∇loss(x)

Each block's t is 1/L over the squared size of its columns. L rises only as far as plain steps need,
which near a sparse answer is far below the largest curvature.
"""

import math

import numpy as np

from regem_cvx.certificate import Gap, duality_gap
from regem_cvx.inputs import EPS, Array
from regem_cvx.mstep import MStep, penalty_at
from regem_cvx.prox.anderson import Anderson
from regem_cvx.regularizers import geometry_of

MEMORY = 10
PATIENCE = 500  # iterations, each such stretch of which must halve the residual


def proximal_gradient(step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, Gap]:
    """Minimise from x. A step that goes uphill is taken back, and a plain one is tried."""
    geometry = geometry_of(step.regularizer, step.shape)
    squares = geometry.evened(step.loss.column_sizes**2)
    squares = squares + (squares == 0)
    sizes, noise = np.sqrt(squares), 8 * EPS * step.loss.at_zero
    (loss, g), L, anderson = step.loss.evaluate(x), 1.0, Anderson(len(x), MEMORY)
    z, objective = x - g / squares, loss + penalty_at(step, x)
    check_below, least, before = math.inf, math.inf, math.inf
    for iteration in range(1, max_iter + 1):
        if iteration % PATIENCE == 0:
            if not least < before / 2:
                break
            before = least
        new = geometry.prox(z, step.lam / (L * squares))
        new_loss, new_g = step.loss.evaluate(new)
        new_objective = new_loss + penalty_at(step, new)
        if not new_objective <= objective + noise:
            if not anderson.count:
                move = new - x
                L = max(1.5 * L, float(move @ (new_g - g) / (move @ (move * squares))) / 1.5)
            anderson.forget()
            z = x - g / (L * squares)
            continue
        x, loss, g, objective = new, new_loss, new_g, new_objective
        change = sizes * (x - g / (L * squares) - z)
        residual = L * math.sqrt(change @ change)
        if not residual > check_below:
            gap = duality_gap(step, x, loss, g)
            if not (gap.strict > tol and residual > 0):
                return x, gap
            # The gap falls in step with the residual, which tells when to look again.
            check_below = residual * max(1e-4, 0.7 * tol / gap.strict)
        least, z = min(least, residual), anderson.next(sizes * z, change) / sizes
    return x, duality_gap(step, x, loss, g)
