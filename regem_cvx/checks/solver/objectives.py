"""Find what a solver minimises by questions that it need not converge to answer."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from regem_cvx.checks.diagnosis.early import askew, when_gentle
from regem_cvx.checks.diagnosis.evidence import EXACT, NEAR, SHARP
from regem_cvx.checks.grading import Attempt
from regem_cvx.checks.problem import Problem
from regem_cvx.checks.solver.lab import Lab
from regem_cvx.checks.storage import as_matrix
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
    plain = [
        replace(objective, loss=loss, group_weights=w) for loss, w in product(LOSSES, weighted)
    ]
    others = [replace(other, standardize=spread) for other, spread in product(plain, spreads)]
    for measure, candidates in (askew, others), (_settled, others), (_past_the_edge, plain):
        scores = {}
        for candidate in candidates:
            own = lab.under(candidate)
            like = own.probes.named("tall")
            scores[candidate] = 1.0 if like is None else max(measure(like, own), EXACT**2)
        best, second = sorted(scores, key=scores.__getitem__)[:2]
        if scores[best] < SHARP * scores[second]:
            return best
    scores = {candidate: _height(lab.under(candidate)) for candidate in plain}
    best = min(scores, key=scores.__getitem__)
    return best if scores[best] < scores[objective] / 10 else objective


def _settled(like: Problem, lab: Lab) -> float:
    return min(when_gentle(like, lab))


def _past_the_edge(like: Problem, lab: Lab) -> float:
    """The size of the answer a little above λ_max, over that a little below it.

    It vanishes in between, however few steps are taken towards it.
    """
    gentle, sizes = lab.probes.gentle(like, 1.0), []
    free = np.isnan(as_matrix(gentle.translation)) if like.is_completion else True
    for fraction in (1 + NEAR, 1 - NEAR):
        lam = fraction * gentle.lam_max * gentle.translation.factor
        beta = lab.ask(gentle.altered(lam=lam)).answer.beta
        sizes.append(0.0 if beta is None else float(np.linalg.norm(beta * free)))
    return sizes[0] / sizes[1] if sizes[1] else 1.0


def _height(lab: Lab) -> float:
    """The geometric mean of the excess on the smallest regular problems."""
    regular = sorted((p for p in lab.probes.plan.problems() if p.regular), key=lambda p: p.entries)
    results = [lab.ask(replace(p, proved=False)).result for p in regular[:PROBES]]
    excesses = [1.0 if r.excess is None else max(r.excess, EXACT * SHARP) for r in results]
    return math.prod(excesses) ** (1 / max(len(excesses), 1))
