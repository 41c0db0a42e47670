"""Find what a solver minimises by questions that it need not converge to answer."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from regem_cvx.checks.diagnosis.early import askew, when_gentle
from regem_cvx.checks.diagnosis.evidence import EXACT, SHARP
from regem_cvx.checks.grading import Attempt
from regem_cvx.checks.problem import Problem
from regem_cvx.checks.solver.lab import Lab
from regem_cvx.inputs import Array
from regem_cvx.objective import LOSSES, Objective

PROBES = 4  # problems on which the weights of the penalty are compared
ALIKE = (True, "sample")  # spreads that an unfinished answer does not tell apart


def with_habits(objective: Objective, attempts: Sequence[Attempt], lab: Lab) -> Objective:
    """`objective`, with each convention that the solver shows at every iteration.

    One that centres does not notice a shift of the data, and one that standardises does not
    notice the units of a column.
    """
    if attempts[0].problem.large and (small := lab.under(objective).probes.named("tall")):
        attempts = [lab.ask(small)]
    answered = [(a.problem, b) for a in attempts if (b := a.answer.beta) is not None and b.any()]
    regular = [(problem, beta) for problem, beta in answered if problem.regular]
    if not regular or lab.probes.plan.completes:
        return objective
    problem, beta = max(regular, key=lambda pair: np.count_nonzero(pair[1]) / pair[1].size)

    def is_unmoved(twin: Problem, factors: Array | float = 1.0) -> bool:
        if (other := lab.ask(twin).answer.beta) is None:
            return False
        return bool(np.linalg.norm((other.T * factors).T - beta) <= EXACT * np.linalg.norm(beta))

    factors = 2.0 ** np.resize([1, -1, 2], len(beta))
    found: dict[str, Any] = {
        "intercept": is_unmoved(lab.probes.shifted(problem)),
        "standardize": problem.translation.A.ndim == 2
        and is_unmoved(lab.probes.stretched(problem, factors), factors),
        "nonnegative": all(b.min() >= 0 for _, b in answered)
        and any(p.reference is not None and p.reference.min() < 0 for p, _ in regular),
    }
    found = {name: getattr(objective, name) or shown for name, shown in found.items()}
    if found["intercept"] and found["standardize"] == "rms":
        found["standardize"] = True  # the same thing, by its usual name
    return replace(objective, **found)


def with_best_weight(objective: Objective, lab: Lab) -> Objective:
    """The scale of the loss, and the weights of the groups, that clearly suit the solver best.

    Under a wrong scale λ can be too small or too large to leave any trace in the answers.
    """
    weighted = {objective.group_weights, lab.probes.plan.penalty == "group", False}
    spreads = ALIKE if objective.standardize in ALIKE else [objective.standardize]
    others = [
        replace(objective, loss=loss, group_weights=weights, standardize=spread)
        for loss, weights, spread in product(LOSSES, weighted, spreads)
    ]

    def direction(candidate: Objective) -> float:
        own = lab.under(candidate)
        like = own.probes.named("tall")
        return 0.0 if like is None else math.log10(max(askew(like, own), EXACT**2))

    def settled(candidate: Objective) -> float:
        own = lab.under(candidate)
        like = own.probes.named("tall")
        return 0.0 if like is None else math.log10(max(min(when_gentle(like, own)), EXACT**2))

    def height(candidate: Objective) -> float:
        battery = lab.under(candidate).probes.plan.problems()
        probes = sorted((p for p in battery if p.regular), key=lambda p: p.entries)
        results = [lab.ask(replace(p, proved=False)).result for p in probes[:PROBES]]
        excesses = [1.0 if r.excess is None else max(r.excess, EXACT * SHARP) for r in results]
        return sum(map(math.log10, excesses)) / max(len(excesses), 1)

    for score in (direction, settled):
        scores = {other: score(other) for other in others}
        best, second = sorted(scores, key=scores.__getitem__)[:2]
        if scores[best] < scores[second] + math.log10(SHARP):
            return best
    scores = {o: height(o) for o in others if o.standardize == objective.standardize}
    best = min(scores, key=scores.__getitem__)
    return best if scores[best] < scores[objective] - 1 else objective
