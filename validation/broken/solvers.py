"""Solvers with known faults, and the textbook methods that they are made from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import ElasticNet

from regem_cvx import MStep, solve
from regem_cvx.inputs import Array
from regem_cvx.linalg import least_squares

Prox = Callable[[Array, float], Array]


@dataclass(frozen=True)
class Broken:
    """A function, and the codes that name its faults. With none, it has no known cause."""

    function: Callable[..., Any]
    codes: set[str]
    kind: str = "l1"  # a solver's penalty, or the model of an EM loop


def soft(v: Array, t: Array | float) -> Array:
    return np.sign(v) * np.maximum(np.abs(v) - t, 0)


def hard(v: Array, t: float) -> Array:
    return v * (np.abs(v) > t)


def spectral(V: Array, t: float, shrink: Prox = soft) -> Array:
    U, singular, Vt = np.linalg.svd(V, full_matrices=False)
    return (U * shrink(singular, t)) @ Vt


def fista(
    A: Array, b: Array, lam: float, prox: Prox | None = None, steps: int = 600, fast: bool = True
) -> Array:
    """FISTA with restarts, or plain proximal gradient descent. A 3-D A means the nuclear norm."""
    prox = prox or (soft if A.ndim == 2 else spectral)
    flat = A.reshape(len(A), -1)
    L = np.linalg.norm(flat, 2) ** 2 or 1.0
    x = y = np.zeros(A.shape[1:], dtype=A.dtype)
    k = 0
    for _ in range(steps):
        new = prox(y - ((flat @ y.ravel() - b) @ flat / L).reshape(x.shape), len(b) * lam / L)
        move, back = new - x, y - new
        k = k + 1 if fast and np.vdot(back, move) <= 0 else 0
        x, y = new, new + k / (k + 3) * move
        if np.vdot(back, back) <= 1e-22 * np.vdot(x, x):
            break
    return x


def lasso(A: Array, b: Array, lam: float, **changes: Any) -> Array:
    """scikit-learn's coordinate descent, set up rightly unless `changes` say otherwise."""
    settings = {"l1_ratio": 1.0, "fit_intercept": False, "tol": 1e-12, "max_iter": 2000} | changes
    return ElasticNet(alpha=lam, **settings).fit(A, b).coef_


def sweeps(A: Array, b: Array, lam: float, count: int, last: int | None = None) -> Array:
    """Coordinate descent over the columns before `last`."""
    x, residual, squares = np.zeros(A.shape[1]), b.copy(), (A**2).sum(axis=0)
    for _ in range(count):
        before = x.copy()
        for j in squares[:last].nonzero()[0]:
            pull = A[:, j] @ residual + squares[j] * x[j]
            new = (pull - min(max(pull, -len(b) * lam), len(b) * lam)) / squares[j]
            residual -= (new - x[j]) * A[:, j]
            x[j] = new
        if np.abs(x - before).max() <= 1e-9 * np.abs(x).max():
            break
    return x


def standardized(A: Array, b: Array, lam: float, **changes: Any) -> Array:
    spread = np.where(A.std(axis=0) > 0, A.std(axis=0), 1)
    return lasso(A / spread, b, lam, **changes) / spread


def ridged(A: Array, b: Array, lam: float, rho: float) -> Array:
    return lasso(A, b, lam + rho, l1_ratio=lam / (lam + rho))


def refitted(A: Array, b: Array, lam: float) -> Array:
    beta = lasso(A, b, lam)
    beta[beta != 0] = np.linalg.lstsq(A[:, beta != 0], b)[0]
    return beta


def overwriting(A: Array, b: Array, lam: float) -> Array:
    """Not by `lasso`, which also stops early on two extreme problems and is rightly told so."""
    beta = solve(MStep.least_squares(A, b, lam), "prox").beta
    b -= A @ beta
    return beta


def unguarded(A: Array, b: Array, lam: float) -> Array:
    """Divides by each column's norm, as coordinate descent does, without looking for zeros."""
    norms = np.linalg.norm(A, axis=0)
    return lasso(A, b, lam) * norms / norms


def single(A: Array, b: Array, lam: float) -> Array:
    return fista(A.astype(np.float32), b.astype(np.float32), lam, steps=300)


def soft_least_squares(A: Array, b: Array, lam: float) -> Array:
    """Right only for orthogonal columns, so it is easily taken for a solver that stopped early."""
    return soft(least_squares(A, b), lam / np.maximum(np.mean(A**2, axis=0), 1e-300))


def noisy(A: Array, b: Array, lam: float) -> Array:
    return lasso(A, b, lam) * np.random.default_rng(0).uniform(0.9, 1.1, A.shape[1])


