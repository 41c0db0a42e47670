"""Find the units in which a solver is right, and whether a threshold or a tolerance ends them.

The problem is the same in any units of A and b, so a solver that is right in some and wrong in
others holds an absolute constant. Bisection finds where it bites. Just past that point a tolerance
leaves an answer that is a little unfinished, by an amount that depends on the conditioning. A
threshold leaves an exact answer to another problem: either the answer jumps there, or it misses
alike whatever the conditioning.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from regem_cvx.checks.diagnosis.constants import Bite, constant_behind
from regem_cvx.checks.diagnosis.evidence import (
    EXACT,
    NEAR,
    ROUGH,
    SHARP,
    Cause,
    Miss,
    as_miss,
)
from regem_cvx.checks.diagnosis.factors import own_factor
from regem_cvx.checks.grading import Attempt
from regem_cvx.checks.problem import Problem
from regem_cvx.checks.tiers import TIERS
from regem_cvx.geometry import Spectrum

if TYPE_CHECKING:
    from regem_cvx.checks.solver.lab import Lab

REACH = 5  # the powers of ten, each way, over which a solver must hold no threshold
# Each line of units: the powers of its factor by which A, b and λ/λ_max are multiplied. Where λ is
# at its least and its greatest, so is that fraction.
LINES = {"A": (1, 0, 0), "b": (0, 1, 0), "A and b": (1, 1, 0.2), "A and 1/b": (1, -1, 0)}

Line = Callable[[float], Attempt]  # the attempt with the units at this power of ten
Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Survey:
    """The units in which the solver was right; and any threshold, with a miss that it made."""

    ranges: Ranges
    cause: Cause | None = None
    witness: Attempt | None = None


def survey(lab: "Lab", base: Problem) -> Survey:
    """Walk out along each line of units, a power of ten at a time."""
    base, ranges, bites = replace(base, extreme=False), {}, list[Bite]()

    @cache
    def at(line: tuple[float, ...], power: float) -> Attempt:
        if not power and any(line):
            return at((0, 0, 0), power)
        within = min(max(power, -REACH), REACH)
        factors = 10.0 ** np.multiply(line, (within, power, within))
        return lab.ask(lab.probes.in_units(base, *factors))

    for name, line in {"M": LINES["b"]}.items() if base.is_completion else LINES.items():
        attempt = partial(at, line)
        powers = sorted(range(-REACH, REACH + 1), key=abs)
        answered = takewhile(lambda k: attempt(k).answer.trouble != "timeout", powers)  # noqa: B023
        if (centre := next((k for k in answered if _passed(attempt(k))), None)) is None:
            continue
        ends = []
        for way in (-1, 1):
            further = way * line[1] < 0  # b goes ten times lower, as some of its entries would
            ray = range(centre, way * (REACH + 1 + further), way)
            ends.append(10.0 ** min(max(_last(ray, attempt, _passed), -REACH), REACH))
            good = _last(ray, attempt, _is_close)
            # If it misses that λ/λ_max in plain units too, the units are not to blame.
            if good != ray[-1] and (not line[2] or _is_close(at((0, 0, line[2]), good + way))):
                shrinks = min(way * (line[0] + line[1]), way * line[1]) < 0
                bites += _bite(lab, attempt, *_bisected(attempt, good, good + way), shrinks, name)
        ranges[name] = (ends[0], ends[1])
    return Survey(ranges, constant_behind(bites), bites[0].attempt) if bites else Survey(ranges)


def _passed(attempt: Attempt) -> bool:
    return attempt.result.status == "passed"


def _is_close(attempt: Attempt) -> bool:
    """Or nearly passed, so that a guard which only just shows, such as 1e-12, is let be."""
    suboptimality = attempt.result.suboptimality
    limit = TIERS["standard"].suboptimality / 10
    return _passed(attempt) or (suboptimality is not None and suboptimality <= limit)


def _last(ray: range, attempt: Line, holds: Callable[[Attempt], bool]) -> int:
    return [*takewhile(lambda power: holds(attempt(power)), ray)][-1]


def _bisected(attempt: Line, good: float, bad: float) -> tuple[float, float]:
    """Close in until the two misses are alike, or the two units are."""
    while abs(good - bad) > EXACT and attempt(bad).answer.trouble not in ("timeout", "crash"):
        if 2 * _excess(attempt(good)) > (_excess(attempt(bad)) or math.inf):
            break
        middle = (good + bad) / 2
        good, bad = (middle, bad) if _is_close(attempt(middle)) else (good, middle)
    return good, bad


def _excess(attempt: Attempt) -> float:
    return attempt.result.excess or 0.0


def _bite(
    lab: "Lab", attempt: Line, last: float, first: float, shrinks: bool, line: str
) -> Iterator[Bite]:
    """What parts the last pass from the first miss, unless it could be a tolerance."""
    good, bad = attempt(last), attempt(first)
    near, far = as_miss(good), as_miss(bad)
    if near is None or far is None:
        return
    jumps = _excess(good) <= SHARP * _excess(bad)
    # A method that ends in finitely many steps also jumps, as the gradient falls to its tolerance.
    finite = shrinks and not isinstance(far.geometry, Spectrum)
    exact = far.is_finished and not (finite and jumps and _overlooks_a_small_gain(lab, near))
    efforts, way = lab.subject.efforts(), math.copysign(1, first - last)
    # At the very edge of a jump, the least error could put a twin on its other side.
    past = as_miss(attempt(first + way * SHARP)) if jumps else far
    if ((jumps and exact) or _misses_alike(lab, past or far, jumps)) and not (
        efforts and _passed(lab.ask(far.problem, efforts[-1]))
    ):
        beyond = as_miss(attempt(first + way * math.log10(2))) or far
        yield Bite(far, beyond, bad, 2 * _excess(good) <= _excess(bad), line, 10**first)


def _overlooks_a_small_gain(lab: "Lab", miss: Miss) -> bool:
    """Whether, on the same data, it stays at 0 when λ is only just below λ_max."""
    lam = (1 - SHARP) * miss.problem.lam_max * miss.given.factor
    beta = lab.ask(miss.problem.altered(lam=lam)).answer.beta
    return beta is None or not beta.any()


def _misses_alike(lab: "Lab", miss: Miss, jumps: bool) -> bool:
    """Whether it solves another problem, or a twin with no correlations is missed alike."""
    if miss.given._ridge > ROUGH * miss.curvature:
        return False  # a ridge term hides the correlations, so short steps miss alike too
    if miss.telling and miss.is_finished and miss.unevenness(miss.lam) > SHARP:
        return not _at_a_knot(miss)
    twin = as_miss(lab.ask(lab.probes.orthogonal(miss.problem))) if miss.telling else None
    if twin is None:
        return False
    if (apart := np.linalg.norm(twin.beta - miss.beta) / miss.error) <= SHARP:
        return True
    if miss.is_finished or _is_smoothed(miss):
        return False
    one, other = (m.move() * m.curvature * m.given.factor for m in (miss, twin))
    if min(apart, np.linalg.norm(one - other) / np.linalg.norm(one)) <= NEAR:
        return True
    akin = 2 * apart <= 1 or (jumps and twin.excess >= SHARP * miss.excess)
    return bool(akin and _ignores_the_size_of_b(lab, miss))


def _is_smoothed(miss: Miss) -> bool:
    """Whether it has no zeros, as under a barrier or smoothing, whose constant is a tolerance."""
    structure, best = miss.given.step.regularizer.structure, miss.problem.minimiser
    full = structure(miss.x + miss.gradient / miss.curvature)
    return best is None or structure(miss.x) == full > structure(best)


def _ignores_the_size_of_b(lab: "Lab", miss: Miss) -> bool:
    """Whether a far larger b is missed in just the same way, which it is under no tolerance."""
    beta = lab.ask(lab.probes.in_units(miss.problem, 1.0, 1 / SHARP)).answer.beta
    return beta is not None and bool(np.linalg.norm(SHARP * beta - miss.beta) <= SHARP * miss.error)


def _at_a_knot(miss: Miss) -> bool:
    """Whether an entry is just about to leave 0. A path method's tolerance stops it there."""
    outside = miss.given.step.regularizer.dual(-miss.gradient * (miss.x == 0))
    return outside >= (own_factor(miss) - SHARP) * miss.lam
