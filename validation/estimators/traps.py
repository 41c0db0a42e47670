"""Data that invite a confident wrong answer: pure noise, stray rows, and columns of ties."""

import warnings

import numpy as np
from sklearn.metrics import adjusted_rand_score

from regem_cvx.display import Table
from regem_cvx.estimators import (
    MissingCovariateRegression,
    MixedLinearRegression,
    SparseGaussianMixture,
)
from regem_cvx.inputs import Array

TRAPS = "three far rows", "a typo", "a coin flip", "mostly zero"


def noise(quick: bool) -> tuple[Table, bool]:
    """How often 200 rows of pure noise yield a finding. The bar is 5%."""
    rows, passed = [], True
    for name, finds, trials in [
        ("missing covariates: an interval excludes 0", _interval, 5 if quick else 100),
        ("two regressions: a feature is selected", _selection, 5 if quick else 40),
    ]:
        seeds = range(100, 100 + trials)  # the first hundred were used to set the prices
        counts = [sum(finds(np.random.default_rng(s), p) for s in seeds) for p in (50, 500)]
        rows.append((name, *(f"{count} of {trials}" for count in counts)))
        passed &= max(counts) <= max(0.05 * trials, 1)
    return Table("Findings in pure noise", ("fit", "50 features", "500 features"), rows), passed


def traps(quick: bool) -> tuple[Table, bool]:
    """Two plain clusters and a trap. A fit must find them, or warn and name the trap."""
    seeds, rows, silent = range(1 if quick else 5), [], 0
    for name in TRAPS:
        outcomes = [
            _outcome(*_trap(name, np.random.default_rng(seed)), covariance)
            for covariance in ("spherical", "diagonal", "full", "auto")
            for seed in seeds
        ]
        rows.append((name, *map(outcomes.count, ("right", "named", "silent"))))
        silent += outcomes.count("silent")
    header = ("trap", "right", "wrong, and named it", "wrong, and did not")
    return Table("Fits with four settings of covariance", header, rows), silent == 0


def _interval(rng: np.random.Generator, p: int) -> bool:
    X, y = rng.standard_normal((200, p)), rng.standard_normal(200)
    X[rng.random(X.shape) < 0.1] = np.nan
    slopes = MissingCovariateRegression().fit(X, y).summary().iloc[1:-1]
    return bool(((slopes["lower"] > 0) | (slopes["upper"] < 0)).any())


def _selection(rng: np.random.Generator, p: int) -> bool:
    X, y = rng.standard_normal((200, p)), rng.standard_normal(200)
    return bool(MixedLinearRegression().fit(X, y).coef_.any())


def _trap(name: str, rng: np.random.Generator) -> tuple[Array, Array, int, tuple[str, int]]:
    """X, the groups, K, and the row or column that a warning must name."""
    groups = np.arange(300) % 2
    X = rng.standard_normal((300, 3)) + np.outer(groups, [3, 3, 0])
    if name == "three far rows":
        groups[:3] = 2
        return rng.standard_normal((300, 3)) + 10 * groups[:, None], groups, 3, ("rows", 0)
    if name == "a typo":
        X[0, 0] = 40
        return X, groups, 2, ("rows", 0)
    coin = name == "a coin flip"
    X[:, 2] = rng.random(300) < 0.5 if coin else rng.exponential(size=300) * (rng.random(300) < 0.2)
    return X, groups, 2, ("columns", 2)


def _outcome(X: Array, groups: Array, K: int, culprit: tuple[str, int], covariance: str) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        labels = SparseGaussianMixture(K, covariance=covariance).fit_predict(X)
    if adjusted_rand_score(groups, labels) > 0.7:
        return "right"
    noun, index = culprit
    return "named" if any(index in getattr(w.message, noun, ()) for w in caught) else "silent"
