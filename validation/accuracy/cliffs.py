"""A search for sparse lassos that cost far more than others of their kind and size."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import regem_cvx as rg
from regem_cvx.display import Table
from validation.accuracy.tables import dummies, levels, one_hot, text

SIZES = (2_000, 20_000)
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


class Cost(NamedTuple):
    """CPU seconds to translate and solve, and then to certify."""

    solve: float
    certify: float
    suboptimality: float


def problems(kind: str, n: int, seed: int) -> Iterator[Callable[[], rg.MStep]]:
    """One for each λ. Odd seeds weight the rows, and every third one standardises."""
    rng = np.random.default_rng([seed, n])
    S = KINDS[kind][0](rng, n)
    D = KINDS[kind][1](rng, S.shape[0])
    b = S @ rng.standard_normal(S.shape[1]) + rng.standard_normal(S.shape[0]) + 10
    objective = rg.Objective(intercept=True, standardize=seed % 3 == 2)
    weights = rng.uniform(0.5, 2, len(b)) if seed % 2 else None
    top = objective.translate(S, b, 0).step.lam_max
    A = sparse.hstack([S, sparse.csc_array(D)], "csc")
    b += (D / D.std(axis=0)).sum(axis=1)
    for fraction in FRACTIONS:
        yield lambda lam=fraction * top: objective.translate(A, b, lam, sample_weight=weights).step


def cost(translate: Callable[[], rg.MStep]) -> Cost:
    start = time.process_time()
    solution = rg.solve(translate(), "prox")
    middle = time.process_time()
    suboptimality = solution.certificate.suboptimality
    return Cost(middle - start, time.process_time() - middle, suboptimality)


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
    """It passes if every answer is proved. `apart` compares seeds at one size and λ."""
    rows = []
    worst = 0.0
    for kind, n in product(KINDS, SIZES):
        costs = np.array([[*map(cost, problems(kind, n, seed))] for seed in range(seeds)])
        solve, certify, suboptimality = costs.transpose(2, 0, 1)
        apart = (solve / np.median(solve, axis=0)).max()
        figures = [f(seconds) for seconds in (solve, certify) for f in (np.median, np.max)]
        rows.append((kind, n, *(f"{x:.2f}" for x in figures), f"{apart:.0f}"))
        worst = max(worst, suboptimality.max())
    columns = ("kind", "size", "solve: median", "worst", "certify: median", "worst", "apart")
    notes = [f"The largest proven suboptimality is {worst:.0e}.", _free_dummies()]
    return Table("CPU seconds", columns, rows, notes), worst < 1e-6
