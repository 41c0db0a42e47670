"""Judge where a program stops, by the log-likelihood that it leaves unclaimed."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from regem_cvx.checks.em.iterates import LATE, LONG, Iterates
from regem_cvx.checks.em.layouts import Layout
from regem_cvx.checks.em.step import Step
from regem_cvx.checks.findings import Finding, Findings
from regem_cvx.checks.naming import Theory

# Gains in log-likelihood, for each row. scikit-learn's default stops at 1e-3.
MATERIAL = 1e-5
UNFINISHED = 5e-3
UNEVEN = 1e5  # on our problems, the gains that a sound rule leaves differ by up to about 1e3
LAG = 3  # the iterations that a rule may take to notice a small gain
STOPS = "It stops where one more step would add up to {:.1g} a row to the log-likelihood."
STUCK = (
    "Its answer is the same after one iteration as after many, and is no fixed point of EM. Either "
    "the new parameters never reach the next E-step, or the loop ends at once."
)
HASTY = (
    "It stops within three iterations on every problem. Check the number that its stopping rule "
    "compares, which never changes if the posterior is summed after it is normalised; and which "
    "way round it compares."
)
ERRATIC = (
    "Yet on {} it goes on at {:.1g}. So its stopping rule does not watch the log-likelihood: check "
    "the number that it compares."
)
LOOSE = "Tighten its tolerance, and check the number that it compares."


def gain(step: Step, theory: Theory) -> float:
    """What a true step adds to the log-likelihood, for each row.

    Under a ridge or a prior EM climbs something else, by at least what its step's size shows.
    """
    if not np.isfinite(step.size(theory)):
        return 0.0
    before, after = map(step.problem.log_likelihood, (step.before, step.worked(theory).result))
    least = step.before.weights.min() * min(step.size(theory), 0.1) ** 2 / 4
    return float(np.nan_to_num(np.maximum((after - before) / step.problem.u.sum(), least)))


def judge_stopping(
    runs: Sequence[Iterates], layout: Layout, theory: Theory, found: Findings
) -> None:
    """A rule that watches the log-likelihood leaves about the same gain on every problem."""

    def gains(runs: Sequence[Iterates], n_iter: int) -> dict[Iterates, float]:
        ends = {run: run.end(layout, n_iter) for run in runs}
        return {run: gain(end, theory) for run, end in ends.items() if end and end.telling}

    stopped = [run for run in runs if run.is_over(run.times[-2], layout, run.times[-1])]
    if max(gains(stopped, LATE[-1]).values(), default=0) < MATERIAL / 10:
        return
    if not (left := gains(runs, LONG)):
        return
    if fault := _fault(left, runs, layout, theory):
        found.faults.append(fault.on(run.problem for run in left if left[run] > MATERIAL))
    else:
        note = Finding("stops", STOPS.format(max(left.values())))
        found.notes.append(note.on(run.problem for run in left))


def _fault(
    left: dict[Iterates, float], runs: Sequence[Iterates], layout: Layout, theory: Theory
) -> Finding | None:
    """Why it has these gains `left`, if that is a fault."""
    unfinished = max(left.values()) > UNFINISHED
    stops = STOPS.format(max(left.values()))
    if unfinished and all(run.is_over(1, layout) for run in runs):
        return Finding("no-progress", STUCK)
    hasty = unfinished and all(run.is_over(LAG, layout) for run in runs)
    if cause := HASTY if hasty else _erratic(left, layout, theory):
        return Finding("stopping-rule", f"{stops} {cause}", (), "stopping", "log-likelihood")
    return Finding("not-converged", f"{stops} {LOOSE}", (), "stopping") if unfinished else None


def _erratic(left: dict[Iterates, float], layout: Layout, theory: Theory) -> str:
    """The evidence, if it goes on at a gain far below one at which it stops."""
    worst = max(left, key=left.__getitem__)
    best = min(left, key=left.__getitem__)
    if left[worst] < max(MATERIAL, UNEVEN * left[best]):
        return ""

    def last(run: Iterates) -> int:
        return bisect_left(range(LONG), True, lo=1, key=lambda t: run.is_over(t, layout))

    stop = last(worst)
    if stop == LONG or all(run.is_over(stop, layout) for run in left):  # a cap on the iterations
        return ""
    end = best.end(layout, max(last(best) - LAG, 1))
    going = gain(end, theory) if end and end.telling else 1.0
    if left[worst] <= UNEVEN * going:
        return ""
    return ERRATIC.format(best.problem.name, max(going, 1e-16))
