"""Find the tiny constants that a program adds against division by zero.

Programs often have several, each too slight to stand out from the others as a slip must. But people
write round numbers, so each is tried at each power of ten. That excuses only what it reproduces.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from regem_cvx.checks.em.step import VAGUE, Step, typical
from regem_cvx.checks.naming import Slip, Theory

AMOUNTS = (1e-5, 1e-6, float(np.finfo(np.float32).eps), 1e-7, 1e-8, 1e-9, 1e-10, 1e-12)
ROUNDS = 6


def is_guard(slip: Any, amount: float) -> bool:
    """A ridge or a prior is one too, if it is as small."""
    return slip.allowance == "guard" or bool(slip.declares and 0 < amount <= AMOUNTS[0])


def guarded(steps: Sequence[Step], accepted: Theory, tier: str) -> Theory:
    """`accepted`, with the guards that make all the steps true ones, if there are such."""
    if tier == "tight" or typical(steps, accepted) > VAGUE or steps[0].problem.extreme:
        return accepted
    theory = accepted
    for _ in range(ROUNDS):
        off = [step for step in steps if not step.matches(theory, tier)]
        if not off:
            return theory
        sample = off[0], off[len(off) // 2], off[-1]
        others = _neighbours(theory, accepted, sample)
        best = min(others, key=partial(_digits_off, sample), default=theory)
        if _digits_off(sample, best) > _digits_off(sample, theory) - 0.5:
            break
        theory = best
    return accepted


def _neighbours(theory: Theory, accepted: Theory, steps: Sequence[Step]) -> Iterator[Theory]:
    """With one more guard; or with it in place of one that may only have resembled it."""
    taken = {slip.code for slip in accepted if slip.declares}
    bases = [theory, *(_without(theory, slip) for slip in theory if slip not in accepted)]
    for base, slip in product(bases, steps[0].problem.slips):
        if slip.guess and slip.code not in taken and is_guard(slip, AMOUNTS[0]):
            yield from _felt(slip, steps, base)


def _felt(slip: Slip, steps: Sequence[Step], theory: Theory) -> Iterator[Theory]:
    """`theory` with this guard, at each amount that is large enough to make a difference."""
    for amount in AMOUNTS:
        other = {**theory, slip: amount}
        if slip not in theory and abs(_digits_off(steps, other) - _digits_off(steps, theory)) < 0.1:
            return
        yield other


def _without(theory: Theory, slip: Slip) -> Theory:
    return {other: theory[other] for other in theory if other is not slip}


def _digits_off(steps: Sequence[Step], theory: Theory) -> float:
    """By how many each part of each step exceeds its rounding, in all."""
    ratios = [step.departures(theory) / step.rounding for step in steps]
    return float(np.log10(np.maximum(ratios, 1)).sum())
