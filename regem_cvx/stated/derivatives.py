"""The quadratic model of a stated problem at a point, by the chain rule on its expression.

CVXPY's own `grad` has no Hessian, needs the variables to be given values, and gives up on 0·log 0.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from regem_cvx.inputs import Array, Mask
from regem_cvx.stated.atoms import RULES, owners
from regem_cvx.stated.expressions import FEASIBLE, Point, Values, dense, nodes

Links = list[tuple[Any, Any]]  # each argument of a function, and its Jacobian in that argument


@dataclass(frozen=True)
class Expansion:
    """A step d from x changes the objective as gᵀd + ½dᵀHd + Σᵢ ψᵢ(uᵢ + Dᵢd) + h(x + d) does.

    ψᵢ has the slope `low[i]` below 0 and `high[i]` above it. The slopes are ∓λ for an absolute
    value, 0 and ∞ for a constraint uᵢ ≤ 0, and ∓∞ for a constraint uᵢ = 0. h is the sum of the
    `others`, which are the functions that have no rule, each with its weights.
    """

    x: Array
    value: float
    g: Array
    H: Any
    u: Array
    D: Any
    low: Array
    high: Array
    others: list[tuple[Any, Array]]
    terms: Array  # g with every term taken as positive, which gives the scale of its rounding

    @property
    def scale(self) -> float:
        """The size of the terms of `value`."""
        return abs(self.value) + float(self.terms @ abs(self.x))

    @property
    def kinks(self) -> Mask:
        return np.isfinite(self.high)

    @property
    def inequalities(self) -> Mask:
        return (self.low == 0) & ~self.kinks

    @property
    def bounds(self) -> Mask:
        """The rows in a single entry of x."""
        return np.diff(self.D.indptr) == 1

    @property
    def broken(self) -> Array:
        """By how much x breaks each row."""
        return np.select([self.kinks, self.inequalities], [0, self.u.clip(0)], abs(self.u))


class Derivatives:
    """Expands one problem, in its variables laid end to end."""

    def __init__(self, objective: Any, conditions: list[Any], variables: dict[str, Any]) -> None:
        import cvxpy as cp

        self.objective = objective
        self.variables = variables
        ends = np.cumsum([variable.size for variable in variables.values()])
        self.entries = dict(zip(variables, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        self.size = ends[-1]
        self.nodes = [node for node in nodes([objective]) if not node.is_constant()]
        lows = {cp.constraints.Inequality: 0.0, cp.constraints.Equality: -np.inf}
        self.linear = []  # each an expression, and the slope below 0 of its ψ
        self.curved = []
        for condition in conditions:
            if type(condition) in lows and condition.expr.is_affine():
                self.linear.append((condition.expr, lows[type(condition)]))
            else:
                self.curved.append(condition)
        identity = sparse.eye_array(self.size, format="csr")
        self._fixed = {id(v): identity[self.entries[name]] for name, v in variables.items()}
        self._maps: dict[int, Links] = {}

    def flat(self, point: Point) -> Array:
        return np.concatenate([np.ravel(point[name], "F") for name in self.variables])

    def point(self, x: Array) -> dict[str, Array]:
        return {
            k: x[self.entries[k]].reshape(v.shape, order="F") for k, v in self.variables.items()
        }

    def value(self, x: Array) -> float:
        return Values(self.point(x)).of(self.objective).item()

    def breaks_curved(self, x: Array) -> bool:
        return any(Values(self.point(x)).violation(c, floor=0) > FEASIBLE for c in self.curved)

    def forget_parameters(self) -> None:
        """Call this whenever a Parameter may have changed."""
        for node in nodes([self.objective, *(expression for expression, _ in self.linear)]):
            if node.parameters():
                self._maps.pop(id(node), None)
                self._fixed.pop(id(node), None)

    def at(self, x: Array) -> Expansion:
        """Weights pass down from the objective to the variables, and then Jacobians pass up."""
        import cvxpy as cp

        values = Values(self.point(x))
        weights: dict[int, Any] = defaultdict(float, {id(self.objective): np.ones(1)})
        terms = weights.copy()
        links: dict[int, Links] = {}
        curvatures = []
        others = []
        rows = [(expression, low, np.inf) for expression, low in self.linear]
        for node in reversed(self.nodes):
            w = weights[id(node)] + np.zeros(node.size)
            if not node.args or not np.any(terms[id(node)]):
                continue
            if type(node).__name__ in ("abs", "norm1") and node.args[0].is_affine():
                slopes = w[owners(node)] if hasattr(node, "axis") else w
                rows.append((node.args[0], -slopes, slopes))
                continue
            if isinstance(node, cp.atoms.affine.affine_atom.AffAtom):
                links[id(node)] = self._affine_map(node)
            elif type(node).__name__ in RULES:
                links[id(node)], curvature = _by_rule(node, values, w)
                curvatures.append((node, curvature))
            else:
                others.append((node, w))
                continue
            for arg, J in links[id(node)]:
                weights[id(arg)] = weights[id(arg)] + J.T @ w
                terms[id(arg)] = terms[id(arg)] + abs(J).T @ terms[id(node)]

        jacobian = partial(self._jacobian, links, {})
        H = sparse.csr_array((self.size, self.size))
        for node, curvature in curvatures:
            H += _sandwich(sparse.vstack(list(map(jacobian, node.args)), "csr"), curvature)
        g, sizes = (
            np.concatenate([found[id(v)] + np.zeros(v.size) for v in self.variables.values()])
            for found in (weights, terms)
        )
        u, low, high = np.hstack(
            [np.zeros((3, 0))]
            + [np.broadcast_arrays(values.of(e).ravel("F"), *slopes) for e, *slopes in rows]
        )
        D = sparse.vstack([H[:0], *(jacobian(row[0]) for row in rows)], "csr")
        value = values.of(self.objective).item()
        return Expansion(x, value, g, H, u, D, low, high, others, sizes)

    def _jacobian(self, links: dict[int, Links], known: dict[int, Any], node: Any) -> Any:
        """The Jacobian of `node` in all the variables. That of an affine one is kept for good."""
        affine = node.is_affine() and not node.is_constant()
        store = self._fixed if affine else known
        if id(node) not in store:
            total = sparse.csr_array((node.size, self.size))
            for arg, J in self._affine_map(node) if affine else links.get(id(node), []):
                total += J @ self._jacobian(links, known, arg)
            store[id(node)] = total
        return store[id(node)]

    def _affine_map(self, node: Any) -> Links:
        """CVXPY finds it, from a copy of `node` with stand-ins for its arguments."""
        import cvxpy as cp

        if id(node) not in self._maps:
            stand_ins = [
                arg if arg.is_constant() else cp.Variable(arg.shape, value=np.zeros(arg.shape))
                for arg in node.args
            ]
            grad = node.copy(stand_ins).grad
            self._maps[id(node)] = [
                (arg, sparse.csr_array(_matrix(grad[stand_in]).T))
                for arg, stand_in in zip(node.args, stand_ins, strict=True)
                if stand_in is not arg
            ]
        return self._maps[id(node)]


def _by_rule(node: Any, values: Values, w: Array) -> tuple[Links, Any]:
    """The Jacobian of `node` in each argument, and the Hessian of ⟨w, node⟩ in all of them."""
    args = [dense(values.inner(arg)) for arg in node.args]
    J, curvature = map(sparse.csc_array, RULES[type(node).__name__](node, args, w))
    ends = np.cumsum([arg.size for arg in node.args])
    parts = zip(node.args, ends, strict=True)
    return [(arg, J[:, end - arg.size : end]) for arg, end in parts], curvature


def _matrix(gradient: Any) -> Any:
    """CVXPY gives a 1 × 1 gradient as a number."""
    return gradient if sparse.issparse(gradient) else np.atleast_2d(gradient)


def _sandwich(J: Any, curvature: Any) -> Any:
    """JᵀCJ. Dense products are far quicker, unless J is mostly zeros."""
    if J.nnz > 0.1 * J.shape[0] * J.shape[1]:
        J = J.toarray()
    return sparse.csr_array(J.T @ (curvature @ J))
