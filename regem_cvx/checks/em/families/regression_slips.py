"""The slips that a mixture of regressions can have."""

from collections.abc import Callable
from typing import Any

import numpy as np

from regem_cvx.checks.em.families import mixing, normal_slips
from regem_cvx.checks.em.slips import (
    LOCATIONS,
    SPREADS,
    Change,
    about,
    choice,
    slip,
    variant,
)
from regem_cvx.checks.em.step import Working
from regem_cvx.inputs import Array

FITTED = "It takes the {}. It should take the weighted mean of the squared residuals."
PENALTY = "It adds {} to the sum of squares, as a penalty that depends on sigma requires."


def _in_own_units(factors: Array, w: Working, _: float) -> Array:
    shares = (w.counted / w.N).T
    A = w.problem.design
    return factors * np.sqrt(abs(shares @ A**2 - (shares @ A) ** 2))


def _ridge_lines(first: float) -> Change:
    def lines(_: Array, w: Working, amount: float) -> Array:
        A = w.problem.design
        ridge = amount * np.diag([first, *np.ones(A.shape[1] - 1)])
        weighted = A.T * w.counted.T[:, None]
        return np.linalg.solve(weighted @ A + ridge, weighted @ w.problem.y[:, None])[:, :, 0]

    return lines


def _fitted_about(centre: Callable[[Array, Working], Any]) -> Change:
    def spread(e: Array, w: Working, _: float) -> Array:
        fitted = w.problem.y - e[:, :, 0]
        return (fitted - centre(fitted, w))[:, :, None]

    return spread


def _with_penalty(factor: float) -> Change:
    def scatters(S: Array, w: Working, _: float) -> Array:
        penalties = getattr(w, "lams", 0) * abs(w.centres[:, 1:]).sum(axis=1)
        return S + factor * w.problem.n * penalties[:, None, None]

    return scatters


SLIPS = [
    *mixing.OF_MIXTURES,
    *mixing.OF_LOCATIONS,
    *mixing.OF_WEIGHTED_ROWS,
    slip(
        LOCATIONS,
        "unweighted",
        mixing.UNWEIGHTED.format("{locations}", "by the posterior's square root"),
        fitting=lambda r, w, a: np.sqrt(r),
    ),
    *normal_slips.OF_DENSITIES,
    *normal_slips.OF_SPREADS,
    *normal_slips.OF_MIXED_SPREADS,
    *(
        slip(SPREADS, "fitted-values", FITTED.format(what), residuals=_fitted_about(centre))
        for what, centre in (
            (
                "weighted variance of the fitted values",
                lambda fitted, w: ((w.counted.T * fitted).sum(axis=1) / w.N)[:, None],
            ),
            ("mean square of the fitted values", lambda fitted, w: 0),
            (
                "spread of the fitted values about their plain mean",
                lambda fitted, w: fitted.mean(axis=1, keepdims=True),
            ),
        )
    ),
    slip(
        SPREADS,
        "fitted-values",
        FITTED.format("plain variance of the fitted values"),
        spreads=lambda S, w, a: (w.centres @ w.problem.design.T).var(axis=1)[:, None, None],
    ),
    normal_slips.unbiased(
        "takes the number of coefficients off the count",
        divisor=lambda N, w, a: N - w.problem.sides[0],
    ),
    normal_slips.unbiased(
        "scales by n / (n - p - 1)",
        divisor=lambda N, w, a: N * (1 - w.problem.sides[0] / w.problem.n),
    ),
    *(
        choice(
            LOCATIONS,
            "prior",
            f"It adds {{amount:g}} to the diagonal of X'WX, the intercept's entry {how}.",
            guess=about(0.1),
            locations=_ridge_lines(first),
        )
        for first, how in ((1, "included"), (0, "excepted"))
    ),
    *(
        variant(SPREADS, "penalised-variance", PENALTY.format(what), scatters=_with_penalty(k))
        for k, what in ((1, "the penalty"), (2, "twice the penalty"))
    ),
    *(
        choice(LOCATIONS, "penalty", f"Its penalty {how}.", factors=change)
        for how, change in (
            ("covers the intercept too", lambda f, w, a: np.ones_like(f)),
            ("is on standardised columns", lambda f, w, a: f * w.problem.design.std(axis=0)),
            ("is on columns standardised within each component", _in_own_units),
        )
    ),
]
