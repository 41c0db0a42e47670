"""Limited-memory BFGS for a smooth function.

scipy's stops when rounding hides the fall in the value, with a gradient of about 1e-8. A duality
gap is as large as the gradient, so this one goes on.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from regem_cvx.inputs import EPS, Array

MEMORY = 8
MAX_HALVINGS = 30


def lbfgs(
    f: Callable[[Array], tuple[float, Array]], x: Array, reduction: float, max_iter: int
) -> tuple[Array, int]:
    """Descend until the gradient's length has that reduction. Also returns the iterations.

    f gives the value and the gradient. Its Hessian should have a diagonal near 1.
    """
    value, g = f(x)
    aim = reduction * np.linalg.norm(g)
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=MEMORY)
    for iteration in range(1, max_iter + 1):
        move = -_inverse_times(pairs, g)
        for _ in range(MAX_HALVINGS):
            lower, new_g = f(x + move)
            if lower <= value + 1e-4 * (g @ move) + 16 * EPS * abs(value):
                break
            move /= 2
        else:
            break
        if (bend := float(move @ (turn := new_g - g))) > 0:
            pairs.append((move, turn, bend))
        x, value, g = x + move, lower, new_g
        if not np.linalg.norm(g) > aim or move @ move <= EPS**2 * (x @ x):
            return x, iteration
    return x, max_iter


def _inverse_times(pairs: deque[tuple[Array, Array, float]], g: Array) -> Array:
    """The two loops of Nocedal (1980), over past moves and the turns of the gradient in them."""
    q, shares = g.copy(), []
    for move, turn, bend in reversed(pairs):
        shares.append(move @ q / bend)
        q -= shares[-1] * turn
    if pairs:
        _, turn, bend = pairs[-1]
        q *= bend / (turn @ turn)
    for move, turn, bend in pairs:
        q += (shares.pop() - turn @ q / bend) * move
    return q
