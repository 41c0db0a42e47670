"""A problem whose objective is stated in CVXPY, and an answer that misses it.

A feasible point with a lower value shows a miss. A pass rests on back ends that agree.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from regem_cvx.checks.calls import Answer
from regem_cvx.checks.findings import Facts, Finding
from regem_cvx.checks.naming import ROUGH, SHARP, Slip, Theory
from regem_cvx.checks.solver import lam_slips, slips
from regem_cvx.checks.solver.draws import Row
from regem_cvx.checks.solver.problem import PRECISE, SolverMiss, SolverProblem
from regem_cvx.checks.tiers import Height, Tier
from regem_cvx.errors import ConvergenceError
from regem_cvx.inputs import Array
from regem_cvx.stated import InfeasibleError, Optimum, StatedProblem, UnboundedError
from regem_cvx.stated.problem import FEASIBLE

if TYPE_CHECKING:
    from regem_cvx.checks.solver.families.stated import Stated

UNSOLVED = UnboundedError, InfeasibleError, ConvergenceError
STRIDE = 3.0  # between the values of λ that are tried in search of the useful ones
MAX_STRIDES = 40


class StatedData:
    """One data set under the user's objective, solved once for each λ."""

    def __init__(self, family: "Stated", row: Row) -> None:
        self.family = family
        self.row = row
        self._problems: dict[float, StatedProblem] = {}
        self._optima: dict[float, Optimum] = {}

    def problem(self, lam: float) -> StatedProblem:
        if lam not in self._problems:
            self._problems[lam] = self.family.state(self.row, lam)
        return self._problems[lam]

    def optimum(self, lam: float) -> Optimum:
        if lam not in self._optima:
            self._optima[lam] = self.problem(lam).solve()
        return self._optima[lam]

    @cached_property
    def at_zero(self) -> float:
        problem = self.problem(1.0)
        return problem.value({name: np.zeros(x.shape) for name, x in problem.variables.items()})

    @cached_property
    def top_lam(self) -> float:
        """λ_max has no formula here. But for a norm, the optimum changes most just below it."""
        if "lam" not in self.family.arguments:
            return 0.0

        def change(k: int) -> float:
            low, high = (self.optimum(STRIDE**power).value for power in (k, k + 1))
            return abs(high - low) if abs(high - low) > 1e-7 * abs(high) else 0.0

        k = -2
        for _ in range(MAX_STRIDES):
            if change(k - 1) >= change(k):
                k -= 1
            elif change(k + 1) > change(k):
                k += 1
            else:
                return STRIDE ** (k + 1)
        raise ValueError("the optimum of the objective does not depend on lam, or never levels off")

    @cached_property
    def scale(self) -> float:
        """What there is to gain from β = 0, which no constant in the objective changes."""
        least = self.optimum(self.top_lam / STRIDE**2).value
        gain = abs(self.at_zero - least)
        return gain if 1e-7 * abs(least) < gain < math.inf else abs(least) or 1.0


class UnprovedProblem(SolverProblem):
    """λ is found when it is first needed, at the row's fraction of the largest useful one."""

    def __init__(self, stated: StatedData, row: Row, lam: float | None = None) -> None:
        self.stated = stated
        self.row = row
        self._lam = lam
        for name in ("name", "about", "edge", "design", "form", "traits"):
            setattr(self, name, getattr(row, name))

    @cached_property
    def lam(self) -> float:
        return self.row.fraction * self.top_lam if self._lam is None else self._lam

    @cached_property
    def defect(self) -> str:
        try:
            self.stated.optimum(self.lam)
            self.stated.scale  # noqa: B018 - which may be what cannot be found
        except UNSOLVED as error:
            return f"it has no reference: {error}"
        return ""

    @property
    def data(self) -> Any:
        A, b = self.row.data
        weights = {"sample_weight": self.row.sample_weight, "penalty_weight": None}
        groups = self.row.groups
        return SimpleNamespace(A=A, b=b, lam=self.lam, shape=A.shape[1:], groups=groups, **weights)

    @property
    def entries(self) -> int:
        return self.row.data[0].size

    @property
    def has_intercept(self) -> bool:
        return "intercept" in self.stated.family.takes

    @property
    def top_lam(self) -> float:
        return self.stated.top_lam

    @property
    def reference(self) -> Array:
        return self.stated.optimum(self.lam).point["beta"]

    def at(self, lam: float) -> Self:
        return type(self)(self.stated, self.row, lam)

    def point(self, beta: Array, intercept: Array | None) -> dict[str, Array]:
        """The answer, with the best values of any variables that it leaves out."""
        problem = self.stated.problem(self.lam)
        given = {"beta": beta}
        if intercept is not None and "intercept" in problem.variables:
            given["intercept"] = intercept
        if given.keys() == problem.variables.keys():
            return given
        try:
            return problem.holding(given).solve().point | given
        except UNSOLVED:
            return self.stated.optimum(self.lam).point | given

    def objective(self, beta: Array, intercept: Array | None = None) -> float:
        value = self.stated.problem(self.lam).value(self.point(beta, intercept))
        return value if math.isfinite(value) else math.inf

    def height(self, beta: Array, intercept: Array | None = None, enough: Tier = PRECISE) -> Height:
        """A broken constraint counts as much as an excess of that size."""
        problem = self.stated.problem(self.lam)
        best = self.stated.optimum(self.lam)
        scale = self.stated.scale
        point = self.point(beta, intercept)
        value = problem.value(point)
        above = max(value - best.value, 0.0) if math.isfinite(value) else scale
        above = max(above, scale * min(problem.violation(point), 1.0))
        doubt = FEASIBLE * abs(best.value) if problem.constraints else 0.0
        upper = above + best.disagreement * abs(best.value)
        return Height(max(above - doubt, 0.0), upper, scale, max(abs(best.value), SHARP * scale))

    def miss(self, answer: Answer) -> "StatedMiss":
        assert answer.beta is not None
        return StatedMiss(self, answer.beta, answer.intercept)


