"""How long fits take. Run these on a machine that is otherwise idle."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.estimators import (
    MissingCovariateRegression,
    MixedLinearRegression,
    SparseGaussianMixture,
)
from regem_cvx.inputs import Array
from validation.estimators import r

STEP_FLEXMIX = "stepFlexmix(V11 ~ ., data = d, k = {}, nrep = 3, verbose = FALSE)"
MCLUST = "Mclust(d, 1:{}, c('VVI', 'EEE', 'VVV'), verbose = FALSE)"


def choosing(quick: bool) -> tuple[Table, bool]:
    """n_components="auto" on two plain groups. The peer gets the candidates that we tried."""
    rows, passed = [], True
    for name, trial in {"clusters": _choose_clusters, "regressions": _choose_lines}.items():
        (ours, K), (peer, theirs) = trial(10_000, peer=True)
        larger, also = (np.nan, K) if quick else trial(100_000, peer=False)[0]
        figures = ours, peer, ours / peer, larger, larger / ours
        rows.append((name, *(f"{x:.2f}" for x in figures), f"{K}, {theirs:g}, {also}"))
        passed &= K == also == 2 and not (ours > peer or larger > 12 * ours)
    header = ("model", "10,000 rows", "peer", "ratio", "100,000 rows", "growth", "K of each")
    return Table("CPU seconds to choose K, with 10 features", header, rows), passed


def dense(quick: bool) -> tuple[Table, bool]:
    """The slowest kind of data for EM: gaps that hide far more of y than the noise does."""
    rows, slowest = [], 0.0
    for correlation, sigma in [(0, 1), (0.5, 0.5)][: 1 if quick else 2]:
        rng = np.random.default_rng(0)
        X = np.sqrt(1 - correlation) * rng.standard_normal((2000, 100))
        X += np.sqrt(correlation) * rng.standard_normal((2000, 1))
        beta = rng.standard_normal(100)
        y = X @ beta + sigma * rng.standard_normal(2000)
        X[rng.random(X.shape) < 0.2] = np.nan
        fit = MissingCovariateRegression()
        seconds = _seconds(partial(fit.fit, X, y))
        error = np.linalg.norm(fit.coef_ - beta)
        rows.append((correlation, sigma, f"{seconds:.1f}", fit.n_iter_, f"{error:.2f}"))
        slowest = max(slowest, seconds if fit.converged_ else np.inf)
    header = ("correlation", "sigma", "CPU seconds", "iterations", "error")
    return Table("2,000 x 100, dense beta, 20% missing", header, rows), slowest < 10


def flexmix(quick: bool) -> tuple[Table, bool]:
    """Two regressions on many rows, which must take no longer than stepFlexmix's three starts."""
    X, y = _two_lines(50_000)
    results = {}
    for lam in ("auto", 0):
        fit = MixedLinearRegression(lam=lam)
        results[f"lam={lam!r}"] = _seconds(partial(fit.fit, X, y)), fit.log_likelihood_
    slowest, table = max(seconds for seconds, _ in results.values()), np.column_stack([X, y])
    peer, _ = results["peer"] = r.timed("flexmix", STEP_FLEXMIX.format(2), "fit@logLik", table)
    rows = [(name, f"{t:.2f}", f"{t / peer:.2f}", f"{ll:.1f}") for name, (t, ll) in results.items()]
    header = ("fit", "CPU seconds", "over stepFlexmix's", "log-likelihood")
    return Table("Two regressions, 50,000 x 10", header, rows), not slowest > peer


def threads(quick: bool) -> tuple[Table, bool]:
    """With every core busy, BLAS's own thread count must cost no more than a single thread."""
    cores, rows, worst = os.cpu_count() or 1, [], 0.0
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(cores)]
    try:
        for name, estimator in {
            "mlr-sparse": MixedLinearRegression(symmetric=True),
            "mcr": MissingCovariateRegression(),
        }.items():
            data = rg.simulate(name).model
            fit = partial(estimator.fit, data.X, data.y)
            times = [[_wall(fit, n) for n in (cores, 1)] for _ in range(2 if quick else 5)]
            many, one = np.median(times, axis=0)
            rows.append((name, f"{many:.2f}", f"{one:.2f}", f"{many / one:.2f}"))
            worst = max(worst, many / one)
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()
    header = ("fit", f"{cores} threads", "1 thread", "ratio")
    return Table("Seconds on the clock, with every core busy", header, rows), worst < 1.5


def _choose_clusters(n: int, peer: bool) -> tuple[tuple[float, int], Array | None]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 10))
    X[rng.random(n) < 0.4, :3] += 4
    fit = SparseGaussianMixture("auto", covariance="auto")
    ours = _seconds(partial(fit.fit, X)), fit.n_components_
    call = MCLUST.format(fit.candidates_["n_components"].max())
    return ours, r.timed("mclust", call, "fit$G", X) if peer else None


def _choose_lines(n: int, peer: bool) -> tuple[tuple[float, int], Array | None]:
    (X, y), fit = _two_lines(n), MixedLinearRegression("auto")
    ours = _seconds(partial(fit.fit, X, y)), fit.n_components_
    call, table = STEP_FLEXMIX.format(f"1:{len(fit.candidates_)}"), np.column_stack([X, y])
    return ours, r.timed("flexmix", call, "getModel(fit, 'BIC')@k", table) if peer else None


def _two_lines(n: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    X, coef = rng.standard_normal((n, 10)), rng.standard_normal((2, 10))
    return X, np.vecdot(X, coef[(rng.random(n) < 0.4).astype(int)]) + rng.standard_normal(n)


def _seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    began = clock()
    work()
    return clock() - began


def _wall(work: Callable[[], object], threads: int) -> float:
    with threadpool_limits(threads):
        return _seconds(work, time.perf_counter)
