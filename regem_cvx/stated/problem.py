"""The one careful way to solve a convex problem that a user has stated.

No back end is enough alone, and their statuses mislead. So several are asked, and each one's point
is judged by the user's own objective and constraints.
"""

import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from regem_cvx.display import Table, Tabular
from regem_cvx.errors import ConvergenceError
from regem_cvx.inputs import Array
from regem_cvx.oracle.backends import BACKENDS, Backend
from regem_cvx.oracle.interrupts import TURN
from regem_cvx.stated.expressions import Point, Values, dense, domains, offending_term, shown

ORDER = ("CLARABEL", "ECOS", "SCS")
TOLERANCE = 1e-12  # asked of each back end
AGREEMENT = 1e-9  # between two values, relatively
FEASIBLE = 1e-9  # the violation that still counts as none


class UnboundedError(ValueError):
    """The objective falls without end."""


class InfeasibleError(ValueError):
    """No point meets the constraints."""


@dataclass(frozen=True, eq=False)
class Optimum(Tabular):
    """The best feasible point that was found, and the evidence for it, which is no proof.

    Attributes
    ----------
    point : the value of each variable, by its name.
    value : the objective there.
    disagreement : how far apart the values of the two best back ends are, relatively.
    backends : what each back end that was asked came to.
    """

    point: dict[str, Array]
    value: float
    disagreement: float
    backends: dict[str, str]

    def _table(self) -> Table:
        rows = [
            ("objective", f"{self.value:.15g}"),
            *self.backends.items(),
            ("the best two differ by", f"{self.disagreement:.1e}"),
        ]
        return Table(
            "Solution of a stated problem: checked, not proved", ("quantity", "value"), rows
        )


class StatedProblem:
    """Minimise `objective` subject to `constraints`.

    It is compiled once for each back end. As in CVXPY, set the `value` of any Parameters before a
    call. The values of the variables are neither read nor written: a point is a dict, by name.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x, lam = cp.Variable(name="x"), cp.Parameter(nonneg=True, value=1)
    >>> problem = StatedProblem((x - 3) ** 2 / 2 + lam * cp.abs(x), [x <= 5])
    >>> round(problem.solve().value, 9), problem.value({"x": 0}), problem.violation({"x": 10})
    (2.5, 4.5, 0.5)
    """

    def __init__(self, objective: Any, constraints: Iterable[Any] = ()) -> None:
        self.objective = objective
        self.constraints = list(constraints)
        _require_convex(self.objective, self.constraints)
        self.variables = _by_name([objective, *self.constraints])
        self.conditions = [*self.constraints, *domains([objective, *self.constraints])]
        self._compiled: dict[str, Any] = {}

    def value(self, point: Point) -> float:
        """The objective at `point`, whether or not that is feasible. It may be infinite."""
        return Values(point).of(self.objective).item()

    def violation(self, point: Point) -> float:
        """The most by which `point` breaks a constraint, or leaves the domain of a function.

        It is relative to the sides of that constraint, where they are larger than 1.
        """
        return max(map(Values(point).violation, self.conditions), default=0.0)

    def most_broken(self, point: Point) -> str:
        """The constraint that `violation` speaks of."""
        return shown(max(self.conditions, key=Values(point).violation))

    def holding(self, held: Point) -> "StatedProblem":
        """The problem in the other variables, less the constraints that those take no part in."""
        import cvxpy as cp

        constants = {id(self.variables[name]): cp.Constant(held[name]) for name in held}
        constraints = [constraint.tree_copy(constants) for constraint in self.constraints]
        objective = self.objective.tree_copy(constants)
        return StatedProblem(objective, [c for c in constraints if c.variables()])

    def solve(self, start: Point | None = None) -> Optimum:
        """The minimum. A feasible `start` in the right units helps, and is never needed.

        Raises
        ------
        UnboundedError, InfeasibleError
            If the back ends agree on that.
        ConvergenceError
            If they disagree, and nothing settles it.
        """
        zero = {name: np.zeros(variable.shape) for name, variable in self.variables.items()}
        floor = min(1.0, abs(self.value(start or zero))) or 1.0
        record: dict[str, str] = {}
        found: list[tuple[float, dict[str, Array]]] = []
        for backend in (BACKENDS[name] for name in ORDER if BACKENDS[name].installed):
            record[backend.name], point = self._ask(backend)
            if point is None or not (point := self._feasible(point, start)):
                continue
            record[backend.name] = f"{self.value(point):.15g}"
            found = sorted([*found, (self.value(point), point)], key=lambda pair: pair[0])
            if len(found) > 1:
                (least, best), (second, _) = found[:2]
                disagreement = (second - least) / max(abs(least), floor)
                if disagreement <= AGREEMENT:
                    return Optimum(best, least, disagreement, record)
        raise _failure(record, feasible=bool(found))

    def _ask(self, backend: Backend) -> tuple[str, dict[str, Array] | None]:
        """One back end's status, and its point if it has one."""
        from regem_cvx.oracle.formulation import QuietProblem, cp

        with TURN, warnings.catch_warnings(action="ignore"):
            if backend.name not in self._compiled:
                goal = cp.Minimize(self.objective)
                self._compiled[backend.name] = QuietProblem(goal, self.constraints)
            problem = self._compiled[backend.name]
            if crash := backend.solve(problem, TOLERANCE, backend.max_iter, warm_start=False):
                return crash, None
            outcome = problem.outcome
        if outcome.status not in cp.settings.SOLUTION_PRESENT:
            return outcome.status, None
        point = {
            name: np.array(dense(outcome.primal_vars[variable.id]), float).reshape(variable.shape)
            for name, variable in self.variables.items()
        }
        return f"{outcome.status}, at a point that is not feasible", point

    def _feasible(self, point: dict[str, Array], start: Point | None) -> dict[str, Array] | None:
        """`point`, moved a little towards `start` if it lies just outside, as with log(−1e-13)."""
        for share in (0, 1e-14, 1e-12, 1e-10, 1e-8) if start else (0,):
            towards = start or point
            moved = {k: np.asarray(x + share * (towards[k] - x)) for k, x in point.items()}
            finite = all(np.isfinite(x).all() for x in moved.values())
            if finite and np.isfinite(self.value(moved)) and self.violation(moved) <= FEASIBLE:
                return moved
        return None


