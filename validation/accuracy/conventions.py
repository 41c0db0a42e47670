"""`Objective.translate` against the objective typed into CVXPY, in every combination of options."""

from collections import Counter
from itertools import product
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.inputs import Array

N, P, LAM = 20, 6, 0.15
GROUPS = np.array([0, 0, 1, 2, 2, 2])
LOSSES = {"half-mean": (2, 1), "mean": (1, 1), "half-sum": (2, 0), "sum": (1, 0)}  # k and e of k·nᵉ
WEIGHTS = {  # under the nuclear norm they are a 3 × 2 matrix
    "none": None,
    "positive": [1, 2, 0.5, 1, 3, 0.2],
    "a free row": [0, 0, 0.5, 1, 3, 0.2],
    "free entries": [0, 2, 0.5, 1, 0, 0.2],
    "a held row": [1, 2, np.inf, np.inf, 3, 0.2],
    "free and held entries": [0, 2, np.inf, 1, 3, np.inf],
}


class Case(NamedTuple):
    norm: str
    penalty_weight: str
    tasks: bool
    sparse: bool
    sample_weight: bool
    intercept: bool
    standardize: bool
    ridge: bool
    fixed_ridge: bool
    nonnegative: bool
    group_weights: bool

    @property
    def exists(self) -> bool:
        """Whether the documented options go together."""
        matrices = self.norm == "nuclear" and not self.tasks
        signed = self.norm == "nuclear" or "free" in self.penalty_weight
        return not (
            (matrices and self.sparse)
            or (self.nonnegative and signed)
            or (self.group_weights and self.norm != "group")
        )

    @property
    def separable(self) -> bool:
        return "entries" not in self.penalty_weight or self.norm != "nuclear" or self.tasks


def cases() -> list[Case]:
    every = product(("l1", "group", "nuclear"), WEIGHTS, *[(False, True)] * 9)
    return [case for case in map(Case._make, every) if case.exists]


def _typed(case: Case, objective: rg.Objective, A: Array, B: Array, w: Array) -> tuple[Any, ...]:
    """The problem, β with one column a task, and β₀."""
    n, kind, v = w.sum(), objective.standardize, WEIGHTS[case.penalty_weight] or np.ones(P)
    about = np.average(A, 0, w) if objective.intercept or kind in (True, "sample") else 0
    spread = np.sqrt(w @ (A - about) ** 2 / {"norm": 1, "sample": n - 1}.get(kind, n))
    beta, beta0 = cp.Variable((P, B.shape[1]), nonneg=case.nonnegative), cp.Variable(B.shape[1])
    scaled = np.diag(spread if kind else np.ones(P)) @ beta
    residual = B - A @ beta - cp.outer(np.full(N, 1.0 * case.intercept), beta0)
    k, e = LOSSES[objective.loss]
    loss = cp.sum_squares(np.diag(np.sqrt(w)) @ residual) / (k * n**e)
    held = np.isinf(v)
    weighted = np.diag(np.where(held, 0, v)) @ scaled
    if case.norm == "l1":
        size = cp.sum(cp.abs(weighted))
    elif case.norm == "group":
        parts = [weighted[g == GROUPS] for g in range(3)]
        size = sum(cp.norm(x, "fro") * x.size ** (case.group_weights / 2) for x in parts)
    else:
        size = cp.normNuc(weighted if case.tasks else cp.reshape(weighted, (3, 2), order="C"))
    ridge = (objective.ridge * LAM + objective.fixed_ridge) * cp.sum_squares(scaled) / 2
    constraints = [beta[held] == 0] if held.any() else []
    return cp.Problem(cp.Minimize(loss + LAM * size + ridge), constraints), beta, beta0


def examine(case: Case, seed: int) -> str:
    """ "agrees", "refused" if it is rightly so, or "wrong". The seed picks the loss and spread."""
    rng = np.random.default_rng(seed)
    A = (rng.standard_normal((N, P)) + 1) * rng.uniform(0.3, 3, P) * (rng.random((N, P)) < 0.5)
    A[:2] = rng.uniform(1, 2, (2, P))
    B = A @ rng.standard_normal((P, 1 + case.tasks)) + 1 + rng.standard_normal((N, 1))
    w = np.append([1, 2], rng.integers(0, 4, N - 2)) if case.sample_weight else np.ones(N)
    objective = rg.Objective(
        str(rng.choice(list(LOSSES))),
        case.intercept,
        case.standardize and [True, "sample", "rms", "norm"][rng.integers(4)],
        0.7 * case.ridge,
        case.nonnegative,
        case.group_weights,
        0.2 * case.fixed_ridge,
    )
    shape = (3, 2) if case.norm == "nuclear" and not case.tasks else (P,)
    v = WEIGHTS[case.penalty_weight]
    try:
        ours = objective.translate(
            csr_array(A) if case.sparse else A.reshape(N, *shape),
            B.squeeze(),
            LAM,
            {"l1": rg.L1Norm(), "group": rg.GroupNorm(GROUPS), "nuclear": rg.NuclearNorm()}[
                case.norm
            ],
            sample_weight=w if case.sample_weight else None,
            penalty_weight=v and np.reshape(v, shape),
        )
    except ValueError:
        return "wrong" if case.separable else "refused"
    problem, beta, beta0 = _typed(case, objective, A, B, w)
    optimum = problem.solve("CLARABEL")
    found = ours.from_step(rg.solve(ours.step, "prox").beta)
    beta.value, beta0.value = found.reshape(P, -1), np.atleast_1d(ours.intercept(found))
    return "agrees" if abs(problem.objective.value / optimum - 1) < 1e-6 else "wrong"


def report(stride: int) -> tuple[Table, bool]:
    """Of every `stride`th case."""
    done = [(case, examine(case, seed)) for seed, case in list(enumerate(cases()))[::stride]]
    wrong = [str(case) for case, outcome in done if outcome == "wrong"]
    rows = sorted(Counter(outcome for _, outcome in done).items())
    return Table("Translations, against CVXPY", ("outcome", "cases"), rows, wrong[:10]), not wrong
