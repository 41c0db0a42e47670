"""Columns that are dependent in the user's data, at up to 100,000 rows, in the user's own terms.

An answer is judged on the user's arrays, and never through a translation. Each design lists its
redundant columns. A QR factorisation of the others reduces the loss to a few rows, in which the
dependence is exact. The objective is typed into CVXPY on those rows, and no point that Clarabel
finds may be better than the answer. Nor may the unpenalised columns have anything left to fit.
"""

import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csc_array

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.inputs import Array
from regem_cvx.testing import assert_optimal
from validation.accuracy.dependent_columns import KINDS, Random

SEEDS = {30: 3, 1_000: 2, 10_000: 2, 100_000: 1}  # for each number of rows
MODES = ("lam = 0", "unpenalised", "partly unpenalised", "penalised", "non-negative")
FAULTS = ("refused", "wrong", "huge", "right rejected", "wrong accepted")
EXCESS = 1e-7  # of the objective
HUGE = 100  # times the response's spread, for the sum of the centred columns' effects
CANCELLING = {"years and a trend": 1e3, "dummies and powers": 1e5}  # powers of a year need more


@dataclass
class Case:
    """A problem with an intercept, or else a last column of ones. B has one column a task."""

    A: Array
    B: Array
    redundant: list[int]
    w: Array
    v: Array
    lam: float
    norm: str
    objective: rg.Objective

    def translated(self, sparse: bool) -> Any:
        norms = {"l1": rg.L1Norm(), "group": rg.GroupNorm(self.groups), "nuclear": rg.NuclearNorm()}
        return self.objective.translate(
            csc_array(self.A) if sparse else self.A,
            self.B.squeeze(),
            self.lam,
            norms[self.norm],
            sample_weight=None if (self.w == 1).all() else self.w,
            penalty_weight=self.v,
        )

    @property
    def groups(self) -> Array:
        return np.arange(len(self.v)) // 3

    @cached_property
    def centred(self) -> Array:
        return self.A - np.average(self.A, 0, self.w)

    @cached_property
    def spreads(self) -> Array:
        """1 for a constant column."""
        spreads = np.sqrt(np.average(self.centred**2, 0, self.w))
        return np.where(spreads > 1e-10, spreads, 1)

    def reduced(self, J: Array) -> tuple[Array, Array, float]:
        """C, Y and a constant with loss(β) = ½‖Y − Cβ‖² + constant, if J spans all the columns."""
        roots = np.sqrt(self.w / self.w.sum())[:, None]
        useful = np.setdiff1d(J, self.redundant)
        Q = np.linalg.qr(roots * np.c_[np.ones(len(roots)), self.centred[:, useful]])[0]
        Y = Q.T @ (roots * self.B)
        constant = np.sum((roots * self.B - Q @ Y) ** 2) / 2
        if self.objective.intercept:
            return Q[:, 1:].T @ (roots * self.centred), Y[1:], constant
        return Q.T @ (roots * self.A), Y, constant


class Judge:
    """The objective in CVXPY, for β times the columns' spreads."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.x = cp.Variable((len(case.v), case.B.shape[1]))
        C, Y, constant = case.reduced(np.arange(len(case.v)))
        loss = cp.sum_squares(Y - C / case.spreads @ self.x) / 2 + constant
        scaled = self.x if case.objective.standardize else np.diag(1 / case.spreads) @ self.x
        held = np.isinf(case.v)
        self.ridge = case.objective.ridge * case.lam + case.objective.fixed_ridge
        penalty = case.lam * self._norm(np.diag(np.where(held, 0, case.v)) @ scaled)
        self.objective = loss + penalty + self.ridge * cp.sum_squares(scaled) / 2
        constraints = [self.x[held] == 0] if held.any() else []
        if case.objective.nonnegative:
            constraints.append(self.x >= 0)
        self.least = self._least(cp.Problem(cp.Minimize(self.objective), constraints))

    def _norm(self, X: Any) -> Any:
        if self.case.norm == "l1":
            return cp.sum(cp.abs(X))
        if self.case.norm == "nuclear":
            return cp.normNuc(X)
        return sum(cp.norm(X[self.case.groups == g], "fro") for g in np.unique(self.case.groups))

    def _least(self, problem: cp.Problem) -> float:
        """The value at Clarabel's point once it is made feasible, whatever the status."""
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve("CLARABEL")
            except cp.SolverError:
                return np.inf
        return np.inf if self.x.value is None else self._value(self._feasible(self.x.value))

    def _feasible(self, x: Array) -> Array:
        x = np.where(np.isinf(self.case.v)[:, None], 0, x)
        return np.maximum(x, 0) if self.case.objective.nonnegative else x

    def _value(self, x: Array) -> float:
        self.x.value = x
        return float(self.objective.value)

    def verdict(self, beta: Array) -> str:
        """Wrong; or confirmed, if Clarabel reached the same value; or else not beaten."""
        case = self.case
        x = beta * case.spreads[:, None]
        value = self._value(x)
        gain = max(value - self.least, self._left_to_fit(beta))
        if gain > EXCESS * value or (x != self._feasible(x)).any():
            return "wrong"
        return "confirmed" if self.least < (1 + 10 * EXCESS) * value else "not beaten"

    def _left_to_fit(self, beta: Array) -> float:
        case = self.case
        free = ((case.v == 0) | (np.isfinite(case.v) & (case.lam == 0))).nonzero()[0]
        if self.ridge or case.objective.nonnegative:
            return 0.0
        C, Y, _ = case.reduced(free)
        return float(np.sum((Y - C @ beta) ** 2) / 2)


