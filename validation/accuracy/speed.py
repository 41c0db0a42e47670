"""The oracle's speed and the certificate's cost, each as a ratio to something in the same run."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import regem_cvx as rg
from regem_cvx.display import Table

LARGE = {"mlr-sparse": {"n": 2000, "p": 20_000, "s": 20}, "mcr": {"n": 2000, "p": 5000}}


def _timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - began)
    return float(np.median(times)), result


def _as_printed(sim: rg.Simulation, n_iter: int) -> np.ndarray:
    """Mixed regression, typed into CVXPY anew for each iteration."""
    X, y, beta, lam = sim.model.X, sim.model.y, sim.beta0, sim.schedule.lam0
    new = cp.Variable(beta.shape)
    for _ in range(n_iter):
        lam, w = sim.schedule.kappa * lam + sim.schedule.delta, sim.model.posterior(beta)
        Q = -(w @ cp.square(y - X @ new) + (1 - w) @ cp.square(y + X @ new)) / (2 * len(y))
        cp.Problem(cp.Maximize(Q - lam * cp.norm1(new))).solve("CLARABEL")
        beta = new.value
    return beta


def _run(sim: rg.Simulation, n_iter: int, solver: str) -> Callable[[], rg.Fit]:
    return partial(rg.regularized_em, sim.model, sim.beta0, sim.schedule, n_iter, solver)


def _cost_of_proofs(fit: rg.Fit, X: np.ndarray) -> str:
    one_pass = _timed(lambda: np.ones(len(X)) @ X, 9)[0]
    proofs = [partial(rg.certify, found.step, found.beta) for found in fit.solutions]
    passes = [_timed(proof, 3)[0] / one_pass for proof in proofs]
    tracemalloc.start()
    for proof in proofs:
        proof()
    peak = tracemalloc.get_traced_memory()[1] / X.nbytes
    tracemalloc.stop()
    return (
        f"certify at {X.shape}: a median of {np.median(passes):.1f} passes and at most "
        f"{max(passes):.1f}, and at most {peak:.3f} of the data's memory."
    )


def report(n_iter: int) -> tuple[Table, bool]:
    sim, notes = rg.simulate("mlr-sparse"), []
    (ours, fit), (naive, rough) = (
        _timed(_run(sim, n_iter, "oracle"), 3),
        _timed(partial(_as_printed, sim, n_iter)),
    )
    error = np.linalg.norm(rough - fit.beta)
    rows, passed = [("mlr-sparse", ours, "Q as printed", naive, f"{error:.0e}")], error < 1e-3
    for name, sizes in LARGE.items():
        sim = rg.simulate(name, **sizes)
        (ours, exact), (fast, fit) = (
            _timed(_run(sim, n_iter, "oracle")),
            _timed(_run(sim, n_iter, "prox"), 3),
        )
        apart = np.linalg.norm(exact.betas - fit.betas, axis=1).max()
        rows.append((f"{name} {sim.model.X.shape}", ours, "prox", fast, f"{apart:.0e}"))
        passed &= apart < 1e-10
        notes += [_cost_of_proofs(fit, sim.model.X)] if name == "mlr-sparse" else []
    header = ("model", "oracle", "against", "seconds", "its time over the oracle's", "apart")
    cells = [
        (a, f"{ours:.2f}", b, f"{other:.2f}", f"{other / ours:.3g}", c)
        for a, ours, b, other, c in rows
    ]
    return Table(f"Seconds for {n_iter} iterations", header, cells, notes), bool(passed)
