"""For groups: working sets that start each step of a path of λ from a prediction.

Groups are solved by iteration, so a close start saves work, as it does not for pivoting. While the
support stays the same, the answer is a smooth function of λ, and a polynomial through the last few
answers comes close to the next. The gradient is affine in x, so the same combination of their
gradients is the gradient there, and the data need not be read.

Each step may hold its own copy of the data, so whether two steps share them is only a guess. What
is kept here guides the search, and never judges an answer.
"""

import math
from collections import deque

import numpy as np

from regem_cvx.geometry import Blocks
from regem_cvx.inputs import Array, Indices
from regem_cvx.losses import LeastSquares, Loss
from regem_cvx.mstep import MStep, penalty_at
from regem_cvx.prox.part import Parts
from regem_cvx.prox.single import Columns, Point, Single
from regem_cvx.prox.working_set import NEAR, WorkingSet, choose

NODES = (1, 3, 6)  # how many of the latest answers each prediction goes through
MEMORY = max(NODES)


class Path(WorkingSet):
    """Holds the latest answers for one loss, and the columns that they needed."""

    trusts_first_set = True
    exact_above = NEAR  # single precision builds on the gradient of each group that joins a set

    point: Point  # where the search stands
    measured: bool  # whether its gradient comes from this step's own data

    def __init__(self) -> None:
        super().__init__()
        self.answers: deque[tuple[float, Point]] = deque(maxlen=MEMORY)
        self.signature: tuple[type, int, bytes] | None = None  # of the design
        self.at_zero = math.nan
        self.columns: Columns | None = None
        self.unchecked: Single | None = None  # the last round's, if the next look can test it

    def _start(self, step: MStep, blocks: Blocks, x: Array) -> tuple[Array, Indices]:
        """From the best prediction. Just after the support changes, a low degree is best."""
        self._follow(step.loss)
        self.unchecked = None
        self.measured = not self.answers
        if self.answers:
            starts = (self._predict(step.lam, nodes) for nodes in NODES)
            self.point = min(starts, key=lambda start: start.loss + penalty_at(step, start.x))
        else:
            self.point = Point(x, *super()._evaluate(step, blocks, x))
        x = self.point.x
        return x, choose(step, blocks, x, blocks.pulls(self.point.g))

    def _minimise(self, parts: Parts, W: Indices, x: Array, aim: float) -> tuple[Array, float]:
        """In single precision, until the data show that to be wrong."""
        if self.unchecked is not None and not self.unchecked.foretold(self.point):
            self.signature = None
            self.columns = None
            self.unchecked = None
        if self.columns is None or not len(W):
            return parts.minimise(W, x, aim)
        single = Single(parts.step.loss, W, self.point, self.columns)
        self.unchecked = single if self.measured else None
        return parts.minimise_single(single, aim)

    def _evaluate(self, step: MStep, blocks: Blocks, x: Array) -> tuple[float, Array]:
        loss, g = super()._evaluate(step, blocks, x)
        self.point = Point(x, loss, g)
        self.measured = True
        others = [(lam, point) for lam, point in self.answers if lam != step.lam]
        self.answers = deque([*others, (step.lam, self.point)], MEMORY)
        return loss, g

    def _follow(self, loss: Loss) -> None:
        """Drop what was kept for other data."""
        signature = type(loss), loss.rows, loss.column_sizes.tobytes()
        if signature != self.signature:
            self.columns = Columns(loss) if isinstance(loss, LeastSquares) and loss.dense else None
        if signature != self.signature or loss.at_zero != self.at_zero:
            self.answers.clear()
        self.signature = signature
        self.at_zero = loss.at_zero

    def _predict(self, lam: float, nodes: int) -> Point:
        """By Lagrange's formula."""
        lams, points = zip(*list(self.answers)[-nodes:], strict=True)
        weights = [math.prod((lam - b) / (a - b) for b in lams if b != a) for a in lams]
        x = np.dot(weights, [point.x for point in points])
        g = np.dot(weights, [point.g for point in points])
        return Point(x, points[-1].loss_after(x - points[-1].x, g), g)