def draw(kind: str, n: int, mode: str, rng: Random) -> Case:
    """The dependent block and three ordinary columns, with the other options drawn at random."""
    block, redundant = KINDS[kind](rng, n)
    k = block.shape[1]
    A = np.c_[block, rng.standard_normal((n, 3))]
    if rng.random() < 0.5:  # sorted rows make the errors of long sums add up
        A = A[np.lexsort(A.T[::-1])]
    nonnegative = mode == "non-negative"
    norm = str(rng.choice(["l1", "group"] if nonnegative else ["l1", "l1", "group", "nuclear"]))
    tasks = 2 if norm == "nuclear" or rng.random() < 0.2 else 1
    useful = np.delete(A, redundant, axis=1)
    basis = np.linalg.qr(useful - useful.mean(axis=0))[0]
    B = 5 + n**0.5 * basis @ rng.normal(size=(basis.shape[1], tasks)) + rng.normal(size=(n, tasks))
    w = [np.ones(n), np.full(n, 0.1), rng.uniform(0.1, 3, n)][rng.integers(3)]
    if rng.random() < 0.2:  # rows that break the dependence, but have no weight
        A = np.r_[A, A[:3] * rng.uniform(0, 2, A[:3].shape)]
        B = np.r_[B, B[:3]]
        w = np.append(w, np.zeros(3))
    v = np.ones(k + 3)
    v[: {"unpenalised": k, "partly unpenalised": k // 2}.get(mode, 0)] = 0
    v[-1] = rng.choice([1, 3, np.inf])
    intercept = bool(rng.random() < 0.75)
    if not intercept:
        A = np.c_[A, np.ones(len(A))]
        v = np.append(v, 1 if nonnegative else 0)
        redundant = [*redundant, k + 3]
    lam = 0.02
    if mode == "lam = 0" or (nonnegative and rng.random() < 0.75):
        lam = 0.0
    objective = rg.Objective(
        "half-mean",
        intercept,
        standardize=bool(rng.integers(2)),
        ridge=rng.choice([0, 0, 0, 0, 0.5]),
        nonnegative=nonnegative,
        fixed_ridge=rng.choice([0, 0, 0, 0, 1e-9, 1e-3]),
    )
    return Case(A, B, redundant, w, v, lam, norm, objective)


def _accepted(problem: Any, beta: Array) -> bool:
    try:
        assert_optimal(problem, beta.reshape(problem.shape))
    except AssertionError:
        return False
    return True


def examine(kind: str, n: int, mode: str, seed: int) -> Counter[str]:
    """Both solvers' answers, and what `assert_optimal` says of the first, and of a spoiled one."""
    rng = np.random.default_rng([seed, n, list(KINDS).index(kind), MODES.index(mode)])
    case = draw(kind, n, mode, rng)
    problem = case.translated(sparse=rng.random() < 0.5)
    judge = Judge(case)
    limit = HUGE * CANCELLING.get(kind, 1) * case.B.std()
    seen: Counter[str] = Counter()
    for solver in ("prox", "oracle"):
        try:
            beta = problem.from_step(rg.solve(problem.step, solver).beta).reshape(len(case.v), -1)
        except rg.ConvergenceError:
            seen["refused"] += 1
            continue
        seen["answers"] += 1
        seen[judge.verdict(beta)] += 1
        if abs(case.centred).mean(axis=0) @ abs(beta).max(axis=1) > limit:
            seen["huge"] += 1
        if solver == "prox":
            seen["right rejected"] += not _accepted(problem, beta)
            beta[1] += 0.1 * case.B.std() / case.spreads[1]
            seen["wrong accepted"] += _accepted(problem, beta)
    return +seen


def report(most_rows: int) -> tuple[Table, bool]:
    counts = {n: Counter[str]() for n in SEEDS if n <= most_rows}
    faults = []
    for n in counts:
        for kind, mode, seed in product(KINDS, MODES, range(SEEDS[n])):
            seen = examine(kind, n, mode, seed)
            counts[n] += seen
            if seen.keys() & FAULTS:
                faults.append(f"{kind}, {n} rows, {mode}, seed {seed}: {dict(seen)}")
    columns = ("answers", "confirmed", *FAULTS)
    table = [(n, *(seen[column] for column in columns)) for n, seen in counts.items()]
    return Table("Dependent columns", ("rows", *columns), table, faults[:20]), not faults
