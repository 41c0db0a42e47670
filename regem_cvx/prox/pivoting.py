"""Block principal pivoting for min ½xᵀGx − cᵀx + λ‖x‖₁: fast, but it may give up.

Guess the signs, solve the stationarity equations, and correct every wrong sign at once. That
usually ends in a few rounds, but it can cycle or meet a singular block; `descent` cannot.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from regem_cvx.inputs import Array

PATIENCE = 3  # rounds in a row without fewer wrong signs than ever before


def pivot(G: Array, c: Array, lam: float, x: Array) -> Array | None:
    """The minimiser, or None. The first guess is what one coordinate step from x would give."""
    pull = G.diagonal() * x + c - G @ x
    signs = np.sign(pull) * (np.abs(pull) > lam)
    fewest, patience = len(c) + 1, PATIENCE
    while patience:
        S = signs.nonzero()[0]
        x = np.zeros(len(c))
        if len(S):
            block = G.take(S, 0).take(S, 1).T
            _, x[S], failed = dposv(block, (c - lam * signs)[S], lower=1, overwrite_a=1)
            if failed:
                return None
        pull = c - G @ x
        leaving = signs * x < 0
        entering = (np.abs(pull) > lam) & (signs == 0)
        wrong = int(np.count_nonzero(leaving | entering))
        if not wrong:
            return x
        fewest, patience = (wrong, PATIENCE) if wrong < fewest else (fewest, patience - 1)
        signs[leaving] = 0
        signs[entering] = np.sign(pull[entering])
    return None
