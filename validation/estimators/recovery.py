"""How near the estimators come to a known truth, given only the data."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.estimators import (
    MissingCovariateRegression,
    MixedLinearRegression,
    SparseGaussianMixture,
)
from regem_cvx.inputs import Array

SEEDS = 20
QUICK_SLACK = 1.5  # the median of a few seeds is rough
RECOVERED = 0.25  # half the error of the paper's start; a failure has an error near 1

Trial = Callable[[int], tuple[float, float]]  # seed -> error, CPU seconds


def accuracy(quick: bool) -> tuple[Table, bool]:
    """Median errors, beside those of the paper's recipe, which is given the true values."""
    experiments: list[tuple[str, Trial, float, int]] = [  # each with its bar and its quick seeds
        ("gmm", partial(_paper, "gmm"), 0.03, 7),
        ("mlr-sparse", partial(_paper, "mlr-sparse"), 0.04, 7),
        ("mcr", partial(_paper, "mcr"), 0.50, 7),
        ("mlr-lowrank", partial(_paper, "mlr-lowrank", start=True), 0.16, 2),
        ("two vectors", _two_vectors, 0.10, 5),
    ]
    rows, passed = [], True
    for name, trial, bar, few in experiments:
        seeds, bar = (range(few), QUICK_SLACK * bar) if quick else (range(SEEDS), bar)
        errors, seconds = np.transpose([trial(seed) for seed in seeds])
        recipe = (
            "" if trial is _two_vectors else f"{np.median([_recipe(name, s) for s in seeds]):.3f}"
        )
        measured = (f"{np.median(errors):.3f}", f"{errors.max():.3f}")
        times = (f"{np.median(seconds):.1f}", f"{seconds.max():.1f}")
        rows.append((name, len(seeds), f"{bar:.3g}", *measured, recipe, *times))
        passed &= bool(np.median(errors) <= bar)
    header = ("experiment", "seeds", "bar", "median", "worst", "recipe", "median s", "worst s")
    notes = ["mlr-lowrank has the paper's start. The others have nothing but the data."]
    return Table("Error, up to sign or order", header, rows, notes), passed


def no_start(quick: bool) -> tuple[Table, bool]:
    """How many rows the low-rank model needs to find its own start. The bar is at the most."""
    seeds, rows, counts = range(2 if quick else SEEDS), [], []
    for n in (2400,) if quick else (2400, 1200, 1000, 800, 600):
        errors, seconds, warned = np.transpose([_unaided(n, seed) for seed in seeds])
        failed = errors > RECOVERED
        counts.append(int((~failed).sum()))
        medians = (f"{np.median(errors):.3f}", f"{np.median(seconds):.1f}")
        rows.append((n, f"{counts[-1]} of {len(seeds)}", int((failed * warned).sum()), *medians))
    header = ("n", "recovered", "failed and warned", "median error", "median s")
    notes = [f"Recovered means an error of at most {RECOVERED}. At n = 2400, 90% must be."]
    return Table("mlr-lowrank from no start", header, rows, notes), counts[0] >= 0.9 * len(seeds)


def sparse_unit(rng: np.random.Generator, p: int) -> Array:
    """A unit vector with five Gaussian entries."""
    beta = np.zeros(p)
    beta[rng.choice(p, 5, replace=False)] = rng.standard_normal(5)
    return beta / np.linalg.norm(beta)


def _paper(name: str, seed: int, start: bool = False, n: int | None = None) -> tuple[float, float]:
    sim = rg.simulate(name, seed, n=n)
    model: Any = sim.model
    began = time.process_time()
    if name == "gmm":
        candidates = SparseGaussianMixture(symmetric=True).fit(model.Y).means_
    elif name == "mcr":
        candidates = np.array([MissingCovariateRegression().fit(model.X, model.y).coef_])
    else:
        estimator = MixedLinearRegression(symmetric=True, init=sim.beta0 if start else None)
        candidates = estimator.fit(model.X, model.y).coef_
    seconds = time.process_time() - began
    return min(float(np.linalg.norm(beta - sim.beta_true)) for beta in candidates), seconds


def _unaided(n: int, seed: int) -> tuple[float, float, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return *_paper("mlr-lowrank", seed, n=n), bool(caught)


def _recipe(name: str, seed: int) -> float:
    sim = rg.simulate(name, seed)
    return float(
        np.linalg.norm(rg.regularized_em(sim.model, sim.beta0, sim.schedule).beta - sim.beta_true)
    )


def _two_vectors(seed: int) -> tuple[float, float]:
    """Weights 0.65 and 0.35, σ = 0.2, 500 × 800. The error is that of both vectors together."""
    rng = np.random.default_rng(seed)
    truth = np.array([sparse_unit(rng, 800), sparse_unit(rng, 800)])
    X, labels = rng.standard_normal((500, 800)), rng.choice(2, 500, p=[0.65, 0.35])
    y = (X * truth[labels]).sum(axis=1) + 0.2 * rng.standard_normal(500)
    began = time.process_time()
    coef = MixedLinearRegression().fit(X, y).coef_
    seconds = time.process_time() - began
    return min(float(np.linalg.norm(order - truth)) for order in (coef, coef[::-1])), seconds
