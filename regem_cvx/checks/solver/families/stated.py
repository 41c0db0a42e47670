"""An objective that a user states in CVXPY: f(beta, A, b, lam) returns what is minimised."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from regem_cvx import objectives
from regem_cvx.checks.calls import name_of, parameters, place, require_callable
from regem_cvx.checks.solver import mixed
from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.solver.families.base import Family
from regem_cvx.checks.solver.families.group import usual_groups
from regem_cvx.checks.solver.own_data import named
from regem_cvx.checks.solver.problem import SolverProblem
from regem_cvx.checks.solver.stated_problem import StatedData, UnprovedProblem
from regem_cvx.checks.traits import Trait
from regem_cvx.designs import is_sparse
from regem_cvx.inputs import Array, as_response, as_rows, require_data
from regem_cvx.stated import StatedProblem

MAX_ENTRIES = 100_000  # of a user's own A, past which the back ends need minutes
# How each kind of response is drawn about a signal of size 1, and which values it may have.
RESPONSES: dict[str, tuple[Callable[[Any, Array], Array], Callable[[Array], Any]]] = {
    "real": (lambda rng, s: s + 0.4 * rng.standard_t(3, len(s)), np.isfinite),
    "signs": (lambda rng, s: np.sign(2 * s + rng.logistic(size=len(s))), lambda b: abs(b) == 1),
    "binary": (lambda rng, s: 2 * s + rng.logistic(size=len(s)) > 0, lambda b: np.isin(b, (0, 1))),
    "counts": (lambda rng, s: rng.poisson(np.exp(0.6 * s + 0.3)), lambda b: b >= 0),
}


class Stated(Family):
    usual = None
    remarks = (
        "The reference is the best point of CVXPY back ends that agree. That is evidence, and no "
        "proof.",
    )

    def __init__(self, function: Any, response: str | None, label: str = "") -> None:
        """With a `label`, the function was read from an estimator, and not passed by the user."""
        inner = _innermost(function)
        self.function = function
        self.name = label or name_of(inner)
        self.passed = not label
        self.response = objectives.RESPONSES.get(inner, "real") if response is None else response
        if not isinstance(self.response, str) or self.response not in RESPONSES:
            raise ValueError(f"response must be one of {', '.join(RESPONSES)}, not {response!r}")
        fixed = function.keywords if isinstance(function, partial) else ()
        self.takes = {
            name
            for name in ("groups", "intercept", "sample_weight")
            if name in parameters(function) and name not in fixed
        }
        penalised = _accepts_lam(function, self.takes)
        self.arguments = ("A", "b", "lam") if penalised else ("A", "b")
        require_callable(
            "objective", function, ["beta", *self.arguments], **dict.fromkeys(self.takes)
        )
        if "groups" in self.takes:
            self.arguments += ("groups",)
        self.weights = ("sample",) if "sample_weight" in self.takes else ()

    @property
    def title(self) -> str:
        return "your objective" if self.name == "objective" else f"objective {self.name}"

    @property
    def code(self) -> list[str]:
        if not self.passed:
            return []
        name = "objective"
        if getattr(objectives, self.name, None) is self.function:
            name = f"rg.objectives.{self.name}"
        elif inspect.isfunction(self.function) and self.function.__code__.co_name == self.name:
            name = self.name
        return [f"objective={name}", f"response={self.response!r}"]

    @cached_property
    def is_summed(self) -> bool:
        """Whether the loss at β = 0 doubles when every row is repeated."""
        row = self.finished(next(self.rows(self.draws(0))), self.draws(0))
        twice = replace(row, data=tuple(np.concatenate([part, part]) for part in row.data))
        return bool(StatedData(self, twice).at_zero / StatedData(self, row).at_zero > 1.5)

    def state(self, row: Row, lam: float) -> StatedProblem:
        """The user's problem on these data, in the variables beta and perhaps intercept."""
        import cvxpy as cp

        A, b = (part.copy() for part in row.data)
        beta = cp.Variable(A.shape[1], "beta")
        given = [beta, A, b, lam] if "lam" in self.arguments else [beta, A, b]
        others = {
            "groups": row.groups,
            "intercept": cp.Variable(name="intercept"),
            "sample_weight": np.ones(len(b)) if row.sample_weight is None else row.sample_weight,
        }
        try:
            stated = self.function(*given, **{name: others[name] for name in self.takes})
        except Exception as error:
            raise ValueError(
                f"the objective raised {type(error).__name__}: {error}{place(error)}, for A of "
                f"shape {A.shape}. If it is written for one size only, pass data=(A, b)"
            ) from None
        expression, constraints = stated if isinstance(stated, tuple) else (stated, ())
        if isinstance(expression, cp.Minimize):
            expression = expression.expr
        if isinstance(constraints, cp.Constraint):
            constraints = [constraints]
        problem = StatedProblem(expression, constraints)
        if "beta" not in problem.variables:
            raise ValueError("the objective does not depend on beta, its first argument")
        return problem

    def rows(self, draw: Draws) -> Iterator[Row]:
        tall = draw(120, 3, 4)
        yield Row("tall", "more rows than unknowns", tall, 0.1)
        yield Row("tall-new-data", "other data of the same shape", draw(120, 3, 4, again=1), 0.2)
        yield Row("many-rows", "300 rows", draw(300, 2, 4), 0.05)
        yield Row("correlated", "correlation 0.7 between neighbours", draw(150, 2, 5, 0.7), 0.1)
        A, b = draw(100, 3, 3)
        yield Row("large-columns", "A times 3", (3 * A, b), 0.1)
        yield Row("small-columns", "A times 0.3", (0.3 * A, b), 0.1)
        for name, about, column in (
            ("zero-column", "a column of zeros", 0.0),
            ("duplicate-columns", "two equal columns", A[:, 0]),
        ):
            yield Row(name, about, (np.c_[A, np.broadcast_to(column, len(A))], b), 0.1, edge=True)
        if "lam" in self.arguments:
            yield Row("tall-new-lam", "the same data with another lam", tall, 0.4)
            yield Row("small-lam", "a hundredth of the largest useful lam", tall, 0.01)
            yield Row("wide", "fewer rows than unknowns", draw(30, 6, 7), 0.25)
            yield Row("large-lam", "a lam past the largest useful one", tall, 4.0, edge=True)

    def traits(self) -> Sequence[Trait]:
        return mixed.TIED, mixed.REPEATED, mixed.INTEGERS

    def finished(self, row: Row, draw: Draws) -> Row:
        A, signal = row.data
        rng = draw.stream("response", A.shape)
        b = np.asarray(RESPONSES[self.response][0](rng, signal / signal.std()), float)
        return replace(row, data=(A, b), groups=usual_groups(A.shape[1]))

    def pose(self, objective: None, row: Row) -> SolverProblem:
        return UnprovedProblem(StatedData(self, row), row)

    def on_data(self, objective: None, row: Row, lams: set[float]) -> list[SolverProblem]:
        A, b = row.data
        if np.prod(np.shape(A)) > MAX_ENTRIES:
            raise ValueError(
                f"with a stated objective, A may have {MAX_ENTRIES:,} entries, and this has "
                f"{np.prod(np.shape(A)):,}; check on some of its rows and columns"
            )
        A = as_rows("A", A.toarray() if is_sparse(A) else A)
        require_data("A", A)
        b = as_response("b", b, len(A))
        if not (allowed := RESPONSES[self.response][1](b)).all():
            raise ValueError(f"b holds {b[~allowed][0]:g}, but response is {self.response!r}")
        if "groups" in self.takes and np.shape(row.groups) != A.shape[1:]:
            raise ValueError("this objective needs groups= with data=: a label for each column")
        row = replace(row, data=(A, b), groups=np.asarray(row.groups))
        data = StatedData(self, row)
        lams = lams | {float(f"{lam:.3g}") for lam in data.top_lam * np.geomspace(0.8, 0.003, 7)}
        return [UnprovedProblem(data, named(row, lam), lam) for lam in sorted(lams, reverse=True)]

    def values(self, problem: SolverProblem) -> dict[str, Any]:
        return super().values(problem) | {"groups": problem.data.groups}


def _innermost(function: Any) -> Any:
    """What is left when every partial and decorator is taken off."""
    function = inspect.unwrap(function)
    return _innermost(function.func) if isinstance(function, partial) else function


def _accepts_lam(function: Any, others: set[str]) -> bool:
    """Whether it has a fourth argument by position."""
    found = [p for p in parameters(function).values() if p.name not in others]
    by_position = [p for p in found if p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD)]
    return len(by_position) != 3
