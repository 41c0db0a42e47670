"""Say why a program missed, as far as the evidence about those very misses goes.

First it is given more effort. Then known slips are tried. What is left is put to the check's own
experiments, and if they show nothing either, it is undecided.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from regem_cvx.checks.base import Attempt, Check, Problem, Settings
from regem_cvx.checks.efforts import in_words
from regem_cvx.checks.findings import Finding, Findings
from regem_cvx.checks.naming import ROUGH, SAMPLE, SHARP, Theory, left, name, name_alone
from regem_cvx.checks.report import IMPRECISION
from regem_cvx.checks.traits import Traits, stripped

WITNESSES = 2  # the misses that an experiment is tried on, where it costs too much to try them all
PATIENCE = 30.0  # the seconds after which no further miss is given more effort


def diagnose(check: Check, attempts: Sequence[Attempt], found: Findings) -> None:
    """Add to `found` the causes of the misses."""
    missed = sorted((a for a in attempts if a.miss), key=plainness)
    excused = [a for a in missed if not a.failed]
    failed = _after_more_effort(check, [a for a in missed if a.failed], found)

    theory = name([a.miss for a in failed if a.miss])
    explained = enter(theory, [*failed, *excused], found)
    if theory and 2 * len(explained) >= len(failed):
        return  # the rest can be told once this is mended
    failures = len(missed) - len(excused)
    explained += _limits([a for a in (*failed, *excused) if a not in explained], failures, found)
    _locate(check, [a for a in failed if a not in explained], _regular_ones_passed(attempts), found)


def _limits(attempts: Sequence[Attempt], failures: int, found: Findings) -> list[Attempt]:
    """Enter the slips that one miss can show. Among many failures, a few fit one by chance."""
    theories = {a: theory for a in attempts if a.miss and (theory := name_alone(a.miss))}
    if len(theories) < failures / 4:
        return []
    return [each for a, theory in theories.items() for each in enter(theory, [a], found)]


def _regular_ones_passed(attempts: Sequence[Attempt]) -> bool:
    return not any(a.failed for a in attempts if a.problem.regular)


def plainness(attempt: Attempt) -> tuple[bool, bool, bool, int]:
    """A key that puts first the small, ordinary problems, which are the easiest to study."""
    problem = attempt.problem
    return problem.extreme, problem.edge, bool(problem.traits), problem.entries


def with_traits(check: Check, finding: Finding, failed: Sequence[Problem]) -> Finding:
    """`finding`, with the traits that it needs, if all the problems that it failed have them."""
    if not failed or not all(problem.traits for problem in failed):
        return finding
    simplest = min(failed, key=lambda problem: len(problem.traits))
    needed = tuple(trait.words for trait in needed_traits(check, simplest))
    if all(set(needed) <= {trait.words for trait in problem.traits} for problem in failed):
        return replace(finding, traits=needed)
    return finding


def needed_traits(check: Check, problem: Problem) -> Traits:
    """Those that a failing problem cannot lose and still fail."""

    def fails(traits: Traits) -> bool:
        return check.attempt(check.redrawn(problem, traits)).failed

    return stripped(problem.traits, fails)


def _after_more_effort(check: Check, failed: list[Attempt], found: Findings) -> list[Attempt]:
    """Enter the misses that more effort mends. Returns those to look into, as they then are."""
    stubborn: list[Attempt] = []
    mended: list[Attempt] = []
    needed = 0
    began = time.monotonic()
    for attempt in failed if check.efforts else ():
        level, latest = _persevered(check, attempt)
        if latest is None:
            mended.append(attempt)
            needed = max(needed, level)
        else:
            stubborn.append(latest)
        if len(stubborn) == 2 * WITNESSES or time.monotonic() - began > PATIENCE:
            break
    if not mended:
        return stubborn + failed[len(stubborn) :]
    finding = Finding("not-converged", _closes_in(check.efforts[needed]))
    found.faults.append(finding.on(a.problem for a in mended))
    return [a for a in stubborn if not a.problem.extreme]  # those are too hard for a slow method


def _persevered(check: Check, attempt: Attempt) -> tuple[int, Attempt | None]:
    """The effort at which a miss ends, or has fallen each time; or else the latest answer."""
    gains = []
    for level, settings in enumerate(check.efforts):
        longer = check.attempt(attempt.problem, settings)
        if longer.result.status == "passed":
            return level, None
        if longer.miss is None:
            return level, attempt
        gains.append(_size(attempt) / _size(longer))
        attempt = replace(longer, settings=settings)
        # One that still moves may be closing in on another objective, so it gets a second run.
        if abs(gains[-1] - 1) < SHARP or (level and gains[-1] < 1.1):
            break
    return len(gains) - 1, None if min(gains) > 2 else attempt


def _size(attempt: Attempt) -> float:
    return attempt.result.excess or math.inf


def _closes_in(settings: Settings) -> str:
    return (
        f"It stopped early: its answers close in on the right ones with {in_words(settings)}. "
        "Raise its iteration limit, or tighten its tolerance."
    )


def enter(theory: Theory, attempts: Sequence[Attempt], found: Findings) -> list[Attempt]:
    """Enter each slip with the misses that it helps to explain. Returns those explained in full."""
    if not theory:
        return []
    misses = {a: a.miss for a in attempts if a.miss}
    shares = {a: left(miss, theory) for a, miss in misses.items()}
    for slip, amount in theory.items():
        others = {other: theory[other] for other in theory if other is not slip}
        seen = [
            a.problem
            for a, miss in misses.items()
            if ((shares[a] <= ROUGH) & (2 * shares[a] < left(miss, others))).any()
        ]
        finding = slip.finding(amount).on(seen)
        (found.notes if slip.harmless else found.faults).append(finding)
        if slip.declares:
            found.meant.append(finding)
            found.choices.update(slip.declares(amount))
    return [a for a in misses if shares[a].max() <= ROUGH]


def _locate(check: Check, failed: Sequence[Attempt], edges_only: bool, found: Findings) -> None:
    """Once a fault is shown, the misses that show nothing are not worth a finding of their own."""
    faults = 0
    undecided: list[Problem] = []
    for attempt in failed:
        finding = check.locate(attempt) if len(undecided) < SAMPLE else None
        if finding is None:
            undecided.append(attempt.problem)
            continue
        found.faults.append(finding.on([attempt.problem]))
        if finding.code not in IMPRECISION:
            faults += 1
        if faults == WITNESSES:
            return
    if not undecided or any(fault.code not in IMPRECISION for fault in found.faults):
        return
    finding = Finding("undecided", check.undecided())
    if edges_only and all(problem.edge or problem.extreme for problem in undecided):
        cases = "; ".join(dict.fromkeys(problem.about for problem in undecided))
        finding = Finding("edge-case", f"It misses in these cases: {cases}. {finding.message}")
    found.faults.append(finding.on(undecided))
