"""Find a solver's answers on the path of a textbook method, or of one with a known slip."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np

from regem_cvx.checks.calls import DIVERGED
from regem_cvx.checks.diagnosis.evidence import EXACT, NEAR, ROUGH, SHARP, Cause, Miss, Theory
from regem_cvx.checks.textbook import Update, admm, coordinates, descent, soft
from regem_cvx.geometry import Entries
from regem_cvx.inputs import Array
from regem_cvx.losses import SquaredDistance
from regem_cvx.mstep import MStep

MAX_STEPS = 1000
FIX = "Raise its iteration limit, or tighten its tolerance."

Path = Callable[[MStep, Array], Iterator[Array]]  # the iterates of a method, from a start

creep = partial(descent, by_trace=True)
METHODS: list[tuple[str, Path]] = [
    ("coordinate descent", coordinates),
    ("proximal gradient descent", descent),
    ("gradient descent with short steps", creep),
    ("FISTA", partial(descent, fast=True)),
    ("FISTA", partial(descent, fast=True, restart=True)),
    ("FISTA", partial(descent, fast=True, by_trace=True)),
    ("ADMM", admm),
    ("ADMM", partial(admm, summed=True)),
]
UPDATE = (
    "With h = ||a_j||^2/n and the residual r, set beta_j = soft(a_j'r/n + h * beta_j, lam) / h."
)
SLIPS: list[tuple[str, str, Update]] = [
    ("unit-columns", "never divides by h", lambda g, x, h, lam: soft(g + h * x, lam)),
    ("unit-columns", "takes h to be 1", lambda g, x, h, lam: soft(g + x, lam)),
    ("own-term", "leaves out the term h * beta_j", lambda g, x, h, lam: soft(g, lam) / h),
]
SLOWEST = Cause(
    "not-converged",
    "The solver seems to have stopped early: what is left of its error lies where a gradient "
    f"method is slowest. {FIX}",
)
CHATTER = Cause(
    "not-converged",
    "The miss comes from entries that are near 0 and should be 0, as with subgradient steps or a "
    "smoothed penalty. Run it for longer, or end with proximal steps.",
)


def slips(miss: Miss) -> Iterator[Theory]:
    """Updates of coordinate descent that settle nowhere, or at no problem of our form."""
    for code, what, update in SLIPS if _is_lasso(miss) else ():
        cause = Cause(code, f"Coordinate descent {what}. {UPDATE}")
        yield Theory([cause], partial(_visited, update))


def marks(miss: Miss) -> Iterator[Cause]:
    """What the answer itself shows of stopping early."""
    step = miss.problem.step
    if miss.problem.minimiser is None or isinstance(step.loss, SquaredDistance):
        return  # the second has a closed form, and its path is a line that many faults lie on
    yield from () if miss.problem.large else _paths(miss)
    if miss.excess <= SHARP and _turn(miss) <= NEAR / 2:
        yield SLOWEST
    zeroed = step.regularizer.prox(miss.x * (miss.problem.minimiser != 0), 0.0)
    left = miss.problem.step_height(zeroed).lower / miss.problem.scale
    if miss.x.all() and 2 * left <= miss.excess <= ROUGH:
        yield CHATTER


def is_on_its_way(miss: Miss) -> bool:
    """Whether a textbook method passes through the answer."""
    return not miss.is_finished and any(_paths(miss))


def _paths(miss: Miss) -> Iterator[Cause]:
    size, own = miss.x.size, miss.problem.start
    starts: list[Any] = [np.zeros(size), *([] if own is None else [own.ravel()])]
    fitted = np.linalg.lstsq(*miss.problem.step.loss.as_least_squares())[0]
    for name, path in METHODS[not _is_lasso(miss) :]:
        others = [np.ones(size), fitted] * (path in (coordinates, descent, creep))
        if any(_nearest(path, start, miss) <= NEAR for start in starts + others):
            message = f"The solver stopped early: its answers lie near the way that {name} takes."
            yield Cause("not-converged", f"{message} {FIX}")


def _is_lasso(miss: Miss) -> bool:
    geometry = miss.problem.geometry
    return isinstance(geometry, Entries) and not geometry.one_sided


def _visited(update: Update, miss: Miss) -> float:
    """The distance from the answer to the slip's sweeps, over that to the right method's."""
    if miss.problem.minimiser is None or not miss.size:
        return 1.0
    x, step = miss.x.ravel(), miss.problem.step

    def distance(sweeps: Iterator[Array]) -> float:
        nearest = math.inf
        for before, after in pairwise(islice(sweeps, MAX_STEPS + 1)):
            nearest = min(nearest, math.dist(after, x))
            if not EXACT * miss.error < min(nearest, math.dist(before, after)) or (
                not np.abs(after).max() < DIVERGED
            ):
                break
        return nearest + EXACT * miss.error

    right = min(distance(coordinates(step, 0 * x)), math.hypot(*x))
    return distance(coordinates(step, 0 * x, update)) / right


def _nearest(path: Path, start: Array, miss: Miss) -> float:
    """The distance from the answer to the path, over its distance to the nearer end of it."""
    assert miss.problem.minimiser is not None
    given = miss.given

    def returned(x: Array) -> Array:
        return given.from_step(x.reshape(given.shape)).ravel() if given.objective.keeps_seen else x

    best = returned(miss.problem.minimiser.ravel())
    beta = (miss.beta if given.objective.keeps_seen else miss.x).ravel()
    iterates = map(returned, path(miss.problem.step, start))
    error, nearest = math.dist(beta, best), math.inf
    first = path not in (descent, creep)  # only a gradient method can take part of its first step
    for x, following in pairwise(islice(iterates, first, MAX_STEPS)):
        along = following - x
        t = min(max(float((beta - x) @ along / (along @ along or 1.0)), 0), 1)
        off, ahead = x + t * along - beta, following - best
        nearest = min(nearest, math.sqrt(off @ off))
        if min(nearest / EXACT, math.sqrt(ahead @ ahead) / NEAR) < error:
            break
    return nearest / (min(error, math.dist(beta, returned(start))) or math.nan)


def _turn(miss: Miss) -> float:
    """How far the next gradient step turns from the one before. Late in a run it hardly does."""
    iterates = descent(miss.problem.step, miss.x.ravel())
    first, second = (after - before for before, after in islice(pairwise(iterates), 2))
    return math.dist(first / np.linalg.norm(first), second / np.linalg.norm(second))
