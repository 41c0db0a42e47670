"""A problem that a solver may have solved in place of ours, and its optimality conditions.

β minimises loss(β) + ρ‖β‖²/2 + λR(β) exactly when a prox-gradient step leaves it where it is.
The length of that step measures a candidate problem without solving it, needs no exact zeros in
β, and does not care whether the minimiser is unique.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regem_cvx.checks.diagnosis.evidence import Miss
from regem_cvx.checks.problem import Problem
from regem_cvx.inputs import Array
from regem_cvx.regularizers import L1Norm, NuclearNorm, Regularizer


@dataclass(frozen=True, eq=False)
class Posed:
    """‖b − Aβ‖²/(2n) + lam·norm(weights ⊙ β), and the solver's answer in the same variables."""

    origin: Problem
    A: Array  # (n, p), with matrices flattened row by row
    b: Array
    lam: float
    beta: Array
    norm: Regularizer
    weights: Array | float = 1.0
    nonnegative: bool = False

    @classmethod
    def as_stated(cls, miss: Miss) -> "Posed":
        step = miss.problem.step
        return cls(
            miss.problem, *step.loss.as_least_squares(), step.lam, miss.beta, step.regularizer
        )

    @cached_property
    def gradient(self) -> Array:
        residual = self.A @ self.beta.ravel() - self.b
        return (residual @ self.A / len(self.b)).reshape(self.beta.shape)

    @cached_property
    def curvature(self) -> float:
        """The mean of the Hessian's diagonal."""
        return float(np.vdot(self.A, self.A)) / self.A.size or 1.0

    @cached_property
    def size(self) -> float:
        """‖β‖, in the units of `residual`."""
        return math.sqrt(self.curvature * np.vdot(self.beta, self.beta))

    def residual(self, factor: float = 1.0, ridge: float = 0.0) -> float:
        """How far a prox-gradient step moves β, in the units of b, with λ = factor·lam."""
        L = self.curvature + ridge
        v = self.beta - (self.gradient + ridge * self.beta) / L
        moved = self.norm.prox(v, factor * self.lam / L * self.weights)  # type: ignore[arg-type]
        move = (np.maximum(moved, 0) if self.nonnegative else moved) - self.beta
        return math.sqrt(L * np.vdot(move, move))

    @cached_property
    def active(self) -> tuple[Array, Array]:
        """The sizes of the parts of β that are not zero, and the pull of the loss on each.

        The parts are its entries, its singular values, or β as a whole, according to the norm.
        At an optimum every pull equals λ + ρ·size.
        """
        if isinstance(self.norm, L1Norm):
            sizes = np.abs(self.beta * self.weights).ravel()
            pulls = -(np.sign(self.beta) * self.gradient).ravel()
        elif isinstance(self.norm, NuclearNorm):
            U, sizes, Vt = np.linalg.svd(self.beta, full_matrices=False)
            pulls = -((U.T @ self.gradient) * Vt).sum(axis=1)
        else:
            sizes = np.array([self.norm.value(self.beta)])
            pulls = -np.vdot(self.beta, self.gradient) / sizes
        keep = sizes > 1e-4 * sizes.max()
        return sizes[keep], pulls[keep]


def left_by(residuals: list[float], posed: list[Posed], stated: Array) -> Array:
    """The residuals as fractions of the `stated` ones.

    No step moves β further than to zero, so a residual must be small beside β too.
    """
    sizes = np.array([p.size or np.inf for p in posed])
    return np.array(residuals) / np.minimum(stated, sizes)
