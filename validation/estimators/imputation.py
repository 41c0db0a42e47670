"""Modelling the missing covariates, against filling them in first and then running a lasso."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from sklearn.linear_model import LassoCV

from regem_cvx.display import Table
from regem_cvx.estimators import MissingCovariateRegression
from regem_cvx.inputs import Array
from validation.estimators.recovery import SEEDS, sparse_unit

N, P = 200, 50
CORRELATIONS = {
    "0.7 between neighbours": 0.7 ** np.abs(np.subtract.outer(range(P), range(P))),
    "0.7 between all": 0.7 + 0.3 * np.eye(P),
}
CLEAR, FAINT = 0.5, 2.0  # σ. A faint signal favours shrinkage over selection, and has no bar.


def report(quick: bool) -> tuple[Table, bool]:
    """Median errors. With a clear signal, ours must be the lowest."""
    seeds, rows, passed = range(5 if quick else SEEDS), [], True
    for sigma in (CLEAR,) if quick else (CLEAR, FAINT):
        for name, covariance in CORRELATIONS.items():
            errors = np.array([_errors(covariance, sigma, seed) for seed in seeds])
            medians, wins = np.median(errors, axis=0), (errors.argmin(axis=1) == 0).sum()
            rows.append((name, sigma, *(f"{m:.3f}" for m in medians), f"{wins} of {len(seeds)}"))
            passed &= sigma == FAINT or bool(medians[0] < medians[1:].min())
    header = (
        "correlation",
        "sigma",
        "regem",
        "mean + LassoCV",
        "iterative + LassoCV",
        "regem best",
    )
    return Table(f"Median error, {N} x {P}, 20% missing", header, rows), passed


def _errors(covariance: Array, sigma: float, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    beta = sparse_unit(rng, P)
    X = rng.standard_normal((N, P)) @ np.linalg.cholesky(covariance).T
    y = X @ beta + sigma * rng.standard_normal(N)
    X[rng.random(X.shape) < 0.2] = np.nan
    fits = [MissingCovariateRegression().fit(X, y)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the peers run with their defaults
        for imputer in (SimpleImputer(), IterativeImputer(random_state=0)):
            fits.append(LassoCV().fit(imputer.fit_transform(X), y))
    return [float(np.linalg.norm(fit.coef_ - beta)) for fit in fits]
