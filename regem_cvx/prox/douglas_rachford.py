"""Douglas–Rachford splitting for least squares with the nuclear norm.

    x = prox of tλR at z        y = prox of t·loss at 2x − z        z ← z + η(y − x)

The second prox is y = a + (I + tH)⁻¹(2x − z − a − t∇loss(a)) for any anchor a. Moving the anchor
to x at each check of the gap keeps the errors of the inverse as small as the steps.
"""

import math

import numpy as np

from regem_cvx.certificate import Gap, duality_gap
from regem_cvx.geometry import Spectrum
from regem_cvx.inputs import EPS, Array
from regem_cvx.mstep import MStep
from regem_cvx.prox.anderson import Anderson
from regem_cvx.prox.newton import newton
from regem_cvx.prox.resolvent import Resolvent

ETA = 1.8  # over-relaxation; any value in (0, 2) converges
MEMORY = 16
CHECK_EVERY = 30
FIRST_RETUNE = 120  # iterations; each later try gets half as many again, so t settles
PATIENCE = 600  # iterations, or one for each row: about what Newton's method costs
HAND_OVER = 1e-4  # the gap at which Newton's method takes over a wide step
POLISH_FROM = 1e-10  # a looser tolerance asks for speed, not for digits
NEAR_SIGMA = 1e7  # at which Newton's method starts from there
LAST_GAIN = 1e-29  # of the loss at zero, at which it stops: β then has about 14 digits
MAX_CONDITION = 1e13  # of I + tH


class DouglasRachford:
    """Solves the nuclear-norm steps of one run, keeping the inverse while the design stays."""

    def __init__(self) -> None:
        self.resolvent: Resolvent | None = None

    def __call__(self, step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, Gap]:
        """Minimise from x, until it meets `tol` or stops making progress."""
        A = step.loss.as_least_squares()[0]
        budget, left = FIRST_RETUNE, min(max_iter, max(PATIENCE, len(A)))
        if self.resolvent is None or self.resolvent.A is not A:
            lam_max = step.lam_max
            if step.lam >= lam_max:
                return np.zeros_like(x), Gap(0.0, step.loss.at_zero, step.loss.at_zero)
            self._factorise(A, (1 + lam_max / step.lam / 16) * A.size / np.linalg.norm(A) ** 2)
        while True:
            assert self.resolvent is not None
            # On so few rows, EM magnifies an error in β by as much as ten times a step.
            finish = self.resolvent.wide and tol <= POLISH_FROM
            aim = HAND_OVER if finish else tol
            x, gap, balance = _split(step, self.resolvent, x, aim, min(budget, left))
            left, budget = left - budget, budget * 3 // 2
            if finish and gap.strict <= aim:
                return _finish(step, x, max_iter)
            if not tol < gap.strict < math.inf or left <= 0:
                return x, gap
            if not 1 / 3 < balance < 3:
                self._factorise(A, self.resolvent.t * min(max(balance, 0.01), 100))

    def _factorise(self, A: Array, t: float) -> None:
        self.resolvent = None  # frees the old one first
        self.resolvent = Resolvent(A, min(t, MAX_CONDITION * len(A) / np.linalg.norm(A) ** 2))


def _split(
    step: MStep, resolvent: Resolvent, x: Array, tol: float, n_iter: int
) -> tuple[Array, Gap, float]:
    """Iterate from x. Also returns how far x moved, lately, over how far its multiplier z − x did.

    A ratio far from 1 means that one of the two is crawling, and that t is off by that factor.
    """
    t, (loss, g) = resolvent.t, step.loss.evaluate(x)
    gap = duality_gap(step, x, loss, g)
    if gap.strict <= tol:
        return x, gap, 1.0
    z = x - t * g / max(1, step.regularizer.dual(g.reshape(step.shape)) / step.lam)
    anchor, offset, halfway = x, x + t * g, (x, z)
    anderson, safe, smallest = Anderson(len(x), MEMORY), z, math.inf
    geometry, check_below = Spectrum(step.shape), math.inf
    for left in reversed(range(n_iter)):
        x = geometry.prox(z, t * step.lam, 1e4 * EPS)
        residual = anchor - x + resolvent(2 * x - z - offset)
        size = math.sqrt(residual @ residual)
        if size > 2 * smallest and anderson.count and left:  # the extrapolation backfired
            anderson.forget()
            z = safe
            continue
        if check_below == math.inf:
            check_below = size * 1e-3
        if size <= check_below or left % CHECK_EVERY == 0:
            loss, g = step.loss.evaluate(x)
            gap = duality_gap(step, x, loss, g)
            if not gap.strict > tol or not left:
                break
            # The gap falls in step with the residual, which tells when to look again.
            anchor, offset, check_below = x, x + t * g, size * max(1e-4, 0.7 * tol / gap.strict)
        if left >= n_iter // 2:
            halfway = x, z
        smallest, safe = min(size, smallest), z + ETA * residual
        z = anderson.next(z, ETA * residual)
    primal, dual = np.linalg.norm(x - halfway[0]), np.linalg.norm(z - x - halfway[1] + halfway[0])
    return x, gap, float(primal / dual) if dual else 1.0


def _finish(step: MStep, x: Array, max_iter: int) -> tuple[Array, Gap]:
    for found in newton(step, x, max_iter, NEAR_SIGMA):
        x = found.x
        if found.gain < LAST_GAIN * step.loss.at_zero:
            break
    return x, duality_gap(step, x, *step.loss.evaluate(x))
