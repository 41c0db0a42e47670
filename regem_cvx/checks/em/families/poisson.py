"""Counts of events: f(X, n_components, n_iter) -> weights, rates."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import gammaln

from regem_cvx import classic
from regem_cvx.checks.em.families import counts, mixing
from regem_cvx.checks.em.family import Draw, Size, labels
from regem_cvx.checks.em.slips import POSTERIOR, slip, times, worded
from regem_cvx.checks.em.step import Estimate, Working
from regem_cvx.classic.counts import log_powers
from regem_cvx.inputs import Array

SLIPS = [
    *counts.SLIPS,
    mixing.OVER_N,
    slip(
        POSTERIOR,
        "normaliser",
        "The density leaves out exp(-rate), which differs between the components.",
        common=True,
        normaliser=times(0),
    ),
    counts.smoothing(lambda totals, w, a: totals, "events"),
    counts.smoothing(lambda totals, w, a: totals + a, "events and of rows"),
]


class Events(counts.CountFamily):
    named = classic.Rates
    quantities = ("weights", "rates", "")
    slips = worded(quantities, SLIPS)
    most = np.inf

    @classmethod
    def drawn(cls, rng: np.random.Generator, size: Size, takes: Collection[str]) -> dict[str, Any]:
        d, K, n = size
        roots = rng.permuted(np.tile(np.arange(K), (d, 1)), axis=1).T / np.sqrt(d)
        rates = (1.5 + roots + 0.2 * rng.random((K, d))) ** 2
        return {"X": rng.poisson(rates[labels(rng, n, K)]) * 1.0}

    @classmethod
    def special(cls, draw: Draw, dimensions: Sequence[int]) -> Iterator[Self]:
        problem = draw("large-counts", hazard="underflow")
        yield replace(problem, X=20 * problem.X + 1000)

    @property
    def exposure(self) -> Array:
        return np.ones((self.n, 1))

    @cached_property
    def orders(self) -> Array:
        return -gammaln(self.X + 1).sum(axis=1)

    def model(self) -> Any:
        return classic.PoissonMixture(self.X, sample_weight=self.sample_weight)

    def log_densities(self, w: Working, estimate: Estimate) -> Array:
        rates = estimate.locations
        normaliser = w.at("normaliser", -rates.sum(axis=1))
        return log_powers(self.X, w.at("logged", rates)) + normaliser + self.orders[:, None]
