"""Proximal gradient with Anderson acceleration. It needs only products and the norm's prox.

    x = prox(z)        z ← x − t·∇loss(x)

Each block's t is 1/L over the squared size of its columns. L rises only as far as plain steps need,
which near a sparse answer is far below the largest curvature.
"""

import math

import numpy as np

from regem_cvx.certificate import Gap, duality_gap
from regem_cvx.geometry import Geometry, Groups
from regem_cvx.geometry.base import Threshold
from regem_cvx.inputs import EPS, Array
from regem_cvx.mstep import MStep, penalty_at
from regem_cvx.prox.anderson import Anderson
from regem_cvx.regularizers import geometry_of

MEMORY = 20
MAX_STRETCH = 1e3
PATIENCE = 500  # iterations, each such stretch of which must halve the residual


def proximal_gradient(step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, Gap]:
    """Minimise from x. A step that goes uphill is taken back, and a plain one is tried."""
    geometry = geometry_of(step.regularizer, step.shape)
    squares = geometry.evened(step.loss.column_sizes**2)
    squares = squares + (squares == 0)
    noise = 8 * EPS * step.loss.at_zero
    anderson = Anderson(len(x), MEMORY)
    loss, g = step.loss.evaluate(x)
    penalty = penalty_at(step, x)
    L = 1.0
    t = 1 / squares
    z = x - t * g
    stretch = _stretch(step, geometry, x, squares)
    sizes = np.sqrt(squares / stretch)
    weights = sizes * stretch
    check_below = least = before = math.inf
    for iteration in range(1, max_iter + 1):
        if iteration % PATIENCE == 0:
            if not least < before / 2:
                break
            before = least
        new = geometry.prox(z, step.lam * t)
        new_loss, new_g = step.loss.evaluate(new)
        new_penalty = penalty_at(step, new)
        move = new - x
        # The trapezoid rule gives the change of loss with less rounding than a subtraction would.
        if not float(move @ (g + new_g)) / 2 + new_penalty <= penalty + noise:
            if not anderson.count:
                L = max(1.5 * L, float(move @ (new_g - g) / (move @ (move * squares))) / 1.5)
                t = 1 / (L * squares)
            anderson.forget()
            z = x - t * g
            continue
        x, loss, g, penalty = new, new_loss, new_g, new_penalty
        change = weights * (x - t * g - z)
        residual = L * math.sqrt(change @ change)
        if not residual > check_below:
            gap = duality_gap(step, x, loss, g)
            if not (gap.strict > tol and residual > 0):
                return x, gap
            # The gap falls in step with the residual, which tells when to look again.
            check_below = residual * max(1e-4, 0.7 * tol / gap.strict)
        least = min(least, residual)
        z = anderson.next(sizes * z, change) / sizes
        if not anderson.count:  # a plain step, which is what tells whether L is large enough
            z = x - t * g
    return x, duality_gap(step, x, loss, g)


def _stretch(step: MStep, geometry: Geometry, x: Array, squares: Threshold) -> Threshold:
    """How much further than its group's t allows each entry may go.

    A small column in a group, such as a rare level of a factor, would hardly move. This is Newton's
    step if the columns were orthogonal, where x is the share `kept` of z that the prox leaves.
    """
    if not isinstance(geometry, Groups):
        return 1.0
    lengths = geometry.lengths(x)[geometry.owners]
    kept = lengths / np.maximum(lengths + step.lam / squares, 1e-300)
    shares = np.maximum(step.loss.column_sizes**2 / squares, 1 / MAX_STRETCH)
    return 1 / (1 - kept + kept * shares)
