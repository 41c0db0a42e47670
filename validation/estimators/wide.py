"""Planted mixtures of regressions with more features than rows: is the search able to find them?

EM from the truth shows what the data can support. A planted fit that it keeps, and that the
estimator misses, is a failure of the search.
"""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from regem_cvx.display import Table
from regem_cvx.estimators import MixedLinearRegression
from regem_cvx.inputs import Array
from regem_cvx.plots import COLOURS

RIBOFLAVIN = "riboflavin.csv"
FIGURE = Path("results", "wide-recovery.png")
FIRST_SEED = 2000  # the sampler was tuned on lower ones
SHAPES = [  # rows, features, components, non-zeros in each, correlation of neighbouring columns
    (100, 300, 2, 4, 0.0),
    (160, 1000, 2, 5, 0.7),
    (240, 600, 3, 3, 0.3),
    (300, 400, 3, 6, 0.4),
    (360, 800, 4, 3, 0.0),
]
ROWS = 60, 80, 100, 120, 150, 180


@dataclass(frozen=True)
class Trial:
    found: bool
    kept: bool  # by EM from the truth
    warned: bool
    seconds: float


def shapes(quick: bool) -> tuple[Table, bool]:
    """Gaussian designs. 90% of the fits that are kept from the truth must be found."""
    trials = {
        f"{n} x {p}, K = {K}, s = {s}, correlation {rho}": [
            _trial(_design(rng, n, p, rho), K, s, rng) for rng in _generators(2 if quick else 10)
        ]
        for n, p, K, s, rho in SHAPES[: 2 if quick else None]
    }
    return _table(trials), _share_found(trials) >= (0.5 if quick else 0.9)


def riboflavin(folder: Path) -> tuple[Table, bool]:
    """Lines planted in a real design, the expression of 4,088 genes in 71 samples. No bar."""
    X = pd.read_csv(folder / RIBOFLAVIN).drop(columns="y").to_numpy()
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    return _table({"riboflavin, K = 2, s = 2": [_trial(X, 2, 2, r) for r in _generators(20)]}), True


def curve(quick: bool) -> tuple[Table, bool]:
    """The share recovered against the number of rows, drawn in FIGURE. No bar."""
    generators = 1 if quick else 10
    trials = {
        f"{n} rows": [
            _trial(_design(rng, n, 600, 0.3), 2, 5, rng) for rng in _generators(generators)
        ]
        for n in (ROWS[-1:] if quick else ROWS)
    }
    if not quick:
        _draw(list(trials.values()))
    return _table(trials), True


def _generators(count: int) -> list[np.random.Generator]:
    return [np.random.default_rng(FIRST_SEED + seed) for seed in range(count)]


def _design(rng: np.random.Generator, n: int, p: int, rho: float) -> Array:
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def _trial(X: Array, K: int, s: int, rng: np.random.Generator) -> Trial:
    """Slopes of size 1 to 2, Gaussian intercepts, σ from 0.3 to 0.7, and weights from 2 to 1."""
    n, p = X.shape
    coef = np.zeros((K, p))
    for beta in coef:
        beta[rng.choice(p, s, replace=False)] = rng.choice([-1, 1], s) * rng.uniform(1, 2, s)
    intercept, sigma = rng.standard_normal(K), rng.uniform(0.3, 0.7, K)
    weights = np.linspace(2, 1, K)
    labels = rng.choice(K, n, p=weights / weights.sum())
    y = intercept[labels] + np.vecdot(X, coef[labels]) + sigma[labels] * rng.standard_normal(n)

    began = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = MixedLinearRegression(K).fit(X, y)
    seconds = time.process_time() - began
    helped = MixedLinearRegression(K, init=coef, intercept_init=intercept).fit(X, y)
    return Trial(_recovers(fit.coef_, coef), _recovers(helped.coef_, coef), bool(caught), seconds)


def _recovers(estimate: Array, truth: Array) -> bool:
    errors = np.linalg.norm(estimate - truth[:, None], axis=2).min(axis=1)
    return bool((errors < 0.3 * np.linalg.norm(truth, axis=1)).all())


def _share_found(trials: dict[str, list[Trial]]) -> float:
    return float(np.mean([t.found for group in trials.values() for t in group if t.kept]))


def _table(trials: dict[str, list[Trial]]) -> Table:
    rows = []
    for name, group in trials.items():
        found = _of([t.found for t in group if t.kept])
        on_missed = _of([t.warned for t in group if not t.found])
        on_found = _of([t.warned for t in group if t.found])
        rows.append(
            (name, found, on_missed, on_found, f"{np.mean([t.seconds for t in group]):.1f}")
        )
    header = ("data", "found, of kept", "warned, of missed", "warned, of found", "mean s")
    return Table("Planted mixtures of regressions", header, rows)


def _of(outcomes: list[bool]) -> str:
    return f"{sum(outcomes)} of {len(outcomes)}"


def _draw(groups: list[list[Trial]]) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    ax = figure.subplots()
    kept = [np.mean([t.kept for t in group]) for group in groups]
    found = [np.mean([t.found for t in group]) for group in groups]
    ax.plot(ROWS, kept, "s--", color=COLOURS[1], label="EM from the truth")
    ax.plot(ROWS, found, "o-", color=COLOURS[0], label="the estimator, from the data alone")
    ax.set(xlabel="rows, n", ylabel=f"share of {len(groups[0])} trials recovered", xticks=ROWS)
    ax.set(title="Two regressions, each on 5 of 600 features", ylim=(-0.04, 1.04))
    ax.legend(loc="lower right")
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=130)
