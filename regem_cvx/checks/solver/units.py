"""Find the units in which a solver is right, and whether a threshold or a tolerance ends them.

The problem is the same in any units of A and b, so a solver that is right in some and wrong in
others holds an absolute constant. A tolerance only leaves the answer unfinished, and is no fault.
A threshold leaves the finished answer to another problem.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import takewhile

import numpy as np

from regem_cvx.checks.base import Attempt
from regem_cvx.checks.findings import Finding
from regem_cvx.checks.naming import EXACT, ROUGH, SHARP, Miss
from regem_cvx.checks.solver.certified import Problem
from regem_cvx.checks.solver.experiments import Ask, twins
from regem_cvx.checks.solver.families.base import Family, at_fraction
from regem_cvx.checks.solver.optimality import LeastSquaresMiss
from regem_cvx.checks.tiers import TIERS
from regem_cvx.geometry import Spectrum

REACH = 5  # the powers of ten, each way, over which a solver must hold no threshold

Line = Callable[[float], Attempt]  # the attempt with the units at this power of ten


@dataclass
class Survey:
    """The units in which the solver was right; and any threshold, with the misses that it made."""

    ranges: dict[str, tuple[float, float]]
    threshold: Finding | None
    misses: list[Attempt]


def survey(base: Problem, family: Family, ask: Ask, harder: Ask | None) -> Survey:
    """Walk out along each line of units, a power of ten at a time. `harder` uses most effort."""
    base = replace(base, extreme=False)
    found = Survey({}, None, [])

    @cache
    def at(line: tuple[float, ...], power: float) -> Attempt:
        if not power and any(line):
            return at((0, 0, 0), power)
        within = min(max(power, -REACH), REACH)
        columns, response, share = 10.0 ** np.multiply(line, (within, power, within))
        scaled = family.in_units(base.translation, columns, response)
        return ask(base.like(at_fraction(scaled, share * base.step.lam / (base.lam_max or 1.0))))

    for name, line in family.units.items():
        attempt = partial(at, line)
        if (centre := _first_pass(attempt)) is None:
            continue
        ends = []
        for way in (-1, 1):
            # b goes ten times lower, as some of its entries would.
            last = REACH + 1 if way * line[1] < 0 else REACH
            ray = range(centre, way * (last + 1), way)
            ends.append(10.0 ** min(max(_last(ray, attempt, _passed), -REACH), REACH))
            near = _last(ray, attempt, _is_close)
            if near == ray[-1] or found.threshold:
                continue
            if line[2] and not _is_close(at((0, 0, line[2]), near + way)):
                continue  # it misses that λ/λ_max in plain units too
            good, bad = _bisected(attempt, near, near + way)
            shrinks = min(way * (line[0] + line[1]), way * line[1]) < 0
            threshold = _is_threshold(attempt, good, bad, shrinks, family, ask)
            if threshold and not _is_mended(attempt(bad), harder):
                found.threshold = _finding(name, bad)
                found.misses = [attempt(bad + way * step) for step in (0, 0.3, 0.6)]
        found.ranges[name] = (ends[0], ends[1])
    return found


def _is_mended(miss: Attempt, harder: Ask | None) -> bool:
    return harder is not None and _passed(harder(miss.problem))


def _finding(line: str, power: float) -> Finding:
    return Finding(
        "absolute-threshold",
        f"It holds an absolute constant: it solves another problem from {line} times "
        f"{10**power:.1g} on, and more iterations would not help. Look for a number such as 1e-6 "
        "that the data are compared with, or that is added to them. Remove it, or make it relative "
        "to the size of the data.",
    )


def _first_pass(attempt: Line) -> int | None:
    """The power nearest 0 at which it passes."""
    for power in sorted(range(-REACH, REACH + 1), key=abs):
        if _passed(attempt(power)):
            return power
        if attempt(power).answer.trouble == "timeout":
            break
    return None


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
        if _is_close(attempt(middle)):
            good = middle
        else:
            bad = middle
    return good, bad


def _excess(attempt: Attempt) -> float:
    return attempt.result.excess or 0.0


def _is_threshold(
    attempt: Line, good: float, bad: float, shrinks: bool, family: Family, ask: Ask
) -> bool:
    """Whether the answer jumps there, or is finished just past there.

    One iteration fewer is a jump too, so a small one counts only if it ends at a finished answer.
    """
    way = math.copysign(1, bad - good)
    first = attempt(bad).miss
    if not isinstance(first, LeastSquaresMiss):
        return False
    finished = _is_finished(first)
    least_jump = SHARP if finished else EXACT * SHARP
    if _excess(attempt(good)) <= least_jump * _excess(attempt(bad)):
        # A method that ends in finitely many steps also jumps, as the gradient falls to its
        # tolerance.
        finite = shrinks and not isinstance(first.geometry, Spectrum)
        if not (finite and _overlooks_a_small_gain(attempt(good).problem, ask)):
            return True
        if finished:
            return False
    # At the very edge of a jump, a twin could fall on its other side.
    return _is_settled((attempt(bad + way * step).miss for step in (SHARP, 0.3)), family, ask)


def _is_settled(misses: Iterable[Miss | None], family: Family, ask: Ask) -> bool:
    """Just past the edge an unfinished answer is very sensitive to the curvature.

    So there it is enough that a twin is missed much alike.
    """
    for miss in misses:
        if not isinstance(miss, LeastSquaresMiss):
            continue
        if miss.other_lam() is not None:
            return not _at_a_knot(miss)
        apart = min((apart for _, apart in twins(miss, family, ask)), default=math.inf)
        if apart <= (SHARP if _is_smoothed(miss) else ROUGH):
            return True
        if apart <= 1 / 2 and _ignores_the_size_of_b(miss, family, ask):
            return True
    return False


def _ignores_the_size_of_b(miss: LeastSquaresMiss, family: Family, ask: Ask) -> bool:
    """Whether a far larger b is missed in just the same way, as under no absolute tolerance."""
    larger = family.in_units(miss.given, 1.0, 1 / SHARP)
    beta = ask(miss.problem.like(replace(larger, lam=larger.lam / SHARP))).answer.beta
    return beta is not None and bool(np.linalg.norm(SHARP * beta - miss.beta) <= SHARP * miss.error)


def _is_smoothed(miss: LeastSquaresMiss) -> bool:
    """Whether β lacks the reference's zeros, as under a barrier, whose constant is a tolerance."""
    return bool(miss.beta.all() and not miss.best.all())


def _is_finished(miss: LeastSquaresMiss) -> bool:
    """Whether β is optimal over its own non-zeros, for some λ."""
    pulls = miss.active[1]
    level = pulls.mean() if len(pulls) > 1 else miss.given.step.lam
    return bool(np.linalg.norm(miss.unevenness(level)) <= SHARP)


def _overlooks_a_small_gain(problem: Problem, ask: Ask) -> bool:
    """Whether, on the same data, it stays at 0 when λ is only just below λ_max."""
    beta = ask(problem.at((1 - SHARP) * problem.top_lam)).answer.beta
    return beta is None or not beta.any()


def _at_a_knot(miss: LeastSquaresMiss) -> bool:
    """Whether an entry is just about to leave 0. A path method's tolerance stops it there."""
    step = miss.given.step
    outside = step.regularizer.dual(np.where(miss.x == 0, -miss.gradient, 0))
    return outside >= (miss.factor - SHARP) * step.lam
