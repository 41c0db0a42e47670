"""Settle what a program's answers mean: their layout, and the theory that suits them best."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from regem_cvx.checks.em.programs.explain import blamed, explained, observed, typical
from regem_cvx.checks.em.programs.layouts import Layout, layouts
from regem_cvx.checks.em.programs.runs import Run
from regem_cvx.checks.em.programs.sample import VAGUE, Pair
from regem_cvx.checks.em.programs.theory import Theory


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
    options = list(_layouts(runs))
    steps = [{run: run.steps(layout) * stepwise for run in runs} for layout in options]
    if not any(map(sharpest, steps)):
        steps = [{run: run.evidence(layout, stepwise) for run in runs} for layout in options]
    most = max(map(len, map(sharpest, steps)), default=0)
    plain = [
        (layout, pairs, observed(pairs, declared))
        for layout, pairs in zip(options, map(sharpest, steps), strict=True)
        if 2 * len(pairs) > most
    ]
    near = [x for x in plain if typical(x[1], x[2]) < VAGUE]
    right = [x for x in near if all(pair.matches(x[2], tier) for pair in x[1])]
    ranked = []
    for layout, pairs, theory in right[:1] or near or plain:
        theory = explained(pairs, theory, tier)
        slips = len(theory.of_kind("slip"))
        unexplained = 2 * sum(pair.matches(theory, tier) for pair in pairs) < len(pairs)
        lost = unexplained and blamed(pairs, theory, tier)[0] != pairs[0].sample.confirming
        misfit = typical(pairs, theory) + bool(layout.scale)
        rank = (lost, misfit if lost else slips + 1.5 * unexplained)
        ranked.append((rank, layout, theory))
        if rank <= (False, 1):
            break
    if not options:
        return None
    _, layout, theory = min(ranked, key=lambda x: x[0], default=(0, options[0], declared))
    fitting = [r for r in runs if r.answered and layout.read(r.answered[0].parts, r.sample)]
    evidence = {run: run.evidence(layout, stepwise) for run in fitting}
    return Reading(layout, evidence, theory, stepwise)


def _layouts(runs: Sequence[Run]) -> Iterator[Layout]:
    """Those that fit the most problems, less any that reads every answer as an earlier one does."""
    answers = [(run.answered[0].parts, run.sample) for run in runs if run.answered]
    fits = Counter(layout for answer in answers for layout in layouts(*answer))
    most, seen = max(fits.values(), default=0), set()
    for layout in (layout for layout in fits if fits[layout] == most):
        estimates = [estimate for answer in answers if (estimate := layout.read(*answer))]
        key = np.concatenate([[], *(part.ravel() for x in estimates for part in x)]).tobytes()
        if estimates and key not in seen:
            seen.add(key)
            yield layout
