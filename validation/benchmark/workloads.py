"""What is timed. Each workload is raw arrays, a way to build the model, and a way to run it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import regem_cvx as rg
from regem_cvx.inputs import Array
from regem_cvx.solution import Solver

N_ITER = 7
PATH_LENGTH = 100


@dataclass(frozen=True)
class Workload:
    X: Array
    build: Callable[[Array], Any]  # checks the input, and makes the model
    run: Callable[[Any, Solver], Sequence[rg.Solution]]


def _em(sim: rg.Simulation, X: Array, build: Callable[[Array], Any]) -> Workload:
    def run(model: rg.Model, solver: Solver) -> Sequence[rg.Solution]:
        return rg.regularized_em(model, sim.beta0, sim.schedule, N_ITER, solver).solutions

    return Workload(X, build, run)


def experiment(name: str, **sizes: int) -> Workload:
    """One of the paper's experiments, under the paper's schedule."""
    sim = rg.simulate(name, seed=0, **sizes)
    model, data = type(sim.model), vars(sim.model)
    rest = {key: data[key] for key in ("y", "sigma") if key in data}
    return _em(sim, data["Y" if name == "gmm" else "X"], partial(model, **rest))


def correlated(n: int, p: int, rho: float) -> Workload:
    """Sparse mixed regression on covariates that follow an autoregression along each row."""
    sim, rng = rg.simulate("mlr-sparse", seed=0, n=n, p=p), np.random.default_rng(1)
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    y = rng.choice([-1, 1], n) * (X @ sim.beta_true) + sim.model.sigma * rng.standard_normal(n)
    return _em(sim, X, partial(rg.MixedRegressionModel, y=y, sigma=sim.model.sigma))


def lasso_path(file: Path) -> Workload:
    """A warm-started path from λ_max to λ_max/100, on standardised columns after the response."""
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    table -= table.mean(axis=0)
    X = table[:, 1:] / table[:, 1:].std(axis=0)

    def run(step: rg.MStep, solver: Solver) -> Sequence[rg.Solution]:
        solve = solver.start()
        lams = step.lam_max * np.geomspace(1, 0.01, PATH_LENGTH)
        return [solve(replace(step, lam=lam)) for lam in lams]

    return Workload(X, partial(rg.MStep.least_squares, b=table[:, 0].copy(), lam=0), run)


def catalogue(data: Path | None) -> dict[str, Callable[[], Workload]]:
    """Every workload by name. The real one needs the data folder."""
    real = {} if data is None else {"riboflavin": partial(lasso_path, data / "riboflavin.csv")}
    return {
        "sparse": partial(experiment, "mlr-sparse"),
        "sparse-large": partial(experiment, "mlr-sparse", n=2000, p=20_000, s=20),
        "correlated": partial(correlated, 500, 5000, 0.9),
        **real,
        "mcr": partial(experiment, "mcr"),
        "mcr-large": partial(experiment, "mcr", n=2000, p=5000),
        "lowrank": partial(experiment, "mlr-lowrank"),
        "lowrank-large": partial(experiment, "mlr-lowrank", n=3000, p=60),
        "gmm": partial(experiment, "gmm", n=5000, p=20_000),
    }
