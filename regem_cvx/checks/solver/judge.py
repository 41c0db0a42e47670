"""How far a solver's answer is from the reference. Its status depends on this alone."""

from collections.abc import Sequence
from dataclasses import replace

from regem_cvx.checks.base import Attempt
from regem_cvx.checks.calls import Answer
from regem_cvx.checks.findings import Result
from regem_cvx.checks.solver.problem import PRECISE, SolverProblem
from regem_cvx.checks.tiers import TIERS, Height

GAVE_UP = ("exception", "no-answer", "overflow")  # excused on an extreme problem
WORST_FIRST = ("failed", "inconclusive", "skipped", "passed")


def judge(problem: SolverProblem, answer: Answer, tier: str) -> Attempt:
    """Give one answer its status, and a miss its facts."""
    limits = TIERS[tier]
    lenient = problem.extreme and tier != "tight"
    height = None
    if answer.beta is not None:
        height = problem.height(answer.beta, answer.intercept, limits if problem.large else PRECISE)
    missed = height is not None and height.misses(limits)
    if missed and not lenient and (detail := _wrong_intercept(problem, answer)):
        answer = replace(answer, trouble="wrong-intercept", detail=detail)
        missed = False

    status, detail = _status(problem, answer, height, tier)
    result = Result(problem.name, status, None, detail, problem.extreme, edge=problem.edge)
    if height is not None:
        shown = height.upper if status == "passed" and not height.lower else height.lower
        excess, suboptimality = height.measures(shown)
        result = replace(result, excess=excess, suboptimality=suboptimality)
    if not missed:
        return Attempt(problem, answer, result)
    miss = problem.miss(answer)
    if problem.proved:
        result = replace(result, facts=miss.facts())
    return Attempt(problem, answer, result, miss)


def worst(attempts: Sequence[Attempt]) -> Attempt:
    """The first with the worst status, which stands for them all."""
    return min(attempts, key=lambda attempt: WORST_FIRST.index(attempt.result.status))


def is_slight(result: Result) -> bool:
    """Whether it would pass the loose tier."""
    if result.excess is None or result.suboptimality is None:
        return False
    limits = TIERS["loose"]
    return result.excess <= limits.excess and result.suboptimality <= limits.suboptimality


def legend(tier: str) -> str:
    """What the numbers in a result mean."""
    return (
        "Excess and suboptimality are the objective's height above the optimum, over the loss at "
        "zero and over the optimum. The limits are {:g} and {:g}.".format(*TIERS[tier])
    )


def _status(
    problem: SolverProblem, answer: Answer, height: Height | None, tier: str
) -> tuple[str, str]:
    limits = TIERS[tier]
    lenient = problem.extreme and tier != "tight"
    if answer.trouble == "skipped":
        return "skipped", answer.detail
    if answer.trouble == "exception" and problem.underdetermined:
        return "passed", "refused, as it may"
    if answer.trouble or height is None:
        return "inconclusive" if lenient and answer.trouble in GAVE_UP else "failed", answer.detail
    if height.misses(limits):
        if lenient and problem.excuses(answer, height, limits):
            return "inconclusive", "stopped short"
        return "failed", "not optimal"
    if height.meets(limits):
        return "passed", ""
    return "inconclusive", "neither shown to be optimal nor to miss"


def _wrong_intercept(problem: SolverProblem, answer: Answer) -> str:
    """What to say if nearly all of a miss goes when the intercept is replaced by the best one."""
    if answer.beta is None or answer.intercept is None:
        return ""
    if not (problem.has_intercept or answer.beta.any()):  # 0 is right with an intercept too
        return ""
    without = problem.height(answer.beta)
    whole = problem.height(answer.beta, answer.intercept)
    if not (without.meets(TIERS["standard"]) and without.upper < 1e-3 * whole.lower):
        return ""
    if problem.has_intercept:
        return "returned the right coefficients with a wrong intercept"
    return "returned an intercept beside coefficients that were fitted without one"
