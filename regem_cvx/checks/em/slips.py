"""Slips in a step of EM, and how to write one.

A family's step passes each of its values through `Working.at`, under a name. A slip has, for some
of those names, a function f(value, working, amount) that gives the altered value.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from regem_cvx.checks.naming import Slip

E_STEP = "E-step"
M_STEP = "M-step"
WEIGHTS, LOCATIONS, SPREADS, POSTERIOR = range(4)  # the parts of a step that are judged apart

Change = Callable[[Any, Any, float], Any]


@dataclass(frozen=True, eq=False)
class StepSlip(Slip):
    """A `Slip` whose message may quote its {amount}, and the family's {locations} and {spreads}.

    Attributes
    ----------
    part : the one that it alters.
    allowance : the word for `allow=` that makes it no fault; or "guard", if being slight does.
    """

    part: int = POSTERIOR
    allowance: str = ""


def slip(
    part: int, code: str, message: str, *, common: bool = False, guess: Any = None, **changes: Any
) -> StepSlip:
    """A bug."""
    stage = E_STEP if part == POSTERIOR else M_STEP
    return StepSlip(code, message, changes, stage, guess=guess, common=common, part=part)


def choice(part: int, code: str, message: str, **rest: Any) -> StepSlip:
    """Another model, which passes once `allow=` has that code."""
    made = slip(part, code, message, **rest)
    return replace(made, allowance=code, declares=lambda _: {"allow": (code,)})


def fixed(part: int, allowance: str, message: str, **changes: Any) -> StepSlip:
    """A quantity that stands still, which may be forgotten or meant."""
    made = slip(part, "not-updated", message, **changes)
    return replace(made, allowance=allowance, declares=lambda _: {"allow": (allowance,)})


def variant(part: int, code: str, message: str, **rest: Any) -> StepSlip:
    """Another step with the same fixed points."""
    return replace(slip(part, code, message, **rest), harmless=True)


def guard(part: int, message: str, **rest: Any) -> StepSlip:
    """A tiny constant against division by zero."""
    return replace(slip(part, "imprecise", message, **rest), allowance="guard")


def times(factor: float) -> Change:
    return lambda value, w, a: factor * value


def unchanged(part: int) -> Change:
    """The value from before the step, if the answer has just that. A slow start comes near it."""

    def change(value: Any, w: Any, _: float) -> Any:
        still = w.after is not None and np.allclose(w.after[part], w.before[part], 1e-7, 0)
        return w.before[part] if still else value

    return change


def about(amount: float) -> Callable[[Any], float]:
    """A first guess that is the same for every miss."""
    return lambda _: amount


def worded(quantities: Sequence[str], slips: Iterable[StepSlip]) -> list[StepSlip]:
    """The slips of the parts that a family has, in its words for them."""
    names = [*quantities, "posterior"]

    def message(template: Any, amount: float) -> str:
        return template.format(amount=amount, locations=names[LOCATIONS], spreads=names[SPREADS])

    return [
        replace(each, message=partial(message, each.message), quantity=names[each.part])
        for each in slips
        if names[each.part]
    ]