def _failure(record: dict[str, str], feasible: bool) -> Exception:
    """Two back ends must say that there is no minimum, and no point may speak against them."""
    votes = Counter(status.removesuffix("_inaccurate") for status in record.values())
    said = "; ".join(f"{name}: {status}" for name, status in record.items())
    if votes["unbounded"] > 1:
        return UnboundedError(f"the objective has no minimum ({said})")
    if votes["infeasible"] > 1 and not feasible:
        return InfeasibleError(f"no point meets the constraints ({said})")
    return ConvergenceError(
        f"no two back ends agree on the minimum ({said}). If the data are far from 1 in size, "
        "centre and rescale them"
    )


def _require_convex(objective: Any, constraints: list[Any]) -> None:
    import cvxpy as cp

    if not isinstance(objective, cp.Expression) or objective.size != 1:
        raise ValueError(f"the objective must be a scalar CVXPY expression, not {objective!r}")
    if not objective.is_convex():
        raise ValueError(f"the objective is not convex: {offending_term(objective, 'convex')}")
    for i, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            raise ValueError(f"constraints[{i}] must be a CVXPY constraint, not {constraint!r}")
        if not constraint.is_dcp():
            raise ValueError(
                f"constraints[{i}] is not convex by CVXPY's rules: {shown(constraint)}"
            )


def _by_name(parts: list[Any]) -> dict[str, Any]:
    """The variables, which must be real and have names of their own."""
    variables: dict[str, Any] = {}
    for variable in (variable for part in parts for variable in part.variables()):
        name = variable.name()
        if variables.setdefault(name, variable) is not variable:
            raise ValueError(f"two variables are named {name!r}; give each a name of its own")
        if variable.is_complex() or any(variable.attributes[k] for k in ("boolean", "integer")):
            raise ValueError(f"variable {name!r} must be real and continuous")
    return variables
