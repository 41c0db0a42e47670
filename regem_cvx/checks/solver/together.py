"""What a solver's answers show together, and none of them by itself."""

from collections.abc import Sequence

import numpy as np

from regem_cvx.checks.base import Attempt
from regem_cvx.checks.findings import Finding, Findings
from regem_cvx.checks.solver import experiments
from regem_cvx.checks.solver.judge import is_slight
from regem_cvx.checks.solver.shapes import is_one_too_long


def of_all_answers(attempts: Sequence[Attempt], tier: str, found: Findings) -> None:
    """Add to `found` too few digits, an intercept among the coefficients, or nothing but zeros."""
    failed = [attempt for attempt in attempts if attempt.failed]
    if tier != "loose":
        _single_precision(attempts, found)
    _one_too_long(failed, found)
    _only_zeros(attempts, found)
    if any(fault.code == "layout" for fault in found.faults):  # which explains a transposed answer
        found.faults = [fault for fault in found.faults if fault.code != "wrong-shape"]
    if failed and all(is_slight(attempt.result) for attempt in failed) and tier != "loose":
        message = 'Every miss is small: it would pass with tier="loose".'
        found.notes.append(Finding("loose-tier", message).on(a.problem for a in failed))


def _single_precision(attempts: Sequence[Attempt], found: Findings) -> None:
    answered = [(a.problem, beta) for a in attempts if (beta := a.answer.beta) is not None]
    single = [problem for problem, beta in answered if experiments.is_single_precision(beta)]
    if 2 * len(single) > sum(np.count_nonzero(beta) > 1 for _, beta in answered):
        found.faults.append(experiments.SINGLE.on(single))


def _one_too_long(failed: Sequence[Attempt], found: Findings) -> None:
    unread = [attempt for attempt in failed if attempt.answer.beta is None]
    longer = [a.problem for a in unread if is_one_too_long(a.answer, a.problem)]
    if 2 * len(longer) > len(failed):
        message = "It returns one coefficient too many, as it would with an intercept."
        found.meant.append(Finding("intercept", message).on(longer))
        found.choices["intercept"] = True


def _only_zeros(attempts: Sequence[Attempt], found: Findings) -> None:
    regular = [attempt for attempt in attempts if attempt.problem.regular]
    betas = [a.answer.beta for a in regular if a.answer.beta is not None]
    missed = [a.problem for a in attempts if a.failed and a.miss]
    if len(betas) > 1 and missed and not any(map(np.any, betas)):
        message = "Every answer is 0. It never leaves its start, or it uses a far larger lam."
        found.faults = [fault for fault in found.faults if fault.code != "undecided"]
        found.faults.append(Finding("zero-answer", message).on(missed))
