"""The quadratic model of a stated problem at a point, by the chain rule on its expression.

CVXPY's own `grad` has no Hessian, needs the variables to be given values, and gives up on 0·log 0.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from regem_cvx.inputs import Array
from regem_cvx.stated.atoms import RULES, owners
from regem_cvx.stated.expressions import Point, Values, dense, nodes


class NotSmoothError(Exception):
    """The objective has a function that is neither in `RULES` nor an absolute value."""


@dataclass(frozen=True)
class Expansion:
    """Near x, a step d changes the objective as gᵀd + ½dᵀHd + Σᵢ ψᵢ(uᵢ + Dᵢd) does.

    ψᵢ has the slope `low[i]` below 0 and `high[i]` above it. The slopes are ∓λ for an absolute
    value, 0 and ∞ for a constraint uᵢ ≤ 0, and ∓∞ for a constraint uᵢ = 0.
    """

    g: Array
    H: Any
    u: Array
    D: Any
    low: Array
    high: Array
    terms: Array  # g with every term taken as positive, which gives the scale of its rounding


class Derivatives:
    """Expands one problem, in its variables laid end to end. Curved constraints are left out."""

    def __init__(self, objective: Any, conditions: list[Any], variables: dict[str, Any]) -> None:
        import cvxpy as cp

        self.objective = objective
        self.variables = variables
        ends = np.cumsum([variable.size for variable in variables.values()])
        self.entries = dict(zip(variables, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        self.size = ends[-1]
        self.nodes = [node for node in nodes([objective]) if not node.is_constant()]
        lows = {cp.constraints.Inequality: 0.0, cp.constraints.Equality: -np.inf}
        self.linear = [
            (c.expr, lows[type(c)]) for c in conditions if type(c) in lows and c.expr.is_affine()
        ]
        self._maps: dict[int, list[tuple[Any, Any]]] = {}

    def flat(self, point: Point) -> Array:
        return np.concatenate([np.ravel(point[name], "F") for name in self.variables])

    def point(self, x: Array) -> dict[str, Array]:
        return {
            k: x[self.entries[k]].reshape(v.shape, order="F") for k, v in self.variables.items()
        }

    def forget_parameters(self) -> None:
        """Call this whenever a Parameter may have changed."""
        for node in nodes([self.objective, *(expression for expression, _ in self.linear)]):
            if node.parameters():
                self._maps.pop(id(node), None)

    def at(self, x: Array) -> Expansion:
        """Weights pass down from the objective to the variables, and then Jacobians pass up."""
        values = Values(self.point(x))
        weights: dict[int, Any] = defaultdict(float, {id(self.objective): np.ones(1)})
        terms = weights.copy()
        links: dict[int, list[tuple[Any, Any]]] = {}  # each argument, and the Jacobian in it
        curvatures = []
        rows = [(expression, low, np.inf) for expression, low in self.linear]
        for node in reversed(self.nodes):
            w = weights[id(node)] + np.zeros(node.size)
            if not node.args or not np.any(terms[id(node)]):
                continue
            if type(node).__name__ in ("abs", "norm1") and node.args[0].is_affine():
                slopes = w[owners(node)] if hasattr(node, "axis") else w
                rows.append((node.args[0], -slopes, slopes))
                continue
            links[id(node)], curvature = self._local(node, values, w)
            if curvature is not None:
                curvatures.append((node, curvature))
            for arg, J in links[id(node)]:
                weights[id(arg)] = weights[id(arg)] + J.T @ w
                terms[id(arg)] = terms[id(arg)] + abs(J).T @ terms[id(node)]

        jacobian = _Jacobians(self, links)
        H = sparse.csr_array((self.size, self.size))
        for node, curvature in curvatures:
            H += _sandwich(sparse.vstack([jacobian[arg] for arg in node.args], "csr"), curvature)
        g, sizes = (
            np.concatenate([found[id(v)] + np.zeros(v.size) for v in self.variables.values()])
            for found in (weights, terms)
        )
        u, low, high = np.hstack(
            [np.zeros((3, 0))]
            + [np.broadcast_arrays(values.of(e).ravel("F"), *slopes) for e, *slopes in rows]
        )
        D = sparse.vstack([H[:0], *(jacobian[row[0]] for row in rows)], "csr")
        return Expansion(g, H, u, D, low, high, sizes)

    def _local(self, node: Any, values: Values, w: Array) -> tuple[list[tuple[Any, Any]], Any]:
        """The Jacobian of `node` in each argument, and the Hessian of ⟨w, node⟩ if it has one."""
        import cvxpy as cp

        if isinstance(node, cp.atoms.affine.affine_atom.AffAtom):
            return self.affine_map(node), None
        if type(node).__name__ not in RULES:
            raise NotSmoothError
        args = [dense(values.inner(arg)) for arg in node.args]
        J, curvature = map(sparse.csc_array, RULES[type(node).__name__](node, args, w))
        ends = np.cumsum([arg.size for arg in node.args])
        parts = zip(node.args, ends, strict=True)
        return [(arg, J[:, end - arg.size : end]) for arg, end in parts], curvature

    def affine_map(self, node: Any) -> list[tuple[Any, Any]]:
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


class _Jacobians:
    """The Jacobian of any node in all the variables, worked out when it is first asked for."""

    def __init__(self, owner: Derivatives, links: dict[int, list[tuple[Any, Any]]]) -> None:
        self.owner = owner
        self.links = links
        identity = sparse.eye_array(owner.size, format="csr")
        self.known = {id(v): identity[owner.entries[name]] for name, v in owner.variables.items()}

    def __getitem__(self, node: Any) -> Any:
        if id(node) not in self.known:
            total = sparse.csr_array((node.size, self.owner.size))
            varies = node.is_affine() and not node.is_constant()
            for arg, J in self.owner.affine_map(node) if varies else self.links.get(id(node), []):
                total += J @ self[arg]
            self.known[id(node)] = total
        return self.known[id(node)]


def _matrix(gradient: Any) -> Any:
    """CVXPY gives a 1 × 1 gradient as a number."""
    return gradient if sparse.issparse(gradient) else np.atleast_2d(gradient)


def _sandwich(J: Any, curvature: Any) -> Any:
    """JᵀCJ. Dense products are far quicker, unless J is mostly zeros."""
    if J.nnz > 0.1 * J.shape[0] * J.shape[1]:
        J = J.toarray()
    return sparse.csr_array(J.T @ (curvature @ J))
