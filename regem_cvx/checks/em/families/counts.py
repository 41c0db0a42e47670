"""What the mixtures of counts share. Their components have a location, and no spread."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from regem_cvx.checks.em.families import mixing
from regem_cvx.checks.em.family import Family
from regem_cvx.checks.em.slips import LOCATIONS, POSTERIOR, Change, StepSlip, about, choice, guard
from regem_cvx.checks.em.step import Estimate, Working
from regem_cvx.checks.traits import Trait
from regem_cvx.inputs import EPS, Array

SLIPS = [
    *mixing.OF_MIXTURES,
    *mixing.OF_LOCATIONS,
    *mixing.OF_WEIGHTED_ROWS,
    guard(
        POSTERIOR,
        "It adds {amount:g} to the {locations} before it takes their logs.",
        guess=about(1e-4),
        logged=lambda m, w, a: m + a,
    ),
]


class CountFamily(Family):
    """A location is Σᵢ rᵢₖxᵢ over Σᵢ rᵢₖ times the row's `exposure`."""

    has_counts = True
    possible_traits = {  # noqa: RUF012
        "repeats": mixing.REPEATS,
        "weighted": mixing.SAMPLE_WEIGHTS,
        "integer": Trait("integer data", lambda p, rng: replace(p, X=p.X.astype(int)), "", False),
    }
    most = 1.0  # that a location can be

    @property
    @abstractmethod
    def exposure(self) -> Array:
        """(n, 1) or (n, d): the trials of each row."""

    @property
    @abstractmethod
    def orders(self) -> Array:
        """The term of each row's log density that no parameter enters."""

    @property
    def constant(self) -> float:
        return float(self.u @ self.orders)

    @property
    def sides(self) -> tuple[int, int]:
        return self.dimension, 1

    def components(self, w: Working) -> tuple[Array, Array]:
        counted = w.at("fitting", w.counted)
        sums = w.at("sums", counted.T @ self.X)
        totals = w.at("totals", counted.T @ self.exposure)
        return w.at("locations", sums / totals), np.ones((self.K, 1, 1))

    def fitted(self, r: Array) -> Estimate:
        """Softened, so that no location is on the boundary."""
        return super().fitted(0.9 * r + 0.1 / self.K)

    def in_residuals(self, differences: Array, estimate: Estimate) -> Array:
        return (differences / np.sqrt(np.maximum(estimate.locations, 1e-2)))[:, None, :]

    def conserved(self, estimate: Estimate) -> Array:
        return np.r_[estimate.weights.sum(), estimate.weights @ estimate.locations]

    def noise(self, estimate: Estimate) -> float:
        m = estimate.locations
        if not (estimate.weights.min() > 0 and m.min() >= 0 and m.max() <= self.most):
            return np.inf
        return float(1000 * EPS * max(self.X.sum(axis=1).max(), 1))


def smoothing(totals: Change, more: str) -> StepSlip:
    """Laplace's, or another of its kind."""
    return choice(
        LOCATIONS,
        "prior",
        f"It adds {{amount:g}} to the count of {more}, as a prior would.",
        guess=about(0.1),
        sums=lambda sums, w, a: sums + a,
        totals=totals,
    )
