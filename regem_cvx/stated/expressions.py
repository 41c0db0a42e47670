"""Read a user's CVXPY expressions, and never touch the values of their variables."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from regem_cvx.inputs import Array

Point = Mapping[str, Any]  # a value for each variable, by its name

FEASIBLE = 1e-9  # the violation that still counts as none
HUGE = 1e300  # stands for infinity inside an expression, so that 0·log 0 is 0
FAINT = 1e-200  # a smaller weight should be 0, since it makes a finite number of HUGE
INFINITE = 1e80  # and a larger value than this has come from HUGE


class Values:
    """The value of any expression at one point.

    Outside its domain a convex function is +∞ and a concave one −∞, and 0 times either is 0.
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        self.known: dict[int, tuple[Any, Any]] = {}  # holds each node, so that its id stays its own

    def of(self, expression: Any) -> Array:
        value = dense(self.inner(expression))
        return np.where(abs(value) > INFINITE, np.copysign(np.inf, value), value)

    def magnitude(self, expression: Any) -> Array:
        """A sum with each term taken as positive, which gives the scale of its rounding."""
        return sum((abs(self.of(term)) for term in terms(expression)), np.zeros(expression.shape))

    def inner(self, node: Any) -> Any:
        """As `of`, with `HUGE` for infinity. A sparse constant stays sparse."""
        if id(node) not in self.known:
            with np.errstate(all="ignore"):
                self.known[id(node)] = node, self._computed(node)
        return self.known[id(node)][1]

    def _computed(self, node: Any) -> Any:
        import cvxpy as cp

        if isinstance(node, cp.Variable):
            return np.asarray(self.point[node.name()], dtype=float)
        value = node.numeric([self.inner(arg) for arg in node.args]) if node.args else node.value
        if sparse.issparse(value):
            return value
        value = np.asarray(value, dtype=float).reshape(node.shape)
        if np.isfinite(value).all():
            return value
        outside = HUGE if node.is_convex() else -HUGE
        return np.nan_to_num(value, nan=outside, posinf=HUGE, neginf=-HUGE)

    def violation(self, constraint: Any, floor: float = 1.0) -> float:
        """By how much `constraint` is broken, over the size of its largest term.

        That size counts as at least `floor`, unless a constant other than 0 gives the units.
        """
        import cvxpy as cp

        sides = [cp.Constant(dense(self.inner(side))) for side in constraint.args]
        with np.errstate(all="ignore"):
            excess = float(np.max(constraint.copy(sides).violation()))
        parts = [term for side in constraint.args for term in terms(side)]
        sizes = [float(abs(self.inner(term)).max()) for term in parts]
        if any(size for size, term in zip(sizes, parts, strict=True) if term.is_constant()):
            floor = 0
        return excess / (max(floor, *sizes) or 1)


def terms(expression: Any) -> list[Any]:
    """What `expression` adds or subtracts."""
    if type(expression).__name__ in ("AddExpression", "NegExpression"):
        return [term for arg in expression.args for term in terms(arg)]
    return [expression]


def dense(value: Any) -> Array:
    return value.toarray() if sparse.issparse(value) else value


def nodes(roots: Iterable[Any]) -> list[Any]:
    """Every part of the `roots`, once each, and after its own arguments."""
    found: dict[int, Any] = {}

    def visit(node: Any) -> None:
        if id(node) not in found:
            for arg in node.args:
                visit(arg)
            found[id(node)] = node

    for root in roots:
        visit(root)
    return list(found.values())


def domains(roots: Iterable[Any]) -> Iterator[Any]:
    """The constraints that go without saying, such as x ≥ 0 for log x or for a nonneg variable."""
    for node in nodes(roots):
        if hasattr(node, "attributes") and not node.is_constant():
            yield from node.domain
            if node.ndim == 2 and node.is_symmetric():
                yield node == node.T
            if node.attributes["diag"] or node.sparse_idx is not None:
                yield node[dense(node.project(np.ones(node.shape))) == 0] == 0
        elif hasattr(node, "_domain") and not node.is_constant():
            yield from node._domain()


def offending_term(expression: Any, curvature: str) -> str:
    """Which smallest part keeps `expression` from being "convex" or "concave", and why."""
    wanted = expression.is_convex() if curvature == "convex" else expression.is_concave()
    if wanted or not expression.args:
        return ""
    opposite = "concave" if curvature == "convex" else "convex"
    if expression.is_atom_convex() if curvature == "convex" else expression.is_atom_concave():
        for i, arg in enumerate(expression.args):
            rising = "" if expression.is_decr(i) else offending_term(arg, curvature)
            falling = "" if expression.is_incr(i) else offending_term(arg, opposite)
            if rising or falling:
                return rising or falling
    if expression.is_dcp():
        return f"{shown(expression)} is {opposite}, where a {curvature} term is needed"
    return f"{shown(expression)} is neither convex nor concave by CVXPY's rules"


def shown(expression: Any) -> str:
    """`expression` in a line, with its arrays of data left out."""
    text = " ".join(str(expression).split())
    text = re.sub(r"\[[-+\d.e\s\[\]]*\d\.[-+\d.e\s\[\]]*\]", "data", text)
    return text if len(text) <= 150 else f"{text[:150]}..."
