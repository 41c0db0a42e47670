"""The slips in a normal density, and in the update of its variances."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from regem_cvx.checks.em.families.mixing import (
    BY_N,
    ROW_WEIGHTS,
    UNWEIGHTED,
)
from regem_cvx.checks.em.slips import (
    POSTERIOR,
    SPREADS,
    Change,
    StepSlip,
    about,
    choice,
    fixed,
    guard,
    slip,
    times,
    unchanged,
    variant,
)
from regem_cvx.checks.em.step import Departure, Estimate, Working
from regem_cvx.inputs import Array


def eye(S: Array) -> Array:
    return np.eye(S.shape[-1])


def power(S: Array, exponent: float, floor: float = 0.0) -> Array:
    """Each matrix with its eigenvalues raised to `floor` at least, and then to that power."""
    values, vectors = np.linalg.eigh(S)
    return (vectors * np.maximum(values, floor)[:, None] ** exponent) @ vectors.mT


def _plus(S: Array, w: Working, amount: float) -> Array:
    return S + amount * eye(S)


def _plus_share_of(size: Callable[[Array, Working], Any]) -> Change:
    return lambda S, w, a: S + a * size(S, w) * eye(S)


def _wider(S: Array, w: Working, amount: float) -> Array:
    return S + (2 * amount * np.sqrt(S * eye(S)) + amount**2) * eye(S)


def _small_variance(miss: Departure) -> float:
    return 1e-3 * float(miss.step.problem.variances.mean())


def _least_variance(miss: Departure) -> float:
    return float(np.linalg.eigvalsh((miss.step.after or miss.step.before).spreads).min())


def _ridge(part: int, which: str, common: bool = False, **changes: Change) -> StepSlip:
    message = f"It adds {{amount:g}} to every variance{which}."
    made = slip(part, "ridge", message, common=common, guess=_small_variance, **changes)
    return replace(made, declares=lambda amount: {"ridge": amount})


def _second_e_step(counted: Array, w: Working, _: float) -> Array:
    halfway = Estimate(w.N / w.n, w.centres, w.before.spreads)
    counted = w.u[:, None] * w.problem.posterior(Working(w.problem, w.theory), halfway)
    w.N = counted.sum(axis=0)
    return counted


def unbiased(how: str, **changes: Change) -> StepSlip:
    message = f"It {how}. That corrects for degrees of freedom, so it is not maximum likelihood."
    return choice(SPREADS, "unbiased", message, common=True, **changes)


def _normaliser(how: str, change: Change, common: bool = False) -> StepSlip:
    message = (
        f"The density's normaliser {how}. It should divide by sqrt(det(covariance)), or sigma."
    )
    return slip(POSTERIOR, "normaliser", message, common=common, normaliser=change)


WIDER = "It adds {amount:g} to every standard deviation"
EXPONENT = "The density's exponent {}. It should be -(x - mean)' inv(covariance) (x - mean) / 2."

OF_DENSITIES = [
    _normaliser("is left out", times(0), common=True),
    _normaliser("lacks its square root", times(2), common=True),
    _normaliser("has sigma where d dimensions need sigma^d", lambda v, w, a: v / w.used.shape[1]),
    _normaliser("has the determinant to the power d/2", lambda v, w, a: v * w.used.shape[1]),
    slip(POSTERIOR, "exponent", EXPONENT.format("lacks its 1/2"), common=True, exponent=times(2)),
    slip(
        POSTERIOR,
        "exponent",
        EXPONENT.format("has the covariance in place of its inverse"),
        used=lambda S, w, a: np.linalg.inv(S),
        normaliser=times(-1),
    ),
    slip(
        POSTERIOR,
        "sd-for-variance",
        "The density has the standard deviation where the variance belongs.",
        common=True,
        used=lambda S, w, a: power(S, 0.5),
    ),
    slip(
        POSTERIOR,
        "variance-for-sd",
        "The density has the variance where the standard deviation belongs, as in "
        "norm.pdf(x, mean, variance).",
        common=True,
        used=lambda S, w, a: S @ S,
    ),
    slip(
        POSTERIOR, "density", "The density ignores correlations.", used=lambda S, w, a: S * eye(S)
    ),
    slip(
        POSTERIOR,
        "density",
        "The density takes every variance as 1.",
        used=lambda S, w, a: 0 * S + eye(S),
    ),
    variant(
        SPREADS,
        "second-e-step",
        "It does a second E-step before it updates the {spreads}. That has the same fixed points "
        "as EM.",
        recounted=_second_e_step,
    ),
]
OF_SPREADS = [
    replace(slip(SPREADS, "ridge", "It adds no ridge."), declares=lambda _: {"ridge": 0.0}),
    _ridge(SPREADS, "", common=True, padded=_plus),
    _ridge(POSTERIOR, " that the E-step uses", used=_plus),
    _ridge(
        SPREADS,
        " that it returns, though not to those that it uses",
        padded=_plus,
        used=lambda S, w, a: _plus(S, w, -a),
    ),
    guard(SPREADS, f"{WIDER}.", guess=about(1e-4), padded=_wider),
    guard(POSTERIOR, f"{WIDER} that the E-step uses.", guess=about(1e-4), used=_wider),
    guard(
        SPREADS,
        "It adds {amount:g} to every entry of the {spreads}. A ridge goes on the diagonal alone.",
        guess=_small_variance,
        padded=lambda S, w, a: S + a,
    ),
    *(
        choice(
            SPREADS,
            "relative-ridge",
            f"To every variance it adds {{amount:g}} times {what}.",
            guess=about(1e-3),
            padded=_plus_share_of(size),
        )
        for what, size in (
            ("that of the data", lambda S, w: w.problem.variances),
            ("the mean variance of the data", lambda S, w: w.problem.variances.mean()),
            (
                "its component's mean variance",
                lambda S, w: S.trace(0, 1, 2)[:, None, None] / len(S.T),
            ),
        )
    ),
    variant(
        SPREADS,
        "old-mean",
        "It takes the spread about the {locations} from before the update. That has the same "
        "fixed points as EM.",
        common=True,
        centres=lambda _, w, a: w.before.locations,
    ),
    fixed(
        SPREADS,
        "fixed-variances",
        "It never updates the {spreads}. That is right only if the model fixes them.",
        padded=unchanged(SPREADS),
    ),
    choice(
        SPREADS,
        "floor",
        "It lets no variance fall below {amount:g}.",
        guess=_least_variance,
        padded=lambda S, w, a: power(S, 1, floor=a),
    ),
    unbiased("divides by the count less 1", divisor=lambda N, w, a: N - 1),
    replace(
        unbiased(
            "scales the {spreads} that it returns by n / (n - 1)",
            spreads=lambda S, w, a: S / (1 - 1 / w.problem.n),
            used=lambda S, w, a: S * (1 - 1 / w.problem.n),
        ),
        common=False,
    ),
    choice(
        SPREADS,
        "prior",
        "It adds {amount:g} to every sum of squares, as a prior would.",
        common=True,
        guess=_small_variance,
        scatters=_plus,
    ),
    choice(
        SPREADS,
        "prior",
        "It adds {amount:g} to the count that divides each sum of squares, as a prior would.",
        common=True,
        guess=about(1.0),
        divisor=lambda N, w, a: N + a,
    ),
    slip(
        SPREADS,
        "divisor",
        "It never divides the sums of squares by the count of rows.",
        divisor=lambda N, w, a: np.ones_like(N),
    ),
    slip(
        SPREADS,
        "sd-for-variance",
        "It stores standard deviations where the variances belong.",
        common=True,
        spreads=lambda S, w, a: power(S, 0.5),
    ),
    slip(
        SPREADS,
        "scale",
        "Its update of the {spreads} is {amount:g} times the right one.",
        guess=about(1.0),
        spreads=lambda S, w, a: a * S,
    ),
]
OF_MIXED_SPREADS = [
    slip(SPREADS, "divisor", BY_N.format("sum of squares"), divisor=lambda N, w, a: 0 * N + w.n),
    *(
        slip(SPREADS, "unweighted", UNWEIGHTED.format("{spreads}", how), rows=f)
        for how, f in ROW_WEIGHTS.items()
    ),
    slip(
        SPREADS,
        "unweighted",
        "It averages the squares over all rows equally, not by the posterior.",
        rows=ROW_WEIGHTS["equally"],
        divisor=lambda N, w, a: 0 * N + w.n,
    ),
    slip(
        SPREADS,
        "pooling",
        "It averages the components' {spreads} equally. It should weight them by their counts.",
        scatters=lambda S, w, a: S * (w.N.mean() / w.N)[:, None, None],
    ),
    unbiased(
        "divides as np.cov does with aweights",
        divisor=lambda N, w, a: N - (w.counted**2).sum(axis=0) / N,
    ),
    unbiased("scales by n / (n - 1)", divisor=lambda N, w, a: N * (1 - 1 / w.problem.n)),
]
UNCENTRED = slip(
    SPREADS, "uncentred", "It sums x x' without subtracting the mean from x.", centres=times(0)
)
