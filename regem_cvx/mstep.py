"""The problem that every M-step is: minimise a non-negative convex quadratic plus λ·R(β)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.designs import Sparse, as_design, selection
from regem_cvx.inputs import (
    Array,
    as_floats,
    as_number,
    as_parameter,
    as_response,
    require_data,
)
from regem_cvx.losses import LeastSquares, Loss, SquaredDistance
from regem_cvx.regularizers import NuclearNorm, Regularizer, choose_regularizer


@dataclass(frozen=True, eq=False, repr=False)
class MStep:
    """minimise loss(β) + lam·R(β) over arrays β of the given shape.

    Get one from ``model.m_step``, `least_squares`, `completion` or `nearest`. It refers to the
    arrays it was made from and does not copy them, so leave them unchanged while it is in use.

    Attributes
    ----------
    regularizer : the norm R.
    lam : its weight λ.
    shape : the shape of β.
    """

    loss: Loss
    regularizer: Regularizer
    lam: float
    shape: tuple[int, ...]
    hint: Array | None = None  # the β of the E-step, whose large entries a solver may try first
    translated: bool = False  # whether a `Translation` has rescaled β, or left unknowns out

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", as_number("lam", self.lam))

    def __repr__(self) -> str:
        loss, norm = type(self.loss).__name__, type(self.regularizer).__name__
        return f"<MStep: {loss} + {self.lam:.6g} * {norm}, beta of shape {self.shape}>"

    @classmethod
    def least_squares(
        cls, A: ArrayLike, b: ArrayLike, lam: float, regularizer: Regularizer | None = None
    ) -> "MStep":
        """‖b − Aβ‖²/(2n) + lam·R(β).

        R defaults to ℓ1 for A of shape (n, p), and to the nuclear norm for (n, p1, p2).
        A scipy.sparse A stays sparse.

        Examples
        --------
        >>> step = MStep.least_squares([[1, 0], [0, 2]], [4, 2], lam=0.5)
        >>> step.objective([0, 0]), step.lam_max
        (5.0, 2.0)
        """
        matrix, design, norms = as_design("A", A)
        n, shape = matrix.shape[0], matrix.shape[1:]
        loss = LeastSquares(design, as_response("b", b, n), norms)
        return cls(loss, choose_regularizer(regularizer, shape), lam, shape)

    @classmethod
    def completion(cls, M: ArrayLike, lam: float) -> "MStep":
        """½Σ(Mᵢⱼ − βᵢⱼ)² + lam·‖β‖_*, summed over the entries of M that are not NaN.

        The loss is a sum, as in soft-impute, and not a mean.

        Examples
        --------
        >>> MStep.completion([[3, float("nan")], [0, 1]], lam=1).objective([[2, 0], [0, 0]])
        3.0
        """
        picks, seen, shape = selection("M", M)
        return cls(LeastSquares(Sparse(picks), seen, divisor=1.0), NuclearNorm(), lam, shape)

    @classmethod
    def nearest(cls, m: ArrayLike, lam: float, regularizer: Regularizer | None = None) -> "MStep":
        """½‖β − m‖² + lam·R(β), for a vector or a matrix m.

        Examples
        --------
        >>> MStep.nearest([3, 0], lam=1).objective([2, 0])
        2.5
        """
        m = as_floats("m", m)
        if m.ndim not in (1, 2) or m.size == 0:
            raise ValueError(f"m must be a non-empty vector or matrix, not of shape {m.shape}")
        require_data("m", m)
        regularizer = choose_regularizer(regularizer, m.shape)
        return cls(SquaredDistance(m.ravel()), regularizer, lam, m.shape)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return math.prod(self.shape)

    @property
    def lam_max(self) -> float:
        """The smallest λ at which β = 0 is optimal."""
        return self.regularizer.dual(-self.gradient(np.zeros(self.shape)))

    def objective(self, beta: ArrayLike) -> float:
        """loss(β) + λR(β)."""
        beta = as_parameter("beta", beta, self.shape)
        return self.loss.evaluate(beta.ravel())[0] + penalty_at(self, beta)

    def gradient(self, beta: ArrayLike) -> Array:
        """∇loss(β), in the shape of β."""
        beta = as_parameter("beta", beta, self.shape)
        return self.loss.evaluate(beta.ravel())[1].reshape(self.shape)

    def as_least_squares(self) -> tuple[Array, Array]:
        """New arrays (A, b) with loss(β) = ‖b − Aβ‖²/(2n); A has shape (n, *shape).

        A is dense, so a large sparse, ridge, multi-task or completion problem is refused.
        """
        A, b = self.loss.as_least_squares()
        return A.reshape(len(A), *self.shape).copy(), b.copy()


def penalty_at(step: MStep, x: Array) -> float:
    """λR(x), which is inf outside a constraint whatever λ is."""
    size = step.regularizer.value(x.reshape(step.shape))
    return size if size == math.inf else step.lam * size