def scaled(solver: Callable[..., Array], factor: Callable[[Array], float]) -> Callable[..., Array]:
    """`solver`, given lam times a factor that may depend on A."""
    return lambda A, b, lam: solver(A, b, lam * factor(A))


def by_columns(A: Array) -> Array:
    """Each matrix flattened column by column, and put back row by row."""
    return A.transpose(0, 2, 1).reshape(A.shape)


SCALE = {"lambda-scale"}
EARLY = {"not-converged"}
SOLVERS = {
    "lam times 2": Broken(scaled(lasso, lambda A: 2), SCALE),
    "lam over 2": Broken(scaled(fista, lambda A: 0.5), SCALE),
    "lam times n": Broken(scaled(lasso, len), SCALE),
    "lam over n": Broken(scaled(lasso, lambda A: 1 / len(A)), SCALE),
    "lam times 2n": Broken(scaled(lasso, lambda A: 2 * len(A)), SCALE),
    "lam over 2n": Broken(scaled(lasso, lambda A: 0.5 / len(A)), SCALE),
    "lam off by 1%": Broken(scaled(lasso, lambda A: 1.01), SCALE),
    "loss over n - 1": Broken(scaled(lasso, lambda A: 1 - 1 / len(A)), SCALE),
    "lam ignored": Broken(lambda A, b, lam: np.linalg.lstsq(A, b)[0], SCALE),
    "threshold not scaled by the step": Broken(
        scaled(lasso, lambda A: np.linalg.norm(A, 2) ** 2 / len(A)), SCALE
    ),
    "lam squared": Broken(lambda A, b, lam: lasso(A, b, lam**2), {"lambda-varies"}),
    "intercept": Broken(partial(lasso, fit_intercept=True), {"intercept"}),
    "standardised": Broken(standardized, {"standardized"}),
    "ridge of 0.01": Broken(partial(ridged, rho=0.01), {"ridge"}),
    "elastic net": Broken(partial(lasso, l1_ratio=0.5), {"ridge"}),
    "non-negative": Broken(partial(lasso, positive=True), {"nonnegative"}),
    "negatives clipped": Broken(lambda *a: np.maximum(lasso(*a), 0), {"nonnegative"}),
    "hard thresholding": Broken(partial(fista, prox=hard), {"hard-threshold"}),
    "refitted": Broken(refitted, {"hard-threshold"}),
    "A read by columns": Broken(
        lambda A, b, lam: lasso(A.ravel().reshape(A.shape, order="F"), b, lam), {"layout"}
    ),
    "last coordinate never updated": Broken(
        partial(sweeps, count=60, last=-1), {"skipped-coordinate"}
    ),
    "3 sweeps": Broken(partial(sweeps, count=3), EARLY),
    "20 gradient steps": Broken(partial(fista, steps=20, fast=False), EARLY),
    "10 accelerated steps": Broken(partial(fista, steps=10), EARLY),
    "tolerance of 0.01": Broken(partial(lasso, tol=1e-2), EARLY),
    "single precision": Broken(single, {"single-precision"}),
    "always zero": Broken(lambda A, b, lam: np.zeros(A.shape[1]), {"zero-answer"}),
    "sign flipped": Broken(lambda A, b, lam: lasso(A, -b, lam), {"output-scale"}),
    "overwrites b": Broken(overwriting, {"modified-input"}),
    "NaN on a zero column": Broken(unguarded, {"not-finite"}),
    "intercept prepended": Broken(lambda *a: np.append(0, lasso(*a)), {"wrong-shape"}),
    "intercept and standardised": Broken(
        partial(standardized, fit_intercept=True), {"intercept", "standardized"}
    ),
    "intercept and lam over 2": Broken(
        scaled(partial(lasso, fit_intercept=True), lambda A: 0.5), {"intercept", *SCALE}
    ),
    "lam times 2 if wide": Broken(scaled(lasso, lambda A: 1 + (A.shape[1] > len(A))), SCALE),
    "thresholded least squares": Broken(soft_least_squares, set()),
    "10% noise": Broken(noisy, set()),
    "nuclear: lam times 2": Broken(scaled(fista, lambda A: 2), SCALE, "nuclear"),
    "nuclear: entrywise": Broken(partial(fista, prox=soft), {"entrywise"}, "nuclear"),
    "nuclear: transposed": Broken(lambda *a: fista(*a).T, {"layout"}, "nuclear"),
    "nuclear: flattened by columns": Broken(
        lambda A, b, lam: fista(by_columns(A), b, lam), {"layout"}, "nuclear"
    ),
    "nuclear: hard thresholding": Broken(
        partial(fista, prox=partial(spectral, shrink=hard)), {"hard-threshold"}, "nuclear"
    ),
    "nuclear: 15 gradient steps": Broken(partial(fista, steps=15, fast=False), EARLY, "nuclear"),
}
