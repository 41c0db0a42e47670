"""Dice, or topics: f(X, n_components, n_iter) -> weights, probabilities. Rows differ in total."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import gammaln

from regem_cvx import classic
from regem_cvx.checks.em.families import counts
from regem_cvx.checks.em.family import SIZES, Draw, Size, labels
from regem_cvx.checks.em.slips import LOCATIONS, slip, worded
from regem_cvx.checks.em.step import Estimate, Working
from regem_cvx.classic.counts import log_powers
from regem_cvx.inputs import Array

TOTAL = "Each component's probabilities should be its weighted counts, over the sum of those."
SLIPS = [
    *counts.SLIPS,
    slip(
        LOCATIONS,
        "divisor",
        f"It divides by the count of rows. {TOTAL}",
        totals=lambda totals, w, a: w.N[:, None],
    ),
    slip(
        LOCATIONS,
        "divisor",
        f"It sums over the components, which is the wrong axis. {TOTAL}",
        totals=lambda totals, w, a: w.sums.sum(axis=0),
    ),
    slip(
        LOCATIONS,
        "unweighted",
        f"It averages the rows' shares, so a short row counts as much as a long one. {TOTAL}",
        fitting=lambda r, w, a: r / np.maximum(w.problem.exposure, 1),
    ),
    counts.smoothing(lambda totals, w, a: totals + a * w.problem.dimension, "every column"),
]


class Dice(counts.CountFamily):
    named = classic.Probabilities
    quantities = ("weights", "probabilities", "")
    slips = worded(quantities, SLIPS)
    least_dimension = 2
    most = np.inf  # so that a step can follow from probabilities that are not normalised

    @classmethod
    def sizes(cls, takes: Collection[str]) -> Sequence[Size]:
        return [(d + 3, K, n) for d, K, n in SIZES]

    @classmethod
    def drawn(cls, rng: np.random.Generator, size: Size, takes: Collection[str]) -> dict[str, Any]:
        d, K, n = size
        p = rng.permuted(np.tile(np.geomspace(1, 3, K), (d, 1)), axis=1).T + rng.random((K, d))
        p /= p.sum(axis=1, keepdims=True)
        return {"X": rng.multinomial(rng.integers(5, 25, n), p[labels(rng, n, K)]) * 1.0}

    @classmethod
    def special(cls, draw: Draw, dimensions: Sequence[int]) -> Iterator[Self]:
        problem = draw("long-rows", hazard="underflow")
        yield replace(problem, X=100 * problem.X)

    @cached_property
    def exposure(self) -> Array:
        return self.X.sum(axis=1, keepdims=True)

    @cached_property
    def orders(self) -> Array:
        return gammaln(self.exposure[:, 0] + 1) - gammaln(self.X + 1).sum(axis=1)

    def model(self) -> Any:
        return classic.MultinomialMixture(self.X, sample_weight=self.sample_weight)

    def ranking(self) -> Array:
        return counts.CountFamily.ranking(replace(self, X=self.X / np.maximum(self.exposure, 1)))

    def log_densities(self, w: Working, estimate: Estimate) -> Array:
        return log_powers(self.X, w.at("logged", estimate.locations)) + self.orders[:, None]

    def conserved(self, estimate: Estimate) -> Array:
        return np.r_[estimate.weights.sum(), estimate.locations.sum(axis=1)]
