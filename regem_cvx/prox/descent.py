"""An active-set method for min ½xᵀGx − cᵀx + λ‖x‖₁ that lowers the objective at every step.

It heads for the minimiser with the current signs, and stops where an entry reaches zero. Once
it arrives, it admits the entry that most violates |c − Gx| ≤ λ. It never returns to a sign
pattern whose minimiser it has reached, so it ends.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from regem_cvx.inputs import EPS, Array


def descend(G: Array, c: Array, lam: float, x: Array, max_iter: int) -> Array:
    """Minimise from x. G may be singular."""
    x, signs = x.copy(), np.sign(x)
    root = np.sqrt(np.maximum(G.diagonal(), 0))
    arrived = not signs.any()
    for _ in range(min(max_iter, 100 * len(c) + 100)):
        pull = c - G @ x
        if arrived:
            rounding = 2 * EPS * (np.abs(c) + root * (root @ np.abs(x)))
            violation = np.where(signs == 0, np.abs(pull) - lam - rounding, 0)
            worst = violation.argmax()
            if violation[worst] <= 0:
                break
            signs[worst] = np.sign(pull[worst])
        S = signs.nonzero()[0]
        direction = _newton_direction(G.take(S, 0).take(S, 1), (pull - lam * signs)[S])
        crossing = (signs[S] * (x[S] + direction) < 0).nonzero()[0]
        if len(crossing):
            lengths = -x[S[crossing]] / direction[crossing]
            first = S[crossing[lengths.argmin()]]
            if arrived and first == worst and x[first] == 0:
                break  # rounding error turned the newcomer back
            x[S] += lengths.min() * direction
            x[first] = 0
            x[signs * x < 0] = 0
            signs[first] = 0
        else:
            x[S] += direction
        arrived = not len(crossing) or not signs.any()
    return x


def _newton_direction(G: Array, pull: Array) -> Array:
    """G⁻¹·pull, with a ridge at the level of rounding error.

    If G is singular, the ridge makes this a long step along its null space, which the caller
    cuts short at the first zero. That is how a dependent column leaves the support.
    """
    ridge = 4 * EPS
    while True:
        _, direction, failed = dposv(G + np.diag(ridge * G.diagonal() + 1e-300), pull)
        if not failed or ridge > 1:
            return direction
        ridge *= 16
