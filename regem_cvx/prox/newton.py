"""The careful method, for every loss, norm and sign: proximal points, each by Newton's method.

A proximal point minimises the objective plus ‖x − centre‖²/(2t), and becomes the next centre. Each
block has its own t, which grows with σ. That problem is strongly convex whatever the columns are,
and its minimiser solves

    w = prox(z)        z = centre − t·∇loss(w)

Semismooth Newton steps solve those equations, with a line search on the problem's dual (Li, Sun and
Toh, 2018). A norm supplies only its prox and that prox's Jacobian J.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regem_cvx.certificate import rounding_floor
from regem_cvx.inputs import EPS, Array
from regem_cvx.mstep import MStep
from regem_cvx.prox.system import System, Systems
from regem_cvx.regularizers import geometry_of

FIRST_SIGMA, LAST_SIGMA = 100.0, 1e36
GROWTH = (100, 10, 5, 3)  # of σ, after a proximal point that took one system, two, three or more
MAX_STEPS = 50  # for one proximal point; if they are not enough, σ goes back
MAX_RETREATS = 3
INEXACT = 0.1  # the gap allowed in a proximal point, over its proximal term
SAME_SYSTEM = 0.1  # a system is used again while each step leaves less than this of the gap
SAME_SIGMA = 0.01  # and σ, while each proximal point gains less than this of the last one's gain


class Progress(NamedTuple):
    """A proximal point, and about how far below its centre's the objective is, at least."""

    x: Array
    gain: float


def newton(step: MStep, x: Array, max_iter: int, sigma: float = FIRST_SIGMA) -> Iterator[Progress]:
    """Better and better answers from x, until only rounding is left."""
    method, retreats, before = _Method(step, x), 0, math.inf
    method.retune(sigma)
    while sigma < LAST_SIGMA and max_iter > 0 and retreats <= MAX_RETREATS:
        try:
            found, steps = method.proximal_point(min(MAX_STEPS, max_iter))
        except np.linalg.LinAlgError:
            return
        max_iter -= steps
        if found is None:
            method.retune(sigma := sigma / 100)
            retreats += 1
            continue
        yield found
        if method.objective <= method.floor:  # an exact fit
            return
        if not found.gain < SAME_SIGMA * before:
            method.retune(sigma := sigma * GROWTH[min(method.built, len(GROWTH)) - 1])
        before = found.gain


