"""Columns that are dependent in the user's data, at up to 100,000 rows, in the user's own terms.

An answer is judged on the user's arrays, and never through a translation. It must meet the
optimality conditions. Each design also lists its redundant columns, and a QR factorisation of the
other unpenalised ones must find nothing left to fit.
"""

from collections import Counter
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.inputs import Array, Indices
from regem_cvx.testing import assert_optimal
from validation.accuracy.tables import levels

SEEDS = {30: 3, 1_000: 3, 10_000: 2, 100_000: 1}  # for each number of rows
MODES = ("lam = 0", "unpenalised", "partly unpenalised", "penalised", "non-negative")
COLUMNS = ("answers", "refused", "wrong", "huge", "right rejected", "wrong accepted")
EXCESS = 1e-9  # of the objective
SLOPE = 1e-5  # a miss in the optimality conditions, over the sizes of the column and the response
HUGE = 100  # times the response's spread, for the effect of one column's spread
CANCELLING = {"years and a trend": 1e3, "dummies and powers": 1e5}  # powers of a year need more

Random = np.random.Generator
Columns = tuple[Array, list[int]]  # and those of them that are redundant beside an intercept


def _dummies(codes: Indices) -> Array:
    return np.equal.outer(codes, np.unique(codes)).astype(float)


def _factor(rng: Random, n: int) -> Columns:
    return _dummies(levels(rng, n, 6, rng.choice([0, 4]))), [0]


