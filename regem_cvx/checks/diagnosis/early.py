"""Tell a right method that stopped early from a wrong one.

That an answer is nearly optimal proves nothing, since a small fault leaves it nearly optimal too.
But a fault shows on an easy problem as on a hard one, and outlasts any number of iterations.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from regem_cvx.checks.diagnosis.evidence import (
    EXACT,
    MOST,
    NEAR,
    ROUGH,
    SHARP,
    Cause,
    Miss,
    Seen,
    as_miss,
    sample,
)
from regem_cvx.checks.diagnosis.replay import FIX, marks
from regem_cvx.checks.grading import Attempt
from regem_cvx.checks.problem import Problem
from regem_cvx.checks.textbook import descended

if TYPE_CHECKING:
    from regem_cvx.checks.solver.lab import Lab

EASY = Cause(
    "not-converged",
    "The solver stopped early: it is right on well-conditioned problems of the same shapes with a "
    f"large response, where most faults would show too. {FIX} If that changes nothing, look for a "
    "stray constant, which such a response dwarfs.",
)
SHORT_STEPS = Cause(
    "not-converged",
    "The solver seems to have stopped early: on an orthogonal design it ends on the straight line "
    f"to the answer, as a gradient method does. {FIX} Until then a fault could hide behind it.",
)
FEW_STEPS = Cause(
    "not-converged",
    "The solver seems to have stopped early: its miss falls steeply with the correlation of the "
    f"columns, as after a few iterations. {FIX} Until then a fault could hide behind it.",
)
DISTRACTED = Cause(
    "not-converged",
    "The solver seems to have stopped early: its miss grows with changes to the data that can slow "
    f"or stop a method, but leave the answer as it is. {FIX} Until then a fault could hide behind "
    "it.",
)
SCATTERED = Cause(
    "stochastic",
    "The answers are near the minimiser, and change with the order of the rows or from run to run. "
    "If the method is stochastic, it has not converged: run it for longer with a falling step "
    "size, or check at the loose tier. If it is not, it gives its rows unequal weights.",
)
IN_OTHER_UNITS = Cause(
    "imprecise",
    "The solver does well enough on the same problems in other units, so its start, its step size "
    "or its tolerance does not follow the size of the data. Scale them, or the data.",
)


def with_more_effort(misses: list[Miss], lab: "Lab") -> tuple[Seen, list[Miss]]:
    """Use the solver's own limit on iterations, and its tolerance, to let it go on.

    Returns the misses that this mends, and the others with the answers that it settled on.
    """
    efforts, chosen = lab.subject.efforts(), sample(misses)
    large = all(miss.problem.large for miss in chosen)

    @cache
    def persevered(miss: Miss) -> Miss | int:
        """The answer that it settled on, or else the effort that brought it nearer."""
        nearer = None
        for level, settings in enumerate(efforts if miss in chosen and not large else efforts[:1]):
            attempt = lab.ask(miss.problem, settings)
            if (new := as_miss(attempt)) is None:
                break
            if not attempt.missed:
                return level
            if np.linalg.norm(new.beta - miss.beta) <= SHARP * miss.error:
                return miss
            nearer = level if 2 * new.excess < miss.excess else None
            miss = replace(new, binding=miss.binding)
            if miss.telling and miss.is_finished and nearer is None:
                break
        return miss if nearer is None else nearer

    if not efforts or all(persevered(miss) is miss for miss in chosen[:2]):
        return [], misses
    if large and all(persevered(miss) == 0 for miss in chosen[:2]):
        outcomes: dict[Miss, Miss | int] = dict.fromkeys(misses, 0)  # two stand for all
    else:
        outcomes = {miss: persevered(miss) if miss.binding else miss for miss in misses}
    levels = [level for level in outcomes.values() if isinstance(level, int)]
    if len(levels) < MOST * sum(miss.binding for miss in misses):
        return [], [new if isinstance(new, Miss) else old for old, new in outcomes.items()]
    settings = " and ".join(f"{name}={value:g}" for name, value in efforts[max(levels)].items())
    message = f"The solver stopped early: its answers close in on the right ones with {settings}."
    rest = [m for old, m in outcomes.items() if isinstance(m, Miss) and old.binding and m.gross]
    unmended = {miss.problem for miss in rest}
    cause = Cause("not-converged", f"{message} {FIX}")
    return [(cause, miss.problem) for miss in misses if miss.problem not in unmended], rest


def stopped_early(misses: list[Miss], lab: "Lab | None") -> tuple[Seen, list[Miss]]:
    """The solver's own word that it stopped early, or else the evidence of most of its answers."""
    seen: Seen = []
    if warning := next((m.warning for m in misses if m.warning and m.binding), ""):
        cause = Cause("not-converged", f'The solver stopped early, and warned "{warning}" {FIX}')
        seen = [(cause, miss.problem) for miss in misses if miss.warning]
        misses = [miss for miss in misses if not miss.warning]
    sign = cache(lambda miss: next(_signs(miss, lab), None))
    gross = [miss for miss in misses if miss.gross and miss.telling and miss.problem.regular]
    tried = [m for m in sample(gross if gross[1:] else misses) if m.telling and m.binding]
    resting = [miss for miss in misses if lab and miss.may_be_resting]  # no evidence either way
    tried = [miss for miss in tried if miss not in resting]
    tried = tried[-1:] if tried and tried[0].problem.large else tried
    found, strays = Counter[Cause](), 0
    for miss in tried:
        if cause_or_none := sign(miss):
            found[cause_or_none] += 1
        elif (strays := strays + 1) > (1 - MOST) * len(tried):
            return seen, misses
    if found.total() < (1 if lab else 2):
        return seen, misses
    covered = [
        m
        for m in misses
        if not (m.problem.regular and m.size) or m in resting or _beats_one_step(m) or sign(m)
    ]
    seen += [(found.most_common(1)[0][0], miss.problem) for miss in covered]
    return seen, [miss for miss in misses if miss not in covered]


