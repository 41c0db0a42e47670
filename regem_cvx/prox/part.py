"""Solve a step on one working set, by the cheapest method that gets there.

Pivoting is exact, and takes a few factorisations. Gradient steps cost only products, and get as
many as would pay for Newton's method. That always gets there.
"""

import math
from dataclasses import replace

import numpy as np

from regem_cvx.certificate import duality_gap
from regem_cvx.geometry import Blocks
from regem_cvx.inputs import Array, Indices
from regem_cvx.losses import Loss
from regem_cvx.mstep import MStep
from regem_cvx.prox.gradient import proximal_gradient
from regem_cvx.prox.gram import Gram
from regem_cvx.prox.newton import newton
from regem_cvx.prox.pivoting import Pivoting
from regem_cvx.prox.single import REACH, Single
from regem_cvx.regularizers import norm_on

FEW = 400  # columns, whose Gram matrix costs little however they are stored


class Parts:
    """The working sets of one step."""

    def __init__(self, step: MStep, blocks: Blocks, max_iter: int) -> None:
        self.step, self.blocks, self.max_iter = step, blocks, max_iter
        self.gram: Gram | None = None
        self.iterated = False  # whether pivoting has not been enough

    def minimise(self, W: Indices, x: Array, aim: float) -> tuple[Array, float]:
        """The minimiser that is zero off the entries W, and a gap that it reaches there."""
        if not len(W):
            return np.zeros(len(x)), math.inf
        loss = self._loss(W)
        if (exact := self._pivot(loss, x[W])) is not None:
            return self._padded(W, exact), 0.0
        self.iterated = True
        part = self._part(loss, W)
        x, gap = proximal_gradient(part, x[W], aim, min(_budget(part), self.max_iter))
        reached = gap.strict
        if not reached <= aim:
            x, reached = _by_newton(part, x, aim, self.max_iter)
        if (exact := self._pivot(loss, x)) is not None:
            return self._padded(W, exact), 0.0
        return self._padded(W, x), reached

    def minimise_single(self, single: Single, aim: float) -> tuple[Array, float]:
        """As `minimise`. Single precision claims no gap, since only the data can confirm one."""
        W = single.W
        part = self._part(single, W)
        goal = max(0.9 * aim, REACH * duality_gap(part, *single.anchor).strict)
        x, gap = proximal_gradient(part, single.anchor.x, goal, min(_budget(part), self.max_iter))
        if gap.strict <= goal:
            return self._padded(W, x), math.inf
        part = replace(part, loss=self._loss(W))
        better = min(single.anchor.x, x, key=part.objective)
        x, reached = _by_newton(part, better, aim, self.max_iter)
        return self._padded(W, x), reached

    def _padded(self, W: Indices, x: Array) -> Array:
        whole = np.zeros(self.step.size)
        whole[W] = x
        return whole

    def _part(self, loss: Loss, W: Indices) -> MStep:
        return MStep(loss, norm_on(self.blocks, W), self.step.lam, W.shape)

    def _loss(self, W: Indices) -> Loss:
        """Multiplied out, unless the columns themselves take less room."""
        loss, last = self.step.loss, self.gram
        if last is not None and len(W) <= len(last.W):
            places = last.W.searchsorted(W)
            if (last.W.take(places, mode="clip") == W).all():
                return Gram(loss, W, *last.normal_equations(places))
        room = 2 * loss.entries / self.step.size if loss.dense else 0
        if len(W) > max(room, FEW * self.blocks.entrywise):
            return loss.restricted(W)
        # Later sets are likely to stray from this one. All columns serve for every one of them.
        most = self.step.size < min(2 * len(W), room) and last is not None
        S = np.arange(self.step.size) if most else W
        last = self.gram = None  # or two would be alive at once
        self.gram = Gram(loss, S, *loss.normal_equations(S))
        return self._loss(W) if len(S) > len(W) else self.gram

    def _pivot(self, loss: Loss, x: Array) -> Array | None:
        if not (self.blocks.entrywise and isinstance(loss, Gram)):
            return None
        return Pivoting(loss.G, loss.c, self.step.lam, self.blocks).minimise(x)


def _budget(part: MStep) -> int:
    """How many gradient steps would pay for Newton's method."""
    if part.lam == 0:  # the gap is blind, so Newton's method follows however many are taken
        return 100
    side = min(part.size, part.loss.unridged()[0].rows)
    return 100 + side**2 * part.size // (8 * part.loss.entries + 1)


def _by_newton(part: MStep, x: Array, aim: float, max_iter: int) -> tuple[Array, float]:
    gap = duality_gap(part, x, *part.loss.evaluate(x))
    for x, gain in newton(part, x, max_iter):  # noqa: B020
        gap = duality_gap(part, x, *part.loss.evaluate(x))
        # Rounding, or λ = 0, can blind the gap. It is about the root of what is left to gain.
        if gap.strict <= aim or gain < (aim / 100) ** 2 * gap.objective:
            break
    return x, min(gap.strict, aim)
