"""Modelling the missing covariates, against filling them in first and then running a lasso."""

from pathlib import Path

import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline

from regem_cvx.display import Table
from regem_cvx.estimators import MissingCovariateRegression
from regem_cvx.inputs import Array
from validation.estimators import sets
from validation.estimators.cache import remembered
from validation.estimators.recovery import SEEDS, sparse_unit

N, P = 200, 50
CORRELATIONS = {
    "0.7 between neighbours": 0.7 ** np.abs(np.subtract.outer(range(P), range(P))),
    "0.7 between all": 0.7 + 0.3 * np.eye(P),
}
SIGMAS = 0.5, 2.0  # a clear signal, and a faint one
MISSING, SPLITS = 0.2, 30
BAR = 1.01  # our mean error, over the peer's


def simulated(quick: bool) -> tuple[Table, bool]:
    """The error in β."""
    seeds = _seeds(3 if quick else SEEDS)
    errors = {
        f"{name}, sigma {sigma}": [_simulated(covariance, sigma, seed) for seed in seeds]
        for sigma in SIGMAS[: 1 if quick else 2]
        for name, covariance in CORRELATIONS.items()
    }
    return _report(f"Mean error in beta, {N} x {P}, over {len(seeds)} seeds", errors)


def real(quick: bool) -> tuple[Table, bool]:
    """The error in predicting held-out rows, which have gaps too."""
    cancer, seeds = load_breast_cancer(), _seeds(2 if quick else SPLITS)
    target = cancer.feature_names == "worst radius"
    data = {
        "breast cancer": (cancer.data[:, ~target], cancer.data[:, target][:, 0]),
        "diabetes": load_diabetes(return_X_y=True),
    }
    names = list(data)[: 1 if quick else 2]  # two splits cannot resolve the tie on diabetes
    errors = {name: [_split(*data[name], seed) for seed in seeds] for name in names}
    return _report(f"Mean squared error of prediction, over {len(seeds)} splits", errors)


def tables(folder: Path) -> tuple[Table, bool]:
    """The same on small tables, two of which have gaps of their own. There is no bar."""
    errors = {
        name: [_split(X, y, seed) for seed in _seeds(10)]
        for name, (X, y) in sets.responses(folder, sets.GAPS).items()
    }
    return _report("Mean squared error of prediction, over 10 splits", errors)[0], True


def _seeds(count: int) -> range:
    """The first seeds were used to tune the choice between shrinking and refitting."""
    return range(SEEDS, SEEDS + count)


def _report(title: str, errors: dict[str, list[list[float]]]) -> tuple[Table, bool]:
    rows, passed = [], True
    for name, trials in errors.items():
        ours, theirs = np.transpose(trials)
        ratio = ours.mean() / theirs.mean()
        spread = (ours - ratio * theirs).std(ddof=1) / np.sqrt(len(ours)) / theirs.mean()
        means = f"{ours.mean():.4g}", f"{theirs.mean():.4g}"
        rows.append((name, *means, f"{ratio:.3f}", f"{spread:.3f}"))
        passed &= bool(ratio <= BAR)
    header = ("20% missing", "regem", "IterativeImputer, LassoCV", "ratio", "its standard error")
    return Table(title, header, rows), passed


def _simulated(covariance: Array, sigma: float, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    beta = sparse_unit(rng, P)
    X = rng.standard_normal((N, P)) @ np.linalg.cholesky(covariance).T
    y = X @ beta + sigma * rng.standard_normal(N)
    X[rng.random(X.shape) < MISSING] = np.nan
    fits = MissingCovariateRegression().fit(X, y).coef_, remembered(_peer, X, y, X)[0]
    return [float(np.linalg.norm(coef - beta)) for coef in fits]


def _split(X: Array, y: Array, seed: int) -> list[float]:
    """The columns are standardised for the peer's sake. 70% of the rows train."""
    rng, share = np.random.default_rng(seed), 0 if np.isnan(X).any() else MISSING
    X = (X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)
    X[rng.random(X.shape) < share] = np.nan
    train, test = np.split(rng.permutation(len(y)), [int(0.7 * len(y))])
    ours = MissingCovariateRegression().fit(X[train], y[train]).predict(X[test])
    theirs = remembered(_peer, X[train], y[train], X[test])[1]
    return [np.mean((predictions - y[test]) ** 2) for predictions in (ours, theirs)]


def _peer(X: Array, y: Array, new: Array) -> tuple[Array, Array]:
    """Its coefficients, and its predictions for the rows `new`."""
    fit = make_pipeline(IterativeImputer(random_state=0), LassoCV()).fit(X, y)
    return fit[-1].coef_, fit.predict(new)
