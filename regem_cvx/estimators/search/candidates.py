"""The best fit of a mixture for each number of components and each kind of covariance.

Most candidates cannot win, so each is fitted roughly, and only the winner is finished.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np

from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.mixture import Mixture, same_groups
from regem_cvx.estimators.search.base import ROUGH_ITER, Run, Search
from regem_cvx.inputs import Indices

SCOUTED = 1500  # rows on which the starts are compared, unless the model needs more

OnCandidate = Callable[[int, str | None], object]
Rows = Indices | slice


@dataclass(eq=False)
class Candidate:
    """The first of `runs` that does not collapse. `run` is None if they all do."""

    kind: str | None
    search: Search
    runs: Iterator[Run]
    hasty: bool = False  # whether the runs have had only one quick selection
    reached: Callable[[State], list[int]] = lambda state: [0]  # the starts that lead to a state

    def __post_init__(self) -> None:
        self.model = cast(Mixture, self.search.model)
        self._record(next(self.runs, None), finished=False)

    def finish(self) -> None:
        """Run EM to the user's tolerance. If that collapses, the next run takes its place."""
        run = self.search.settle(self.run.state) if self.run and self.hasty else self.run
        run = run and self.search.conclude(run)
        self._record(run or next(self.runs, None), finished=run is not None)

    def _record(self, run: Run | None, finished: bool) -> None:
        self.run, self.finished = run, finished or run is None
        self.log_likelihood = self.model.log_likelihood(run.state) if run else np.nan
        self.n_parameters = self.model.n_parameters(run.state) if run else np.nan
        self.bic = self.n_parameters * np.log(self.model.n_samples) - 2 * self.log_likelihood


@dataclass
class Candidates:
    """Fits by kind of covariance and K, each made once.

    `build(kind, K, rows)` is the model on some rows. `starts(model, rng, fit)` are its starts, for
    which `fit(kind, K)` gives the state of a simpler candidate, if it has one. `given(model)` is
    the user's own start, if there is one.
    """

    build: Callable[..., Mixture]
    starts: Callable[..., Iterable[State]]
    given: Callable[..., State | None]
    search: Callable[[Mixture], Search]
    seed: int
    on_candidate: OnCandidate | None
    made: dict[tuple[str | None, int], Candidate] = field(default_factory=dict)

    def __call__(self, kind: str | None, K: int) -> Candidate:
        if (kind, K) not in self.made:
            self.made[kind, K] = self._fit(kind, K)
        return self.made[kind, K]

    def winner(self, tried: list[Candidate]) -> Candidate:
        """The finished candidate with the lowest BIC."""
        while not (best := lowest(tried)).finished:
            self._announce(best.model.K, best.kind)
            best.finish()
        return best

    def _fit(self, kind: str | None, K: int) -> Candidate:
        model, rng = self.build(kind, K, slice(None)), np.random.default_rng([self.seed, K])
        search, n = self.search(model), model.n_samples
        if (start := self.given(model)) is not None:
            self._announce(K, kind)
            ends = search.race([start]).values()
            return Candidate(kind, search, filter(None, map(search.settle, ends)))

        scout, enough = model, max(SCOUTED, 20 * K * model.structure.size)
        if n > 1.5 * enough:
            scout = self.build(kind, K, np.sort(rng.choice(n, enough, replace=False)))
        starts = list(self.starts(scout, rng, self._state))
        self._announce(K, kind)
        racing = self.search(scout)
        ended, hasty = racing.race(starts), scout is not model and search.lam is None
        selections = filter(None, map(search.improve if hasty else search.settle, ended.values()))
        runs = (search.conclude(run, rough=True) for run in selections)
        return Candidate(kind, search, filter(None, runs), hasty, partial(_reached, racing, ended))

    def _announce(self, K: int, kind: str | None) -> None:
        if self.on_candidate:
            self.on_candidate(K, kind)

    def _state(self, kind: str | None, K: int) -> State | None:
        run = self(kind, K).run
        return run.state if run else None


def _reached(search: Search, ends: dict[int, State], best: State) -> list[int]:
    """The starts that group the rows as `best` does, if need be after more steps of EM."""
    model = cast(Mixture, search.model)
    groups = model.posterior(best)[0]

    def agrees(state: State) -> bool:
        return same_groups(groups, model.posterior(state)[0])

    def arrives(state: State) -> bool:
        run = search.run(state, refit=search.lam != 0, max_iter=3 * ROUGH_ITER)
        return run is not None and agrees(run.state)

    return [number for number, end in ends.items() if agrees(end) or arrives(end)]


def lowest(candidates: list[Candidate]) -> Candidate:
    """The one with the lowest BIC, and the first of equals."""
    return min(candidates, key=lambda c: round(c.bic, 6) if c.run else np.inf)
