"""Any kind of solver, as one function to call on a problem."""

import copy
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import numpy as np

from regem_cvx.checks.calls import name_of, parameters, require_callable
from regem_cvx.checks.problem import Problem
from regem_cvx.checks.solver.battery import Penalty, possible_weights, usual_objective
from regem_cvx.checks.storage import as_matrix, stored
from regem_cvx.inputs import Array
from regem_cvx.objective import Objective
from regem_cvx.regularizers import GroupNorm, Regularizer
from regem_cvx.solution import Solver
from regem_cvx.solvers import as_solver, solve

ARGUMENTS = {
    "group": ["A", "b", "lam", "groups"],
    "multi-task": ["A", "B", "lam"],
    "completion": ["M", "lam"],
}
KEYWORDS = {
    "sample": ("sample_weight", "sample_weights"),
    "penalty": ("penalty_weight", "penalty_weights", "penalty_factor"),
}
PATHS = ("lams", "lambdas", "alphas")  # names of an argument that takes a whole path
STRENGTHS = ("alpha", "lam", "lambda_", "lmbda", "lmbd", "l1_penalty")  # an estimator's λ
LIMIT = re.compile(r"(max|n|num|nb)?_?(it(er(ation)?)?|step|epoch|sweep|loop)s?(_?max)?", re.I)
TOLERANCE = re.compile(r".*tol.*|eps(ilon)?(_abs|_rel)?", re.I)
EFFORTS, ENOUGH_ITERATIONS = 3, 10_000


