"""Settle what a program's answers mean: their layout, and the theory that suits them best."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from regem_cvx.checks.em.programs.explain import blamed, explained, observed, typical
from regem_cvx.checks.em.programs.layouts import Layout, layouts
from regem_cvx.checks.em.programs.runs import Run
from regem_cvx.checks.em.programs.sample import VAGUE, Pair
from regem_cvx.checks.em.programs.theory import Theory

UNUSUAL = 5  # how much better anything but plain variances must fit, if nothing confirms it


@dataclass
class Reading:
    """A layout, the pairs of each run that it can read, and the theory of them.

    Attributes
    ----------
    stepwise : whether answers for different numbers of iterations lie on one path.
    exact : whether, so far as is known, each iteration on it is one step.
    """

    layout: Layout
    pairs: dict[Run, list[Pair]]
    theory: Theory
    stepwise: bool

    def __post_init__(self) -> None:
        self.exact = self.stepwise

    def departing(self, tier: str) -> dict[Run, list[Pair]]:
        """The pairs that the theory does not account for."""
        return {
            run: off
            for run, pairs in self.pairs.items()
            if (off := [pair for pair in pairs if not pair.matches(self.theory, tier)])
        }


def sharpest(pairs: dict[Run, list[Pair]]) -> list[Pair]:
    """The steps; or if there are none, the ends."""
    every = [pair for own in pairs.values() for pair in own]
    return [pair for pair in every if pair.t is not None] or every


def read(runs: Sequence[Run], declared: Theory, stepwise: bool, tier: str) -> Reading | None:
    """The reading that finds least fault. The documented layout wins unless another does better."""
    if not (options := _layouts(runs)):
        return None
    ranked = []
    for layout, pairs, theory in _candidates(runs, options, declared, stepwise, tier):
        theory = explained(pairs, theory, tier)
        ranked.append((rank := _rank(layout, pairs, theory, tier), layout, theory))
        if rank <= (False, 1):
            break
    _, layout, theory = min(ranked, key=lambda x: x[0], default=(0, options[0], declared))
    fitting = [r for r in runs if r.answered and layout.read(r.answered[0].parts, r.sample)]
    evidence = {run: run.evidence(layout, stepwise) for run in fitting}
    return Reading(layout, evidence, theory, stepwise)


def _candidates(
    runs: Sequence[Run], layouts: Sequence[Layout], declared: Theory, stepwise: bool, tier: str
) -> list[tuple[Layout, list[Pair], Theory]]:
    """A layout in which the steps are right; or those in which they nearly are; or else all."""
    found = {}
    for layout in layouts:
        steps = {run: run.steps(layout) * stepwise for run in runs}
        found[layout] = (
            steps if sharpest(steps) else {r: r.evidence(layout, stepwise) for r in runs}
        )
    covered = {layout: sum(map(bool, pairs.values())) for layout, pairs in found.items()}
    every = [
        (layout, sharpest(pairs), observed(sharpest(pairs), declared))
        for layout, pairs in found.items()
        if 2 * covered[layout] > max(covered.values())
    ]
    near = [x for x in every if typical(x[1], x[2]) < VAGUE]
    right = [x for x in near if all(pair.matches(x[2], tier) for pair in x[1])]
    return right[:1] or near or every


def _rank(layout: Layout, pairs: Sequence[Pair], theory: Theory, tier: str) -> tuple[bool, float]:
    """Whether nothing in the answers confirms the layout; and how much is wrong in it."""
    slips = theory.of_kind("slip")
    if 2 * sum(pair.matches(theory, tier) for pair in pairs) >= len(pairs):
        return False, len(slips)
    undone = layout.scale and any("used" in habit.changes for habit in slips)
    if undone or blamed(pairs, theory, tier)[0] != pairs[0].sample.confirming:
        return True, typical(pairs, theory) * (UNUSUAL if layout.scale else 1)
    return False, len(slips) + 1.5


def _layouts(runs: Sequence[Run]) -> list[Layout]:
    """Those that fit the most problems, less any that reads every answer as an earlier one does.

    If some read weights that sum to 1, they are the only ones.
    """
    answers = [(run.answered[0].parts, run.sample) for run in runs if run.answered]
    fits = Counter(layout for answer in answers for layout in layouts(*answer))
    most = max(fits.values(), default=0)
    distinct: dict[bytes, tuple[Layout, bool]] = {}
    for layout in (layout for layout in fits if fits[layout] == most):
        estimates = [estimate for answer in answers if (estimate := layout.read(*answer))]
        key = np.concatenate([[], *(part.ravel() for x in estimates for part in x)]).tobytes()
        if estimates:
            whole = all(abs(x.weights.sum() - 1) < 1e-3 for x in estimates)
            distinct.setdefault(key, (layout, whole))
    best = any(whole for _, whole in distinct.values())
    return [layout for layout, whole in distinct.values() if whole == best]
