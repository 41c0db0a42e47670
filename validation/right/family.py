"""One right solver for each seed: a method, a start, a step rule, a stopping rule, a convention."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from regem_cvx import Objective
from regem_cvx.inputs import Array
from validation.right.methods import METHODS, RULES, Task, coordinates

PENALTIES = ["l1"] * 6 + ["group", "group", "multi-task", "nuclear", "completion"]
STARTS = ["zero", "zero", "ones", "random", "least squares", "correlations"]
STOPS = ["count", "step", "relative step", "objective", "relative objective"]
LOSSES = {"half-mean": (1, 0), "mean": (2, 0), "half-sum": (1, 1), "sum": (2, 1)}  # c·n^k


@dataclass(frozen=True)
class Recipe:
    """A right solver. With `knobs`, its function has the arguments max_iter and tol."""

    penalty: str
    method: Callable[..., Any]
    start: str
    rule: str
    stop: str
    max_iter: int
    tol: float
    objective: Objective
    declared: bool
    knobs: bool

    def __str__(self) -> str:
        return (
            f"{self.penalty} {self.method.__name__} from {self.start}, {self.rule}, at most "
            f"{self.max_iter}, {self.stop} {self.tol:g}{', knobs' * self.knobs}, "
            f"{'declared' if self.declared else 'undeclared'} {self.objective}"
        )

    def function(self) -> Callable[..., Any]:
        def with_knobs(*given: Any, max_iter: int = self.max_iter, tol: float = self.tol) -> Any:
            return replace(self, max_iter=max_iter, tol=tol).solve(*given)

        return with_knobs if self.knobs else lambda *given: self.solve(*given)

    def solve(self, *given: Any) -> Any:
        if self.penalty != "completion":
            return self._regression(*given)
        M, lam = given
        seen = ~np.isnan(M)
        A = np.eye(M.size)[seen.ravel()].reshape(-1, *M.shape)
        X = self._regression(A, M[seen], lam)
        return np.where(seen, M, X) if self.objective.keeps_seen else X

    def _regression(self, A: Array, b: Array, lam: float, groups: Array | None = None) -> Any:
        own, shape, A = self.objective, A.shape[1:] + b.shape[1:], A.reshape(len(A), -1)
        centre, mean = A.mean(axis=0) * own.intercept, b.mean(axis=0) * own.intercept
        varies = np.ptp(A, axis=0) > 0
        spread = np.where(varies & bool(own.standardize), A.std(axis=0), 1.0)
        Z = (A - centre) / spread * (varies | (not own.intercept))
        constant, power = LOSSES[own.loss]
        factor = constant * len(A) ** power
        ridge = (own.ridge * lam + own.fixed_ridge) / factor
        x = self._iterate(Task(Z, b - mean, lam / factor, ridge, *self._norm(shape, groups)))
        beta = (x.T / spread).T
        return (beta.reshape(shape), mean - centre @ beta) if own.intercept else beta.reshape(shape)

    def _norm(self, shape: tuple[int, ...], groups: Array | None) -> tuple[Any, Any]:
        """Its prox and its value."""
        if self.penalty in ("nuclear", "completion"):

            def spectral(v: Array, t: float) -> Array:
                U, s, Vt = np.linalg.svd(v.reshape(shape), full_matrices=False)
                return (U * np.maximum(s - t, 0) @ Vt).ravel()

            return spectral, lambda x: np.linalg.norm(x.reshape(shape), "nuc")
        owners = np.arange(shape[0]) if groups is None else groups
        weights = np.sqrt(np.bincount(owners)) if self.objective.group_weights else 1.0

        def lengths(v: Array) -> Array:
            return np.sqrt(np.bincount(owners, (v**2).reshape(len(v), -1).sum(axis=1)))

        def prox(v: Array, t: float) -> Array:
            v = np.maximum(v, 0) if self.objective.nonnegative else v
            s = lengths(v)
            return (v.T * (np.maximum(s - t * weights, 0) / (s + (s == 0)))[owners]).T

        return prox, lambda x: np.sum(weights * lengths(x))

    def _iterate(self, task: Task) -> Array:
        pull = task.A.T @ task.b / len(task.A)
        starts = {
            "zero": lambda: 0 * pull,
            "ones": lambda: np.ones_like(pull),
            "random": lambda: np.random.default_rng(0).standard_normal(pull.shape),
            "least squares": lambda: np.linalg.lstsq(task.A, task.b)[0],
            "correlations": lambda: pull / task.lipschitz,
        }
        x, value = task.prox(starts[self.start](), 0.0), math.inf
        for k, new in enumerate(islice(self.method(task, x, self.rule), self.max_iter)):
            if "objective" in self.stop:
                value, before = task.objective(new), value
                change, size = abs(value - before), value
            else:
                change, size = np.abs(new - x).max(), np.abs(new).max()
            x, limit = new, self.tol * (size if "relative" in self.stop else 1)
            # A splitting method can rest at 0 for a while, so that is no sign of the end.
            if self.stop != "count" and k and change < limit and x.any():
                break
        return x


def draw(seed: int) -> Recipe:
    """The solver with this number."""
    rng = np.random.default_rng([20, seed])

    def pick(choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    penalty = pick(PENALTIES)
    method = pick([m for m in METHODS if penalty == "l1" or m is not coordinates])
    usual = "half-sum" if penalty == "completion" else "half-mean"
    fields: dict[str, Any] = {"loss": pick([usual, usual, usual, *LOSSES])}
    options = [{}, {}, {"ridge": 0.5}, {"fixed_ridge": 0.1}]
    if penalty == "completion":
        options = [{}, {"keeps_seen": True}]
    elif penalty != "nuclear":
        options += [{"intercept": True}, {"intercept": True, "standardize": True}]
        options += {"l1": [{"nonnegative": True}], "group": [{"group_weights": True}] * 3}.get(
            penalty, []
        )
    return Recipe(
        penalty,
        method,
        pick(STARTS),
        pick(RULES),
        pick(STOPS),
        pick([10, 30, 100, 300, 1000]),
        pick([1e-2, 1e-3, 1e-4, 1e-6, 1e-9]),
        Objective(**fields, **pick(options)),
        declared=rng.random() < 0.5,
        knobs=rng.random() < 0.25,
    )
