"""Newton's method on a stated problem, with its constraints and its kinks kept exact.

A value that is right to 16 digits pins its minimiser to only 8, and back ends do worse in raw
units. Newton's method is blind to units, and the size of its last step measures its error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.stated.derivatives import Derivatives, Expansion
from regem_cvx.stated.expressions import Point
from regem_cvx.stated.steps import ROUNDING, Step, active_set_step, conic_steps, is_flat

MAX_STEPS = 100
SETTLED = 1e-10  # the relative size of a last exact step, or of the gain from a last conic one


@dataclass(frozen=True)
class Descent:
    """Where Newton's method ended."""

    point: dict[str, Array]
    settled: bool = False
    exact: bool = False  # whether it settled in each entry, and not only in value
    strict: bool = False  # whether it settled with curvature in every direction
    smooth: bool = False  # whether it met no kink and no curved constraint at the end
    runaway: str | None = None  # a variable that was still growing


def descend(derivatives: Derivatives, start: Point) -> Descent:
    """Run Newton's method from `start`, where the objective must be finite."""
    f = derivatives.value
    path = [derivatives.flat(start)]
    step = None
    for _ in range(MAX_STEPS):
        x = path[-1]
        local = derivatives.at(x)
        smooth = not (local.others or local.kinks.any())
        if not (np.isfinite(local.g).all() and np.isfinite(local.H.data).all()):
            break
        step = None if local.others else active_set_step(local, step)
        if step and derivatives.breaks_curved(x + step.d):
            step = None
            smooth = False

        if step:
            if _settled(local, step) and np.isfinite(f(x + step.d)):
                end = derivatives.point(_snapped(local, step, f))
                return Descent(end, settled=True, exact=True, strict=not step.flat, smooth=smooth)
            d = step.d
            mending = float(abs(step.slopes) @ local.broken)  # the cost of meeting broken rows
            rise = ROUNDING * local.scale + 2 * mending
        else:
            answers = conic_steps(local, derivatives)
            if (answer := next(answers, None)) is None:
                break
            d = answer
            if _negligible(local, d, f):
                strict = any(_negligible(local, e, f) for e in answers) and not is_flat(local)
                return Descent(derivatives.point(x + d), not smooth, strict=strict, smooth=smooth)
            outside = local.broken.any() or derivatives.breaks_curved(x)
            rise = (1e-4 if outside else SETTLED) * local.scale
        trials = (x + d / 2**halvings for halvings in range(60))
        if (moved := next((y for y in trials if f(y) <= local.value + rise), None)) is None:
            break
        path.append(moved)
    return Descent(derivatives.point(path[-1]), smooth=smooth, runaway=_runaway(derivatives, path))


def _settled(local: Expansion, step: Step) -> bool:
    """Whether the step is too small to matter, in each entry and to the objective."""
    inside = local.inequalities & (local.u < 0) & ~step.held
    leaving = inside & (local.D @ step.d < local.u / 2)  # Newton only doubles its way off a log 0
    if leaving.any() or abs(local.g @ step.d) > 100 * ROUNDING * local.scale:
        return False
    if step.flat:  # the step is then partly noise, so the gradient must be
        residual = abs(local.g + local.D.T @ step.slopes)
        noise = 10 * ROUNDING * (local.terms + abs(local.D.T) @ abs(step.slopes))
        return bool((residual <= noise).all())
    return not (abs(step.d) > SETTLED * (abs(local.x) + local.terms / local.H.diagonal())).any()


def _negligible(local: Expansion, d: Array, f: Callable[[Array], float]) -> bool:
    """Whether a conic step is too small to matter. A large term of f must not hide a small one."""
    level = abs(f(local.x + d) - local.value) <= SETTLED * local.scale
    return level and d @ local.H @ d <= SETTLED * (min(local.scale, 1) + SETTLED * local.scale)


def _snapped(local: Expansion, step: Step, f: Callable[[Array], float]) -> Array:
    """The last step, with each entry that is held at a bound put exactly on it if it can be."""
    end = local.x + step.d
    D = local.D
    for i in np.flatnonzero(step.held & local.bounds):
        j = D.indices[D.indptr[i]]
        trial = end.copy()
        trial[j] = local.x[j] - local.u[i] / D.data[D.indptr[i]]
        if np.isfinite(local.high[i]) or np.isfinite(f(trial)):
            end = trial
    return end


def _runaway(derivatives: Derivatives, path: list[Array]) -> str | None:
    """A variable with an entry that has doubled, and that grew at each of the last 20 steps."""
    sizes = abs(np.array(path))
    growing = (np.diff(sizes[-21:], axis=0) > 0).all(axis=0) & (sizes[-1] > 2 * sizes[0])
    names = (name for name, entries in derivatives.entries.items() if growing[entries].any())
    return next(names, None) if len(path) > 20 else None
