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


def formulate(step: MStep, values: dict[str, Array], constants: dict[str, Array]) -> cp.Problem:
    """The problem for steps like this one, with an empty Parameter for each of `values`."""
    beta = cp.Variable(step.shape, name="beta")
    lam = cp.Parameter(nonneg=True, name="lam")
    data = {name: cp.Parameter(v.shape, name=name) for name, v in values.items() if name != "lam"}
    flat = beta if len(step.shape) == 1 else cp.vec(beta, order="C")
    loss = NEGATIVE_Q[type(step.loss)](flat, **data | constants)
    # pos() changes no value. It moves R out of the objective, for each of whose variables CVXPY
    # would allocate a dense row as long as all the Parameters together.
    return cp.Problem(cp.Minimize(loss + lam * cp.pos(step.regularizer.expression(beta))))


def fill(problem: cp.Problem, values: dict[str, Any]) -> cp.Problem:
    """Give the Parameters their values."""
    for name, parameter in problem.param_dict.items():
        parameter.value = values.get(name, parameter.value)
    return problem
