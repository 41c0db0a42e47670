"""The differences that are no bugs, since an `Objective` can declare them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from regem_cvx.checks.diagnosis.evidence import Cause, Fault, Miss
from regem_cvx.geometry import Groups
from regem_cvx.objective import LOSSES, SPREADS, Objective

IF_MEANT = " If it is meant,"  # begins the advice that needs an Objective
CODES = {
    "standardize": "standardized",
    "fixed_ridge": "ridge",
    "group_weights": "group-weights",
    "keeps_seen": "keeps-seen",
}
HABITS = {
    "intercept": "fit an intercept",
    "standardize": "standardise the columns",
    "nonnegative": "keep beta non-negative",
    "group_weights": "weight the groups by their sizes",
}


def differences(assumed: Objective, found: Objective) -> list[Cause]:
    """A cause for each way in which `found` is not `assumed`."""
    changed = (name for name in vars(found) if getattr(found, name) != getattr(assumed, name))
    return [convention(assumed, name, getattr(found, name)) for name in changed]


def conventions(like: Miss) -> Iterator[Fault]:
    """Each other choice of an intercept, of standardising, of group weights and of signs."""
    assumed = like.given.objective

    def apply(name: str, value: Any, miss: Miss) -> Miss:
        return miss.altered(objective=replace(miss.given.objective, **{name: value}))

    choices: list[tuple[str, Any]] = [("intercept", not assumed.intercept)]
    choices += [("standardize", s) for s in (False, *SPREADS) if s != assumed.standardize]
    if isinstance(like.geometry, Groups):
        choices.append(("group_weights", not assumed.group_weights))
    for name, value in (*choices, ("nonnegative", not assumed.nonnegative)):
        cause = convention(assumed, name, value)
        yield Fault(cause, partial(apply, name, value), extra=isinstance(value, str) / 2)


def convention(assumed: Objective, name: str, value: Any) -> Cause:
    """What to say of a solver whose objective has this `value` for the field `name`."""
    code, remedy = CODES.get(name, name), ""
    if name == "loss":
        used, fix = _conversions(assumed.loss, value)
        code, remedy = "lambda-scale", f" Pass it {fix}, for the stated loss."
        what = f"uses {used} in place of lam, as its loss is {LOSSES[value][0]}"
    elif name == "ridge":
        what = f"adds a ridge term, {value:g} * lam * ||beta||^2/2"
        remedy = " Remove it (l1_ratio=1 in scikit-learn, alpha=1 in glmnet)."
    elif name == "fixed_ridge":
        what = f"adds a ridge term that does not follow lam, {value:g} * ||beta||^2/2"
    elif not value:
        what = f"does not {HABITS[name]}"
    elif name == "group_weights":
        what = "multiplies each group's penalty by the square root of its size"
    elif name == "keeps_seen":
        what = "returns the seen entries unchanged, and not those of the low-rank matrix"
    elif name == "intercept":
        what = "fits an intercept, or centres A and b"
        remedy = " Turn it off (fit_intercept=False; intercept=FALSE in glmnet)."
    elif name == "standardize":
        what = f"divides each column by its {SPREADS[value][0]}, which reweights the penalty"
        remedy = " Use the columns as they are (standardize=FALSE in glmnet)."
    else:
        what = "keeps beta non-negative"
        remedy = " For both signs, soft thresholding is sign(v) * max(|v| - t, 0)."
    message = f"The solver {what}.{remedy}{IF_MEANT} declare {name}={value!r}."
    return Cause(code, message, declares={name: value})


def _conversions(stated: str, real: str) -> tuple[str, str]:
    """The λ that a solver with the `real` loss in effect uses, and the one to give it."""
    one, two = (LOSSES[stated][1](n) / LOSSES[real][1](n) for n in (1, 2))
    terms = {"2": one, "n": two / one}  # the ratio is a power of 2 times a power of n

    def spelled(sign: int) -> str:
        times = [term for term, ratio in terms.items() if ratio**sign > 1]
        over = [term for term, ratio in terms.items() if ratio**sign < 1]
        divisor = f"({' * '.join(over)})" if len(over) > 1 else "".join(over)
        return " * ".join(["lam", *times]) + (f" / {divisor}" if over else "")

    return spelled(1), spelled(-1)
