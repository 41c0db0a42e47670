"""What the families with normal noise share: the density, and the update of the spreads."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from regem_cvx.checks.em.families.mixing import (
    REPEATS,
    SAMPLE_WEIGHTS,
    changed,
)
from regem_cvx.checks.em.family import Draw, Family, Rescaling
from regem_cvx.checks.em.step import Estimate, Working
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
