"""Two ways to minimise an `Expansion`, and so to take one step of Newton's method.

The active-set method is exact, but knows only absolute values and linear constraints, and can
cycle. A back end takes anything, to fewer digits. Both work in units in which the Hessian has a
diagonal of ones, so the units of the data do not matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from regem_cvx.inputs import Array, Indices, Mask
from regem_cvx.oracle.backends import BACKENDS
from regem_cvx.stated.atoms import HOMOGENEOUS
from regem_cvx.stated.derivatives import Derivatives, Expansion
from regem_cvx.stated.expressions import Values

ROUNDING = 1e-14  # of a long sum, over the size of its terms
APPROACH = 1e-4  # a step leaves this much of the way to a boundary, where a log may be infinite
MAX_EXCHANGES = 15  # of rows between held and free, in one step


@dataclass(frozen=True)
class Step:
    """The minimiser `d` of an `Expansion`, with the rows that it holds at 0 and their slopes."""

    d: Array
    held: Mask
    slopes: Array
    flat: bool  # whether other steps are as good, as far as rounding can tell


def active_set_step(local: Expansion, before: Step | None) -> Step | None:
    """By the primal-dual active-set method: hold some rows at 0, and exchange the wrong ones."""
    D, low, high = local.D, local.low, local.high
    u = _with_margins(local)
    unit = _units(local)
    norms = _first_positive(abs(local.D) @ unit)
    slack = ROUNDING * (abs(D) @ (local.terms * unit**2)) / norms**2
    held = np.isinf(np.where(u > 0, high, low))
    if before is not None and before.held.shape == held.shape:
        held |= before.held
        slopes = before.slopes
    else:
        held |= abs(u) < 1e-6 * np.minimum(norms, 1)  # the back ends' idea of 0
        slopes = np.zeros_like(u)
    slopes = np.where(held, slopes, np.where(u > 0, high, low))

    for _ in range(MAX_EXCHANGES):
        d, slopes, flat = _solved(local, held, slopes, u)
        after = u + D @ d
        released = held & ((slopes < low - slack) | (slopes > high + slack))
        side = np.where(after > 0, high, low)
        crossed = ~held & (slopes != side) & (abs(after) > ROUNDING * (abs(u) + abs(D) @ abs(d)))
        if not (released | crossed).any():
            return Step(d, held, slopes, flat)
        held = (held & ~released) | crossed
        slopes = slopes.clip(low, high)
    return None


def conic_steps(local: Expansion, derivatives: Derivatives) -> Iterator[Array]:
    """By each back end in turn. SCS has the most digits, when it converges."""
    from regem_cvx.oracle.formulation import QuietProblem, cp

    unit = _units(local)
    norms = _first_positive(abs(local.D) @ unit)
    z = cp.Variable(len(unit))
    moved = {}
    for name, variable in derivatives.variables.items():
        j = derivatives.entries[name]
        moved[id(variable)] = (local.x[j] + cp.multiply(unit[j], z[j])).reshape(variable.shape, "F")
    nearby = local.x + unit * np.random.default_rng(0).uniform(0.5, 1, len(unit))
    restated = partial(_restated, moved, Values(derivatives.point(nearby)))
    H = _scaled(local.H, unit, unit)
    rows = _with_margins(local) / norms + _scaled(local.D, 1 / norms, unit) @ z

    objective = (local.g * unit) @ z + cp.quad_form(z, (H + H.T) / 4, assume_PSD=True)
    for node, w in local.others:
        objective += w @ cp.vec(restated(node), "F")
    if local.kinks.any():
        objective += (local.high * norms)[local.kinks] @ cp.abs(rows[local.kinks])
    constraints = list(map(restated, derivatives.curved))
    if local.inequalities.any():
        constraints.append(rows[local.inequalities] <= 0)
    if np.isinf(local.low).any():
        constraints.append(rows[np.isinf(local.low)] == 0)

    problem = QuietProblem(cp.Minimize(objective), constraints)
    for name, statuses in (("SCS", [cp.OPTIMAL]), ("CLARABEL", cp.settings.SOLUTION_PRESENT)):
        crash = BACKENDS[name].solve(problem, 1e-12, 2000, ignore_dpp=True)
        if not crash and problem.outcome.status in statuses:
            yield unit * problem.outcome.primal_vars[z.id]


def is_flat(local: Expansion) -> bool:
    """Whether some direction has no curvature, as far as rounding can tell."""
    return _solved(local, np.zeros(len(local.u), bool), np.zeros_like(local.u), local.u)[2]


def _restated(moved: dict[int, Any], nearby: Values, node: Any) -> Any:
    """`node` in the `moved` variables, with numbers near 1 inside each norm and each constraint."""
    import cvxpy as cp

    if id(node) in moved or not node.variables():
        return moved.get(id(node), node)
    args = [_restated(moved, nearby, arg) for arg in node.args]
    constraint = isinstance(node, cp.Constraint)
    if not constraint and type(node).__name__ not in HOMOGENEOUS:
        return node.copy(args)
    sizes = (nearby.magnitude(arg).max() for arg in node.args)
    size = max((size for size in sizes if 0 < size < np.inf), default=1.0)
    scaled = node.copy([arg / size for arg in args])
    return scaled if constraint else size * scaled


def _solved(local: Expansion, held: Mask, slopes: Array, u: Array) -> tuple[Array, Array, bool]:
    """The step that takes the held rows to 0, their slopes, and whether the step is undetermined.

    A held row in a single entry pins that entry, exactly. A linear system gives the others.
    """
    D = local.D
    pins = np.flatnonzero(held & local.bounds)
    pinned, first = np.unique(D.indices[D.indptr[pins]], return_index=True)
    pins = pins[first]
    coefficients = D.data[D.indptr[pins]]
    d = np.zeros_like(local.x)
    d[pinned] = -u[pins] / coefficients
    slopes = slopes.copy()
    slopes[pins] = 0

    rows = np.setdiff1d(np.flatnonzero(held), pins)
    sizes = (abs(u) + abs(D) @ abs(d))[rows]
    left = (u + D @ d)[rows]
    left[abs(left) <= ROUNDING * sizes] = 0
    unit = _units(local)
    unit[pinned] = 0
    norms = _first_positive((abs(D) @ unit)[rows], sizes)
    g = local.g + local.H @ d + D.T @ slopes
    H = _scaled(local.H, unit, unit)
    z, change, flat = _saddle(H, _scaled(D[rows], 1 / norms, unit), g * unit, left / norms, pinned)
    d += z * unit
    slopes[rows] += change / norms
    slopes[pins] = -(local.g + local.H @ d + D.T @ slopes)[pinned] / coefficients
    return d, slopes, flat


def _saddle(H: Any, D: Any, g: Array, u: Array, pinned: Indices) -> tuple[Array, Array, bool]:
    """z and μ with Hz + Dᵀμ = −g and Dz = −u, and whether z is undetermined."""
    p = len(g)
    zeros = np.zeros(len(u))
    shift = ROUNDING * np.r_[np.ones(p), zeros - 1]
    shift[pinned] = 1
    system = sparse.block_array([[H, D.T], [D, None]]) + sparse.diags_array(shift)
    factors = splu(sparse.csc_array(system))
    solution = factors.solve(-np.r_[g, u])
    # Two steps of inverse iteration find any direction whose only curvature is the shift.
    probe = factors.solve(np.r_[np.random.default_rng(0).normal(size=p), zeros])[:p]
    growth = np.linalg.norm(factors.solve(np.r_[probe, zeros])[:p]) / np.linalg.norm(probe)
    return solution[:p], solution[p:], bool(growth * ROUNDING > 0.1)


def _with_margins(local: Expansion) -> Array:
    """u, with each inequality tightened so that a step stays inside it."""
    noise = ROUNDING * (abs(local.D) @ abs(local.x))
    return local.u + np.where(local.inequalities, np.maximum(-APPROACH * local.u, noise), 0)


def _units(local: Expansion) -> Array:
    """For each entry, a move that changes the objective by about 1, or else is of its own size."""
    linear = np.maximum(abs(local.x), 1 / _first_positive(local.terms))
    curvature = local.H.diagonal()
    return np.where(curvature > 0, curvature**-0.5, linear)


def _first_positive(sizes: Array, otherwise: Array | float = 1.0) -> Array:
    return np.select([sizes > 0, np.greater(otherwise, 0)], [sizes, otherwise], 1.0)


def _scaled(M: sparse.csr_array, left: Array, right: Array) -> sparse.csr_array:
    """diag(left) M diag(right)."""
    data = M.data * left.repeat(np.diff(M.indptr)) * right[M.indices]
    return sparse.csr_array((data, M.indices, M.indptr), M.shape)
