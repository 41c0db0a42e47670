"""The one path that every check takes.

    problems ─► call ─► read ─► judge ─► name ─► locate ─► report

A `Check` makes the problems, and calls, reads and judges. If the answers fit another objective or
model than the declared one, the path is taken again under that.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from regem_cvx.checks.base import Attempt, Check
from regem_cvx.checks.causes import diagnose, needed_traits, plainness, with_traits
from regem_cvx.checks.findings import Finding, Findings, Result, merged
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.troubles import troubles

MAX_RECHECKS = 3
MAX_TIMEOUTS = 3  # in a row, after which the remaining problems are not tried
UNPROMISED = (
    "It fails with {}, which it was not promised it would get. That counts only at the tight tier."
)

Callback = Callable[[Result], object] | None
Progress = Callable[[str], object] | None


def run(check: Check, callback: Callback = None, progress: Progress = None) -> CheckReport:
    """Examine the program, and again for as long as its answers suggest another declaration."""
    tell = progress or (lambda _: None)
    first, found = _examined(check, "checking", tell, callback)
    tried = [check.declared]
    meant: list[Finding] = []
    while found.choices and len(tried) <= MAX_RECHECKS:
        other = check.declaring(found.choices)
        if other is None or other.declared in tried:
            break
        check = other
        tried.append(check.declared)
        meant += found.meant
        second, found = _examined(check, "rechecking", tell, None)
        if not found.choices:
            diagnoses = merged(meant) + second.diagnoses
            return replace(
                first, diagnoses=diagnoses, recheck=second, declaration=second.declaration
            )
    return first


def _examined(
    check: Check, verb: str, tell: Callable[[str], object], callback: Callback
) -> tuple[CheckReport, Findings]:
    found = Findings()
    attempts: list[Attempt] = []
    unusual: list[Any] = []
    with np.errstate(all="ignore"):
        for k, problem in enumerate(check.problems, 1):
            if [a.answer.trouble for a in attempts[-MAX_TIMEOUTS:]] == ["timeout"] * MAX_TIMEOUTS:
                break
            tell(f"{verb} {problem.name}, {k} of {len(check.problems)}")
            attempts.append(_attempt(check, problem, unusual))
            if callback is not None:
                callback(attempts[-1].result)
        tell("looking into the answers")
        diagnose(check, attempts, found)
        found.faults += troubles(attempts)
        check.go_further(attempts, found)
        faults = merged(found.faults)
        if not faults:  # or else those may be what shows on the unusual problems too
            found.notes += _notes_on(check, unusual)
        faults = [with_traits(check, f, _may_have_failed(f, faults, attempts)) for f in faults]
    return _report(check, attempts, faults, found), found


def _may_have_failed(
    fault: Finding, faults: Sequence[Finding], attempts: Sequence[Attempt]
) -> list[Any]:
    """The failed problems that it names, and those that no fault does."""
    others = {name for other in faults for name in other.problems} - set(fault.problems)
    return [a.problem for a in attempts if a.failed and a.problem.name not in others]


def _attempt(check: Check, problem: Any, unusual: list[Any]) -> Attempt:
    """A failure that needs a trait which was never promised is only `unusual`, unless at tight."""
    attempt = check.attempt(problem)
    promised = tuple(trait for trait in problem.traits if trait.promised)
    if not attempt.failed or promised == problem.traits or check.tier == "tight":
        return attempt
    fair = check.attempt(check.redrawn(problem, promised))
    if not fair.failed:
        unusual.append(problem)
    return fair


def _notes_on(check: Check, unusual: list[Any]) -> Iterator[Finding]:
    """The traits that the first one needs account for every problem that has them."""
    while unusual:
        needed = needed_traits(check, unusual[0])
        alike = [problem for problem in unusual if set(needed) <= set(problem.traits)]
        words = " and ".join(trait.words for trait in needed)
        yield Finding("unusual-input", UNPROMISED.format(words)).on(alike)
        unusual = [problem for problem in unusual if set(needed) - set(problem.traits)]


def _report(
    check: Check, attempts: Sequence[Attempt], faults: list[Finding], found: Findings
) -> CheckReport:
    results = [_explained(attempt, faults) for attempt in attempts]
    failed = [a for a, result in zip(attempts, results, strict=True) if result.status == "failed"]
    untried = [
        Result(p.name, "skipped", None, "not tried, after three timeouts", p.extreme, edge=p.edge)
        for p in check.problems[len(attempts) :]
    ]
    return CheckReport(
        check.title,
        check.tier,
        (*results, *untried),
        faults,
        check.reproduce(min(failed, key=plainness)) if failed else "",
        shortfall=found.shortfall or check.shortfall(attempts),
        units=found.units,
        notes=_by_message(found.notes),
        **check.particulars(),
    )


def _by_message(notes: Sequence[Finding]) -> list[Finding]:
    """One note for each thing that is said."""
    messages = dict.fromkeys(note.message for note in notes)
    return [merged(note for note in notes if note.message == message)[0] for message in messages]


def _explained(attempt: Attempt, faults: Sequence[Finding]) -> Result:
    """A problem that a fault names has failed, even if a miss there would have been excused."""
    codes = dict.fromkeys(f.code for f in faults if attempt.problem.name in f.problems)
    if not codes or (attempt.answer.trouble and attempt.failed):
        return attempt.result
    return replace(attempt.result, status="failed", detail=", ".join(codes))
