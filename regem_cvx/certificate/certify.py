"""Combine the bounds into a certificate."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.certificate.ball import Ball
from regem_cvx.certificate.enclosures import EnclosedSquares, enclose
from regem_cvx.certificate.estimate import estimate_gap
from regem_cvx.certificate.norms import VERIFIED_NORMS, VerifiedL1
from regem_cvx.certificate.spectrum import largest_eigenvalue, smallest_eigenvalue
from regem_cvx.certificate.support import MAX_HESSIAN, Unproven, locate
from regem_cvx.display import Table, Tabular
from regem_cvx.inputs import Array, as_parameter
from regem_cvx.mstep import MStep


@dataclass(frozen=True)
class Certificate(Tabular):
    """Upper bounds on how far a β is from optimal.

    Attributes
    ----------
    gap : bounds objective(β) − optimum.
    relative_gap : bounds the same over the loss at β = 0.
    distance : bounds ‖β − β̂‖₂. If it is finite, the minimiser β̂ is unique too.
    reason : how `distance` was proved, or why it is ``inf``.
    proven : whether the bounds allow for rounding. For a user's own norm they do not.
    """

    gap: float
    relative_gap: float
    distance: float
    reason: str
    proven: bool = True

    def _table(self) -> Table:
        title = "Certificate" if self.proven else "Floating-point estimate, not a proof"
        rows = [
            ("gap", f"{self.gap:.3g}", "objective above the optimum"),
            ("relative gap", f"{self.relative_gap:.3g}", "the same over the loss at zero"),
            ("distance", f"{self.distance:.3g}", self.reason),
        ]
        return Table(title, ("bound", "at most", "meaning"), rows)


def certify(step: MStep, beta: ArrayLike) -> Certificate:
    """Prove how near `beta`, from any solver, is to the minimiser of `step`."""
    if not isinstance(step, MStep):
        raise ValueError(f"step must be an MStep, not {type(step).__name__}")
    beta = as_parameter("beta", beta, step.shape)
    if type(step.regularizer) not in VERIFIED_NORMS:
        gap = estimate_gap(step, beta)
        reason = f"there are no verified bounds for the norm {type(step.regularizer).__name__}"
        return Certificate(gap * step.loss.at_zero, gap, math.inf, reason, proven=False)
    with np.errstate(all="ignore"):
        return _Proof(step, beta).certificate()


class _Proof:
    """The arguments that can bound one β. Each returns (gap, distance, reason), or raises."""

    def __init__(self, step: MStep, beta: Array) -> None:
        self.step, self.lam, self.beta, self.x = step, step.lam, beta, beta.ravel()
        self.loss, self.norm = enclose(step.loss), VERIFIED_NORMS[type(step.regularizer)]
        self.value, g = self.loss.evaluate(self.x)
        self.g = g.reshape(step.shape)
        self.penalty = self.lam * self.norm.value(beta)
        self.at_zero, self.g_at_zero = self.loss.evaluate(np.zeros(step.size))

    def certificate(self) -> Certificate:
        if not self.loss.convex:
            reason = "sigma is so small that rounding may have made the loss non-convex"
            return Certificate(math.inf, math.inf, math.inf, reason)
        gap, distance = self.duality_gap, math.inf
        failures: list[str] = []
        for argument in (self.by_zero, self.by_support, self.by_curvature):
            try:
                tighter, distance, reason = argument()
            except Unproven as failure:
                failures += failure.args
            else:
                gap = min(gap, tighter)
                break
        if distance == math.inf:
            reason = "not proved: " + ("; ".join(failures) or "the bounds overflowed")
        relative_gap = (Ball(gap) / self.at_zero).bound() if gap > 0 else 0.0
        return Certificate(gap, relative_gap, distance, reason)

    @cached_property
    def duality_gap(self) -> float:
        """(1 − s)²·loss + λR(β) + s⟨g, β⟩ bounds the gap for any s in [0, 1] with s·R*(g) ≤ λ."""
        if self.loss.zero_target and not self.x.any():
            return 0.0
        g, rounding = self.loss.dual_point(self.x)
        feasible = float((Ball(self.lam) / self.norm.dual(g.reshape(self.step.shape))).lower)
        s = Ball(min(feasible, 1.0) if feasible > 0 else 0.0)
        misfit = (1 - s) * self.value.sqrt() + rounding.sqrt()
        return (misfit * misfit + self.penalty + s * (g @ self.x)).bound()

    def by_zero(self) -> tuple[float, float, str]:
        if not self.norm.dual(self.g_at_zero.reshape(self.step.shape)) < self.lam:
            raise Unproven
        reason = "to zero, the unique minimiser, since lam is above lam_max"
        if not self.x.any():
            return 0.0, 0.0, reason
        gap = self.value + self.penalty - self.at_zero
        return gap.bound(), Ball(self.x).norm().bound(), reason

    def by_support(self) -> tuple[float, float, str]:
        applies = self.lam == 0 or isinstance(self.norm, VerifiedL1)
        if not (applies and isinstance(self.loss, EnclosedSquares)):
            raise Unproven
        found = locate(self.loss, self.lam, self.x, self.step.loss.rows)
        at_centre = self.loss.evaluate(found.centre)[0]
        at_centre += self.lam * self.norm.value(found.centre.reshape(self.step.shape))
        gap = self.value + self.penalty - at_centre + found.excess
        distance = (Ball(self.x) - found.centre).norm() + found.radius
        proof = "support, signs and strict dual feasibility" if self.lam else "full rank"
        return gap.bound(), distance.bound(), f"to the unique minimiser, by {proof}"

    def by_curvature(self) -> tuple[float, float, str]:
        """With μ ≤ Hessian ≤ L, a prox-gradient step of length 1/L contracts by 1 − μ/L."""
        mu, L = self._curvature()
        target = self.beta - self.g / L
        by_step = self.norm.prox_distance(self.beta, target, Ball(self.lam) / L) * L / mu
        slope = self.g.norm()
        gap = min(self.duality_gap, (slope * slope / mu / 2 + self.penalty).bound())
        by_gap = (2 * Ball(gap) / mu).sqrt()
        distance = min(by_step.bound(), by_gap.bound())
        return gap, distance, "to the unique minimiser, by strong convexity"

    def _curvature(self) -> tuple[float, float]:
        if not isinstance(self.loss, EnclosedSquares):
            return 1.0, 1.0
        if self.step.size > self.step.loss.rows:
            raise Unproven("with fewer rows than unknowns the loss is not strongly convex")
        if self.step.size > MAX_HESSIAN:
            raise Unproven(f"strong convexity is checked only up to {MAX_HESSIAN} unknowns")
        H = self.loss.hessian(np.arange(self.step.size))
        mu = smallest_eigenvalue(H)
        if not mu > 0:
            raise Unproven("the Hessian is singular, or nearly so")
        return mu, largest_eigenvalue(H)
