"""Block principal pivoting for min ½xᵀGx − cᵀx + λ‖x‖₁: fast, but it may give up."""

import numpy as np
from scipy.linalg.lapack import dposv

from regem_cvx.inputs import Array


def pivot(G: Array, c: Array, lam: float, x: Array) -> Array | None:
    pull = G.diagonal() * x + c - G @ x
    signs = np.sign(pull) * (np.abs(pull) > lam)
    fewest, patience = len(c) + 1, 3
    while patience:
        S = signs.nonzero()[0]
        x = np.zeros(len(c))
        if len(S):
            _, x[S], failed = dposv(G.take(S, 0).take(S, 1).T, (c - lam * signs)[S], 1, 1, 1)
            if failed:
                return None
        pull = c - G @ x
        leaving = signs * x < 0
        entering = (np.abs(pull) > lam) & (signs == 0)
        wrong = int(np.count_nonzero(leaving | entering))
        if not wrong:
            return x
        fewest, patience = (wrong, 3) if wrong < fewest else (fewest, patience - 1)
        signs[leaving] = 0
        signs[entering] = np.sign(pull[entering])
    return None
