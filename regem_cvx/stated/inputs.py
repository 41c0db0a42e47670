"""Check what a user gives to a `ConvexModel`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import shaped
from regem_cvx.errors import ProblemTooLargeError
from regem_cvx.inputs import Array, Mask, as_floats, require_finite
from regem_cvx.stated.expressions import Point, dense, offending_term
from regem_cvx.stated.problem import StatedProblem

TYPED = 1e-5  # the violation allowed in numbers that were typed or rounded, as in `classic`


def as_log_joint(log_joint: Any) -> Any:
    import cvxpy as cp

    if not isinstance(log_joint, cp.Expression) or not log_joint.variables():
        raise ValueError("log_joint must be a CVXPY expression with at least one variable")
    if log_joint.ndim != 2 or log_joint.size == 0:
        raise ValueError(
            f"log_joint must have shape (n, K), for n rows and K classes, not {log_joint.shape}"
        )
    _require_small(log_joint)
    if not log_joint.is_concave():
        raise ValueError(
            f"log_joint is not concave: {offending_term(log_joint, 'concave')}. Other parameters "
            'may make it so: see "Natural parameters" in the manual, under "Your own model"'
        )
    _require_numbers("log_joint", log_joint, "; to rule out a class for a row, use possible=")
    return log_joint


def as_penalty(penalty: Any) -> Any:
    import cvxpy as cp

    if penalty is None:
        return None
    if not isinstance(penalty, cp.Expression) or penalty.size != 1:
        raise ValueError("penalty must be a scalar CVXPY expression, such as cp.norm1(beta)")
    if not penalty.is_convex():
        raise ValueError(f"penalty is not convex: {offending_term(penalty, 'convex')}")
    _require_numbers("penalty", penalty)
    return penalty


def as_possible(possible: ArrayLike | None, shape: tuple[int, int]) -> Mask:
    if possible is None:
        return np.ones(shape, bool)
    mask = as_floats("possible", possible)
    if mask.shape != shape or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"possible must hold booleans, in the shape of log_joint, {shape}")
    for i in np.flatnonzero(~mask.any(axis=1)):
        raise ValueError(f"row {i} has no possible class; correct possible[{i}], or remove the row")
    return mask == 1


def as_posterior(posterior: ArrayLike, possible: Mask, u: Array) -> Array:
    """Probabilities of the possible classes, which sum to 1 in each row that has weight."""
    r = as_floats("posterior", posterior)
    if r.shape != possible.shape:
        raise ValueError(f"posterior must have shape {possible.shape}, not {r.shape}")
    require_finite("posterior", r)
    allowed = np.where(possible, r, 0)
    wrong = (abs(allowed.sum(axis=1) - 1) > TYPED) | (abs(r.sum(axis=1) - 1) > TYPED)
    for i in np.flatnonzero((r < 0).any(axis=1) | (wrong & (u > 0))):
        raise ValueError(
            f"posterior[{i}] is {r[i]}, but must be probabilities of the possible classes that "
            "sum to 1"
        )
    return allowed


def as_point(parameters: Point, problem: StatedProblem, whole: bool = True) -> dict[str, Array]:
    """A finite array of the right shape for each variable, or only for some if not `whole`."""
    variables = problem.variables
    names = ", ".join(map(repr, variables))
    if not isinstance(parameters, Mapping):
        raise ValueError(f"parameters must be a dict, by the names of the variables: {names}")
    for name in (name for name in parameters if name not in variables):
        raise ValueError(f"no variable is named {name!r}; the variables are {names}")
    for name in (name for name in variables if whole and name not in parameters):
        raise ValueError(f"the parameters have no value for {name!r}; the variables are {names}")
    point = {}
    for name, value in parameters.items():
        point[name] = shaped(name, as_floats(name, dense(value)), variables[name].shape).copy()
        require_finite(name, np.atleast_1d(point[name]))
    return point


def as_feasible(parameters: Point, problem: StatedProblem) -> dict[str, Array]:
    point = as_point(parameters, problem)
    if (violation := problem.violation(point)) > TYPED:
        raise ValueError(
            f"the parameters must meet {problem.most_broken(point)}, and miss it by {violation:.2g}"
        )
    return point


def _require_small(log_joint: Any) -> None:
    data = sum(constant.value.size for constant in log_joint.constants())
    unknowns = sum(variable.size for variable in log_joint.variables())
    fewer_rows = "use fewer rows, or state each distinct row once and count it in sample_weight"
    for what, size, limit, advice in (
        ("entries", log_joint.size, 100_000, fewer_rows),
        ("numbers in its data", data, 2_000_000, "use fewer rows or columns"),
        ("unknowns", unknowns, 3_000, "use fewer columns or classes"),
    ):
        if size > limit:
            raise ProblemTooLargeError(
                f"log_joint has {size:,} {what}, and the limit is {limit:,}; {advice}"
            )


def _require_numbers(name: str, expression: Any, advice: str = "") -> None:
    for leaf in (*expression.parameters(), *expression.constants()):
        if leaf.value is None:
            raise ValueError(f"Parameter {leaf.name()!r} of {name} has no value")
        if not np.isfinite(abs(leaf.value).max()):
            raise ValueError(f"the data in {name} hold NaN or infinity{advice}")
