"""The slips that need be no bugs, since an `Objective` can declare them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from regem_cvx.checks.naming import Slip
from regem_cvx.checks.solver.optimality import LeastSquaresMiss
from regem_cvx.objective import LOSSES, SPREADS

# What is said of a solver that has the flag, and of one that lacks it.
FLAGS = {
    "intercept": ("It fits an intercept, or centres A and b.", "It fits no intercept."),
    "nonnegative": ("It keeps beta non-negative.", "It lets beta be negative."),
    "group_weights": (
        "It multiplies each group's penalty by the square root of its size.",
        "It does not multiply each group's penalty by the square root of its size.",
    ),
}
CODES = {"standardize": "standardized", "group_weights": "group-weights"}


def conventions(miss: LeastSquaresMiss) -> Iterator[Slip]:
    """Each other choice of an intercept, of standardising, of signs, of loss and of ridge term."""
    assumed = miss.given.objective
    yield switch(miss, "intercept")
    for spread in (False, *SPREADS):
        if spread != assumed.standardize:
            yield _standardising(spread)
    if assumed.nonnegative or miss.beta.min() >= 0:
        yield switch(miss, "nonnegative")
    yield from losses(miss)
    yield from ridges(miss)


def losses(miss: LeastSquaresMiss) -> Iterator[Slip]:
    assumed = miss.given.objective
    for loss, (formula, _) in LOSSES.items():
        if loss != assumed.loss:
            used = _lam_under(assumed.loss, loss)
            message = f"It uses {used} in place of lam, as its loss is {formula}."
            yield _choice("lambda-scale", message, "lam", loss=loss)


def ridges(miss: LeastSquaresMiss) -> Iterator[Slip]:
    assumed = miss.given.objective
    yield _ridge("ridge", assumed.ridge, "{:g} * lam * ||beta||^2/2")
    yield _ridge("fixed_ridge", assumed.fixed_ridge, "{:g} * ||beta||^2/2, whatever lam is")


def switch(miss: LeastSquaresMiss, name: str) -> Slip:
    """The other value of one of the objective's flags."""
    value = not getattr(miss.given.objective, name)
    message = FLAGS[name][0 if value else 1]
    return _choice(CODES.get(name, name), message, name, **{name: value})


def _standardising(spread: bool | str) -> Slip:
    message = "It does not standardise the columns."
    if spread:
        message = f"It divides each column by its {SPREADS[spread][0]} before it solves."
    return _choice("standardized", message, "standardize", standardize=spread)


def _choice(code: str, message: str, value: str, **changes: Any) -> Slip:
    return Slip(
        code,
        message,
        {value: lambda miss, _: miss.declaring(**changes)},
        common=True,
        declares=lambda _: changes,
    )


def _ridge(name: str, declared: float, term: str) -> Slip:
    def slight(miss: LeastSquaresMiss) -> float:
        weight = 1e-3 * float(np.min(miss.curvature)) * miss.given.factor
        return weight / miss.given.lam if name == "ridge" else weight

    return Slip(
        "ridge",
        lambda amount: f"It adds a ridge term, {term.format(amount)}.",
        {"ridge": lambda miss, amount: miss.declaring(**{name: declared + amount})},
        guess=slight,
        common=True,
        declares=lambda amount: {name: declared + amount},
    )


def _lam_under(stated: str, real: str) -> str:
    """The λ that a solver with the `real` loss in effect uses, as a user would type it."""
    at_1, at_2 = (LOSSES[stated][1](n) / LOSSES[real][1](n) for n in (1, 2))
    terms = {"2": at_1, "n": at_2 / at_1}  # the ratio is a power of 2 times a power of n
    text = " * ".join(["lam", *(term for term, ratio in terms.items() if ratio > 1)])
    over = [term for term, ratio in terms.items() if ratio < 1]
    if len(over) > 1:
        return f"{text} / ({' * '.join(over)})"
    return " / ".join([text, *over])
