"""Search combinations of faults for a problem to which the answers are optimal."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from regem_cvx.checks.diagnosis.evidence import Cause, Explanation, Miss
from regem_cvx.checks.diagnosis.factors import candidates, own_factor
from regem_cvx.checks.diagnosis.faults import Fault
from regem_cvx.checks.diagnosis.posed import Posed, left_by
from regem_cvx.inputs import Array

MAX_FAULTS = 3  # at once, beside a factor on lam and a ridge term
BEAM = 2  # how many combinations are extended by a further fault

Combination = tuple[Fault, ...]


def other_problems(misses: Sequence[Miss], faults: Sequence[Fault]) -> Iterator[Explanation]:
    """The best explanation by each combination tried. Each round adds one fault to the best."""
    stated = [Posed.as_stated(miss) for miss in misses]
    residuals = np.array([posed.residual() for posed in stated])
    frontier: list[Combination] = [()]
    for _ in range(MAX_FAULTS + 1):
        found = {faulty: _explain(faulty, stated, residuals) for faulty in frontier}
        yield from found.values()
        leaders = sorted(found, key=lambda faulty: found[faulty].cost)[:BEAM]
        if not leaders or found[leaders[0]].is_exact:
            return
        frontier = [
            tuple(sorted((*faulty, fault), key=faults.index))
            for faulty in leaders
            for fault in faults
            if all(fault.slot != other.slot for other in faulty)
        ]


def any_lam(misses: Sequence[Miss]) -> Explanation:
    """The answers are optimal, but for values of λ that follow no rule that we know."""
    stated = [Posed.as_stated(miss) for miss in misses]
    factors = [own_factor(posed) for posed in stated]
    moves = list(map(Posed.residual, stated, factors))
    left = left_by(moves, stated, np.array([posed.residual() for posed in stated]))
    examples = [
        f"{factor * posed.lam:.4g} in place of {posed.lam:.4g} on {posed.origin.label}"
        for posed, factor, rest in zip(stated, factors, left, strict=True)
        if rest < 1e-2 and posed.size
    ][:3]
    message = (
        f"The answers are optimal for another lam, and the factor varies: {'; '.join(examples)}. "
        "Trace lam from where it is set to where the penalty uses it."
    )
    return Explanation([Cause("lambda-varies", message)], left, extra=2)


def _explain(faults: Combination, stated: list[Posed], residuals: Array) -> Explanation:
    posed = [reduce(lambda p, fault: fault.apply(p), faults, p) for p in stated]
    explanations = []
    for factors in candidates(posed):
        moves = list(map(Posed.residual, posed, factors.lam, factors.ridge))
        causes = [*(fault.cause for fault in faults), *factors.causes]
        explanations.append(Explanation(causes, left_by(moves, posed, residuals), factors.extra))
    return min(explanations, key=lambda explanation: explanation.cost)
