"""From a solver's attempts to its report, by way of a second check if it has another objective."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regem_cvx.checks.diagnosis import diagnose, differences
from regem_cvx.checks.diagnosis.factors import ROUGHLY, UNUSED
from regem_cvx.checks.diagnosis.units import Survey, survey
from regem_cvx.checks.grading import Attempt, conclude
from regem_cvx.checks.problem import Problem
from regem_cvx.checks.report import IMPRECISION, CheckReport, Finding
from regem_cvx.checks.solver.lab import Lab
from regem_cvx.checks.solver.objectives import with_best_weight, with_habits
from regem_cvx.checks.solver.shapes import has_intercept
from regem_cvx.objective import Objective

ENOUGH = 2 / 3  # of the regular problems must be solved for a pass
MAX_RECHECKS = 3
OPEN = {*IMPRECISION, "unknown", "edge-case", "lambda-varies", "zero-answer"}
ABRIDGED = (
    "The data are large, so the diagnosis skipped the costly theories: slips in loops, scaling and "
    "layout, and the paths of textbook methods. A check without your data tries them all."
)

Posed = Callable[[Objective], list[Problem]]
Run = Callable[[Sequence[Problem]], list[Attempt]]


class _Round(NamedTuple):
    """A check under one objective."""

    attempts: Sequence[Attempt]
    report: CheckReport
    solved: float  # the share of the regular problems that did not fail
    likely: Objective  # what the diagnosis suggests
    unread: bool  # whether its answers were one too long, as with an intercept


def assess(
    subject: str,
    attempts: Sequence[Attempt],
    tier: str,
    reproduce: Callable[[Attempt], str],
    posed: Posed | None,
    run: Run,
    lab: Lab | None = None,
    remarks: tuple[str, ...] = (),
) -> CheckReport:
    """Diagnose the attempts, and look for an objective that suits them better.

    `posed` gives the problems under another objective, and is None if one was declared. `run`
    attempts them. With a `lab`, the solver can be given problems of any kind.
    """

    def examine(attempts: Sequence[Attempt]) -> _Round:
        assumed = attempts[0].problem.translation.objective
        own = lab and lab.under(assumed)
        units = _survey(attempts, own)
        if units.witness:
            attempts = [_instead(a, units.witness) for a in attempts]
        diagnosed, changes = diagnose(attempts, tier, lab=own, threshold=units.cause)
        results, findings = conclude(attempts, diagnosed)
        failed = [a for a, r in zip(attempts, results, strict=True) if r.status == "failed"]
        smallest = min(failed, key=_size, default=None)
        lines = reproduce(smallest) if smallest else ""
        longer = sum(a.answer.beta is None and has_intercept(a.answer, a.problem) for a in failed)
        if unread := 2 * longer > len(failed):
            changes["intercept"] = True
        short = _shortfall(attempts)
        report = CheckReport(
            subject,
            tier,
            tuple(results),
            findings,
            lines,
            assumed,
            None,
            short,
            units.ranges or None,
            (*remarks, *[ABRIDGED] * any(a.missed for a in failed if _is_own_and_large(a))),
        )
        tested = [a for a in attempts if a.problem.regular and a.result.status != "skipped"]
        solved = 1 - sum(a in failed for a in tested) / max(len(tested), 1)
        return _Round(attempts, report, solved, replace(assumed, **changes), unread)

    first = latest = examine(attempts)
    tried, fallback = {first.report.assumed}, first.report
    while posed is not None and len(tried) <= MAX_RECHECKS:
        likely = latest.likely
        try:
            if lab and latest.solved < ENOUGH and _is_open(latest.report):
                likely = with_habits(likely, latest.attempts, lab)
                likely = with_best_weight(likely, lab.patient())
            if likely in tried or not (problems := posed(likely)):
                break
        except ValueError:  # this penalty cannot have that objective
            break
        tried.add(likely)
        latest = examine(run(problems))
        mostly_right = latest.solved >= ENOUGH > first.solved and latest.likely in tried
        # These two change how an answer is read, so only the second check says anything of it.
        reread = likely.keeps_seen or (first.unread and latest.likely.intercept)
        if mostly_right or latest.report.verdict not in ("wrong", "untested"):
            return _with_recheck(first.report, latest.report)
        fallback = _with_recheck(first.report, latest.report) if reread else fallback
    return fallback


def _is_own_and_large(attempt: Attempt) -> bool:
    return attempt.problem.large and attempt.problem.name.startswith("lam=")


def _survey(attempts: Sequence[Attempt], lab: Lab | None) -> Survey:
    """Vary the units if that is asked for, or if a threshold could be what fails some problems."""
    ordinary = [a for a in attempts if a.problem.regular]
    patchy = any(a.missed for a in ordinary) and any(not a.missed for a in ordinary)
    asked = any(a.problem.name == "units" for a in attempts)
    if lab is None or not (asked or patchy) or (base := lab.probes.named("units")) is None:
        return Survey({})
    with np.errstate(all="ignore"):
        return survey(lab, base)


def _instead(attempt: Attempt, witness: Attempt) -> Attempt:
    """The problem "units" stands for all its twins, so it fails with the one that is bitten."""
    if attempt.problem.name != "units":
        return attempt
    problem, result = replace(witness.problem, extreme=True), replace(witness.result, extreme=True)
    return replace(witness, problem=problem, result=result)


def _with_recheck(first: CheckReport, second: CheckReport) -> CheckReport:
    assert first.assumed is not None
    assert second.assumed is not None
    failed = tuple(result.name for result in first.results if result.status == "failed")
    causes = differences(first.assumed, second.assumed)
    findings = [Finding(cause.code, cause.message, failed) for cause in causes]
    return replace(first, diagnoses=findings + second.diagnoses, recheck=second)


def _is_open(report: CheckReport) -> bool:
    """Whether the answers left the objective in doubt."""
    return any(
        finding.code in OPEN or finding.message == UNUSED.message or ROUGHLY in finding.message
        for finding in report.diagnoses
    )


def _shortfall(attempts: Sequence[Attempt]) -> str:
    # A folder from before this rule has no patience, and grades as it did.
    regular = [a for a in attempts if a.problem.regular and a.problem.patience is not None]
    solved = sum(attempt.result.status == "passed" for attempt in regular)
    if solved >= ENOUGH * len(regular):
        return ""
    return (
        f"it solved {solved} of the {len(regular)} regular problems, whose answer is not 0, "
        f"and a pass needs {math.ceil(ENOUGH * len(regular))}"
    )


def _size(attempt: Attempt) -> tuple[bool, bool, int]:
    return attempt.problem.extreme, attempt.problem.edge, attempt.problem.entries
