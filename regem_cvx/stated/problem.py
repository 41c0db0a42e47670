"""A convex problem that a user has stated in CVXPY, and the one careful way to solve it."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.oracle.backends import Backend
from regem_cvx.oracle.interrupts import TURN
from regem_cvx.stated.derivatives import Derivatives
from regem_cvx.stated.expressions import FEASIBLE as FEASIBLE
from regem_cvx.stated.expressions import Point, Values, dense, domains, offending_term, shown
from regem_cvx.stated.search import Optimum, Search
from regem_cvx.threads import serial_scipy

# To compile once for all values of the Parameters, CVXPY needs time and memory that grow as the
# square of their number: 1 GB for 3,000. Past this many, it is cheaper to compile each solve.
MAX_PARAMETERS = 1000
TOLERANCE = 1e-12  # asked of each back end


class StatedProblem:
    """Minimise `objective` subject to `constraints`.

    It is compiled once for each back end, up to `MAX_PARAMETERS`. As in CVXPY, set the `value` of
    any Parameters before a call. The values of the variables are neither read nor written: a point
    is a dict, by name.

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

        It is relative to the terms of that constraint, as `Values.violation` says.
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

    def solve(self, start: Point | None = None, *, precise: bool = False) -> Optimum:
        """The minimum.

        Parameters
        ----------
        start : a feasible point. It helps with raw units, and with a minimum on a boundary.
        precise : whether the point must be accurate, and not only its value.

        Raises
        ------
        UnboundedError, InfeasibleError
            If there is evidence of that.
        ConvergenceError
            If the back ends disagree, and nothing settles it.
        """
        with TURN, serial_scipy(), warnings.catch_warnings(action="ignore"):
            if "derivatives" in vars(self):
                self.derivatives.forget_parameters()
            search = Search(self, start)
            return search.minimiser() if precise else search.least_value()

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self.objective, self.conditions, self.variables)

    def answer(self, backend: Backend) -> tuple[str, dict[str, Array] | None]:
        """One back end's point, and what to say of it if it has none that is feasible."""
        from regem_cvx.oracle.formulation import QuietProblem, cp

        if backend.name not in self._compiled:
            goal = cp.Minimize(self.objective)
            self._compiled[backend.name] = QuietProblem(goal, self.constraints)
        problem = self._compiled[backend.name]
        afresh = sum(parameter.size for parameter in problem.parameters()) > MAX_PARAMETERS
        options = {"warm_start": False, "ignore_dpp": afresh}
        if crash := backend.solve(problem, TOLERANCE, backend.max_iter, **options):
            return crash, None
        outcome = problem.outcome
        if outcome.status not in cp.settings.SOLUTION_PRESENT:
            return outcome.status, None
        point = {
            name: np.array(dense(outcome.primal_vars[variable.id]), float).reshape(variable.shape)
            for name, variable in self.variables.items()
        }
        return "a point that is not feasible", point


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
