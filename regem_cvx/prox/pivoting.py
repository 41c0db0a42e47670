"""Block principal pivoting for min ½xᵀGx − cᵀx + λ‖x‖₁: fast, but it may give up.

Guess the signs, solve the stationarity equations, and correct every wrong sign at once. That
usually ends in a few rounds, but it can cycle. Where rounds are cheap it then goes on with one sign
at a time, from the start, and never uphill.
"""

import numpy as np
from scipy.linalg.lapack import dposv, dpotrs

from regem_cvx.geometry import Blocks
from regem_cvx.inputs import EPS, Array

PATIENCE = 3  # rounds in a row without fewer wrong signs than ever before
RIDGE = 1e-13  # of the diagonal; it holds dependent columns where they are
FEW = 100  # columns, whose factorisation costs about one gradient step


class Pivoting:
    """One problem, with or without x ≥ 0."""

    def __init__(self, G: Array, c: Array, lam: float, blocks: Blocks) -> None:
        self.G, self.c, self.lam, self.clipped = G, c, lam, blocks.clipped
        self.limit = lam + 16 * EPS * np.abs(c)  # or ties would come and go
        self.roots, self.dependent = np.sqrt(RIDGE * G.diagonal()), False

    def minimise(self, x: Array) -> Array | None:
        """The minimiser, or None."""
        try:
            found = self._all_at_once(x)
            return self._one_at_a_time(x) if found is None else found
        except np.linalg.LinAlgError:
            return None

    def _all_at_once(self, start: Array) -> Array | None:
        """The first guess is what one coordinate step from the start would give.

        But a newcomer must pull harder than an entry in use. If only λ has fallen, few do.
        """
        pull, used = self.c - self.G @ start, start != 0
        entry = max(self.lam, min(map(abs, pull[used].tolist()), default=0))
        pull = self.clipped(self.G.diagonal() * start + pull)
        signs = np.sign(pull) * (np.abs(pull) > np.where(used, self.lam, entry))
        fewest, patience = len(pull) + 1, PATIENCE
        while patience:
            x = self._stationary(signs, start)
            pull = self.clipped(self.c - self.G @ x)
            leaving = signs * x < 0
            entering = (np.abs(pull) > self.limit) & (signs == 0)
            wrong = int(np.count_nonzero(leaving | entering))
            if not wrong:
                return x
            fewest, patience = (wrong, PATIENCE) if wrong < fewest else (fewest, patience - 1)
            signs[leaving] = 0
            signs[entering] = np.sign(pull[entering])
        return None

    def _one_at_a_time(self, x: Array) -> Array | None:
        """Head for the stationary point until an entry reaches zero. On arrival, admit one."""
        signs = np.sign(x)
        for _ in range(FEW):
            if np.count_nonzero(signs) > FEW:
                break
            target = self._stationary(signs, x)
            crossing = (signs * target < 0).nonzero()[0]
            if len(crossing):
                lengths = x[crossing] / (x - target)[crossing]
                x = x + lengths.min() * (target - x)
                signs[crossing[lengths.argmin()]] = 0
                x[signs * x <= 0] = 0
                continue
            x, pull = target, self.clipped(self.c - self.G @ target)
            excess = np.where(signs == 0, np.abs(pull) - self.limit, 0)
            if not excess.max() > 0:
                return x
            signs[excess.argmax()] = np.sign(pull[excess.argmax()])
        return None

    def _stationary(self, signs: Array, start: Array) -> Array:
        """Where the objective is least if x has these signs, whether or not it then has."""
        S, x = signs.nonzero()[0], np.zeros(len(signs))
        if not len(S):
            return x
        block, rhs = self.G.take(S, 0).take(S, 1), (self.c - self.lam * signs)[S]
        if not self.dependent:
            L, x[S], failed = dposv(block.T, rhs, lower=1, overwrite_a=1)
            self.dependent = bool(failed or np.count_nonzero(L.diagonal() < self.roots[S]))
            return self._stationary(signs, start) if self.dependent else x
        block.flat[:: len(S) + 1] *= 1 + RIDGE
        ridge = self.roots[S] ** 2
        L, near, failed = dposv(block.T, rhs + ridge * start[S], lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("rounding has made the Gram matrix indefinite")
        x[S] = dpotrs(L, rhs + ridge * near, lower=1)[0]  # which takes out the ridge's own pull
        return x
