"""Decide whether a mutant is really wrong, with no help from the check or its problems.

The problems are random: large ones in ordinary units, and small ones in units from 1e-5 to 1e5.
An answer's objective is written out here, and compared with that of the solver before it was
mutated.
"""

import copy
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from regem_cvx import Objective
from regem_cvx.inputs import Array

LIMIT = 1e-4  # of the original's objective
SIZES = [(200, 60), (80, 240), (3000, 40), (600, 180), (150, 1200), (400, 120)]
FRACTIONS = [0.1, 0.3, 0.003, 0.02, 0.4, 0.7]  # of the largest useful λ
SMALL = [(70, 20, 0.05), (30, 40, 0.3)]
UNITS = (1e-5, 1.0, 1e5)  # of A and of b, in every pairing


class Truth:
    """The verdicts on the mutants of one solver."""

    def __init__(self, solver: Callable[..., Any], penalty: str, objective: Objective) -> None:
        self.penalty, self.glmnet = penalty, objective.standardize
        rng = np.random.default_rng(2015)
        large = [self._draw(rng, *s, f) for s, f in zip(SIZES, FRACTIONS, strict=True)]
        pairs = product([1.0] if penalty == "completion" else UNITS, UNITS)
        small = [self._draw(rng, *s, units) for units in pairs for s in SMALL]
        self.ordinary = [(problem, self._objective(solver, problem)) for problem in large]
        self.in_units = [(problem, self._objective(solver, problem)) for problem in small]

    def is_wrong(self, mutant: Callable[..., Any], in_units: bool = True) -> bool:
        """Whether it raises, or gives a worse answer than the original, on some problem."""
        try:
            with warnings.catch_warnings(action="ignore"):
                return any(
                    not self._objective(mutant, problem) <= (1 + LIMIT) * best
                    for problem, best in self.in_units * in_units + self.ordinary
                )
        except Exception:
            return True

    def _draw(
        self,
        rng: np.random.Generator,
        n: int,
        p: int,
        fraction: float,
        units: tuple[float, float] | None = None,
    ) -> tuple[Any, ...]:
        columns, unit = units or (None, 10 ** rng.uniform(-2, 2))
        if self.penalty == "completion":
            rank = rng.integers(2, 15)
            M = rng.standard_normal((n // 10 + 20, rank)) @ rng.standard_normal(
                (rank, p // 20 + 20)
            )
            M = np.where(rng.random(M.shape) < 0.7, unit * (M + rng.normal(1, 1, M.shape)), np.nan)
            return M, max(fraction, 0.03) * np.linalg.norm(np.nan_to_num(M), 2)
        A = rng.standard_t(6, (n, p)) + rng.uniform(0, 0.4) * rng.standard_normal((n, 1))
        A = (
            (A + rng.normal(0, 0.2, p))
            * rng.uniform(0.5, 2, p)
            * (columns or 10 ** rng.uniform(-1, 1))
        )
        signal = A @ (rng.laplace(size=p) * (rng.random(p) < min(0.25 * n / p, 0.8)))
        b = unit * (signal / signal.std() + rng.normal(0.3, 0.5, n))
        if self.glmnet:
            return A, b, fraction * np.abs((b - b.mean()) @ A / A.std(axis=0)).max() / n
        pull = b @ A / n
        if self.penalty == "nuclear":
            return A.reshape(n, 10, -1), b, fraction * np.linalg.norm(pull.reshape(10, -1), 2)
        if self.penalty == "group":
            groups = rng.permutation(p) % (p // 5)
            return A, b, fraction * np.sqrt(np.bincount(groups, pull**2).max()), groups
        return A, b, fraction * np.abs(pull).max()

    def _objective(self, solver: Callable[..., Any], problem: tuple[Any, ...]) -> float:
        answer = solver(*copy.deepcopy(problem))
        if self.penalty == "completion":
            M, lam = problem
            return np.nansum((M - answer) ** 2) / 2 + lam * np.linalg.norm(answer, "nuc")
        A, b, lam, *groups = problem
        beta, intercept = answer if self.glmnet else (answer, 0.0)
        loss = np.mean((b - intercept - np.tensordot(A, beta, A.ndim - 1)) ** 2) / 2
        return loss + lam * self._norm(beta * A.std(axis=0) if self.glmnet else beta, *groups)

    def _norm(self, beta: Array, groups: Array | None = None) -> float:
        if groups is not None:
            return np.sqrt(np.bincount(groups, beta**2)).sum()
        return np.linalg.norm(beta, "nuc" if beta.ndim == 2 else 1)
