"""What the families with normal noise share: the density, the update of the spreads, and slips."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from regem_cvx.checks.em.families.mixing import (
    BY_N,
    REPEATS,
    ROW_WEIGHTS,
    SAMPLE_WEIGHTS,
    UNWEIGHTED,
    changed,
)
from regem_cvx.checks.em.family import Draw, Family, Rescaling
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
from regem_cvx.checks.traits import Trait
from regem_cvx.classic.gaussian_mixture import covariances
from regem_cvx.inputs import Array

COVARIANCES = ("full", "tied", "diagonal", "spherical", "tied-diagonal", "tied-spherical")
RESCALINGS: dict[str, Rescaling] = {
    "standardised": lambda X: (X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0),
    "standardised with n - 1": lambda X: (X - np.nanmean(X, 0)) / np.nanstd(X, 0, ddof=1),
    "standardised as a whole": lambda X: (X - np.nanmean(X)) / np.nanstd(X),
    "centred": lambda X: X - np.nanmean(X, axis=0),
    "divided by the standard deviation": lambda X: X / np.nanstd(X, axis=0),
    "divided by the largest size": lambda X: X / np.nanmax(abs(X), axis=0),
    "scaled to [0, 1]": lambda X: (X - np.nanmin(X, 0)) / (np.nanmax(X, 0) - np.nanmin(X, 0)),
}
TRAITS = {
    "ties": Trait("tied values", lambda p, rng: changed(p, lambda A: A.round(1))),
    "repeats": REPEATS,
    "weighted": SAMPLE_WEIGHTS,
    "shifted": Trait("a mean of 1000", lambda p, rng: changed(p, lambda A: A + 1e3), "", False),
}
INTEGERS = Trait(
    "integer data", lambda p, rng: changed(p, lambda A: (3 * A).round().astype(int)), "", False
)


class NormalFamily(Family):
    """Each component has normal residuals."""

    possible_traits = TRAITS | {"integer": INTEGERS}

    @abstractmethod
    def residuals(self, w: Working, locations: Array) -> Array:
        """Of each row from each component: (K, n, d)."""

    @abstractmethod
    def locations(self, w: Working, counted: Array) -> Array:
        """The best ones for these (n, K) weights of the rows."""

    @classmethod
    def special(cls, draw: Draw, dimensions: Sequence[int]) -> Iterator[Self]:
        # One row can lie only √n standard deviations out, and a density underflows at 38.
        far = draw("far-outlier", n=2000 if cls.quantities[0] else 200, hazard="underflow")
        getattr(far, cls.data[-1])[0] += 200
        yield far
        yield changed(draw("large-mean", hazard="cancellation"), lambda A: A + 1e6)
        yield draw("small-units", hazard="absolute-constant").in_units(1e-3)

    def in_units(self, unit: float) -> Self:
        changes: Any = {self.data[-1]: getattr(self, self.data[-1]) * unit}
        return replace(self, **changes, lam=self.lam and self.lam * unit)

    def log_densities(self, w: Working, estimate: Estimate) -> Array:
        L = np.linalg.cholesky(w.at("used", estimate.spreads))
        squares = ((self.residuals(w, estimate.locations) @ np.linalg.inv(L).mT) ** 2).sum(axis=2)
        return (
            w.at("normaliser", -np.log(np.linalg.diagonal(L)).sum(axis=1))
            + w.at("exponent", -squares.T / 2)
            - L.shape[1] * np.log(2 * np.pi) / 2
        )

    def components(self, w: Working) -> tuple[Array, Array]:
        locations = w.at("locations", self.locations(w, w.at("fitting", w.counted)))
        centres = w.at("centres", locations if w.centred_on is None else w.centred_on)
        e = w.at("residuals", self.residuals(w, centres))
        rows = w.at("rows", w.at("recounted", w.counted))
        scatters = w.at("scatters", (e.mT * rows.T[:, None]) @ e) + self.unseen(w)
        spreads = w.at("spreads", structured(scatters, w.at("divisor", w.N), self.covariance))
        return locations, w.at("padded", spreads)

    def unseen(self, w: Working) -> Any:
        """What gaps add to the sums of squares."""
        return 0.0


def structured(scatters: Array, N: Array, kind: str) -> Array:
    """Covariances of any of the kinds."""
    own = covariances(scatters, N, kind.removeprefix("tied").removeprefix("-") or "full")
    return covariances(own * N[:, None, None], N, "tied") if kind.startswith("tied") else own


def root(rng: np.random.Generator, d: int) -> Array:
    """R, for a covariance RᵀR with correlations. No variance is near 1, which equals its root."""
    return np.geomspace(1.25, 0.6, d)[:, None] * np.linalg.qr(rng.normal(size=(d, d)))[0]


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
    _normaliser("is upside down", times(-1)),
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
