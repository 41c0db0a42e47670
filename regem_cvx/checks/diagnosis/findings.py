"""Choose among explanations, and accept one only on evidence that coincidence cannot supply."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from regem_cvx.checks.diagnosis.evidence import Cause, Explanation, Miss
from regem_cvx.checks.diagnosis.faults import Fault, solver_faults
from regem_cvx.checks.diagnosis.replay import stopped_early
from regem_cvx.checks.diagnosis.search import any_lam, other_problems
from regem_cvx.checks.diagnosis.symptoms import is_single_precision, symptoms
from regem_cvx.checks.grading import Attempt
from regem_cvx.checks.problem import TIERS
from regem_cvx.checks.report import Finding
from regem_cvx.inputs import Mask

# A cause is confirmed if it leaves under ROUGH of most misses, or under SHARP of three of them.
ROUGH, MOST, SHARP = 0.05, 0.6, 1e-4
STRAGGLERS = 0.25  # beside a confirmed cause, so few unexplained misses are not a second finding

SINGLE = Cause(
    "single-precision",
    "The answers have only single precision. Compute in float64 (JAX and PyTorch default to "
    "float32); or, if single precision is meant, check at the loose tier.",
)
ZERO = Cause(
    "zero-answer",
    "The answers are all 0. Either the solver never leaves its start, or it uses a far larger lam.",
)
UNKNOWN = Cause(
    "unknown",
    "The cause is unknown: none of the known faults explains these answers. If the method is "
    "iterative, first see whether more iterations change them.",
)
SLIGHT = Cause(
    "imprecise",
    "The cause is unknown, but the misses are small or confined to extreme problems. If the "
    "solver has a tolerance, tighten it.",
)


def diagnose(
    attempts: Sequence[Attempt], limit: float, more_faults: Sequence[Fault] = ()
) -> list[Finding]:
    """The causes of the failures among `attempts`. `more_faults` act before a solver's own."""
    seen: list[tuple[Cause, str]] = []
    measured = [(a, a.answer.beta) for a in attempts if a.answer.beta is not None]
    if limit < TIERS["loose"]:
        single = [a for a, beta in measured if is_single_precision(beta)]
        if 2 * len(single) > sum(np.count_nonzero(beta) > 1 for _, beta in measured):
            seen += [(SINGLE, a.problem.name) for a in single]
            measured = [(a, beta) for a, beta in measured if not _slight(a)]

    missed = [(a, beta) for a, beta in measured if a.missed]
    excused = limit > TIERS["tight"]
    misses = [
        Miss(a.problem, beta, not (a.problem.extreme and excused), a.answer.warning)
        for a, beta in missed
    ]
    failures = sum(miss.binding for miss in misses)
    while any(miss.binding for miss in misses):
        faults = [*more_faults, *solver_faults(misses[0].problem.step)]
        with np.errstate(all="ignore"):
            causes, explained = _confirmed(misses, faults)
        if not causes:
            break
        seen += [(cause, m.problem.name) for cause in causes for m in compress(misses, explained)]
        misses = list(compress(misses, ~explained))

    unexplained = [miss.problem for miss in misses if miss.binding]
    if len(unexplained) > STRAGGLERS * failures:
        slight = all(_slight(a) for a, _ in missed if a.problem in unexplained)
        zero = not any(beta.any() for a, beta in measured if not a.problem.extreme)
        cause = SLIGHT if slight else ZERO if zero and failures > 1 else UNKNOWN
        seen += [(cause, problem.name) for problem in unexplained]
    return _gathered(seen)


def _confirmed(misses: list[Miss], faults: list[Fault]) -> tuple[Sequence[Cause], Mask]:
    """The cheapest explanation if the evidence bears it out, and the misses that it explains."""
    explanations = [*other_problems(misses, faults), *symptoms(misses), any_lam(misses)]
    best = min((e for e in explanations if e.causes), key=lambda e: e.cost)
    if (explained := _borne_out(best, misses)).any():
        return best.causes, explained
    for explanation in stopped_early(misses):
        if (explained := _borne_out(explanation, misses)).any():
            return explanation.causes, explained
    return [], explained


def _borne_out(explanation: Explanation, misses: list[Miss]) -> Mask:
    # Many faults give an answer of zero, or the same single non-zero, so those tell none apart.
    telling = np.array([np.count_nonzero(miss.beta) > 1 for miss in misses])
    binding = np.array([miss.binding for miss in misses])
    rough, sharp = explanation.left <= ROUGH, explanation.left <= SHARP
    most = all(rough[which].sum() >= MOST * which.sum() for which in (binding, binding & telling))
    if most and (rough & telling).sum() >= 2:
        return rough
    return sharp & ((sharp & telling).sum() >= 3 and sharp[binding].any())


def _slight(attempt: Attempt) -> bool:
    return attempt.problem.extreme or (attempt.result.excess or 0.0) <= TIERS["loose"]


def _gathered(seen: list[tuple[Cause, str]]) -> list[Finding]:
    return merged([Finding(c.code, c.message, (name,), c.stage) for c, name in seen])


def merged(findings: Sequence[Finding]) -> list[Finding]:
    """One finding a code, in the words of the first."""
    by_code: dict[str, Finding] = {}
    for finding in findings:
        first = by_code.get(finding.code, finding)
        problems = tuple(dict.fromkeys(first.problems + finding.problems))
        by_code[finding.code] = replace(first, problems=problems)
    return list(by_code.values())
