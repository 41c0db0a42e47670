"""Search combinations of faults for a problem to which the answers are optimal."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, reduce

from regem_cvx.checks.diagnosis.evidence import PRICE, ROUGH, WITNESSES, Cause, Fault, Miss, Theory
from regem_cvx.checks.diagnosis.factors import Factors, candidates, own_factor

MAX_FAULTS = 3  # at once, beside a factor on lam and a ridge term
BEAM = 2  # how many combinations are extended by a further fault

Combination = tuple[Fault, ...]


def other_problems(misses: Sequence[Miss], faults: Sequence[Fault]) -> Iterator[Theory]:
    """The best theories of each round. Each round adds one fault to the best combinations."""
    frontier: list[Combination] = [()]
    before = math.inf
    for _ in range(MAX_FAULTS + 1):
        found = [(*best, faulty) for faulty in frontier if (best := _explain(faulty, misses))]
        leaders = sorted(found, key=lambda item: item[0])[:BEAM]
        yield from (theory for _, theory, _ in leaders)
        if (
            not leaders
            or leaders[0][0] > before + PRICE - ROUGH  # the latest fault explained nothing
            or leaders[0][1].is_exact(misses)
        ):
            return
        before = leaders[0][0]
        extended = (
            tuple(sorted((*faulty, fault), key=faults.index))
            for _, _, faulty in leaders
            for fault in faults
            if all(fault.slot != other.slot for other in faulty)
        )
        frontier = list(dict.fromkeys(extended))


def any_lam(misses: Sequence[Miss]) -> Theory:
    """The answers are optimal, but for values of λ that follow no rule that we know."""

    def left(miss: Miss) -> float:
        return miss.share(miss, own_factor(miss))

    examples = [
        f"{own_factor(m) * m.given.lam:.4g} in place of {m.given.lam:.4g} on {m.problem.label}"
        for m in misses
        if m.size and left(m) < ROUGH
    ][:WITNESSES]
    message = (
        f"The answers are optimal for another lam, and the factor varies: {'; '.join(examples)}. "
        "Trace lam from where it is set to where the penalty uses it."
    )
    return Theory([Cause("lambda-varies", message)], left, extra=2)


def _explain(faults: Combination, misses: Sequence[Miss]) -> tuple[float, Theory] | None:
    """The cheapest theory that has these faults, and its cost."""

    @cache
    def guess(miss: Miss) -> Miss:
        return reduce(lambda altered, fault: fault.apply(altered), faults, miss)

    def theory(factors: Factors) -> Theory:
        def left(miss: Miss) -> float:
            return miss.share(guess(miss), factors.lam(guess(miss)), factors.ridge(guess(miss)))

        extra = factors.extra + sum(fault.extra for fault in faults)
        return Theory([*(fault.cause for fault in faults), *factors.causes], left, extra)

    try:
        theories = [theory(factors) for factors in candidates([guess(miss) for miss in misses])]
    except (ValueError, ArithmeticError):  # such as a non-negative nuclear norm
        return None
    return min(((t.cost(misses), t) for t in theories), key=lambda item: item[0])
