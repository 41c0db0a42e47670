"""Each M-step as a CVXPY problem: minimise −Q(β | β̄) + λR(β).

λ and everything that the E-step computes are Parameters, and the problems follow the DPP rules,
so CVXPY compiles one once and only refills it afterwards.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from regem_cvx.inputs import Array
from regem_cvx.losses import ImputedSquares, LeastSquares, SquaredDistance
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import L1Norm, NuclearNorm

# To compile, CVXPY reserves an array of (variables in the objective) × (entries of the Parameters).
# Given a second-order cone, as ECOS always is and a user's norm may be, it fills several such.
MAX_PRODUCT = 100_000_000
MAX_CONE_PRODUCT = 2_000_000


def gaussian_mixture(beta: cp.Expression, m: cp.Parameter) -> cp.Expression:
    """m is the mean of (2wᵢ − 1)yᵢ."""
    return cp.sum_squares(beta - m) / 2


def mixed_regression(beta: cp.Expression, X: cp.Parameter, y: cp.Parameter) -> cp.Expression:
    """y holds (2wᵢ − 1)yᵢ. Both X and y come divided by √n."""
    return cp.sum_squares(y - X @ beta) / 2


def missing_covariates(
    beta: cp.Expression,
    X: cp.Parameter,
    y: cp.Parameter,
    d: cp.Parameter,
    V: cp.Parameter,
    k: cp.Parameter,
) -> cp.Expression:
    """X has rows μᵢ, and the minimum of `spread` over t is the mean of βᵀCᵢβ.

    That mean is ‖u‖² − ‖Vu‖² with u = d ⊙ β, a difference that CVXPY cannot see is convex. With
    diag(k)² = I − VVᵀ it equals the minimum below, which also needs no p × p matrix.
    """
    t = cp.Variable(k.shape, name="t")
    spread = cp.sum_squares(cp.multiply(d, beta) - V.T @ t) + cp.sum_squares(cp.multiply(k, t))
    return (cp.sum_squares(y - X @ beta) + spread) / 2


NEGATIVE_Q: dict[type, Callable[..., cp.Expression]] = {
    SquaredDistance: gaussian_mixture,
    LeastSquares: mixed_regression,
    ImputedSquares: missing_covariates,
}


def formulate(step: MStep, values: dict[str, Array], backend: str | None) -> cp.Problem:
    """The problem for steps like this one. Each of `values` is an empty Parameter or a constant."""
    beta = cp.Variable(step.shape, name="beta")
    lam = cp.Parameter(nonneg=True, name="lam")
    fixed = constants(step, values, backend)
    free = {k: cp.Parameter(v.shape, name=k) for k, v in values.items() if k not in ("lam", *fixed)}
    flat = beta if len(step.shape) == 1 else cp.vec(beta, order="C")
    loss = NEGATIVE_Q[type(step.loss)](flat, **free, **fixed)
    R = step.regularizer.expression(beta)
    if sum(parameter.size for parameter in free.values()) * step.size > MAX_PRODUCT:
        R = cp.pos(R)  # the same value; slower to solve, but one variable in the objective
    return cp.Problem(cp.Minimize(loss + lam * R))


def constants(step: MStep, values: dict[str, Array], backend: str | None) -> dict[str, Array]:
    """The values that are too large to be Parameters. A change in one needs a new problem."""
    if backend == "ECOS" or type(step.regularizer) not in (L1Norm, NuclearNorm):
        return {name: v for name, v in values.items() if v.size * step.size > MAX_CONE_PRODUCT}
    if isinstance(step.loss, LeastSquares) and values["X"].size * step.size > MAX_PRODUCT:
        return {"X": values["X"]}
    return {}


def fill(problem: cp.Problem, values: dict[str, Any]) -> cp.Problem:
    """Give the Parameters their values."""
    for name, parameter in problem.param_dict.items():
        parameter.value = values.get(name, parameter.value)
    return problem
