"""Algorithm 1 as the paper prints it, with parts that can be swapped for faulty ones."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from regem_cvx import Schedule
from regem_cvx.inputs import Array
from validation.broken.solvers import Broken, fista, lasso, scaled, soft


def em(
    model: str,
    X: Array,
    y: Array,
    sigma: float,
    beta: Array,
    schedule: Schedule,
    n_iter: int,
    *,
    power: float = 2,
    signs: Callable[[Array], Array] = np.tanh,
    covariance: float = 1.0,
    update: Callable[[float, Schedule], float] = lambda lam, s: s.kappa * lam + s.delta,
    late: bool = False,
    stale: bool = False,
    solver: Callable[..., Array] = fista,
) -> list[Array]:
    """β⁰, …, βᵀ. With no keyword given, it is right."""
    betas, lam = [beta], schedule.lam0
    for _ in range(n_iter):
        used, lam = lam if late else update(lam, schedule), update(lam, schedule)
        beta = betas[0 if stale else -1]
        if model == "gmm":
            betas.append(soft(signs(X @ beta / sigma**power) @ X / len(X), used))
        elif model == "mcr":
            betas.append(solver(*_imputed(X, y, beta, sigma**power, covariance), used))
        else:
            fitted = np.tensordot(X, beta, beta.ndim)
            betas.append(solver(X, signs(y * fitted / sigma**power) * y, used))
    return betas


def _imputed(X: Array, y: Array, beta: Array, noise: float, weight: float) -> tuple[Array, Array]:
    """(A, b) for the expected squared residual, built one row at a time."""
    (n, p), means, C = X.shape, [], 0.0
    for x, response in zip(X, y, strict=True):
        z, seen = np.isnan(x), np.nan_to_num(x)
        c = z * beta
        means.append(seen + (response - seen @ beta) * c / (noise + c @ c))
        C = C + np.diag(z * 1.0) - np.outer(c, c) / (noise + c @ c)
    eigenvalues, vectors = np.linalg.eigh(weight * C)
    A = np.vstack([means, (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T])
    return np.sqrt(1 + p / n) * A, np.sqrt(1 + p / n) * np.append(y, np.zeros(p))


def _loop(model: str, *codes: str, **changes: Any) -> Broken:
    return Broken(partial(em, **changes), set(codes), model)


def _w(half_log_odds: Array) -> Array:
    return (1 + np.tanh(half_log_odds)) / 2


LOOPS = {
    "gmm: sigma for sigma^2": _loop("gmm", "sigma", power=1),
    "gmm: w for 2w - 1": _loop("gmm", "weights", signs=_w),
    "gmm: hard assignments": _loop("gmm", "weights", signs=np.sign),
    "gmm: lam updated late": _loop("gmm", "lambda-late", late=True),
    "gmm: delta forgotten": _loop("gmm", "schedule", update=lambda lam, s: s.kappa * lam),
    "gmm: an odd schedule": _loop("gmm", "lambda-varies", update=lambda lam, s: lam / 3 + s.delta),
    "gmm: an odd E-step": _loop("gmm", "e-step", signs=lambda s: np.clip(s, -1, 1)),
    "gmm: one iteration short": Broken(lambda *given: em(*given)[-2], {"iteration-count"}, "gmm"),
    "mlr: sigma for sigma^2": _loop("mlr-sparse", "sigma", power=1),
    "mlr: log odds halved": _loop("mlr-sparse", "log-odds", signs=lambda s: np.tanh(s / 2)),
    "mlr: E-step at beta0": _loop("mlr-sparse", "stale-e-step", stale=True),
    "mlr: solver halves lam": _loop(
        "mlr-sparse", "lambda-scale", solver=scaled(fista, lambda A: 0.5)
    ),
    "mlr: solver fits an intercept": _loop(
        "mlr-sparse", "intercept", solver=partial(lasso, fit_intercept=True)
    ),
    "mlr: solver stops early": _loop(
        "mlr-sparse", "not-converged", solver=partial(fista, steps=10, fast=False)
    ),
    "mlr: w for 2w - 1, and lam late": _loop(
        "mlr-sparse", "weights", "lambda-late", signs=_w, late=True
    ),
    "low rank: lam updated late": _loop("mlr-lowrank", "lambda-late", late=True),
    "mcr: no covariance term": _loop("mcr", "covariance", covariance=0.0),
    "mcr: sigma for sigma^2": _loop("mcr", "sigma", power=1),
}
