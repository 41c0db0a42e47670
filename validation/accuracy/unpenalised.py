"""λ = 0 against scipy and scikit-learn: the time from the user's arrays to β, and the objective."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import lsqr
from sklearn.linear_model import LinearRegression, Ridge

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.inputs import Array
from validation.accuracy.tables import one_hot, text

ALPHA = 1.0  # the weight of ‖β‖² beside ‖r‖²
TIGHT = 1e-10  # an iterative peer's tolerance, when it is to match our accuracy


class Case(NamedTuple):
    name: str
    A: Any
    objective: rg.Objective
    peers: dict[str, Callable[[Any, Array], Array]]
    tasks: int = 1


def _cases(rng: np.random.Generator) -> list[Case]:
    plain = rg.Objective("sum")
    centred = rg.Objective("sum", intercept=True)
    ridge = rg.Objective("sum", intercept=True, fixed_ridge=2 * ALPHA)
    by_lstsq = {"lstsq": lambda A, b: linalg.lstsq(A, b)[0]}
    by_lsqr = {
        "LSQR": lambda A, b: lsqr(A, b)[0],
        "LSQR, tight": lambda A, b: lsqr(A, b, atol=TIGHT, btol=TIGHT)[0],
    }
    by_regression = {"LinearRegression": lambda A, b: LinearRegression().fit(A, b).coef_.T}
    by_ridge = {"Ridge": lambda A, b: Ridge(ALPHA).fit(A, b).coef_.T}
    by_iterating = by_ridge | {"Ridge, tight": lambda A, b: Ridge(ALPHA, tol=TIGHT).fit(A, b).coef_}
    even = sparse.hstack([one_hot(rng, 50_000, k, skew=0) for k in (3000, 6000)], "csc")
    uneven = sparse.hstack([one_hot(rng, 50_000, k) for k in (30, 500, 2000)], "csc")
    return [
        Case("least squares", rng.standard_normal((20_000, 100)), centred, by_regression),
        Case("100 tasks", rng.standard_normal((1000, 100)), plain, by_lstsq, 100),
        Case("two fixed effects", even, plain, by_lsqr),
        Case("three uneven fixed effects", uneven, plain, by_lsqr),
        Case("ridge, tall", rng.standard_normal((20_000, 100)), ridge, by_ridge),
        Case("ridge, wide", rng.standard_normal((100, 3900)), ridge, by_ridge),
        Case("ridge, 50 tasks", rng.standard_normal((500, 2000)), ridge, by_ridge, 50),
        Case("ridge, text", text(rng, 5000, 30_000), ridge, by_iterating),
    ]


def _excess(case: Case, b: Array, beta: Array, ours: Array) -> float:
    """How far the objective at `beta` is above that at `ours`, relative to it."""

    def objective(beta: Array) -> float:
        r = b - case.A @ beta
        if case.objective.intercept:
            r = r - r.mean(axis=0)
        return float(np.sum(r**2) + case.objective.fixed_ridge * np.sum(beta**2) / 2)

    return objective(beta) / objective(ours) - 1


def report(repeats: int) -> tuple[Table, bool]:
    """The least CPU time of `repeats` turns. It fails if a peer beats ours by over our `tol`."""
    rng = np.random.default_rng(0)
    rows = []
    lowest = 0.0
    for case in _cases(rng):
        n, p = case.A.shape
        b = np.squeeze(case.A @ rng.normal(size=(p, case.tasks)) + rng.normal(size=(n, case.tasks)))

        def ours(A: Any, b: Array, objective: rg.Objective = case.objective) -> Array:
            problem = objective.translate(A, b, 0)
            return problem.from_step(rg.solve(problem.step, "prox").beta)

        solvers = {"ours": ours} | case.peers
        seconds = dict.fromkeys(solvers, np.inf)
        answers = {}
        for _ in range(repeats):
            for name, solver in solvers.items():
                start = time.process_time()
                answers[name] = solver(case.A, b)
                seconds[name] = min(seconds[name], time.process_time() - start)
        for name in case.peers:
            excess = _excess(case, b, answers[name], answers["ours"])
            lowest = min(lowest, excess)
            ratio = seconds["ours"] / seconds[name]
            figures = f"{seconds['ours']:.3f}", name, f"{ratio:.2f}", f"{excess:.0e}"
            rows.append((case.name, f"{n:,} x {p:,}", *figures))
    columns = ("problem", "size", "seconds", "peer", "our time over its", "its excess")
    return Table("No penalty", columns, rows), lowest > -rg.Prox().tol
