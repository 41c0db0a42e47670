"""Tell a wrong solver from one that stopped early, by evidence about that very miss.

Being nearly optimal shows nothing, since a small fault leaves an answer nearly optimal too.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from regem_cvx.checks import efforts
from regem_cvx.checks.base import Attempt
from regem_cvx.checks.findings import Finding
from regem_cvx.checks.naming import ROUGH, SHARP
from regem_cvx.checks.solver.families import Family
from regem_cvx.checks.solver.judge import is_slight
from regem_cvx.checks.solver.optimality import UNDERFLOW, LeastSquaresMiss
from regem_cvx.checks.solver.problem import SolverMiss, SolverProblem
from regem_cvx.inputs import Array

Ask = Callable[[SolverProblem], Attempt]

HOPELESS = 1e6  # times the loss at β = 0, which is more than any usual start can cost
LONG_RUN = 1000  # iterations, after which a right method that overshoots has come back
DIVERGES = Finding(
    "diverges",
    "It diverges: its answer is over a million times worse than beta = 0. Look for too long a "
    "step, a wrong sign, or an update that assumes orthonormal columns.",
)
SINGLE = Finding(
    "single-precision",
    "The answers have only single precision. Compute in float64 (JAX and PyTorch default to "
    "float32); or, if single precision is meant, check at the loose tier.",
)
SAME_ON_A_TWIN = {
    "answer": Finding(
        "unknown",
        "It has converged, but to the wrong point: on other data with the same gradient at its "
        "answer, it returns that answer again. So look at the penalty, the threshold or the prox, "
        "and not at the number of iterations.",
    ),
    "reference": Finding(
        "unknown",
        "It returns the same wrong answer on other data that have the same right answer. So more "
        "iterations would not help: look at what is done to beta after the last one.",
    ),
}
SCATTERED = Finding(
    "stochastic",
    "Its answer is near the right one, and moves by about its error when the same rows come in "
    "another order. So it has not settled. If the method is stochastic, run it for longer with a "
    "falling step size, or check at the loose tier. If not, look for an update that oscillates.",
)


def shown_by_the_answer(attempt: Attempt) -> Finding | None:
    """What needs no further call, and so can be told of a folder of answers too."""
    miss = attempt.miss
    assert isinstance(miss, SolverMiss)
    if (attempt.result.excess or 0.0) > HOPELESS and attempt.problem.regular:
        return DIVERGES
    if is_single_precision(miss.beta) and is_slight(attempt.result):
        return SINGLE
    if finding := miss.shown():
        return finding
    return None if attempt.problem.orthogonal else at_another_lam(attempt)


def at_another_lam(attempt: Attempt) -> Finding | None:
    miss = attempt.miss
    assert isinstance(miss, SolverMiss)
    if attempt.problem.regular and (lam := miss.other_lam()) is not None:
        return Finding(
            "lambda-varies",
            f"Its answer to {attempt.problem.name} is optimal for lam = {lam:.4g}, which is "
            f"{lam / attempt.problem.data.lam:.3g} times the lam that it was given. Trace lam from "
            "where it is set to where the penalty uses it.",
        )
    return None


def warned(attempt: Attempt) -> Finding | None:
    """The solver's own word that it stopped early."""
    if not attempt.answer.warning:
        return None
    return Finding(
        "not-converged",
        f'It stopped early, and warned "{attempt.answer.warning}" Raise its iteration limit, or '
        "tighten its tolerance.",
    )


def is_single_precision(beta: Array) -> bool:
    """Whether β has several values that need the digits of a float32, and none that needs more."""
    mantissas = np.frexp(beta[np.abs(beta) > UNDERFLOW])[0]
    single, half = (np.count_nonzero(mantissas != mantissas.astype(t)) for t in ("f4", "f2"))
    return bool(single == 0 and half > 1)


def settled(miss: SolverMiss, family: Family, ask: Ask) -> Finding | None:
    """Whether it gives the same wrong answer on a twin, where an unfinished one would differ."""
    for anchor, apart in twins(miss, family, ask):
        if apart <= SHARP:
            return SAME_ON_A_TWIN[anchor]
    return None


def twins(miss: SolverMiss, family: Family, ask: Ask) -> Iterator[tuple[str, float]]:
    """For each twin that it misses too, how far its answer moves, as a share of its error.

    A twin has another curvature, and the same gradient at one point. If that is the reference, a
    solver that spoils the right answer afterwards repeats itself. If it is the solver's answer, one
    that has converged under any other penalty does. But so does one that has hardly left its
    start, so that twin counts only if the answer is far from 0 and from least squares.
    """
    if not isinstance(miss, LeastSquaresMiss) or miss.problem.large or not miss.telling:
        return
    # A ridge term, and the curvature along a single block, are the same in any twin.
    if 2 * miss.given._ridge > np.mean(miss.curvature) or len(miss.active[0]) < 2:
        return
    problem = miss.problem
    anchors = {"reference": miss.best}
    possible = problem.objective(0 * miss.beta) - problem.objective(miss.best)
    gained = problem.objective(0 * miss.beta) - problem.objective(miss.beta)
    if gained > possible / 2 and (miss.factor > 1 / 3 or not miss.given.lam):
        anchors["answer"] = miss.beta
    for name, anchor in anchors.items():
        given = family.twin(miss.given, anchor, miss.beta - miss.best)
        again = None if given is None else ask(problem.like(given)).miss
        if isinstance(again, LeastSquaresMiss):
            size = min(again.error, float(np.linalg.norm(miss.beta)))
            yield name, float(np.linalg.norm(again.beta - miss.beta)) / size


def unhelped(usual: Attempt, longer: Attempt, options: Mapping[str, Any]) -> Finding | None:
    """Whether more effort is seen not to help, where that is known to reach the method.

    It does if both the limit and the tolerance can be set, or if the answer changes at all.
    """
    miss = longer.miss
    if usual.answer.beta is None or not longer.settings or not isinstance(miss, SolverMiss):
        return None
    moved = np.linalg.norm(miss.beta - usual.answer.beta)
    if not (moved or (efforts.limits(options) and efforts.tolerances(options))):
        return None
    words = efforts.in_words(longer.settings)
    if miss.telling and moved <= 10 * SHARP * min(miss.error, float(np.linalg.norm(miss.beta))):
        return Finding(
            "unknown",
            f"It ends at a wrong point, and stays there with {words}. Compare its gradient and its "
            "penalty with the objective's, and see whether its stopping rule can fire before it "
            "has converged.",
        )
    long_run = max(efforts.limits(longer.settings).values(), default=0) >= LONG_RUN
    if moved and long_run and (longer.result.excess or 0) >= (usual.result.excess or 0) > ROUGH:
        return Finding(
            "unknown",
            f"It is far from the optimum, and with {words} it moves but comes no nearer. So it "
            "has not merely stopped early. Check each update, and the length of the step.",
        )
    return None


def scattered(attempt: Attempt, ask: Ask) -> Finding | None:
    """Whether a near miss moves on a second call, or with the rows in another order."""
    miss = attempt.miss
    near = (attempt.result.excess or 0.0) <= ROUGH
    if not (isinstance(miss, LeastSquaresMiss) and miss.telling and near):
        return None
    given = miss.given
    if given.sample_weight is None and not miss.problem.large and given.grid is None:
        given = replace(given, A=given.A[::-1], b=given.b[::-1])
    again = ask(miss.problem.like(given)).answer.beta
    moved = 0.0 if again is None else np.linalg.norm(again - miss.beta)
    return SCATTERED if moved > miss.error / 3 else None