@dataclass(frozen=True, eq=False)
class StatedMiss(SolverMiss):
    """A theory is measured by the root of the height that it leaves, which is like an error."""

    problem: UnprovedProblem
    beta: Array
    intercept: Array | None
    precision = SHARP

    @property
    def telling(self) -> bool:  # type: ignore[override]
        return bool(np.ptp(self.beta) > 0)

    @property
    def given(self) -> Any:
        return self.problem.data

    @property
    def best(self) -> Array:
        return self.problem.reference

    def slips(self) -> Sequence[Slip]:
        on_lam = [*lam_slips.factors(), lam_slips.UNUSED] if self.problem.lam else []
        return [slips.OUTPUT_SCALE, *on_lam]

    def together(self, theory: Theory, added: Sequence[Slip]) -> bool:
        return len(theory) + len(added) == 1

    def altered(self, lam: float) -> Array:
        """Beside the miss, and beside all that there is to gain, since a miss can be huge."""
        miss = min(self._height_at(self.problem.lam), self.problem.stated.scale)
        return np.array([math.sqrt(self._height_at(lam) / miss)])

    def offsets(self, theory: Theory) -> Array:
        """Every slip here gives the offsets itself, so only one can count."""
        for slip, amount in theory.items():
            (change,) = slip.changes.values()
            return change(self, amount).ravel()
        return np.ones(1)

    def fitted(self, theory: Theory, free: Sequence[Slip]) -> Theory:
        return theory  # each guess is the best amount already

    @cached_property
    def factor(self) -> float:
        """The factor on λ at which the answer is least high."""
        from scipy.optimize import minimize_scalar

        def height(log_factor: float) -> float:
            return self._height_at(self.problem.lam * math.exp(log_factor))

        options = {"xatol": 1e-5, "maxiter": 30}
        return math.exp(minimize_scalar(height, bounds=(-8, 8), options=options).x)

    def other_lam(self) -> float | None:
        if not (self.problem.lam and self.telling):
            return None
        lam = self.factor * self.problem.lam
        return lam if self.altered(lam)[0] <= 3 * SHARP else None

    def facts(self) -> Facts:
        stated = self.problem.stated
        problem = stated.problem(self.problem.lam)
        point = self.problem.point(self.beta, self.intercept)
        used, right = (np.sum(abs(x) > 1e-7 * abs(self.best).max()) for x in (self.beta, self.best))
        j = abs(self.beta - self.best).argmax()
        facts: dict[str, float | str] = {
            "objective": problem.value(point),
            "at a feasible point of ours": stated.optimum(self.problem.lam).value,
            "at beta = 0": stated.at_zero,
            "non-zeros": f"{used}, and at ours {right}",
            f"furthest entry, beta[{j}],": f"{self.beta[j]:.5g}, and at ours {self.best[j]:.5g}",
        }
        if (violation := problem.violation(point)) > FEASIBLE:
            facts["breaks"] = f"{problem.most_broken(point)} by {violation:.2g}"
        return facts

    def shown(self) -> Finding | None:
        problem = self.problem.stated.problem(self.problem.lam)
        point = self.problem.point(self.beta, self.intercept)
        if self.intercept is not None and self.intercept.any() and not self.problem.has_intercept:
            return Finding(
                "intercept",
                "It fits an intercept, and the objective has none. If that is meant, give the "
                "objective an argument named intercept.",
            )
        if problem.violation(point) > ROUGH:
            message = f"Its answer breaks the constraint {problem.most_broken(point)}."
            return Finding("infeasible", message)
        return None

    def _height_at(self, lam: float) -> float:
        if lam not in self._heights:
            other = self.problem.at(lam)
            height = math.inf if other.defect else other.height(self.beta, self.intercept).lower
            self._heights[lam] = min(height, 1e100)
        return self._heights[lam]

    @cached_property
    def _heights(self) -> dict[float, float]:
        return {}
