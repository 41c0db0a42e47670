"""Find the units in which a solver is right, and whether a threshold or a tolerance ends them.

The problem is the same in any units of A and b, so a solver that is right in some and wrong in
others holds an absolute constant. Bisection finds where it bites. Just past that point a tolerance
leaves an answer that is a little unfinished, by an amount that depends on the conditioning. A
threshold leaves an exact answer to another problem: either the answer jumps there, or it misses
alike whatever the conditioning.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product, takewhile
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from regem_cvx.checks.diagnosis.conventions import convention
from regem_cvx.checks.diagnosis.evidence import EXACT, NEAR, SHARP, Cause, Miss, as_miss
from regem_cvx.checks.diagnosis.factors import own_factor
from regem_cvx.checks.grading import Attempt
from regem_cvx.checks.problem import Problem
from regem_cvx.inputs import Array
from regem_cvx.regularizers import NuclearNorm

if TYPE_CHECKING:
    from regem_cvx.checks.solver.lab import Lab

REACH = 5  # the powers of ten, each way, over which a solver must hold no threshold
# Each line of units: the powers of its factor by which A and b are multiplied.
LINES = {"A": (1, 0), "b": (0, 1), "A and b": (1, 1), "A and 1/b": (1, -1)}
RIDGE = "adds a ridge term of"

Ranges = dict[str, tuple[float, float]]
Sizes = dict[str, Array]


@dataclass(frozen=True)
class Survey:
    """The units in which the solver was right; and any threshold, with a miss that it made."""

    ranges: Ranges
    cause: Cause | None = None
    witness: Attempt | None = None


class _Bite(NamedTuple):
    """The answers on the two sides of where a threshold acts."""

    near: Miss
    far: Miss
    attempt: Attempt  # of `far`
    jumps: bool


def survey(lab: "Lab", base: Problem) -> Survey:
    """Walk out along each line of units, a power of ten at a time."""
    base, ranges, bites = replace(base, extreme=False), {}, list[_Bite]()

    @cache
    def at(line: tuple[int, int], power: float) -> Attempt:
        if not power and any(line):
            return at((0, 0), power)
        return lab.ask(lab.probes.in_units(base, *(10.0 ** (power * k) for k in line)))

    for name, line in {"M": LINES["b"]}.items() if base.is_completion else LINES.items():
        attempt = partial(at, line)
        powers = sorted(range(-REACH, REACH + 1), key=abs)
        answered = takewhile(lambda k: attempt(k).answer.trouble != "timeout", powers)  # noqa: B023
        if (centre := next((k for k in answered if _passed(attempt(k))), None)) is None:
            continue
        ends = []
        for way in (-1, 1):
            ray = range(centre, way * (REACH + 1), way)
            ends.append(10.0 ** _last(ray, attempt, _passed))
            if (good := _last(ray, attempt, _close)) != ray[-1]:
                shrinks = way * min(sum(line), line[1], key=lambda k: way * k) < 0
                bites += _bite(lab, *_bisected(attempt, good, good + way), shrinks)
        ranges[name] = (ends[0], ends[1])
    return Survey(ranges, _cause(bites), bites[0].attempt) if bites else Survey(ranges)


def _passed(attempt: Attempt) -> bool:
    return attempt.result.status == "passed"


def _close(attempt: Attempt) -> bool:
    return attempt.answer.beta is not None and attempt.slight


def _last(ray: range, attempt: Callable[[float], Attempt], holds: Callable[[Attempt], bool]) -> int:
    return [*takewhile(lambda power: holds(attempt(power)), ray)][-1]


def _bisected(
    attempt: Callable[[float], Attempt], good: float, bad: float
) -> tuple[Attempt, Attempt]:
    """Close in until the two misses are alike, or the two units are."""
    while abs(good - bad) > EXACT and attempt(bad).answer.beta is not None:
        if 2 * _excess(attempt(good)) > _excess(attempt(bad)):
            break
        middle = (good + bad) / 2
        good, bad = (middle, bad) if _close(attempt(middle)) else (good, middle)
    return attempt(good), attempt(bad)


def _excess(attempt: Attempt) -> float:
    return attempt.result.excess or 0.0


def _bite(lab: "Lab", good: Attempt, bad: Attempt, shrinks: bool) -> Iterator[_Bite]:
    """The two as a bite, unless a tolerance could be what parts them."""
    near, far = as_miss(good), as_miss(bad)
    if near is None or far is None:
        return
    jumps = _excess(good) <= SHARP * _excess(bad)
    # A method that ends in finitely many steps also jumps, as the gradient falls to its tolerance.
    finite = shrinks and not isinstance(far.given.regularizer, NuclearNorm)
    abrupt = jumps and far.is_finished and not (finite and _overlooks_a_small_gain(lab, near))
    if abrupt or _misses_alike(lab, far):
        yield _Bite(near, far, bad, 2 * _excess(good) <= _excess(bad))


def _overlooks_a_small_gain(lab: "Lab", miss: Miss) -> bool:
    """Whether, on the same data, it stays at 0 when λ is only just below λ_max."""
    lam = (1 - SHARP) * miss.problem.lam_max * miss.given.factor
    beta = lab.ask(miss.problem.altered(lam=lam)).answer.beta
    return beta is None or not beta.any()


def _misses_alike(lab: "Lab", miss: Miss) -> bool:
    """Whether a twin with no correlations gets the same error, or breaks optimality alike."""
    twin = as_miss(lab.ask(lab.probes.orthogonal(miss.problem))) if miss.telling else None
    if twin is None:
        return False
    if np.linalg.norm(twin.beta - miss.beta) <= SHARP * miss.error:
        return True
    if miss.is_finished:  # a path method stops near a λ, but at a knot that the design sets
        return abs(_lam_used(twin) / _lam_used(miss) - 1) <= SHARP < abs(own_factor(miss) - 1)
    structure = miss.given.step.regularizer.structure
    best = miss.problem.minimiser
    if best is None or structure(miss.x) == structure(
        miss.x + miss.gradient / miss.curvature
    ) > structure(best):
        return False  # a barrier or a smoothed norm, whose constant is its tolerance
    one, other = (m.move() * m.curvature * m.given.factor for m in (miss, twin))
    return bool(np.linalg.norm(one - other) <= NEAR * np.linalg.norm(one))


def _lam_used(miss: Miss) -> float:
    return own_factor(miss) * miss.given.lam


def _cause(bites: list[_Bite]) -> Cause:
    """Name the constant: the roundest quantity that is the same wherever it bites."""
    gradual = [miss for bite in bites if not bite.jumps for miss in (bite.near, bite.far)]
    acting = [_effects(miss) for miss in gradual]
    places = [_sizes(bite.far) for bite in bites]
    steady = list(_steady(acting or places, SHARP))
    if steady and (best := min(steady, key=lambda item: _unroundness(item[1]))):
        name, value = best if _unroundness(best[1]) < SHARP else steady[0]
        if name == RIDGE:
            return convention(bites[0].far.given.objective, "fixed_ridge", float(f"{value:.2g}"))
        what = f"{name} {value:.3g}" if acting else f"goes wrong as {name} passes {value:.3g}"
    else:
        name = min(places[0], key=lambda k: np.ptp([np.log(sizes[k][0]) for sizes in places]))
        what = f"goes wrong as {name} passes about {places[0][name][0]:.1g}"
    return Cause(
        "absolute-threshold",
        f"The solver holds an absolute constant: it {what}. More iterations would not help. Remove "
        "the constant, compare with 0 itself, or make it relative to the size of the data.",
    )


def _steady(observed: list[Sizes], within: float) -> Iterator[tuple[str, float]]:
    """The quantities that have one value throughout."""
    for name, values in observed[0].items():
        for value in values:
            if value > 0 and all((abs(o[name] / value - 1) <= within).any() for o in observed):
                yield name, float(value)


def _unroundness(value: float) -> float:
    return round(abs(float(f"{value:.1g}") / value - 1) / SHARP * 2) * SHARP / 2


def _effects(miss: Miss) -> Sizes:
    """What a constant that acts by degrees may be doing."""
    sizes, pulls = miss.active
    effects = {
        "uses, in place of a lam beyond it, a lam of": _lam_used(miss),
        "changes lam by": abs(_lam_used(miss) - miss.given.lam),
        RIDGE: (pulls - miss.lam) @ sizes / (sizes @ sizes) * miss.given.factor,
        "clips the coefficients at": np.abs(miss.beta).max(),
    }
    return {name: np.ravel(value) for name, value in effects.items()}


def _sizes(miss: Miss) -> Sizes:
    """What a solver may compare with a constant. Of several values, the least comes first."""
    given, best = miss.given, miss.problem.minimiser
    assert best is not None
    sizes: dict[str, Array | float] = {
        "lam": given.lam,
        "lam_max": miss.problem.lam_max * given.factor,
    }
    data = {"b": given.b.reshape(-1, 1)}
    if not miss.problem.is_completion:
        data = {"a column": given.A.reshape(len(given.A), -1)} | data
    measures: dict[str, Callable[[Array], Array]] = {
        "the mean square": lambda M: np.mean(M**2, axis=0),
        "the size of the entries": lambda M: np.abs(M).max(axis=0),
        "the norm": lambda M: np.linalg.norm(M, axis=0),
        "the sum of squares": lambda M: np.sum(M**2, axis=0),
        "the standard deviation": lambda M: M.std(axis=0),
        "the variance": lambda M: M.var(axis=0),
    }
    for (of, M), (name, measure) in product(data.items(), measures.items()):
        sizes[f"{name} of {of}"] = measure(M)
    sizes["a coefficient"] = np.abs(miss.problem.reference[best != 0])  # type: ignore[index]
    sizes["the length of a group of coefficients, or a singular value,"] = replace(
        miss, beta=given.from_step(best)
    ).active[0]
    return {name: np.sort(np.ravel(value)) for name, value in sizes.items()}
