"""Coins: f(X, n_components, n_iter) -> weights, probabilities. f may also take trials."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import gammaln

from regem_cvx import classic
from regem_cvx.checks.em.families import counts, mixing
from regem_cvx.checks.em.family import SIZES, Draw, Size, as_table, labels
from regem_cvx.checks.em.slips import LOCATIONS, POSTERIOR, slip, times, worded
from regem_cvx.checks.em.step import Estimate, Working
from regem_cvx.checks.findings import Finding
from regem_cvx.classic.counts import log_powers
from regem_cvx.inputs import Array, as_count

TRIALS = 10
TAKE_TRIALS = "give each function an argument named trials, which is one whole number"
ONE_TOSS = (
    "It has no argument named trials, so it was given data of 0 and 1, one toss each. If it is "
    f"written for more tosses, this report does not apply: {TAKE_TRIALS}, and use that."
)
SLIPS = [
    *counts.SLIPS,
    mixing.OVER_N,
    slip(
        POSTERIOR,
        "density",
        "The density leaves out the failures. It should be p^x (1 - p)^(trials - x).",
        common=True,
        failures=times(0),
    ),
    slip(
        LOCATIONS,
        "divisor",
        "It divides the successes by the count of rows. It should divide by the count of trials.",
        totals=lambda totals, w, a: w.N[:, None],
    ),
    counts.smoothing(lambda totals, w, a: totals + 2 * a, "successes and of failures"),
]


@dataclass(frozen=True, eq=False, repr=False)
class Coins(counts.CountFamily):
    trials: int = 1

    named = classic.Probabilities
    quantities = ("weights", "probabilities", "")
    slips = worded(quantities, SLIPS)
    options = ("trials",)

    @classmethod
    def sizes(cls, takes: Collection[str]) -> Sequence[Size]:
        """A few tosses cannot tell the coins apart."""
        return SIZES if "trials" in takes else [(d + 4, K, n) for d, K, n in SIZES]

    @classmethod
    def drawn(cls, rng: np.random.Generator, size: Size, takes: Collection[str]) -> dict[str, Any]:
        d, K, n = size
        trials = TRIALS if "trials" in takes else 1
        p = rng.permuted(np.tile(np.linspace(0.25, 0.75, K), (d, 1)), axis=1).T
        p += rng.uniform(-0.05, 0.05, (K, d))
        return {"X": rng.binomial(trials, p[labels(rng, n, K)]) * 1.0, "trials": trials}

    @classmethod
    def special(cls, draw: Draw, dimensions: Sequence[int]) -> Iterator[Self]:
        problem = draw("many-tosses", hazard="underflow")
        if problem.trials > 1:
            yield replace(problem, X=300 * problem.X, trials=300 * TRIALS)
        elif not dimensions:
            yield replace(problem, X=np.tile(problem.X, 1500 // problem.dimension))

    @classmethod
    def own(cls, data: Any, takes: Collection[str]) -> dict[str, dict[str, Any]]:
        paired = isinstance(data, tuple) and len(data) == 2 and np.ndim(data[0]) > 0
        if "trials" not in takes:
            if paired or (as_table(data) > 1).any():
                raise ValueError(
                    f"without trials, data must be X alone, of 0 and 1. For more tosses, "
                    f"{TAKE_TRIALS}, and pass data=(X, trials)"
                )
            return super().own(data, takes)
        if paired:
            return {"": {"X": as_table(data[0]), "trials": as_count("trials", data[1])}}
        X = as_table(data)
        return {"": {"X": X, "trials": int(np.nan_to_num(X).max())}}

    @classmethod
    def assumed(cls, takes: Collection[str]) -> list[Finding]:
        return [] if "trials" in takes else [Finding("one-toss", ONE_TOSS)]

    @property
    def exposure(self) -> Array:
        return np.full((self.n, 1), float(self.trials))

    @cached_property
    def orders(self) -> Array:
        ways = gammaln(self.trials + 1) - gammaln(self.X + 1) - gammaln(self.trials - self.X + 1)
        return ways.sum(axis=1)

    def model(self) -> Any:
        return classic.BinomialMixture(self.X, self.trials, sample_weight=self.sample_weight)

    def log_densities(self, w: Working, estimate: Estimate) -> Array:
        p = estimate.locations
        failures = log_powers(w.at("failures", self.trials - self.X), w.at("logged", 1 - p))
        return log_powers(self.X, w.at("logged", p)) + failures + self.orders[:, None]
