"""Search the cone for a direction in which a quadratic is nearly flat.

Finding the flattest is not a convex problem. Any direction found bounds the restricted curvature
from above, and random directions would miss it by far: they all see a curvature near the mean.
"""

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.theory.subspace import Subspace

DESCENT_STEPS = 300
BISECTIONS = 12
FLAT = 1e-12  # relative to the largest eigenvalue, what rounding cannot tell from zero


def flattest_direction(H: Array, space: Subspace) -> tuple[float, Array]:
    """A unit u in the cone with small uᵀHu, and that value, by projected gradient descent."""
    eigenvalues, vectors = np.linalg.eigh(H)
    shape = space.beta_true.shape
    u = vectors[:, 0].reshape(shape)
    if not space.in_cone(u):  # otherwise no direction is flatter
        nudge = 1e-3 * space.beta_true / np.linalg.norm(space.beta_true)  # u may be orthogonal to S̄
        visited = [_into_cone(u + nudge, space)]
        for _ in range(DESCENT_STEPS):
            slope = (H @ visited[-1].ravel()).reshape(shape)
            visited.append(_into_cone(visited[-1] - slope / (1.1 * eigenvalues[-1]), space))
        u = min(visited, key=lambda v: float(v.ravel() @ H @ v.ravel()))
    curvature = float(u.ravel() @ H @ u.ravel())
    return (curvature if curvature > FLAT * eigenvalues[-1] else 0.0), u


def _into_cone(u: Array, space: Subspace) -> Array:
    """Move u along the normal to the cone, about as little as puts it inside, then normalise.

    That shrinks its part outside S̄, and grows the part inside twice as fast.
    """
    inside, outside = space.split(u)
    norm = space.regularizer
    tiny = 1e-6 * norm.dual(inside)
    growth = 2 * (inside - norm.prox(inside, tiny)) / tiny  # twice a subgradient of R
    best, low, high = inside, 0.0, norm.dual(outside)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        candidate = inside + middle * growth + norm.prox(outside, middle)
        if space.in_cone(candidate):
            best, high = candidate, middle
        else:
            low = middle
    return best / np.linalg.norm(best)
