"""From answers to results and findings. Every check ends here, so all judge alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from regem_cvx.checks.calls import Answer
from regem_cvx.checks.problem import PRECISE, Problem
from regem_cvx.checks.report import IMPRECISION, Finding, Result
from regem_cvx.checks.textbook import descended
from regem_cvx.checks.tiers import TIERS, Height, Tier, as_tier

TROUBLES = {
    "exception": "It {}. To decline a kind of problem, raise NotImplementedError.",
    "no-answer": "It {}. Return beta, or raise an error that says why there is none.",
    "wrong-shape": "It {}.",
    "complex": "It {}. Look for a square root of a negative number, or for eig in place of eigh.",
    "wrong-intercept": (
        "It {}. To fit an intercept, centre A and b, solve, and take mean(b) - mean(A) @ beta. "
        "If that number is not meant as the intercept, return beta alone."
    ),
    "wrong-iterates": "It {}. Return beta^0 ... beta^T, beta^1 ... beta^T or beta^T, as copies.",
    "not-finite": "It {}. Look for a division by zero, an overflow or too long a step.",
    "overflow": "It {} at sigma = 0.001. Write 2w - 1 as a tanh, not as a ratio of exponentials.",
    "modified-input": "It {}, which belongs to the caller. Work on a copy.",
    "timeout": "It {}. Look for a loop with no cap on its iterations, or allow more time.",
    "crash": "It {}.",
    "unreadable": "An answer could not be read: {}.",
}
GAVE_UP = ("exception", "no-answer", "overflow")  # excused on an extreme problem


@dataclass(frozen=True, eq=False)
class Attempt:
    """A problem, the answer to it and the result. `missed` if it is too far above the optimum."""

    problem: Problem
    answer: Answer
    result: Result
    missed: bool = False

    @property
    def slight(self) -> bool:
        """Whether the answer would pass the loose tier."""
        limits, result = TIERS["loose"], self.result
        sizes = result.excess or 0.0, result.suboptimality or 0.0
        return sizes[0] <= limits.excess and sizes[1] <= limits.suboptimality


def judge(problem: Problem, answer: Answer, tier: str) -> Attempt:
    """Give one answer its status."""
    limits, beta = as_tier(tier), answer.beta
    lenient = problem.extreme and tier != "tight"
    enough = limits if problem.large else PRECISE
    height = None if beta is None else problem.height(beta, answer.intercept, enough)
    missed = height is not None and height.misses(limits)
    if missed and not lenient and _blames_intercept(problem, answer):
        detail = "returned the right coefficients with a wrong intercept"
        if not problem.translation.objective.intercept:
            detail = "returned an intercept beside coefficients that were fitted without one"
        answer, missed = replace(answer, trouble="wrong-intercept", detail=detail), False

    if answer.trouble == "skipped":
        status, detail = "skipped", answer.detail
    elif answer.trouble == "exception" and problem.underdetermined:
        status, detail = "passed", "refused, as it may"
    elif answer.trouble or height is None:
        status = "inconclusive" if lenient and answer.trouble in GAVE_UP else "failed"
        detail = answer.detail
    elif missed:
        excused = lenient and _is_excused(problem, answer, height, limits)
        status, detail = ("inconclusive", "stopped short") if excused else ("failed", "not optimal")
    elif height.meets(limits):
        status, detail = "passed", ""
    else:
        status, detail = "inconclusive", "neither proved optimal nor shown to miss"
    excess = suboptimality = None
    if height is not None:
        excess, suboptimality = height.measures(height.lower or height.upper * (status == "passed"))
    result = Result(
        problem.name, status, excess, detail, problem.extreme, None, suboptimality, problem.edge
    )
    return Attempt(problem, answer, result, missed)


def _blames_intercept(problem: Problem, answer: Answer) -> bool:
    """Whether nearly all of a miss goes when the intercept is replaced by the best one."""
    if answer.beta is None or answer.intercept is None:
        return False
    without = problem.height(answer.beta)
    whole = problem.height(answer.beta, answer.intercept)
    return without.meets(TIERS["standard"]) and without.upper < 1e-3 * whole.lower


def _is_excused(problem: Problem, answer: Answer, height: Height, limits: Tier) -> bool:
    """Whether a miss on an extreme problem is small, or one that a correct method makes too.

    A solver that warns of its miss need only do as well as its start.
    """
    if problem.patience is None or height.measures(height.lower)[1] <= limits.suboptimality:
        return True
    steps = 0 if answer.warning else problem.patience
    textbook = problem.step_height(descended(problem.step, steps))
    allowed = 1.1 * textbook.lower + TIERS["loose"].excess * problem.scale
    return textbook.misses(limits) and height.lower <= allowed


def conclude(
    attempts: Sequence[Attempt], diagnosed: Sequence[Finding]
) -> tuple[list[Result], list[Finding]]:
    """The final results; and the findings, with one added for each kind of trouble."""
    findings = list(diagnosed)
    transposed = any(finding.code == "layout" for finding in findings)
    spoilt = [len(f.problems) for f in findings if f.code not in ("edge-case", "imprecise")]
    failed = [attempt for attempt in attempts if attempt.result.status == "failed"]
    for code, message in TROUBLES.items():
        hit = [a for a in failed if a.answer.trouble == code]
        if code == "wrong-shape" and transposed:
            hit = [a for a in hit if a.answer.beta is None]
        if code == "wrong-intercept" and len(hit) < max(spoilt, default=0):
            continue  # where beta is 0, all that is wrong with the solver shows in its intercept
        if hit:
            names = tuple(dict.fromkeys(a.problem.name for a in hit))
            findings.append(Finding(code, message.format(hit[0].answer.detail.rstrip(".")), names))
    return [_explained(attempt, findings) for attempt in attempts], findings


def _explained(attempt: Attempt, findings: list[Finding]) -> Result:
    """A miss that a confirmed fault accounts for is a failure, even on an extreme problem."""
    codes = [f.code for f in findings if attempt.problem.name in f.problems]
    if not attempt.missed:
        codes = [code for code in codes if code == "single-precision"]
    if attempt.answer.trouble or not codes:
        return attempt.result
    fault = "single-precision" in codes or not set(codes) <= {*IMPRECISION, "unknown"}
    status = "failed" if fault else attempt.result.status
    return replace(attempt.result, status=status, detail=", ".join(codes))
