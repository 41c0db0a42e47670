"""What programs for any of the models do to a covariance or a variance."""

from collections.abc import Callable
from typing import Any

import numpy as np

from regem_cvx.checks.em.programs.theory import SPREADS, Change, Estimate, Habit, Scene, from_zero
from regem_cvx.inputs import Array

UNBIASED = "That is a correction for degrees of freedom, so it is not maximum likelihood."


def eye(S: Array) -> Array:
    return np.eye(S.shape[-1])


def power(S: Array, exponent: float, floor: float = 0.0) -> Array:
    """Each matrix with its eigenvalues raised to `floor` at least, and then to that power."""
    values, vectors = np.linalg.eigh(S)
    return (vectors * np.maximum(values, floor)[:, None] ** exponent) @ vectors.mT


def _plus_share_of(size: Callable[[Array, Scene], Any]) -> Change:
    return lambda S, s, a: S + a * size(S, s) * eye(S)


def _mean_variances(S: Array, _: Scene) -> Array:
    return S.diagonal(axis1=1, axis2=2).mean(axis=1)[:, None, None]


def _least_variance(estimate: Estimate) -> float:
    return float(np.linalg.eigvalsh(estimate.spreads).min())


RIDGES = [
    Habit(
        "ridge",
        "It adds {amount:g} to every variance.",
        SPREADS,
        {"padded": lambda S, s, a: S + a * eye(S)},
        "choice",
        from_zero,
        common=True,
    ),
    Habit(
        "ridge",
        "It adds {amount:g} to every variance that the E-step uses.",
        None,
        {"used": lambda S, s, a: S + a * eye(S)},
        "choice",
        from_zero,
    ),
    Habit(
        "ridge",
        "It adds {amount:g} to every variance that it returns, though not to those that it uses.",
        SPREADS,
        {"padded": lambda S, s, a: S + a * eye(S), "used": lambda S, s, a: S - a * eye(S)},
        "choice",
        from_zero,
    ),
]
OF_SPREADS = [
    *RIDGES,
    *(
        Habit(
            "relative-ridge",
            f"To every variance it adds {{amount:g}} times {what}.",
            SPREADS,
            {"padded": _plus_share_of(size)},
            "choice",
            from_zero,
        )
        for what, size in (
            ("that of the data", lambda S, s: s.sample.variances),
            ("the mean variance of the data", lambda S, s: s.sample.variances.mean()),
            ("the mean variance of that component", _mean_variances),
        )
    ),
    Habit(
        "old-mean",
        "It takes the spread about the {locations} from before the update. That has the same "
        "fixed points as EM.",
        SPREADS,
        {"centres": lambda c, s, a: s.before.locations},
        "variant",
        common=True,
    ),
    Habit(
        "not-updated",
        "It never updates the {spreads}.",
        SPREADS,
        {"padded": lambda S, s, a: s.before.spreads},
        idle=True,
    ),
    Habit(
        "floor",
        "It lets no variance fall below {amount:g}.",
        SPREADS,
        {"padded": lambda S, s, a: power(S, 1, floor=a)},
        "choice",
        _least_variance,
    ),
    Habit(
        "unbiased",
        f"It divides by the count less 1. {UNBIASED}",
        SPREADS,
        {"divisor": lambda N, s, a: N - 1},
        "choice",
        common=True,
    ),
    Habit(
        "prior",
        "It adds {amount:g} to every sum of squares, as a prior would.",
        SPREADS,
        {"scatters": lambda S, s, a: S + a * eye(S)},
        "choice",
        from_zero,
        common=True,
    ),
    Habit(
        "prior",
        "It adds {amount:g} to the count that divides each sum of squares, as a prior would.",
        SPREADS,
        {"divisor": lambda N, s, a: N + a},
        "choice",
        from_zero,
        common=True,
    ),
    Habit(
        "divisor",
        "It never divides the sums of squares by the count of rows.",
        SPREADS,
        {"divisor": lambda N, s, a: np.ones_like(N)},
    ),
    Habit(
        "sd-for-variance",
        "It stores standard deviations, which the E-step then uses as variances.",
        SPREADS,
        {"spreads": lambda S, s, a: power(S, 0.5)},
        common=True,
    ),
    Habit(
        "scale",
        "Its update of the {spreads} is {amount:g} times the right one.",
        SPREADS,
        {"spreads": lambda S, s, a: a * S},
        guess=lambda _: 1.0,
    ),
    Habit(
        "scale",
        "It uses the right {spreads}, and multiplies by {amount:g} before it returns.",
        SPREADS,
        {"spreads": lambda S, s, a: a * S, "used": lambda S, s, a: S / a},
        guess=lambda _: 1.0,
    ),
    Habit(
        "unbiased",
        f"It scales the {{spreads}} that it returns by n / (n - 1). {UNBIASED}",
        SPREADS,
        {
            "spreads": lambda S, s, a: S / (1 - 1 / s.sample.n),
            "used": lambda S, s, a: S * (1 - 1 / s.sample.n),
        },
        "choice",
    ),
]
UNCENTRED = Habit(
    "uncentred",
    "It sums x x' without subtracting the mean from x.",
    SPREADS,
    {"centres": lambda c, s, a: 0 * c},
    common=True,
)
