"""Any kind of solver, as one function to call on a problem."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from regem_cvx.checks.calls import name_of, parameters, require_callable
from regem_cvx.checks.solver.draws import Row
from regem_cvx.checks.solver.families import Family
from regem_cvx.checks.solver.problem import SolverProblem
from regem_cvx.inputs import Array
from regem_cvx.objective import Objective
from regem_cvx.solution import Solver
from regem_cvx.solvers import as_solver, solve

KEYWORDS = {
    "sample": ("sample_weight", "sample_weights"),
    "penalty": ("penalty_weight", "penalty_weights", "penalty_factor"),
}
PATHS = ("lams", "lambdas", "alphas")  # names of an argument that takes a whole path


@dataclass(frozen=True)
class Subject:
    """A solver, and what can be read from it.

    Attributes
    ----------
    objective, designs : those that it declares itself, if it is an estimator.
    keywords : for each kind of weight that it takes, the name of the argument.
    required : the kinds that it must always be given.
    options : its optional arguments, or an estimator's parameters, with their values.
    """

    function: Callable[..., Any]
    label: str
    family: Family
    objective: Objective | None = None
    designs: tuple[str, ...] = ("C",)
    keywords: Mapping[str, str] = field(default_factory=dict)
    required: tuple[str, ...] = ()
    path: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)

    def arguments(self, problem: SolverProblem, lam: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """What to call `function` with, by position and by keyword."""
        values = self.family.values(problem) | {"lam": lam}
        keywords = {}
        for kind, name in self.keywords.items():
            if values[kind] is not None:
                keywords[name] = values[kind]
            elif kind in self.required:
                keywords[name] = self.family.even_weights(problem)[kind]
        return {name: values[name] for name in self.family.arguments}, keywords


def of_function(solver: Any, family: Family, path: bool | None) -> Subject:
    """A function, whose signature says what else it takes."""
    as_solver(solver)  # which refuses what is no solver at all
    own = parameters(solver)
    names = list(family.arguments)
    keywords = {kind: name for kind in family.weights for name in KEYWORDS[kind] if name in own}
    require_callable("solver", solver, names, **dict.fromkeys(keywords.values()))
    required = [k for k, name in keywords.items() if own[name].default is inspect.Parameter.empty]
    if path is None:
        path = any(name in PATHS for name in list(own)[: len(names)])
    if path and "lam" not in names:
        raise ValueError(f"with {family.title} there is no path")
    later = list(own)[len(names) :]
    optional = (p for p in own.values() if p.kind is p.KEYWORD_ONLY or p.name in later)
    options = {p.name: p.default for p in optional if p.kind is not p.POSITIONAL_ONLY}
    label = name_of(solver)
    return Subject(solver, label, family, None, ("C",), keywords, tuple(required), path, options)


def of_ours(solver: str | Solver, family: Family, objective: Objective | None) -> Subject:
    """The oracle or the prox solver, for this objective."""
    objective = objective or family.usual
    if objective is None:
        raise ValueError(f"{solver} solves least squares, and no objective that is stated in CVXPY")
    return Subject(partial(_ours, as_solver(solver), family, objective), str(solver), family)


def _ours(solver: Solver, family: Family, objective: Objective, *values: Any) -> Array:
    given = dict(zip(family.arguments, values, strict=True))
    row = Row("", "", values[: len(family.arrays)], 0.0, groups=given.get("groups"))
    problem = family.translate(objective, row, given.get("lam", 0.0))
    return problem.from_step(solve(problem.step, solver).beta)