def is_sound(miss: Miss, lab: "Lab") -> bool:
    """Whether hardly any of the miss is left on a gentle problem, at some size of the columns."""
    if (miss.size and miss.is_finished) or not miss.problem.regular:
        return False  # what makes such a problem special would be lost
    return any(excess <= SHARP * miss.excess for excess in when_gentle(miss.problem, lab))


def when_gentle(like: Problem, lab: "Lab") -> Iterator[float]:
    """The excess on a gentle problem, at each size of its columns."""
    before = math.nan
    for scale in lab.probes.scales(coarse=like.large):
        miss = as_miss(lab.ask(lab.probes.gentle(like, scale)))
        yield (excess := 1.0 if miss is None else miss.excess)
        if miss and miss.size and math.isclose(excess, before, rel_tol=SHARP):
            return  # the size makes no difference to it
        before = excess


def askew(like: Problem, lab: "Lab") -> float:
    """The least excess of any multiple of the solver's answer to an orthogonal problem.

    There every iterate of a gradient method from 0 is a multiple of the answer, whatever its steps.
    """
    least = 1.0
    for scale in lab.probes.scales(coarse=True):
        attempt = lab.ask(lab.probes.gentle(like, scale, upright=True))
        if (least := min(least, _straightened(attempt))) <= EXACT**2:
            break
    return least


def _straightened(attempt: Attempt) -> float:
    problem, miss = attempt.problem, as_miss(attempt)
    if miss is None or problem.minimiser is None or not np.vdot(miss.x, problem.minimiser) > 0:
        return 1.0
    x = miss.x * np.vdot(problem.minimiser, problem.minimiser) / np.vdot(miss.x, problem.minimiser)
    return problem.step_height(problem.step.regularizer.prox(x, 0.0)).lower / problem.scale


