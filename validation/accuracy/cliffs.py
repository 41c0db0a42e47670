"""A search for sparse problems that cost far more than others of their kind and size."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import regem_cvx as rg
from regem_cvx.display import Table
from validation.accuracy.tables import dummies, levels, one_hot, text

SIZES = {2_000: 1, 20_000: 1, 100_000: 4}  # and for each, one seed in how many it takes
FRACTIONS = (0.1, 0.01, 0.001)  # λ, over the λ_max of the sparse columns

Random = np.random.Generator


def _factors(rng: Random, n: int) -> Any:
    return sparse.hstack([one_hot(rng, n, k) for k in (3, 12, 50, n // 50, n // 10)], "csc")


def _nested(rng: Random, n: int) -> Any:
    streets = levels(rng, n, n // 20)
    return sparse.hstack([dummies(streets // k, n // 20 // k) for k in (1, 5, 25)], "csc")


def _raw(rng: Random, n: int) -> Any:
    return np.c_[rng.integers(1950, 2020, n), rng.lognormal(11, 1, n), rng.integers(18, 90, n)]


def _powers(rng: Random, n: int) -> Any:
    return np.vander(rng.uniform(1950, 2020, n), 4)[:, :3]


def _nothing(rng: Random, n: int) -> Any:
    return np.zeros((n, 0))


Part = Callable[[Random, int], Any]
KINDS: dict[str, tuple[Part, Part]] = {  # the sparse columns, and the dense ones beside them
    "factors": (_factors, _nothing),
    "factors and raw columns": (_factors, _raw),
    "factors and powers of a year": (_factors, _powers),
    "nested factors and raw columns": (_nested, _raw),
    "text": (lambda rng, n: text(rng, n // 4, n // 2), _nothing),
}


class Form(NamedTuple):
    """How a problem departs from the lasso."""

    objective: rg.Objective = rg.Objective(intercept=True)
    fraction: float = 0.003
    tasks: int = 1
    group: int = 0
    weights: Callable[[Random, int], Any] = lambda rng, p: None


FORMS = {
    "groups of 5": Form(group=5),
    "3 tasks": Form(tasks=3),
    "elastic net": Form(rg.Objective(intercept=True, ridge=1)),
    "65 unpenalised": Form(weights=lambda rng, p: np.repeat([0, 1], [65, p - 65])),
    "adaptive": Form(weights=lambda rng, p: rng.lognormal(0, 2, p) * rng.choice([1, np.inf], p)),
    "ridge": Form(rg.Objective(intercept=True, fixed_ridge=1e-4), fraction=0),
    "least squares": Form(fraction=0),
    "non-negative least squares": Form(rg.Objective(intercept=True, nonnegative=True), fraction=0),
}


class Cost(NamedTuple):
    """CPU seconds to translate and solve, and then to certify."""

    solve: float
    certify: float
    proved: bool


def cost(kind: str, n: int, form: Form, seed: int) -> Cost:
    """Odd seeds weight the rows, and every third one standardises."""
    rng = np.random.default_rng([seed, n])
    S = KINDS[kind][0](rng, n)
    D = KINDS[kind][1](rng, S.shape[0])
    A = sparse.hstack([S, sparse.csc_array(D)], "csc")
    rows, p = A.shape
    B = S @ rng.normal(size=(S.shape[1], form.tasks)) + rng.normal(10, size=(rows, form.tasks))
    objective = replace(form.objective, standardize=seed % 3 == 2)
    lam = form.fraction * objective.translate(S, B, 0).step.lam_max
    B += (D / D.std(axis=0)).sum(axis=1, keepdims=True)
    norm = rg.GroupNorm(np.arange(p) // form.group) if form.group else None
    w = rng.uniform(0.5, 2, rows) if seed % 2 else None
    v = form.weights(rng, p)

    start = time.process_time()
    problem = objective.translate(A, B, lam, norm, sample_weight=w, penalty_weight=v)
    solution = rg.solve(problem.step, "prox")
    middle = time.process_time()
    proved = solution.certificate.suboptimality < 1e-6
    return Cost(middle - start, time.process_time() - middle, proved)


def _searches(seeds: int) -> Iterator[tuple[str, str, int, list[Form], int]]:
    """The lasso on each kind and size, and the other forms on one."""
    lassos = [Form(fraction=fraction) for fraction in FRACTIONS]
    for kind, n in product(KINDS, SIZES):
        yield "lasso", kind, n, lassos, max(seeds // SIZES[n], 1)
    for name, form in FORMS.items():
        yield name, "factors and raw columns", 20_000, [form], max(seeds // 3, 1)


def _free_dummies() -> str:
    rng = np.random.default_rng(0)
    A = sparse.hstack([one_hot(rng, 20_000, k, skew=0) for k in (500, 2_000)], "csc")
    b = A @ rng.standard_normal(2_500) + rng.standard_normal(20_000)
    weights = np.repeat([0, 1], [500, 2_000])
    tracemalloc.start()
    start = time.process_time()
    problem = rg.Objective(intercept=True).translate(A, b, 1e-3, penalty_weight=weights)
    problem.from_step(rg.solve(problem.step, "prox").beta)
    seconds = time.process_time() - start
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"500 unpenalised dummies beside 2,000 others: {seconds:.2f} s, {peak / 1e6:.0f} MB."


def report(seeds: int) -> tuple[Table, bool]:
    """It passes if every answer with λ > 0 is proved."""
    rows = []
    passed = True
    for name, kind, n, forms, count in _searches(seeds):
        costs = np.array([[cost(kind, n, form, seed) for form in forms] for seed in range(count)])
        solve, certify, proved = costs.transpose(2, 0, 1)
        figures = [f"{f(t):.2f}" for t in (solve, certify) for f in (np.median, np.max)]
        rows.append((name, kind, n, f"{proved.sum():.0f}/{proved.size}", *figures))
        if forms[0].fraction and not proved.all():
            passed = False
    times = ("solve: median", "worst", "certify: median", "worst")
    columns = ("form", "kind", "size", "proved", *times)
    return Table("CPU seconds", columns, rows, [_free_dummies()]), passed
