"""Objectives for ``check_solver(f, objective=...)``, which are also examples of how to state one.

Each takes the CVXPY variable `beta` and the data, and returns what is minimised. `offset` is added
to A·β, and `with_intercept` makes it a variable. Set the other options with ``functools.partial``.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from regem_cvx.inputs import Array

__all__ = [
    "fused",
    "huber",
    "logistic",
    "poisson",
    "quantile",
    "slope",
    "sparse_group",
    "with_intercept",
]


def logistic(beta: Any, A: Array, b: Array, lam: float, offset: Any = 0) -> Any:
    """The mean of log(1 + exp(−bᵢ·aᵢᵀβ)) for labels of ±1, plus λ‖β‖₁."""
    import cvxpy as cp

    return cp.mean(cp.logistic(-cp.multiply(b, A @ beta + offset))) + lam * cp.norm1(beta)


def poisson(beta: Any, A: Array, b: Array, lam: float, offset: Any = 0) -> Any:
    """The mean of exp(aᵢᵀβ) − bᵢ·aᵢᵀβ for counts, plus λ‖β‖₁."""
    import cvxpy as cp

    log_rates = A @ beta + offset
    return cp.mean(cp.exp(log_rates) - cp.multiply(b, log_rates)) + lam * cp.norm1(beta)


def huber(beta: Any, A: Array, b: Array, lam: float, offset: Any = 0, delta: float = 1.0) -> Any:
    """The mean of r²/2 up to |r| = delta, and of delta·(|r| − delta/2) past it, plus λ‖β‖₁."""
    import cvxpy as cp

    return cp.mean(cp.huber(b - A @ beta - offset, delta)) / 2 + lam * cp.norm1(beta)


def quantile(beta: Any, A: Array, b: Array, lam: float, offset: Any = 0, level: float = 0.5) -> Any:
    """The mean of max(level·r, (level − 1)·r), plus λ‖β‖₁."""
    import cvxpy as cp

    r = b - A @ beta - offset
    return cp.mean(cp.maximum(level * r, (level - 1) * r)) + lam * cp.norm1(beta)


def fused(beta: Any, A: Array, b: Array, lam: float, offset: Any = 0, l1: float = 0.0) -> Any:
    """‖r‖²/(2n) + λ·(Σ|βⱼ₊₁ − βⱼ| + l1·‖β‖₁)."""
    import cvxpy as cp

    return _squares(b - A @ beta - offset) + lam * (cp.tv(beta) + l1 * cp.norm1(beta))


def slope(beta: Any, A: Array, b: Array, lam: float, offset: Any = 0, q: float = 0.1) -> Any:
    """‖r‖²/(2n) + λ·Σwⱼ|β|₍ⱼ₎, from the largest magnitude down, with wⱼ = Φ⁻¹(1 − qj/(2p))."""
    import cvxpy as cp
    from scipy.special import ndtri

    weights = ndtri(1 - q * np.arange(1, beta.size + 1) / (2 * beta.size))
    return _squares(b - A @ beta - offset) + lam * cp.dotsort(cp.abs(beta), weights)


def sparse_group(
    beta: Any, A: Array, b: Array, lam: float, groups: Array, offset: Any = 0, l1: float = 0.5
) -> Any:
    """‖r‖²/(2n) + λ·(l1·‖β‖₁ + (1 − l1)·Σ‖β_g‖₂). The solver gets `groups` too."""
    import cvxpy as cp

    lengths = sum(cp.norm2(beta[groups == g]) for g in np.unique(groups))
    return _squares(b - A @ beta - offset) + lam * (l1 * cp.norm1(beta) + (1 - l1) * lengths)


def with_intercept(objective: Callable[..., Any]) -> Callable[..., Any]:
    """`objective`, with an intercept that is not penalised as its `offset`."""
    signature = inspect.signature(objective)
    if "offset" not in signature.parameters:
        raise ValueError("the objective has no argument named offset; give it one named intercept")

    @wraps(objective)
    def stated(*data: Any, intercept: Any, **others: Any) -> Any:
        return objective(*data, offset=intercept, **others)

    renamed = [
        parameter.replace(name="intercept") if name == "offset" else parameter
        for name, parameter in signature.parameters.items()
    ]
    stated.__signature__ = signature.replace(parameters=renamed)  # type: ignore[attr-defined]
    return stated


def _squares(r: Any) -> Any:
    import cvxpy as cp

    return cp.sum_squares(r) / (2 * r.size)


RESPONSES: dict[Callable[..., Any], str] = {logistic: "signs", poisson: "counts"}  # if not "real"
