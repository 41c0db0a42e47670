"""A mixture of regressions: f(X, y, n_components, n_iter) -> weights, coefficients, variances.

With `lam`, each line must solve its weighted lasso for some λₖ in proportion to it.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from regem_cvx import classic
from regem_cvx.checks.em.families import normal
from regem_cvx.checks.em.families.lambdas import scaling
from regem_cvx.checks.em.families.regression_slips import SLIPS
from regem_cvx.checks.em.family import Draw, Size, as_table, labels
from regem_cvx.checks.em.slips import (
    worded,
)
from regem_cvx.checks.em.step import Estimate, Step, Working
from regem_cvx.checks.findings import Finding
from regem_cvx.checks.naming import Theory
from regem_cvx.inputs import Array, as_number, as_response
from regem_cvx.linalg import least_squares

# Whether a program sums or averages its loss, one of these leaves some slopes at 0 and some not.
LAMS = {"small-lam": 0.001, "medium-lam": 0.06, "large-lam": 8.0, "zero-lam": 0.0}
USUAL_LAM = 0.01
NO_LASSO = "They solve their weighted lasso for no lam. Try that solver alone with check_solver."
NO_ZEROS = "No slope is ever exactly 0, as with a ridge or a subgradient step. Soft-threshold."


class Lines(normal.NormalFamily):
    named = classic.Regressions
    quantities = ("weights", "coefficients", "variances")
    slips = worded(quantities, SLIPS)
    data = ("X", "y")
    options = ("lam",)
    covariances = ("full", "tied")
    spread_axes = ("k", "")
    has_intercept = True
    rescalings = {  # noqa: RUF012
        f"{' and '.join(names)} {how}": dict.fromkeys(names, f)
        for how, f in normal.RESCALINGS.items()
        for names in ("X", "Xy")
    }

    @classmethod
    def drawn(cls, rng: np.random.Generator, size: Size, takes: Collection[str]) -> dict[str, Any]:
        d, K, n = size
        z = labels(rng, n, K)
        X = rng.normal(size=(n, d)) @ normal.root(rng, d) * np.geomspace(1.3, 0.7, d) + 0.5
        slopes = rng.normal(size=(K, d)) / 2
        slopes[:, 0] = np.linspace(1.5, -1, K)
        slopes[:, 3:] = 0
        fitted = np.linspace(0.5, 2, K)[z] + (X * slopes[z]).sum(axis=1)
        y = fitted + np.geomspace(0.5, 1.25, K)[z] * rng.normal(size=n)
        return {"X": X, "y": y, "lam": USUAL_LAM if "lam" in takes else None}

    @classmethod
    def special(cls, draw: Draw, dimensions: Sequence[int]) -> Iterator[Self]:
        for name, lam in LAMS.items():
            problem = draw(name, d=max(dimensions, default=6), n=260)
            if problem.lam is not None:
                yield replace(problem, lam=lam)
        yield from super().special(draw, dimensions)

    @classmethod
    def own(cls, data: Any, takes: Collection[str]) -> dict[str, dict[str, Any]]:
        penalised = "lam" in takes
        if not isinstance(data, tuple | list) or len(data) not in (2, 3 if penalised else 2):
            raise ValueError(f"data must be (X, y){' or (X, y, lam)' if penalised else ''}")
        X = as_table(data[0])
        fields = {"X": X, "y": as_response("y", data[1], len(X))}
        if not penalised:
            return {"": fields}
        lams = LAMS | ({"own-lam": as_number("lam", data[2])} if len(data) == 3 else {})
        return {f"-{name}": fields | {"lam": lam} for name, lam in lams.items()}

    @property
    def sides(self) -> tuple[int, int]:
        return 1 + self.dimension, 1

    @cached_property
    def design(self) -> Array:
        return np.column_stack([np.ones(self.n), self.X])

    @cached_property
    def extent(self) -> Array:
        return abs(self.y).max(keepdims=True)

    @cached_property
    def variances(self) -> Array:
        return self.y.var(keepdims=True)

    def model(self) -> Any:
        return classic.RegressionMixture(self.X, self.y, sample_weight=self.sample_weight)

    def residuals(self, w: Working, locations: Array) -> Array:
        return (self.y - locations @ self.design.T)[:, :, None]

    def in_residuals(self, differences: Array, estimate: Estimate) -> Array:
        return (differences @ self._root.T)[:, None, :]

    def ranking(self) -> Array:
        return self.y - self.design @ least_squares(self.design, self.y)

    def locations(self, w: Working, counted: Array) -> Array:
        if not (np.isfinite(counted).all() and counted.min() >= 0 and counted.any(axis=0).all()):
            raise ValueError("these are no weights of rows, or a component has none")
        if not self.lam or w.after is None:
            return np.array([self._line(v, least_squares(*self._centred(v))) for v in counted.T])
        factors = w.at("factors", np.tile(np.r_[0, np.ones(self.dimension)], (self.K, 1)))
        lines, w.lams = zip(*map(self._lasso, counted.T, w.after.locations, factors), strict=True)
        return np.array(lines)

    @classmethod
    def located(cls, steps: Sequence[Step], theory: Theory, finding: Finding) -> Finding:
        if not (steps[0].problem.lam and finding.quantity == "coefficients"):
            return finding
        if any(step.after and not step.after.locations.all() for step in steps):
            return replace(finding, code="lasso", message=f"{finding.message} {NO_LASSO}")
        return replace(finding, code="no-zeros", message=f"{finding.message} {NO_ZEROS}")

    @classmethod
    def further(cls, steps: Sequence[Step], theory: Theory, tier: str) -> tuple[list[Finding], ...]:
        penalised = [step for step in steps if step.problem.lam and step.after]
        if not penalised:
            return [], []
        finding = scaling(penalised, theory, tier)
        return ([], [finding]) if finding.code == "lambda-scale" else ([finding], [])

    def _centred(self, v: Array) -> tuple[Array, Array]:
        """X and y for rows of weight v, with the intercept taken out."""
        X = self.X - v @ self.X / v.sum()
        return np.sqrt(v)[:, None] * X, np.sqrt(v) * (self.y - v @ self.y / v.sum())

    def _line(self, v: Array, slopes: Array) -> Array:
        return np.r_[v @ (self.y - self.X @ slopes) / v.sum(), slopes]

    def _lasso(self, v: Array, line: Array, factors: Array) -> tuple[Array, float]:
        """The line that `_swept` makes of this one, and its λ. `factors` weight the penalty."""
        if factors[0]:
            return _swept(np.sqrt(v)[:, None] * self.design, np.sqrt(v) * self.y, line, factors)
        slopes, lam = _swept(*self._centred(v), line[1:], factors[1:])
        return self._line(v, slopes), lam

    @cached_property
    def _root(self) -> Any:
        return np.linalg.qr(self.design / np.sqrt(self.n), mode="r")


def _swept(A: Array, b: Array, beta: Array, factors: Array) -> tuple[Array, float]:
    """Each coefficient's best value given the others, at the λ that suits β best; and that λ.

    It is β itself exactly if β solves the lasso. For β = 0, λ is the least that would.
    """
    pull = A.T @ (b - A @ beta) / len(b)
    curvature = (A**2).mean(axis=0)
    best = pull @ beta / (factors @ abs(beta)) if beta.any() else (abs(pull) / factors).max()
    lam = max(float(best), 0.0)
    free = curvature * beta + pull
    return np.sign(free) * np.maximum(abs(free) - lam * factors, 0) / curvature, lam
