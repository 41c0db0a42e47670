"""For ℓ1 and groups: solve on a few blocks of columns, then look at all of them.

A look at all columns is one pass over the data, which is the cost to keep down. So a step starts
from the blocks that mattered in the step before, and often ends at its first look.
"""

import math

import numpy as np

from regem_cvx.certificate import Gap, duality_gap, estimated_gap
from regem_cvx.designs import Dense
from regem_cvx.geometry import Blocks
from regem_cvx.inputs import Array, Indices
from regem_cvx.losses import LeastSquares
from regem_cvx.mstep import MStep
from regem_cvx.prox.part import Parts
from regem_cvx.prox.screening import Screen
from regem_cvx.regularizers import geometry_of

NEAR = 0.85  # a block whose pull is this fraction of λ may soon enter the support
FIRST_SIZE = 32
STAGE = 400  # blocks, which may join at once however few are in use
CROWDED = 4  # times the rows; the size of a set once the support is over half of them
ROUGH = 1e-2  # of the last gap, which is the accuracy worth having while blocks are still joining
SCREEN_FROM = 1 << 20  # entries of A; below this, a pass costs less than avoiding it


class WorkingSet:
    """Solves the steps of one run."""

    trusts_first_set = False  # whether to solve it fully, as if it were the last
    exact_above = 1.0  # times λ: a smaller pull may be only estimated

    def __init__(self) -> None:
        self.g = np.zeros(0)  # the last gradient
        self.screen: Screen | None = None

    def __call__(self, step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, Gap]:
        """Minimise from x. Returns the answer and its gap."""
        blocks = geometry_of(step.regularizer, step.shape)
        assert isinstance(blocks, Blocks)
        parts = Parts(step, blocks, max_iter)
        x, W = self._start(step, blocks, x)
        aim = max(ROUGH, tol)
        best = math.inf
        for look in range(max_iter):
            fully = look == 0 and self.trusts_first_set
            x, reached = self._minimise(parts, blocks.entries(W), x, tol if fully else aim)
            loss, self.g = self._evaluate(step, blocks, x)
            gap = duality_gap(step, x, loss, self.g)
            if gap.strict <= tol or gap.objective <= tol**2 * gap.at_zero:
                break
            pulls = blocks.pulls(self.g)
            joining = np.count_nonzero(pulls > step.lam) - np.count_nonzero(pulls[W] > step.lam)
            if reached <= tol and not (joining and gap.objective < best):
                return x, estimated_gap(step, x)  # only rounding is left, or λ is negligible
            aim = max(min(ROUGH * gap.strict, aim / 4), tol) if joining else tol
            best = gap.objective if reached <= tol else best
            W = choose(step, blocks, x, pulls, parts.iterated)
        return x, gap

    def _start(self, step: MStep, blocks: Blocks, x: Array) -> tuple[Array, Indices]:
        """The first point, and the first set."""
        if len(self.g) == len(x):
            return x, choose(step, blocks, x, blocks.pulls(self.g))
        return x, _first_guess(step, blocks)

    def _minimise(self, parts: Parts, W: Indices, x: Array, aim: float) -> tuple[Array, float]:
        return parts.minimise(W, x, aim)

    def _evaluate(self, step: MStep, blocks: Blocks, x: Array) -> tuple[float, Array]:
        loss = step.loss
        if not (isinstance(loss, LeastSquares) and isinstance(loss.design, Dense)):
            return loss.evaluate(x)
        if loss.entries < SCREEN_FROM:
            return loss.evaluate(x)
        if self.screen is None or self.screen.A is not loss.design.A:
            self.screen = Screen(loss.design)
        return self.screen.evaluate(loss, x, self.exact_above * step.lam, blocks)


def choose(step: MStep, blocks: Blocks, x: Array, pulls: Array, hard: bool = False) -> Indices:
    """The blocks that x uses, and those that pull hardest to join them."""
    used = blocks.used(x)
    pulls[used] = np.inf
    if hard and blocks.entrywise and step.loss.rows < 2 * np.count_nonzero(used):
        # The support nearly fills the rows, so each newcomer displaces others and wakes yet more.
        return _largest(pulls, max(CROWDED * step.loss.rows, int(used.sum()) + STAGE))
    W = (pulls > NEAR * step.lam).nonzero()[0]
    if len(W) <= FIRST_SIZE:
        return W
    k, violators = int(np.count_nonzero(used)), int(np.count_nonzero(pulls[W] > step.lam))
    # Blocks that are only near are worth taking until their Gram matrix costs half a pass.
    affordable = math.isqrt(violators**2 + 12 * len(pulls))
    rows = step.loss.unridged()[0].rows * len(pulls) // len(x)
    # Most violators may be so only for want of a few others, so the set grows by stages.
    safe = k + min(max(3 * k, STAGE), max(rows, k) // 2) * bool(k)
    size = max(FIRST_SIZE, min(affordable, safe))
    return W[_largest(pulls[W], size)]


def _first_guess(step: MStep, blocks: Blocks) -> Indices:
    """Blocks to try before any gradient is known."""
    if step.hint is None:
        return np.arange(0)
    return _largest(blocks.lengths(step.hint.ravel()), FIRST_SIZE)


def _largest(values: Array, count: int) -> Indices:
    count = min(count, len(values))
    return np.sort(np.argpartition(values, -count)[-count:])