def _falls_short(miss: Miss, lab: "Lab") -> bool:
    """Whether it misses an orthogonal problem too, but only by a factor near 1."""
    if not miss.problem.regular:
        return False
    attempt = lab.ask(lab.probes.gentle(miss.problem, 1.0, upright=True))
    excess = attempt.result.excess or 0.0
    return attempt.missed and excess <= ROUGH and _straightened(attempt) <= SHARP * excess


def _falls_steeply(miss: Miss, lab: "Lab") -> bool:
    """Whether a tenth of the correlation leaves far less than a hundredth of the miss.

    A fault leaves all of it, or that hundredth. Each iteration gains a further power.
    """
    if miss.problem.is_completion or not miss.problem.regular:
        return False
    problems = lab.probes.gentle(miss.problem, 1.0), lab.probes.gentler(miss.problem)
    more, less = (as_miss(lab.ask(problem)) for problem in problems)
    return bool(more and less and less.excess <= SHARP * more.excess)


def _is_distracted(miss: Miss, lab: "Lab") -> bool:
    """Whether the miss on a gentle problem grows with what has no bearing on the answer.

    A fault could let that leak into the answer, but would then show its sign.
    """
    if not miss.problem.regular or miss.problem.large:
        return False
    attempt = lab.ask(lab.probes.gentle(miss.problem, 1.0))
    if not (attempt.missed and (plain := as_miss(attempt)) and plain.excess < 1):
        return False
    twins = (lab.probes.distracted(attempt.problem, sign) for sign in (1, -1))
    one, other = (twin and as_miss(lab.ask(twin)) for twin in twins)
    if not (one and other and one.error > plain.error):  # shorter steps lessen some faults
        return False
    shared = tuple(map(slice, plain.beta.shape))
    moved, apart = (np.linalg.norm(one.beta[shared] - m.beta[shared]) for m in (plain, other))
    return bool(moved >= NEAR * plain.error and apart <= ROUGH * moved)


def is_mended_by_units(miss: Miss, lab: "Lab") -> bool:
    """Whether the solver does well enough on the same problem in kind units."""
    twin = lab.probes.rescaled(miss.problem)
    return (
        twin is not None and (a := lab.ask(twin)).result.status != "failed" and not a.answer.trouble
    )


def _signs(miss: Miss, lab: "Lab | None") -> Iterator[Cause]:
    if lab is not None and miss.is_finished:
        yield from [EASY] * is_sound(miss, lab)  # a splitting method rests at 0 for a while
        return
    if lab is not None and miss.problem.extreme and is_mended_by_units(miss, lab):
        yield IN_OTHER_UNITS
    experiments = {
        SCATTERED: _is_scattered,
        EASY: is_sound,
        SHORT_STEPS: _falls_short,
        FEW_STEPS: _falls_steeply,
        DISTRACTED: _is_distracted,
    }
    yield from (cause for cause, shows in experiments.items() if lab and shows(miss, lab))
    if miss.problem.extreme and (lab is None or lab.tier != "tight"):
        return  # every miss there that these account for is excused already
    yield from marks(miss)
    # Beside a large response any start is as good as 0, which is where the textbook starts.
    if (
        lab is not None
        and not miss.problem.large
        and (problem := lab.probes.rescaled(miss.problem))
    ):
        attempt = lab.ask(problem)
        if attempt.result.status == "passed":
            yield replace(IN_OTHER_UNITS, code="not-converged")
        elif (twin := as_miss(attempt)) and twin.telling:
            yield from marks(twin)


def _is_scattered(miss: Miss, lab: "Lab") -> bool:
    """Whether shuffling the rows moves the answer by some of its error. It moves no exact one."""
    if miss.excess > ROUGH:
        return False
    # The miss itself may come from a run with more effort.
    one, other = (as_miss(lab.ask(p)) for p in (miss.problem, lab.probes.shuffled(miss.problem)))
    return bool(one and other and np.linalg.norm(one.beta - other.beta) >= ROUGH * one.error)


def _beats_one_step(miss: Miss) -> bool:
    problem = miss.problem
    return miss.excess <= problem.step_height(descended(problem.step, 1)).lower / problem.scale
