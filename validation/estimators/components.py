"""Finding the components: how many there are, and the ones that are easy to miss."""

from pathlib import Path

import numpy as np
from scipy.stats import norm

from regem_cvx.display import Table
from regem_cvx.estimators import MixedLinearRegression, SparseGaussianMixture
from regem_cvx.inputs import Array
from validation.estimators import r, sets
from validation.estimators.cache import remembered
from validation.estimators.recovery import SEEDS

N = 300


def count(quick: bool) -> tuple[Table, bool]:
    """How often n_components="auto" is right. The bar is 90%."""
    seeds, rows, passed = range(1 if quick else SEEDS), [], True
    for name, choose in {
        "clusters, auto": lambda K, rng: _clusters(K, rng, "auto"),
        "clusters, spherical": lambda K, rng: _clusters(K, rng, "spherical"),
        "regressions": _regressions,
    }.items():
        right = [
            sum(choose(K, np.random.default_rng([K, seed])) == max(K, 1) for seed in seeds)
            for K in range(3 if quick else 5)
        ]
        rows.append((name, *right))
        passed &= min(right) >= 0.9 * len(seeds)
    header = ("model", "noise", *(f"K = {K}" for K in range(1, len(right))))
    return Table(f"Trials of {len(seeds)} in which BIC chose the true K", header, rows), passed


def lines(quick: bool) -> tuple[Table, bool]:
    """How often the components are found, with and without a penalty. The bar is 90%."""
    seeds, rows, passed = range(1 if quick else SEEDS), [], True
    for name in ("three parallel", "narrow", "narrow within wide", "30% zeros"):
        samples = [_hard(name, np.random.default_rng(seed)) for seed in seeds]
        found = [sum(_found(*sample, lam) for sample in samples) for lam in (0, "auto")]
        rows.append((name, *found))
        passed &= min(found) >= 0.9 * len(seeds)
    notes = ["Found means a log-likelihood at least that of the true parameters, less 2."]
    return Table(f"Trials of {len(seeds)} found", ("lines", "lam=0", "auto"), rows, notes), passed


def regressions(folder: Path) -> tuple[Table, bool]:
    """Real mixtures of lines: the likelihood beside flexmix's, and how steady the default is."""
    rows, steady = [], []
    for name, (X, y) in sets.responses(folder, sets.LINES).items():
        for K in 2, 3:
            ours = MixedLinearRegression(K, lam=0).fit(X, y).log_likelihood_
            tables = enumerate(sets.shuffled(X, y, seed) for seed in range(5))
            fits = [MixedLinearRegression(K, random_state=s).fit(*table) for s, table in tables]
            bics = np.array([fit.bic(*sets.shuffled(X, y, s)) for s, fit in enumerate(fits)])
            steady.append(np.mean(bics <= bics.min() + 2))
            figures = ours, _flexmix(X, y, K), bics.min(), steady[-1]
            rows.append((name, K, *(f"{x:.2f}" for x in figures)))
    header = ("data", "K", "log-likelihood, lam=0", "flexmix's", "lowest BIC", "steady")
    notes = [f"Of 5 seeds and shuffles, {np.mean(steady):.0%} are within 2 of the lowest BIC."]
    return Table("Mixtures of regressions", header, rows, notes), bool(np.mean(steady) >= 0.9)


def _flexmix(X: Array, y: Array, K: int) -> float:
    program = f"cat(stepFlexmix(V1 ~ ., data = d, k = {K}, nrep = 10, verbose = FALSE)@logLik)"
    table = np.column_stack([y, X])
    return remembered(r.run, "flexmix", program, table)[0] if r.installed("flexmix") else np.nan


def _clusters(K: int, rng: np.random.Generator, covariance: str) -> int:
    """Ten features, in K of which one cluster stands 6 σ out. Noise has 100 features."""
    X = rng.standard_normal((N, 10 if K else 100))
    if K:
        X[np.arange(N), rng.integers(K, size=N)] += 6
    return SparseGaussianMixture("auto", covariance=covariance).fit(X).n_components_


def _regressions(K: int, rng: np.random.Generator) -> int:
    """Five features, and σ = ½. Component k has the slope 3 in feature k and the intercept 2k."""
    X, y = rng.standard_normal((N, 5)), 0.5 * rng.standard_normal(N)
    if K:
        labels = rng.integers(K, size=N)
        y += 3 * X[np.arange(N), labels] + 2 * labels
    return MixedLinearRegression("auto").fit(X, y).n_components_


def _hard(name: str, rng: np.random.Generator) -> tuple[Array, Array, float, int]:
    """X, y, the log-likelihood of the true parameters, and K."""
    X = rng.standard_normal((N, 3))
    a, b, _ = X.T
    means, sigma, weights = {
        "three parallel": ([3 * a, 3 * a + 4, 3 * a + 8], [0.5] * 3, [1 / 3] * 3),
        "narrow": ([2 * a + 2 * b, 1 - a], [2, 0.05], [0.85, 0.15]),
        "narrow within wide": ([a + b, a + b + 0.5], [2, 0.05], [0.8, 0.2]),
        "30% zeros": ([3 + 2 * a, 0 * a], [1, 0], [0.7, 0.3]),
    }[name]
    labels = rng.choice(len(weights), N, p=weights)
    y = np.choose(labels, means) + np.take(sigma, labels) * rng.standard_normal(N)
    densities = norm.pdf(y[:, None], np.transpose(means), np.maximum(sigma, 1e-5))
    return X, y, np.log(densities @ weights).sum(), len(weights)


def _found(X: Array, y: Array, truth: float, K: int, lam: float | str) -> bool:
    return MixedLinearRegression(K, lam=lam).fit(X, y).log_likelihood_ > truth - 2
