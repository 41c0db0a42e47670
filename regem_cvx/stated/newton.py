"""Newton's method on a stated problem, with its linear constraints and absolute values kept exact.

A value that is right to 16 digits pins its minimiser to only 8, and back ends do worse in raw
units. Newton's method is blind to units, and the size of its last step measures its error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from regem_cvx.inputs import Array, Mask
from regem_cvx.stated.derivatives import Derivatives, Expansion
from regem_cvx.stated.expressions import Point

MAX_STEPS = 80
MAX_EXCHANGES = 30  # of rows between held and free, in one step
SETTLED = 1e-10  # the relative size of a last step
ROUNDING = 1e-14  # of a long sum, over the size of its terms
APPROACH = 1e-4  # a step leaves this much of the way to a boundary, where a log may be infinite


@dataclass(frozen=True)
class Descent:
    """Where Newton's method ended."""

    point: dict[str, Array]
    settled: bool
    flat: bool = False  # whether other points are as good, as far as rounding can tell
    runaway: str | None = None  # a variable that grew at every one of the later steps
    smooth: bool = True  # whether the objective has no absolute values


@dataclass(frozen=True)
class Step:
    """The minimiser `d` of an `Expansion`, with the rows that it holds at 0 and their slopes."""

    d: Array
    held: Mask
    slopes: Array
    flat: bool


def descend(derivatives: Derivatives, value: Callable[[Point], float], start: Point) -> Descent:
    """Run Newton's method from `start`, where the objective `value` must be finite."""

    def f(x: Array) -> float:
        return value(derivatives.point(x))

    path = [derivatives.flat(start)]
    step = None
    for _ in range(MAX_STEPS):
        x = path[-1]
        local = derivatives.at(x)
        if (step := _step(local, x, step)) is None:
            break
        scale = abs(f(x)) + local.terms @ abs(x)
        if _settled(local, x, step, scale) and np.isfinite(f(x + step.d)):
            return Descent(derivatives.point(_snapped(local, x, step, f)), True, step.flat)
        # The value may rise by rounding, and by the cost of mending a broken constraint.
        broken = np.where(local.low == 0, local.u.clip(0), abs(local.u))[np.isinf(local.high)]
        most = f(x) + ROUNDING * scale + 2 * abs(step.slopes[np.isinf(local.high)]) @ broken
        trials = (x + step.d / 2**halvings for halvings in range(60))
        if (moved := next((trial for trial in trials if f(trial) <= most), None)) is None:
            break
        path.append(moved)
    smooth = bool(np.isinf(local.high).all())
    return Descent(derivatives.point(path[-1]), False, False, _runaway(derivatives, path), smooth)


def _step(local: Expansion, x: Array, before: Step | None) -> Step | None:
    """By the primal-dual active-set method: hold some rows at 0, and exchange the wrong ones."""
    if not (np.isfinite(local.g).all() and np.isfinite(local.H.data).all()):
        return None
    # Units in which the Hessian has a diagonal of ones, and each row a sum of 1.
    curvature = local.H.diagonal()
    unit = np.where(curvature > 0, curvature**-0.5, np.where(x == 0, 1, abs(x)))
    norms = abs(local.D) @ unit
    norms[norms == 0] = 1
    H = sparse.diags_array(unit) @ local.H @ sparse.diags_array(unit)
    D = sparse.diags_array(1 / norms) @ local.D @ sparse.diags_array(unit)
    g = local.g * unit
    low = local.low * norms
    high = local.high * norms

    noise = ROUNDING * (abs(local.D) @ abs(x))
    margin = np.where((low == 0) & np.isinf(high), np.maximum(-APPROACH * local.u, noise), 0)
    u = (local.u + margin) / norms
    held = np.isinf(np.where(u > 0, high, low))
    if before is not None and before.held.shape == held.shape:
        held |= before.held
        slopes = before.slopes * norms
    else:
        held |= abs(u) < 1e-6  # the back ends' idea of 0
        slopes = np.zeros_like(u)
    slopes = np.where(held, slopes, np.where(u > 0, high, low))

    for _ in range(MAX_EXCHANGES):
        d, change, flat = _solved(H, D[held], g + D.T @ slopes, u[held])
        slopes[held] += change
        after = u + D @ d
        slack = ROUNDING * (abs(D) @ (local.terms * unit))
        released = held & ((slopes < low - slack) | (slopes > high + slack))
        side = np.where(after > 0, high, low)
        crossed = ~held & (slopes != side) & (abs(after) > ROUNDING * (abs(u) + abs(D) @ abs(d)))
        if not (released | crossed).any():
            return Step(d * unit, held, slopes / norms, flat)
        held = (held & ~released) | crossed
        slopes = slopes.clip(low, high)
    return None


def _solved(H: sparse.sparray, D: sparse.sparray, g: Array, u: Array) -> tuple[Array, Array, bool]:
    """d and μ with Hd + Dᵀμ = −g and Dd = −u, and whether that leaves d undetermined."""
    p = len(g)
    shift = sparse.diags_array(ROUNDING * np.r_[np.ones(p), -np.ones(len(u))])
    factors = splu(sparse.csc_array(sparse.block_array([[H, D.T], [D, None]]) + shift))
    solution = factors.solve(-np.r_[g, u])
    probe = factors.solve(np.r_[np.random.default_rng(0).normal(size=p), np.zeros(len(u))])
    flat = np.linalg.norm(factors.solve(np.r_[probe[:p], np.zeros(len(u))])[:p]) * ROUNDING
    return solution[:p], solution[p:], bool(flat > 0.1 * np.linalg.norm(probe[:p]))


def _settled(local: Expansion, x: Array, step: Step, scale: float) -> bool:
    """Whether the step is too small to matter, in each entry and to the objective."""
    inside = (local.low == 0) & np.isinf(local.high) & (local.u < 0) & ~step.held
    leaving = inside & (local.D @ step.d < local.u / 2)  # Newton only doubles its way off a log 0
    if leaving.any() or abs(local.g @ step.d) > 100 * ROUNDING * scale:
        return False
    if step.flat:  # the step is then partly noise, so the gradient must be
        residual = abs(local.g + local.D.T @ step.slopes)
        return bool(
            (residual <= 10 * ROUNDING * (local.terms + abs(local.D.T) @ abs(step.slopes))).all()
        )
    return not (abs(step.d) > SETTLED * (abs(x) + local.terms / local.H.diagonal())).any()


def _snapped(local: Expansion, x: Array, step: Step, f: Callable[[Array], float]) -> Array:
    """The last step, with each entry that is held at a bound put exactly on it if it can be."""
    end = x + step.d
    D = local.D
    for i in np.flatnonzero(step.held & (np.diff(D.indptr) == 1)):
        j = D.indices[D.indptr[i]]
        trial = end.copy()
        trial[j] = x[j] - local.u[i] / D.data[D.indptr[i]]
        if np.isfinite(local.high[i]) or np.isfinite(f(trial)):
            end = trial
    return end


def _runaway(derivatives: Derivatives, path: list[Array]) -> str | None:
    sizes = abs(np.array(path[-MAX_STEPS // 4 :]))
    growing = (np.diff(sizes, axis=0) > 0).all(axis=0)
    names = (name for name, entries in derivatives.entries.items() if growing[entries].any())
    return next(names, None) if len(path) > MAX_STEPS // 4 else None
