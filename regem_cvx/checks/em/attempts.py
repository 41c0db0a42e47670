"""How one problem went, given the steps that a program took on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from regem_cvx.checks.base import Attempt
from regem_cvx.checks.calls import Answer
from regem_cvx.checks.em.family import Family
from regem_cvx.checks.em.limits import COLLAPSE, HAZARDS
from regem_cvx.checks.em.locating import facts
from regem_cvx.checks.em.reading import Explanation, Terms
from regem_cvx.checks.em.step import SLIGHT, Step
from regem_cvx.checks.findings import Finding, Result


@dataclass(frozen=True, eq=False)
class Judged(Attempt):
    """An attempt with its `steps`, and the `notes` on it. One on an extreme problem may fail it."""

    steps: Sequence[Step] = ()
    explanation: Explanation = Explanation({}, {})  # noqa: RUF009
    notes: Sequence[Finding] = ()


def ended(problem: Family, status: str, detail: str, size: float | None = None) -> Judged:
    result = Result(problem.name, status, size, detail, problem.extreme, edge=problem.edge)
    return Judged(problem, Answer(), result)


def measured(
    problem: Family, steps: Sequence[Step], explanation: Explanation, terms: Terms, stepwise: bool
) -> Judged:
    """A last answer alone fails only if it is far off, and no other problem was seen `stepwise`."""
    theory = explanation.accepted
    miss = terms.departure(steps, theory)
    if miss is None:
        size = max((step.size(theory) for step in steps), default=None)
        attempt = ended(problem, *_without_miss(steps), size)
        return replace(attempt, steps=steps, explanation=explanation)

    first = min(miss.steps, key=lambda step: step.t or 0)
    size = min(first.size(theory), 1e99)
    status, detail = "failed", "not an EM step"
    if first.t is None:
        far = size > 10 * SLIGHT or bool(explanation.named)
        status = "failed" if far and not stepwise else "inconclusive"
        detail = "its last answer is not a fixed point of EM"
    result = ended(problem, status, detail, size).result
    result = replace(result, iteration=first.t, facts=facts(first, theory, terms.tier))
    return Judged(problem, Answer(), result, miss, steps=steps, explanation=explanation)


def excused(attempt: Judged, failure: Answer | None, collapses: bool, tier: str) -> Judged:
    """Only the tight tier fails an extreme problem. The others name the remedy."""
    problem = attempt.problem
    if failure is None and attempt.result.status == "passed":
        return replace(attempt, notes=())
    if failure is None and attempt.result.status != "failed":
        return ended(problem, "skipped", "it gave no step that could be judged")
    code = "edge-case" if collapses else problem.hazard
    cause = COLLAPSE if collapses else HAZARDS[problem.hazard]
    if failure:
        what = failure.detail.rstrip(".")
    else:
        what = f"departed from a true step by {attempt.result.excess:.2g}"
    named = [slip.finding(amount).message for slip, amount in attempt.explanation.named.items()]
    note = Finding(code, " ".join([f"It {what}.", *named, cause]))
    status = "failed" if tier == "tight" else "inconclusive"
    result = replace(attempt.result, status=status, detail=code)
    return Judged(problem, Answer(), result, notes=[note])


def _without_miss(steps: Sequence[Step]) -> tuple[str, str]:
    if not steps:
        return "inconclusive", "no step can follow from its answers"
    if all(step.identical for step in steps) and not steps[0].problem.extreme:
        return "inconclusive", "its components are identical"
    if not any(step.telling or step.problem.extreme for step in steps):
        return "inconclusive", "the E-step had nothing to do"
    return "passed", "" if steps[0].t else "at a fixed point"