def _nested(rng: Random, n: int) -> Columns:
    towns = levels(rng, n, 12)
    regions = _dummies(towns // 4)
    return np.c_[regions, _dummies(towns)], list(range(regions.shape[1] + 1))


def _crossed(rng: Random, n: int) -> Columns:
    first = _dummies(np.arange(n) % 3)
    return np.c_[first, _dummies(rng.permutation(n) % 4)], [0, 3]


def _shares(rng: Random, n: int) -> Columns:
    """One part may be nearly all of the whole. Their total is a column too."""
    parts = rng.exponential(size=(n, 4)) + np.array([rng.choice([0, 1e4]), 0, 0, 0])
    shares = parts / parts.sum(axis=1, keepdims=True)
    return np.c_[shares, shares.sum(axis=1)], [0, 4]


def _cohorts(rng: Random, n: int) -> Columns:
    """Age is the year less the year of birth."""
    year = rng.uniform(2015, 2020, n)
    age = rng.uniform(20, 30, n)
    return np.c_[year, year - age, age], [1]


def _units(rng: Random, n: int) -> Columns:
    celsius = rng.normal(37, 0.3, n)
    return np.c_[celsius, celsius + 273.15, celsius * 1.8 + 32], [1, 2]


def _trend(rng: Random, n: int) -> Columns:
    """A dummy for each year, beside the year and its square."""
    year = rng.permutation(n) % 5
    return np.c_[2015.0 + year, (2015.0 + year) ** 2, _dummies(year)], [0, 1, 2]


def _powers(rng: Random, n: int) -> Columns:
    """Nearly dependent columns, which must not be dropped, beside dependent ones."""
    year = rng.uniform(1990, 2020, n)
    return np.c_[_dummies(rng.permutation(n) % 3), year, year**2, year**3], [0]


KINDS: dict[str, Callable[[Random, int], Columns]] = {
    "every dummy": _factor,
    "nested factors": _nested,
    "crossed factors": _crossed,
    "shares": _shares,
    "age, year and cohort": _cohorts,
    "one quantity in three units": _units,
    "years and a trend": _trend,
    "dummies and powers": _powers,
}


class Case(NamedTuple):
    """The last two columns of A are ordinary. The objective has an intercept."""

    A: Array
    b: Array
    redundant: list[int]
    w: Array
    v: Array
    lam: float
    objective: rg.Objective

    def residual(self, beta: Array) -> Array:
        r = self.b - self.centred @ beta
        return r - np.average(r, weights=self.w)

    @property
    def centred(self) -> Array:
        return self.A - np.average(self.A, 0, self.w)

    @property
    def spreads(self) -> Array:
        return np.sqrt(np.average(self.centred**2, 0, self.w))


def draw(kind: str, n: int, mode: str, rng: Random) -> Case:
    """The rows are sorted half the time, which makes the errors of long sums add up."""
    block, redundant = KINDS[kind](rng, n)
    k = block.shape[1]
    A = np.c_[block, rng.standard_normal((n, 2))]
    if rng.random() < 0.5:
        A = A[np.lexsort(A.T[::-1])]
    useful = np.delete(A, redundant, axis=1)
    signal = np.linalg.qr(useful - useful.mean(axis=0))[0] @ rng.normal(size=useful.shape[1])
    b = 5 + n**0.5 * signal + rng.standard_normal(n)
    w = [np.ones(n), np.full(n, 0.1), rng.uniform(0.1, 3, n)][rng.integers(3)]
    free = {"unpenalised": k, "partly unpenalised": k // 2}.get(mode, 0)
    v = np.append(np.zeros(free), np.ones(k + 2 - free))
    lam = 0.0 if mode in ("lam = 0", "non-negative") else 0.02
    standardize = bool(rng.integers(2))
    objective = rg.Objective("half-mean", True, standardize, nonnegative=mode == "non-negative")
    return Case(A, b, redundant, w, v, lam, objective)


def is_wrong(case: Case, beta: Array) -> bool:
    """Whether β misses the optimality conditions, or its unpenalised part could fit better."""
    r = case.residual(beta)
    spreads = np.where(case.spreads > 1e-12, case.spreads, 1)
    pull = (case.w * r) @ case.centred / case.w.sum()
    lam = case.lam * case.v * (spreads if case.objective.standardize else 1)
    idle = np.maximum(pull if case.objective.nonnegative else abs(pull) - lam, 0)
    miss = np.where(beta == 0, idle, abs(pull - lam * np.sign(beta)))
    if (miss > SLOPE * spreads * case.b.std()).any():
        return True
    if case.objective.nonnegative:
        return bool(beta.min() < 0)
    free = np.setdiff1d((lam == 0).nonzero()[0], case.redundant)
    Q = np.linalg.qr(np.sqrt(case.w)[:, None] * case.centred[:, free])[0]
    return bool(np.sum((Q.T @ (np.sqrt(case.w) * r)) ** 2) > EXCESS * (case.w @ r**2))


def examine(kind: str, n: int, mode: str, seed: int, solvers: tuple[str, ...]) -> Counter[str]:
    rng = np.random.default_rng([seed, n, list(KINDS).index(kind), MODES.index(mode)])
    case = draw(kind, n, mode, rng)
    A = csc_array(case.A) if rng.random() < 0.5 else case.A
    weights = None if (case.w == 1).all() else case.w
    problem = case.objective.translate(
        A, case.b, case.lam, sample_weight=weights, penalty_weight=case.v
    )

    def accepted(beta: Array) -> bool:
        try:
            assert_optimal(problem, beta)
        except AssertionError:
            return False
        return True

    seen: Counter[str] = Counter()
    for solver in solvers:
        try:
            beta = problem.from_step(rg.solve(problem.step, solver).beta)
        except rg.ConvergenceError:
            seen["refused"] += 1
            continue
        seen["answers"] += 1
        seen["wrong"] += is_wrong(case, beta)
        largest = (abs(beta) * case.spreads).max() / case.b.std()
        seen["huge"] += bool(largest > HUGE * CANCELLING.get(kind, 1))
        if solver == solvers[0]:
            seen["right rejected"] += not accepted(beta)
            spoiled = beta.copy()
            spoiled[1] += 0.1 * case.b.std() / case.spreads[1]
            seen["wrong accepted"] += accepted(spoiled)
    return +seen


def report(most_rows: int) -> tuple[Table, bool]:
    counts = {n: Counter[str]() for n in SEEDS if n <= most_rows}
    faults = []
    for n in counts:
        for kind, mode, seed in product(KINDS, MODES, range(SEEDS[n])):
            seen = examine(kind, n, mode, seed, ("prox", "oracle"))
            counts[n] += seen
            if set(seen) != {"answers"}:
                faults.append(f"{kind}, {n} rows, {mode}, seed {seed}: {dict(seen)}")
    table = [(n, *(seen[column] for column in COLUMNS)) for n, seen in counts.items()]
    return Table("Dependent columns", ("rows", *COLUMNS), table, faults[:20]), not faults
