"""The best fit of a mixture for each number of components and each kind of covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from regem_cvx.estimators.families.base import State
from regem_cvx.estimators.families.mixture import Mixture
from regem_cvx.estimators.families.regression_growth import split
from regem_cvx.estimators.search import OnCandidate, Run, Search
from regem_cvx.inputs import Indices

SCOUTED = 3000  # rows on which the starts are compared, unless the model needs more

Rows = Indices | slice


@dataclass(frozen=True, eq=False)
class Candidate:
    """The best fit of one family. `run` is None if every start collapsed."""

    kind: str | None
    family: Mixture
    run: Run | None
    collapses: list[State]

    @property
    def log_likelihood(self) -> float:
        return self.family.log_likelihood(self.run.state) if self.run else np.nan

    @property
    def n_parameters(self) -> float:
        return self.family.n_parameters(self.run.state) if self.run else np.nan

    @property
    def bic(self) -> float:
        return self.n_parameters * np.log(self.family.n_samples) - 2 * self.log_likelihood

    def culprits(self) -> list[int]:
        """The rows that were in at least half as many collapses as any."""
        rows = [self.family.culprits(state) for state in self.collapses[-50:]]
        counts = np.bincount(np.concatenate([np.arange(0), *rows]), minlength=1)
        return np.flatnonzero(counts > counts.max() / 2).tolist()


class Candidates:
    """Fits by kind of covariance and K, each made once and helped by those made before it.

    `build(kind, K, rows)` is the family on some rows, and `given(family)` the user's start, if any.
    """

    def __init__(
        self,
        build: Callable[[Any, int, Rows], Mixture],
        given: Callable[[Any], State | None],
        search: Callable[[Mixture], Search],
        n_init: int,
        seed: int,
        announce: OnCandidate,
    ) -> None:
        self.build, self.given, self.search = build, given, search
        self.n_init, self.seed, self.announce = n_init, seed, announce
        self.made: dict[tuple[str | None, int], Candidate] = {}

    def __call__(self, kind: str | None, K: int) -> Candidate:
        if (kind, K) not in self.made:
            self.made[kind, K] = self._fit(kind, K)
        return self.made[kind, K]

    def _fit(self, kind: str | None, K: int) -> Candidate:
        family, rng = self.build(kind, K, slice(None)), np.random.default_rng([self.seed, K])
        search, n = self.search(family), family.n_samples
        if (start := self.given(family)) is not None:
            self.announce(K, kind)
            return Candidate(kind, family, search.best([start]), search.collapses)

        scout, enough = family, max(SCOUTED, 20 * K * family.structure.size)
        if n > 1.5 * enough:
            scout = self.build(kind, K, np.sort(rng.choice(n, enough, replace=False)))
        starts = [*islice(scout.starts(rng), self.n_init if K > 1 else 1), *scout.rivals()]
        lead = 0.0
        if family.simpler and K > 1 and (simpler := self(family.simpler, K).run):
            starts.insert(0, simpler.state)
            lead = family.lead(simpler.state)
        smaller = [self(kind, k) for k in range(1, K)] if family.nested else []
        below = smaller[-1].run if smaller else None
        starts += islice(scout.grown(below.state, rng), self.n_init) if below else []
        self.announce(K, kind)
        run = search.best(starts, scout, lead)

        # Splitting a component in two loses nothing, so a fit that is worse has missed its optimum.
        bar = max((c.log_likelihood for c in smaller if c.run), default=-np.inf)
        if run and family.log_likelihood(run.state) < bar:
            retries = below and (
                search.conclude(split(below.state, k, 0.1), below) for k in range(K - 1)
            )
            run = next(
                (r for r in retries or () if r and family.log_likelihood(r.state) >= bar), None
            )
        return Candidate(kind, family, run, search.collapses)
