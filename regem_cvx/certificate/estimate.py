"""The gap in plain floating point, and when a gap is small enough. Cheap, but no proof."""

import math
from typing import NamedTuple

import numpy as np

from regem_cvx.errors import ProblemTooLargeError
from regem_cvx.inputs import EPS, Array
from regem_cvx.mstep import MStep, penalty_at
from regem_cvx.regularizers import geometry_of

LEEWAY = 100  # how much larger than `tol` a gap may be, beside the objective itself


class Gap(NamedTuple):
    """How far an objective may lie above the optimum, with the two scales to judge that by."""

    size: float
    objective: float
    at_zero: float

    @property
    def relative(self) -> float:
        """Over the loss at β = 0, which says little if one column or a mean explains most of b."""
        return _ratio(self.size, self.at_zero)

    @property
    def strict(self) -> float:
        """What a solver drives below `tol`: the relative gap, or more if the objective is small."""
        return _ratio(self.size, min(self.at_zero, LEEWAY * self.objective))


def _ratio(gap: float, scale: float) -> float:
    """gap/scale, where a gap that is not a number, or has no scale to go by, is infinite."""
    if gap <= 0:
        return 0.0
    return gap / scale if scale > 0 and 0 < gap < math.inf else math.inf


def duality_gap(step: MStep, x: Array, loss: float, g: Array) -> Gap:
    """(1 − s)²·loss + λR(x) + s⟨g, x⟩, given the loss and its gradient g at x."""
    dual = step.regularizer.dual(-g.reshape(step.shape))
    s = 1.0 if dual <= step.lam else step.lam / dual
    penalty = penalty_at(step, x)
    alignment = s * float(g @ x)
    deficit = -alignment - (1 + 1e-8) * penalty
    if deficit > 1e-300 and deficit > 1e-8 * s * np.linalg.norm(g) * np.linalg.norm(x):
        raise ValueError(
            f"regularizer {type(step.regularizer).__name__} is inconsistent: found g and β with "
            "|⟨g, β⟩| > dual(g)·value(β), so dual() is not the dual norm of value()"
        )
    return Gap((1 - s) ** 2 * loss + penalty + alignment, loss + penalty, step.loss.at_zero)


def estimated_gap(step: MStep, beta: Array) -> Gap:
    """An upper estimate of objective(β) − optimum, for any λ ≥ 0."""
    x = beta.ravel()
    loss, g = step.loss.evaluate(x)
    gap = duality_gap(step, x, loss, g)
    penalty = gap.objective - loss
    if not penalty < min(gap.size, 1e-8 * gap.objective):
        return gap
    if step.lam and not x.any() and (g**2 > 1e-8 * loss * step.loss.column_sizes**2).any():
        return gap  # the penalty is 0 only because β is, which is plainly no least-squares fit
    # Duality says little when the penalty is negligible: compare with the least possible loss.
    return gap._replace(size=min(gap.size, _removable(step, x, g) + penalty))


def _removable(step: MStep, x: Array, g: Array) -> float:
    """How far the loss at x is above its least value. Entries that press on β ≥ 0 stay at 0."""
    loss, geometry = step.loss, geometry_of(step.regularizer, step.shape)
    free = (x != 0) | (geometry.clipped(-g) == -g)
    if (ridge := loss.unridged()[1]) is not None:
        return float(np.sum(g[free] ** 2 / ridge[free])) / 2
    while free.any():
        S, move = free.nonzero()[0], np.zeros(len(x))
        try:
            move[S] = (loss if free.all() else loss.restricted(S)).least(x[S])
        except ProblemTooLargeError:
            return math.inf
        change = loss.product(move)
        pressing = g + change >= -4 * EPS * loss.column_sizes * math.sqrt(2 * loss.at_zero)
        if (free | pressing).all():
            return max(float(move @ change), 0.0) / 2
        free |= ~pressing
    return 0.0


def rounding_floor(step: MStep, beta: Array) -> float:
    """The excess of objective that a few rounding errors in β and in the data amount to."""
    reach = math.sqrt(2 * step.loss.at_zero) + step.loss.column_sizes @ np.abs(beta.ravel())
    return float(4 * EPS * reach) ** 2 / 2