class _Method:
    """The centre x, and the dual iterate: a point w, with pull = −∇loss(w)."""

    def __init__(self, step: MStep, x: Array) -> None:
        self.step, self.geometry = step, geometry_of(step.regularizer, step.shape)
        # A ridge term that is even over each block joins the proximal term, and adds no rows.
        self.loss, ridge = step.loss.unridged()
        self.ridge = 0.0 if ridge is None else self.geometry.evened(ridge)
        if ridge is not None and not np.allclose(self.ridge, ridge, rtol=1e-14, atol=0):
            self.loss, self.ridge = step.loss, 0.0
        squares = self.geometry.evened(step.loss.column_sizes**2)
        self.squares = squares + (squares == 0)
        self.systems = Systems(self.loss)
        # Any t keeps the zeros or rank of x if the pull is a subgradient, so it starts as one.
        z = x - step.loss.evaluate(x)[1] / self.squares
        subgradient = (z - self.geometry.prox(z, step.lam / self.squares)) * self.squares
        self.x, self.pull = x, subgradient + self.ridge * x
        self.w: Array | None = None

    def retune(self, sigma: float) -> None:
        """t is σ over the columns' squared size, but tλ must not dwarf x, or z loses x's digits."""
        self.objective = self.step.objective(self.x.reshape(self.step.shape))
        self.floor = 16 * EPS * self.objective + rounding_floor(self.step, self.x)
        size = np.sqrt(self.geometry.evened(self.x**2) + self.objective / self.squares)
        self.firmness = self.squares / sigma + self.step.lam / (30 * sigma**0.2 * size)
        self.t = 1 / (self.firmness + self.ridge)
        # Each solve gains about 16 − ½·log₁₀σ digits, and a large σ needs them all.
        self.rounds = max(1, int(math.log10(sigma)) // 3 - 1)
        self.system: System | None = None
        self.built = 0

    def proximal_point(self, max_steps: int) -> tuple[Progress | None, int]:
        """The next centre, if it can be found, and how many Newton steps that took."""
        t, start, floor = self.t, self.w, self.floor
        self.centre = self.x * (t * self.firmness)
        z = self.centre + t * self.pull
        x = self.geometry.prox(z, t * self.step.lam)
        before = 0.0 if self.w is None else self._gap(x, self.w, z, floor)[0]
        for steps in range(1, max_steps + 1):
            if self.system is None:
                self.system = self.systems.at(self.geometry.jacobian(z, t * self.step.lam), t)
                self.built += 1
            z, x, self.w = self._line_search(x, z, *self._direction(self.system, x, z))
            gap, best = self._gap(x, self.w, z, floor)
            gain = float((best - self.x) @ (self.firmness * (best - self.x)))
            if gap <= INEXACT * gain + floor and gain <= 2 * self.objective + floor:
                self.x, self.pull = best, (z - self.centre) / t
                return Progress(best, gain), steps
            if not gap < SAME_SYSTEM * before:
                self.system = None
            before = gap
        self.w = start
        return None, steps

    def _direction(self, system: System, x: Array, z: Array) -> tuple[Array, Array]:
        """The change in z, and the w, that solve the equations, with the prox linearised."""
        (J, root_t, solve), t = system, self.t
        S, c, move = J.support, np.zeros(J.dimension), np.zeros(len(x))
        for _ in range(self.rounds):
            excess = self.loss.evaluate(x)[1] + (z - self.centre) / t
            change = -solve(c + J.into(root_t * excess[S], np.sqrt))
            move[S] = root_t * J.out(change, np.sqrt)
            x, c = x + move, c + change
        dz = -t * (excess + self.loss.product(move))
        # That cancels on the tangent space, where c gives the same without cancelling.
        dz[S] -= J.out(J.into(dz[S], np.ones_like), np.ones_like)
        dz[S] += root_t * J.out(c, lambda j: j**-0.5)
        return dz, x

    def _line_search(self, x: Array, z: Array, dz: Array, target: Array) -> tuple[Array, ...]:
        """The next z, prox(z) and w. The dual's slope along the step is ⟨prox(z) − w, dz⟩/t."""
        if self.w is None:
            return z + dz, self.geometry.prox(z + dz, self.t * self.step.lam), target
        weighted, low, high, length = dz / self.t, 0.0, 1.0, 1.0
        start = float((x - self.w) @ weighted)
        for _ in range(40):
            moved, w = z + length * dz, target + (1 - length) * (self.w - target)
            x = self.geometry.prox(moved, self.t * self.step.lam)
            slope = float((x - w) @ weighted)
            if not start < 0 or abs(slope) <= -start / 4 or (slope < 0 and length == 1):
                break
            low, high = (length, high) if slope < 0 else (low, length)
            if high < 1.01 * low:
                break
            length = math.sqrt(low * high) if low else high / 4
        return moved, x, w

    def _gap(self, x: Array, w: Array, z: Array, floor: float) -> tuple[float, Array]:
        """The proximal problem's duality gap at x or at w, and that point.

        x has the exact zeros or rank. But its rounding, beside a large z or a large column, can
        spoil the fit, and w's does not.
        """
        miss, size = w - x, self.step.regularizer.value(w.reshape(self.step.shape))
        at_w = abs(float(np.sum((miss / 2 * miss - (z - x) * w) / self.t)) + self.step.lam * size)
        if at_w <= floor and np.array_equal(w == 0, x == 0):
            return at_w, w
        at_x = float(miss @ self.loss.product(miss)) / 2
        return (at_w, w) if at_w < at_x else (at_x, x)
