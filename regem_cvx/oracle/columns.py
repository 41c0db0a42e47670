"""Which columns CVXPY is given, and how many it can take.

Under ℓ1 or groups it gets a working set: the blocks in use, and those that pull hardest to join.
The sets come in a few sizes, so that each compiles once. The certificate judges the whole problem,
so a poor choice can cost time and nothing else.
"""

from typing import Any

import numpy as np

from regem_cvx.certificate import factorise
from regem_cvx.errors import ProblemTooLargeError
from regem_cvx.geometry import Blocks
from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep
from regem_cvx.oracle.table import form_of, rules_for
from regem_cvx.regularizers import L1Norm, geometry_of, norm_on

MAX_UNKNOWNS = 20_000
MAX_MATRIX_UNKNOWNS = 2_500  # under the nuclear norm, whose refinement is dense
MAX_ENTRIES = 4_000_000  # of the matrix handed to CVXPY; so 2,000 columns always fit
SIZES = (32, 128)  # a larger set is a constant in its problem, so it needs no padding
LARGE = 1_000  # columns in use
NOISE = 10
PATIENCE = 8  # rounds, after which no column leaves the set


def require_small(step: MStep, columns: int, what: str = "this step has") -> None:
    """Refuse to hand CVXPY so many columns of `step`."""
    entries = min(form_of(step).rows(step.loss), columns) * columns
    limit = MAX_MATRIX_UNKNOWNS if rules_for(step).semidefinite else MAX_UNKNOWNS
    if columns > limit or entries > MAX_ENTRIES:
        raise ProblemTooLargeError(
            f"the oracle gives CVXPY at most {limit:,} unknowns and {MAX_ENTRIES:,} matrix "
            f"entries, and {what} {columns:,} and {entries:,}; use solver='prox', whose answers "
            "certify() can prove too"
        )


class Columns:
    """The working set of one step: the entries W of some blocks."""

    def __init__(self, step: MStep, x: Array) -> None:
        self.step, self.W, self.norm = step, np.arange(step.size), step.regularizer
        self.blocks: Any = geometry_of(step.regularizer, step.shape)
        constrained = step.lam > 0 or self.blocks.one_sided
        self.changing = isinstance(self.blocks, Blocks) and constrained
        if self.changing:
            self.W, self.rounds = self.W[:0], 0
            self.grow(x)
            return
        require_small(step, step.size)
        if not constrained and form_of(step).rows(step.loss):
            # Dependent columns add nothing to the fit, and stay at zero.
            kept = np.sort(factorise(step, self.W).kept)
            if 0 < len(kept) < step.size:
                self.W, self.norm = kept, L1Norm()

    def problem(self) -> MStep:
        """The step on W alone."""
        if len(self.W) == self.step.size:
            return self.step
        norm = norm_on(self.blocks, self.W) if self.changing else self.norm
        return MStep(self.step.loss.restricted(self.W), norm, self.step.lam, self.W.shape)

    def grow(self, x: Array) -> bool:
        """Take in blocks that violate optimality at x. Returns whether there were any."""
        if not self.changing or len(self.W) == self.step.size:
            return False
        owners, used, (score, gain) = self.blocks.owners, self.blocks.used(x), self._scores(x)
        staying, joining = ((score > 0) & used)[owners], ((score > 0) & ~used)[owners]
        joining[self.W] = False
        # What is left of a violation inside the set is the back end's error. Others must exceed it.
        joining &= gain[owners] > NOISE * gain[owners[self.W]].max(initial=0)
        k, new = int(staying.sum()), int(joining.sum())
        if len(self.W) and not new:
            return False
        coupled = form_of(self.step).rows(self.step.loss) > 0  # or else every violator will stay
        expected = k if coupled else k + new
        if k > LARGE:  # a set at the limit takes many seconds, so foresee a refusal
            expected = max(expected, min(2 * (k + new) // 3, self.step.loss.rows))
        require_small(self.step, expected, "the support is heading for")
        if coupled:
            new = min(new, max(3 * k, 100), max((1_200 if k <= LARGE else 2_200) - k, 200))
        self.rounds += 1
        staying[self.W] |= self.rounds > PATIENCE
        wanted = int(staying.sum()) + new
        size = min(next((s for s in SIZES if s >= wanted), max(400, wanted * 17 // 16)), len(x))
        first = np.argpartition(-np.where(staying, np.inf, score[owners]), size - 1)[:size]
        self.W = self.blocks.entries(np.unique(owners[first]))
        require_small(self.step, np.bincount(owners[self.W]).max(), "one group has")
        return True

    def _scores(self, x: Array) -> tuple[Array, Array]:
        """What each block would do to the fit after its own best move, and that move alone."""
        blocks, loss = self.blocks, self.step.loss
        sizes = blocks.lengths(loss.column_sizes)
        g = loss.evaluate(x)[1]
        surplus = blocks.pulls(g) - self.step.lam * (1 + 1e-9)
        if blocks.one_sided:  # a block that is pushed against its bound is far from joining
            surplus -= np.where(surplus > -self.step.lam, 0, blocks.lengths(g))
        gain = surplus / np.maximum(sizes, 1e-300)
        return blocks.lengths(x) * sizes + gain, gain

    def spread(self, x: Array) -> Array:
        """A flat β from its entries on W."""
        beta = np.zeros(self.step.size)
        beta[self.W] = self.blocks.clipped(x)
        return beta
