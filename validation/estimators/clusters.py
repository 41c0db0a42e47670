"""Clusters with their own shapes, against known classes and mclust."""

from pathlib import Path

import numpy as np
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from regem_cvx.display import Table
from regem_cvx.estimators import SparseGaussianMixture
from regem_cvx.inputs import Array
from validation.estimators import r, sets
from validation.estimators.cache import remembered

SHUFFLES, NOISES = 5, 2
BAR = 0.63  # the mean index, where R is not there to set one
MODELS = {"spherical": "EII", "diagonal": "VVI", "tied": "EEE", "full": "VVV"}
# mclust 6.0.0 on iris with three clusters: its models EII, VVI, EEE and VVV.
IRIS = {
    "spherical": (-401.802, 15),
    "diagonal": (-307.178, 26),
    "tied": (-256.354, 24),
    "full": (-180.186, 44),
}


def classes(folder: Path) -> tuple[Table, bool]:
    """The adjusted Rand index with covariance="auto" and the true K, and how steady the fit is."""
    results = {name: _scores(*data) for name, data in sets.labelled(folder).items()}
    raw, peer, noisy, noisy_peer, steady = results["mean"] = np.mean([*results.values()], axis=0)
    rows = [(name, *(f"{x:.3f}" for x in row)) for name, row in results.items()]
    header = ("data", "raw", "mclust", "100 noise columns", "mclust", "steady")
    notes = [
        f"Raw is a mean over {SHUFFLES} seeds and shuffles, and noise over {NOISES} draws.",
        "Steady is the share of the raw fits whose BIC is within 2 of the lowest. The bar is 90%.",
    ]
    passed = raw >= np.fmax(peer, BAR) and noisy >= np.fmax(noisy_peer, BAR) and steady >= 0.9
    return Table("Adjusted Rand index", header, rows, notes), bool(passed)


def likelihood(folder: Path) -> tuple[Table, bool]:
    """With no penalty, 90% of the fits must be as likely as mclust's with the same model."""
    gains = {name: _gains(X, len(set(y))) for name, (X, y) in sets.labelled(folder).items()}
    rows = [(name, *(f"{gain:.2f}" for gain in row)) for name, row in gains.items()]
    compared = [gain for row in gains.values() for gain in row if not np.isnan(gain)]
    level = sum(gain > -0.01 for gain in compared)
    notes = [f"{level} of {len(compared)} are level or higher. nan: mclust has no fit."]
    table = Table("Log-likelihood with lam=0, less mclust's", ("data", *MODELS), rows, notes)
    return table, level >= 0.9 * len(compared)


def iris(quick: bool) -> tuple[Table, bool]:
    """With no penalty, the likelihood must be at least mclust's, with as many parameters."""
    rows, passed = [], True
    for kind, (published, count) in IRIS.items():
        fit = SparseGaussianMixture(3, covariance=kind, lam=0).fit(load_iris().data)
        rows.append((kind, f"{fit.log_likelihood_:.3f}", published, fit.n_parameters_, count))
        passed &= fit.log_likelihood_ > published - 1e-3 and fit.n_parameters_ == count
    header = ("covariance", "log-likelihood", "mclust's", "parameters", "mclust's")
    return Table("iris, three clusters, lam=0", header, rows), passed


def _scores(X: Array, labels: Array) -> list[float]:
    K = len(set(labels))
    tables = [sets.shuffled(X, labels, seed) for seed in range(SHUFFLES)]
    raw, bics = np.transpose([_fit(*table, K, seed) for seed, table in enumerate(tables)])
    wide = [sets.among_noise(X, seed) for seed in range(NOISES)]
    noisy = np.mean([_fit(A, labels, K, seed)[0] for seed, A in enumerate(wide)])
    peer, noisy_peer = _mclust(X, labels, K), np.mean([_mclust(A, labels, K) for A in wide])
    return [raw.mean(), peer, noisy, noisy_peer, np.mean(bics <= bics.min() + 2)]


def _fit(X: Array, labels: Array, K: int, seed: int) -> tuple[float, float]:
    fit = SparseGaussianMixture(K, covariance="auto", random_state=seed).fit(X)
    return adjusted_rand_score(labels, fit.predict(X)), fit.bic(X)


def _mclust(X: Array, labels: Array, K: int) -> float:
    if not r.installed("mclust"):
        return np.nan
    models = "setdiff(mclust.options('emModelNames'), c('EVE', 'VVE'))"  # those take minutes
    models = models if len(X) > X.shape[1] else "NULL"  # on wide data it picks those that it can
    program = f"cat(Mclust(d, {K}, {models}, verbose = FALSE)$classification)"
    return adjusted_rand_score(labels, remembered(r.run, "mclust", program, X))


def _gains(X: Array, K: int) -> Array:
    if not r.installed("mclust"):
        return np.full(len(MODELS), np.nan)
    program = f"""for (model in c{tuple(MODELS.values())}) {{
        fit <- Mclust(d, {K}, model, verbose = FALSE)
        cat(if (is.null(fit)) "nan" else format(fit$loglik, digits = 12), "")}}"""
    ours = [SparseGaussianMixture(K, covariance=kind, lam=0).fit(X) for kind in MODELS]
    return [fit.log_likelihood_ for fit in ours] - remembered(r.run, "mclust", program, X)