@dataclass(frozen=True)
class Subject:
    """A solver, and what can be read from it.

    Attributes
    ----------
    objective, designs : those that it declares itself, if it is an estimator.
    keywords : for each kind of weight that it takes, the name of the argument.
    required : the kinds that it must always be given.
    settings : its optional arguments, or an estimator's parameters, with their values.
    """

    function: Callable[..., Any]
    label: str
    penalty: Penalty
    objective: Objective | None = None
    designs: tuple[str, ...] = ("C",)
    keywords: Mapping[str, str] = field(default_factory=dict)
    required: tuple[str, ...] = ()
    path: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)

    def efforts(self) -> list[dict[str, float]]:
        """Settings that let it go on, each with ten times the iterations of the one before."""
        numbers = {k: v for k, v in self.settings.items() if type(v) in (int, float) and v > 0}
        limits = {k: v for k, v in numbers.items() if LIMIT.fullmatch(k) and v >= 1}
        limits = {k: v for k, v in limits.items() if k.lower() != "step"}
        tolerances = {k: v for k, v in numbers.items() if TOLERANCE.fullmatch(k) and v < 1}
        return [
            {k: v * 10**level for k, v in limits.items()}
            | {k: min(v, max(v / 1000**level, 1e-14)) for k, v in tolerances.items()}
            for level in range(1, EFFORTS + 1 if limits or tolerances else 0)
            if level == 1
            or max(limits.values(), default=0) * 10 ** (level - 1) <= ENOUGH_ITERATIONS
        ]

    def arguments(self, problem: Problem, lam: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """What to call `function` with, by position and by keyword."""
        given = problem.translation
        if problem.is_completion:
            return {"M": stored(as_matrix(given), problem.design), "lam": lam}, {}
        norm, columns = given.regularizer, given.penalty_weight
        columns = np.ones(given.A.shape[1]) if columns is None else columns
        values = [stored(given.A, problem.design), given.b, lam]
        if self.penalty == "group":
            values.append(groups := cast(GroupNorm, norm).groups)
            columns = columns[np.unique(groups, return_index=True)[1]]
        rows = np.ones(len(given.b)) if given.sample_weight is None else given.sample_weight
        weights = {"sample": rows, "penalty": columns}
        keywords = {
            name: weights[kind]
            for kind, name in self.keywords.items()
            if kind in self.required or getattr(given, f"{kind}_weight") is not None
        }
        return dict(zip(_names(self.penalty), values, strict=True)), keywords


def as_subject(
    solver: Any, penalty: Penalty, objective: Objective | None, path: bool | None
) -> Subject:
    """Read a function, an estimator, or one of our own solvers."""
    if isinstance(solver, type) and hasattr(solver, "fit"):
        raise ValueError(f"solver must be an instance, such as {solver.__name__}(), not a class")
    if hasattr(solver, "fit") or isinstance(solver, str | Solver):
        if path:
            raise ValueError("path=True needs a function f(A, b, lams)")
        if hasattr(solver, "fit"):
            return _estimator(solver, penalty)
        ours = partial(_ours, as_solver(solver), penalty, objective)
        return Subject(ours, str(solver), penalty)
    as_solver(solver)
    own, names = parameters(solver), _names(penalty)
    keywords = {
        kind: name for kind in possible_weights(penalty) for name in KEYWORDS[kind] if name in own
    }
    require_callable("solver", solver, names, **dict.fromkeys(keywords.values()))
    required = [k for k, name in keywords.items() if own[name].default is inspect.Parameter.empty]
    if path is None:
        path = any(name in PATHS for name in list(own)[: len(names)])
    later = list(own)[len(names) :]
    optional = (p for p in own.values() if p.kind is p.KEYWORD_ONLY or p.name in later)
    settings = {p.name: p.default for p in optional if p.kind is not p.POSITIONAL_ONLY}
    return Subject(
        solver, name_of(solver), penalty, None, ("C",), keywords, tuple(required), path, settings
    )


def _names(penalty: Penalty) -> list[str]:
    return ARGUMENTS.get(penalty if isinstance(penalty, str) else "", ["A", "b", "lam"])


def _ours(solver: Solver, penalty: Penalty, objective: Objective | None, *given: Any) -> Array:
    norm = penalty if isinstance(penalty, Regularizer) else None
    objective = objective or usual_objective(penalty)
    if penalty == "completion":
        problem = objective.translate_completion(*given)
    else:
        A, b, lam, *groups = given
        problem = objective.translate(A, b, lam, GroupNorm(*groups) if groups else norm)
    return problem.from_step(solve(problem.step, solver).beta)


def _estimator(estimator: Any, penalty: Penalty) -> Subject:
    """One in the style of scikit-learn, whose parameters say what it minimises."""
    name = type(estimator).__name__
    settings = estimator.get_params() if hasattr(estimator, "get_params") else vars(estimator)
    strength = next((key for key in STRENGTHS if key in settings), None)
    if strength is None:
        raise ValueError(
            f"{name} has no parameter named {', '.join(STRENGTHS)} to set lam by; "
            "wrap it in a function f(A, b, lam) that returns it fitted"
        )
    share = 1.0 if settings.get("penalty") == "l1" else settings.get("l1_ratio", 1.0)
    if not share:
        raise ValueError(f"{name} has l1_ratio=0, which leaves no norm to check")
    if settings.get("weights") is not None:
        raise ValueError(f"{name} has weights for one size of problem; pass weights=None")
    if penalty == "l1":
        penalty = "multi-task" if "MultiTask" in name else "group" if "groups" in settings else "l1"
    if penalty == "completion":
        raise ValueError("for completion, wrap the estimator in a function f(M, lam)")
    objective = Objective(
        intercept=bool(settings.get("fit_intercept")),
        ridge=(1 - share) / share,
        nonnegative=bool(settings.get("positive")),
    )
    takes = {
        "sample": "sample_weight" in parameters(estimator.fit),
        "penalty": "weights" in settings and "Weighted" in name,
    }
    keywords = {kind: f"{kind}_weight" for kind in possible_weights(penalty) if takes[kind]}
    designs = ("C", "F", "csr", "csc")[: 4 if _takes_sparse(estimator) else 2]
    fit = partial(_fit, estimator, strength, share)
    return Subject(fit, name, penalty, objective, designs, keywords, settings=settings)


def _takes_sparse(estimator: Any) -> bool:
    try:
        return bool(estimator.__sklearn_tags__().input_tags.sparse)
    except AttributeError:
        return False


def _fit(
    estimator: Any,
    strength: str,
    share: float,
    A: Any,
    b: Array,
    lam: float,
    *groups: Any,
    **settings: Any,
) -> Any:
    fresh = copy.deepcopy(estimator)
    weights = {k: settings.pop(k) for k in ("sample_weight",) if k in settings}
    settings[strength] = lam / share
    if getattr(fresh, "warm_start", False) and hasattr(fresh, "coef_"):
        del fresh.coef_  # of another problem
    for labels in groups:
        settings["groups"] = [np.flatnonzero(labels == g).tolist() for g in np.unique(labels)]
    if "penalty_weight" in settings:
        settings["weights"] = settings.pop("penalty_weight")
    for key, value in settings.items():
        setattr(fresh, key, value)
    fresh.fit(A, b, **weights)
    return fresh
