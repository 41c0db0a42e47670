"""Seconds for a paper-size run: each back end, and the paper's Q typed into CVXPY as printed."""

import time
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.oracle.backends import BACKENDS
from regem_cvx.simulation import EXPERIMENTS


def _as_printed(sim: rg.Simulation, n_iter: int) -> np.ndarray:
    model, beta, lam = sim.model, sim.beta0, sim.schedule.lam0
    assert isinstance(model, rg.MixedRegressionModel)
    X, y, new = model.X, model.y, cp.Variable(beta.shape)
    for _ in range(n_iter):
        lam, w = sim.schedule.kappa * lam + sim.schedule.delta, model.posterior(beta)
        Q = -(w @ cp.square(y - X @ new) + (1 - w) @ cp.square(y + X @ new)) / (2 * len(y))
        cp.Problem(cp.Maximize(Q - lam * cp.norm1(new))).solve("CLARABEL")
        beta = new.value
    return beta


def _oracle(sim: rg.Simulation, n_iter: int, backend: str | None) -> np.ndarray:
    return rg.regularized_em(sim.model, sim.beta0, sim.schedule, n_iter, rg.Oracle(backend)).beta


def _timed(job: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    beta = job()
    return time.perf_counter() - began, beta


def report(n_iter: int) -> tuple[Table, bool]:
    rows = []
    for name in EXPERIMENTS:
        sim, cells = rg.simulate(name), []
        for backend in BACKENDS.values():
            if backend.refusal(sim.model.m_step(sim.beta0, 1)):
                cells.append("-")
            else:
                cells.append(f"{_timed(partial(_oracle, sim, n_iter, backend.name))[0]:.2f}")
        rows.append((name, *cells))
    sim = rg.simulate("mlr-sparse")
    ours, exact = _timed(partial(_oracle, sim, n_iter, None))
    naive, rough = _timed(partial(_as_printed, sim, n_iter))
    error = np.linalg.norm(rough - exact)
    notes = [
        f"mlr-sparse: the default oracle takes {ours:.1f} s, and Q as printed {naive:.1f} s with "
        f"Clarabel's defaults: {naive / ours:.1f} times as long, and {error:.0e} off."
    ]
    table = Table(f"Seconds for {n_iter} iterations", ("model", *BACKENDS), rows, notes)
    return table, bool(error < 1e-3)
