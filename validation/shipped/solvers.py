"""Bugs that solvers shipped. Each is a few lines round scikit-learn's lasso, or a small method.

Where a report gives only the symptom, the bug here is the plainest one with that symptom.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from sklearn.linear_model import Lasso

from regem_cvx import Objective, check_solver
from regem_cvx.inputs import Array
from validation.shipped.bug import Bug

BUGS: list[Bug] = []
CENTRED = Objective(intercept=True)
SPARSE = ("C", "csc")


def shipped(title: str, report: str, **options: Any) -> Callable[[Any], Any]:
    """Register f(bugged, A, b, ...), to be checked with these options."""

    def register(solver: Any) -> Any:
        def check(bugged: bool) -> Any:
            return check_solver(partial(solver, bugged), **options)

        BUGS.append(Bug(title, f"https://github.com/{report}", check))
        return solver

    return register


def lasso(A: Any, b: Array, lam: float, **options: Any) -> Array:
    model = Lasso(lam, fit_intercept=False, tol=1e-12, max_iter=20_000, **options)
    return model.fit(dense(A), b).coef_


def dense(A: Any) -> Array:
    return A.toarray() if sparse.issparse(A) else A


def soft(v: Any, threshold: Any) -> Any:
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def weighted_and_centred(bugged: bool, A: Any, b: Array, weights: Any) -> tuple[Array, Array]:
    """The bug scales the rows of a sparse A, and not the means that it subtracts from them."""
    weights = np.ones(len(b)) if weights is None else weights / weights.mean()
    roots = np.sqrt(weights)
    means = weights @ dense(A) / len(b)
    offsets = means if bugged and sparse.issparse(A) else np.outer(roots, means)
    return roots[:, None] * dense(A) - offsets, roots * (b - weights @ b / len(b))


@shipped(
    "sample weights on a sparse design, with a ridge term",
    "scikit-learn/scikit-learn/issues/15438",
    objective=Objective(intercept=True, ridge=1),
    designs=SPARSE,
)
def ridge_weights(bugged: bool, A: Any, b: Array, lam: float, sample_weight: Any = None) -> Array:
    return elastic_net(*weighted_and_centred(bugged, A, b, sample_weight), lam)


def elastic_net(A: Array, b: Array, lam: float, shift: float = 0.0) -> Array:
    """As a lasso on rows that are added for the ridge term, with `shift` taken off all of b."""
    n, p = A.shape
    if p > 1000:
        raise NotImplementedError
    longer = np.r_[A, np.sqrt(n * lam) * np.eye(p)]
    return lasso(longer, np.r_[b, np.zeros(p)] - shift, lam * n / (n + p))


@shipped(
    "sample weights on a sparse design, with no penalty",
    "scikit-learn/scikit-learn/issues/19578",
    penalty="none",
    objective=CENTRED,
    designs=SPARSE,
)
def plain_weights(bugged: bool, A: Any, b: Array, sample_weight: Any = None) -> Array:
    return np.linalg.lstsq(*weighted_and_centred(bugged, A, b, sample_weight))[0]


@shipped(
    "the ridge rows are centred too",
    "haifengl/smile/issues/728",
    objective=Objective(ridge=1, intercept=True),
)
def centred_late(bugged: bool, A: Array, b: Array, lam: float) -> Array:
    A = A - A.mean(axis=0)
    if bugged:
        return elastic_net(A, b, lam, shift=b.sum() / sum(A.shape))
    return elastic_net(A, b - b.mean(), lam)


@shipped(
    "no intercept on a sparse design",
    "mathurinm/celer/issues/19",
    objective=CENTRED,
    designs=SPARSE,
)
def sparse_intercept(bugged: bool, A: Any, b: Array, lam: float) -> Array:
    if bugged and sparse.issparse(A):
        return lasso(A, b, lam)
    return lasso(dense(A) - dense(A).mean(axis=0), b - b.mean(), lam)


@shipped("the last of duplicate sparse entries wins", "SauersML/gam/issues/2286", designs=SPARSE)
def duplicates(bugged: bool, A: Any, b: Array, lam: float) -> Array:
    if bugged and sparse.issparse(A):
        written = np.zeros(A.shape)
        written[A.indices, np.repeat(np.arange(A.shape[1]), np.diff(A.indptr))] = A.data
        A = written
    return lasso(A, b, lam)


@shipped("an integer response is refused", "scikit-learn/scikit-learn/issues/5351")
def integers(bugged: bool, A: Array, b: Array, lam: float) -> Array:
    if bugged and b.dtype.kind != "f":
        raise ValueError("the response has the wrong type for the compiled loop")
    return lasso(A, b, lam)


@shipped("one coefficient is squeezed to a scalar", "scikit-learn/scikit-learn/issues/10571")
def squeezed(bugged: bool, A: Array, b: Array, lam: float) -> Array:
    beta = lasso(A, b, lam)
    return beta.squeeze() if bugged else beta


@shipped("a penalty weight of 0 drops the column", "mathurinm/celer/issues/188")
def zero_weights(bugged: bool, A: Array, b: Array, lam: float, penalty_weight: Any = None) -> Array:
    weights = np.ones(A.shape[1]) if penalty_weight is None else penalty_weight
    held = weights > 0
    free = A[:, ~held] * (0 if bugged else 1)
    left = np.c_[A[:, held], b]
    left = left - free @ np.linalg.lstsq(free, left)[0]
    beta = np.zeros(A.shape[1])
    beta[held] = lasso(left[:, :-1] / weights[held], left[:, -1], lam) / weights[held]
    beta[~held] = np.linalg.lstsq(free, b - A @ beta)[0]
    return beta


@shipped(
    "a constant response gives 0/0",
    "mathurinm/celer/issues/203",
    objective=Objective(intercept=True, nonnegative=True),
)
def constant_response(bugged: bool, A: Array, b: Array, lam: float) -> Array:
    A = A - A.mean(axis=0)
    b = b - b.mean()
    if bugged and not b.any():
        return np.full(A.shape[1], np.nan)
    return lasso(A, b, lam, positive=True)


@shipped("it standardises though there is no intercept", "gnu-octave/statistics/pull/462")
def standardised(bugged: bool, A: Array, b: Array, lam: float) -> Array:
    spreads = A.std(axis=0) if bugged else np.ones(A.shape[1])
    spreads[spreads == 0] = 1
    return lasso(A / spreads, b, lam) / spreads


@shipped(
    "a constant column is standardised to NaN",
    "haifengl/smile/issues/89",
    objective=Objective(intercept=True, standardize=True),
)
def constant_column(bugged: bool, A: Array, b: Array, lam: float) -> Array:
    spreads = A.std(axis=0)
    if not bugged:
        spreads[np.ptp(A, axis=0) == 0] = np.inf
    return lasso((A - A.mean(axis=0)) / spreads, b - b.mean(), lam) / spreads


@shipped("a column of zeros gives 0/0", "JuliaStats/Lasso.jl/pull/28")
def zero_column(bugged: bool, A: Array, b: Array, lam: float) -> Array:
    beta = lasso(A, b, lam)
    curvatures = np.mean(A**2, axis=0)
    return beta * curvatures / curvatures if bugged else beta


@shipped("room for only 2n coefficients", "JuliaStats/Lasso.jl/issues/54")
def room(bugged: bool, A: Array, b: Array, lam: float) -> Array:
    first_sweep = Lasso(lam, fit_intercept=False, max_iter=1).fit(A, b).coef_
    if bugged and np.count_nonzero(first_sweep) > 2 * len(b):
        raise IndexError("the coefficients in use do not fit their array")
    return lasso(A, b, lam)


@shipped("one column takes a whole step or none", "aalfons/robustHD/issues/23")
def one_column(bugged: bool, A: Array, b: Array, lam: float) -> Array:
    beta = lasso(A, b, lam)
    if bugged and A.shape[1] == 1 and beta.any():
        return np.linalg.lstsq(A, b)[0]
    return beta


@shipped("the first coefficient is taken for an intercept", "apache/spark/pull/236")
def first_weight(bugged: bool, A: Array, b: Array, lam: float) -> Any:
    beta = lasso(A, b, lam)
    return (beta[1:], beta[0]) if bugged else beta


@shipped("a path that starts below lam_max stays at 0", "pbreheny/grpreg/issues/15")
def own_path(bugged: bool, A: Array, b: Array, lams: Array) -> Array:
    path = np.array([lasso(A, b, lam) for lam in lams])
    return 0 * path if bugged and path[0].any() else path


@shipped("LARS passes over a column that ties", "mlpack/mlpack/pull/2767")
def ties(bugged: bool, A: Array, b: Array, lam: float) -> Array:
    pulls = np.abs(b @ A)
    kept = np.ones(len(pulls))
    if bugged:
        kept[np.flatnonzero(np.isclose(pulls, pulls.max(), 1e-12, 0))[1:]] = 0
    return lasso(A * kept, b, lam)


@shipped(
    "NNLS with an absolute tolerance returns 0",
    "scipy/scipy/issues/21630",
    penalty="none",
    objective=Objective(nonnegative=True),
)
def tiny_units(bugged: bool, A: Array, b: Array) -> Array:
    if bugged and np.max(b @ A) <= 10 * max(A.shape) * np.spacing(1.0):
        return np.zeros(A.shape[1])
    return nnls(A, b, maxiter=100 * A.shape[1])[0]


def weighted_sparse_group(beta: Any, A: Array, b: Array, lam: float, groups: Array) -> Any:
    lengths = sum(cp.norm2(beta[groups == g]) for g in np.unique(groups))
    entries = np.linspace(0, 1, beta.size) @ cp.abs(beta)
    return cp.sum_squares(b - A @ beta) / (2 * len(b)) + lam * (entries + lengths)


@shipped(
    "a group's entries share one column's weight",
    "scikit-learn-contrib/skglm/issues/332",
    objective=weighted_sparse_group,
)
def sparse_group(bugged: bool, A: Array, b: Array, lam: float, groups: Array) -> Array:
    weights = np.linspace(0, 1, A.shape[1])
    if bugged:
        weights = weights[groups]
    step = len(b) / np.linalg.norm(A, 2) ** 2
    beta = np.zeros(A.shape[1])
    for _ in range(2000):
        v = soft(beta - step * A.T @ (A @ beta - b) / len(b), step * lam * weights)
        lengths = np.sqrt(np.bincount(groups, v**2))[groups]
        beta = v * (1 - step * lam / np.maximum(lengths, step * lam))
    return beta
