"""Prove that a block H of the Hessian is definite, whatever the units of its columns.

The proof is that PᵀHP ≥ μI for some P, which nobody needs to trust. A diagonal P removes the units.
Nearly dependent columns take P = R⁻¹ from their triangular factor, so that their condition number
is never squared.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from regem_cvx.certificate.ball import Ball, inner, lengths
from regem_cvx.certificate.enclosures import Enclosure
from regem_cvx.certificate.factors import factorise
from regem_cvx.certificate.location import Dependent, Unproven
from regem_cvx.certificate.spectrum import MAX_HESSIAN, smallest_eigenvalue
from regem_cvx.inputs import Array, Indices
from regem_cvx.mstep import MStep

WELL_CONDITIONED = 1e-6  # a μ below this is worth a better P


class Bend(NamedTuple):
    """What the norm adds to H: K = diag(root)²·across, for a projection `across` within groups."""

    across: Ball
    root: Array


@dataclass(frozen=True)
class Metric:
    """PᵀHP ≥ μI, with μ > 0. A vector stands for a diagonal P."""

    P: Array
    mu: float

    @classmethod
    def of(cls, step: MStep, loss: Enclosure, S: Indices, bend: Bend | None = None) -> "Metric":
        """For the block on S. With a `bend`, H stands for H + K throughout."""
        if len(S) > MAX_HESSIAN:
            raise Unproven(f"no Hessian wider than {MAX_HESSIAN} is formed")
        if bend is None and len(S) > step.loss.rows:
            raise Unproven("there are fewer rows than columns in use")
        if not len(S):
            return cls(np.ones(0), 1.0)
        H, root = loss.hessian(S), None
        if bend is not None:
            root = bend.across * bend.root
            H += root * bend.root
        scale = 1 / np.sqrt(H.mid.diagonal())
        mu = smallest_eigenvalue(H * scale * scale[:, None])
        if mu > WELL_CONDITIONED:
            return cls(scale, mu)
        factor, P = factorise(step, S, None if root is None else root.mid), np.zeros(H.mid.shape)
        if len(factor.kept) == len(S):
            P[factor.kept] = dtrtri(np.triu(factor.R))[0]
            H = loss.hessian(S, Ball(P))
            mu = smallest_eigenvalue(H if root is None else H + inner(root @ P, root @ P))
        if not (P.any() and mu > 0):
            raise Dependent("the columns in use are linearly dependent, or nearly so")
        return cls(P, mu)

    def energy(self, rho: Ball) -> Ball:
        """At least ρᵀH⁻¹ρ, which is ‖d‖²_H for the d that solves Hd = ρ."""
        size = (rho * self.P if self.P.ndim == 1 else Ball(self.P.T) @ rho).norm()
        return size * size / self.mu

    def reach(self, energy: Ball) -> Ball:
        """Bounds each |dⱼ|, given ‖d‖²_H ≤ energy."""
        rows = Ball(self.P) if self.P.ndim == 1 else lengths(Ball(self.P.T))
        return rows * (energy / self.mu).sqrt()

    @property
    def smallest(self) -> float:
        """A lower bound on the eigenvalues of H itself."""
        stretch = Ball(self.P.max()) if self.P.ndim == 1 else Ball(self.P).norm()
        return float((Ball(self.mu) / (stretch * stretch)).lower)


def whole_metric(step: MStep, loss: Enclosure, widest: int) -> Metric:
    """For all of the Hessian, which makes the loss strongly convex."""
    if loss.floor is not None:
        scale = 1 / np.sqrt(loss.floor)
        return Metric(scale, float((Ball(loss.floor) * scale * scale).lower.min()))
    if step.size > step.loss.rows:
        raise Unproven("with fewer rows than unknowns the loss is not strongly convex")
    if step.size > widest:
        raise Unproven(f"no Hessian wider than {widest} is formed")
    return Metric.of(step, loss, np.arange(step.size))
