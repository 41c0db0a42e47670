"""Choose λ: trace one M-step along a path of λ, and refit what each λ selects."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from regem_cvx.em import Iterate, Schedule, iterate
from regem_cvx.estimators.criterion import aic
from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.clusters import Clusters
from regem_cvx.estimators.search.base import SMALLEST_LAM, Run, Search, Steps

KAPPA = 0.9  # from one λ of the path to the next
HEIGHT, DEPTH = 2, 0.6  # it runs between these multiples of the noise level,
PATIENCE = 6  # and until this many structures in a row have been no better
STRIDE = 0.1  # a large support is pruned by this share at a time


class PathSearch(Search):
    """A search that chooses λ by the criterion."""

    def choose(self, state: State) -> Run | None:
        """The best refit along the path, which ends once only noise enters."""
        model, best, last, misses, seen, size = self.model, None, None, 0, None, 0
        sparse = state.coef.ndim == 2 and not isinstance(model, Clusters)
        empty = next(self.path(state))
        for now in chain([empty], self.path(state, HEIGHT * model.noise(state))):
            coef = now.state.coef
            structure = np.flatnonzero(coef).tobytes(), *map(model.structure.dimension, coef)
            if structure != seen:
                seen, size, run = structure, int(np.count_nonzero(coef)), self.run(now.state)
                misses = 0 if run and run.beats(best) else misses + 1
            if run:  # of the λs that select one structure, the last shrinks least
                last = replace(run, lam=now.lam, selection=now.solutions)
                best = best if misses else last
            deep = now.lam < DEPTH * model.noise(best.state if best else state)
            if deep and (misses >= PATIENCE or size == state.coef.size):
                break
        if not (best and last and self.refit and sparse):
            return best
        # Nearly collinear features can explain much together and nothing alone, far down the path.
        if model.n_samples > 5 * state.coef.size > 5 * size:
            full = self.select(state, SMALLEST_LAM)
            last = full if full and aic(model, full.state) < aic(model, best.state) else last
        pruned = self._prune(last)
        best = pruned if pruned.beats(best) else best
        # A component with few rows can have good features, from its start, that no λ selects.
        own = self.run(state) if len(state.weights) > 1 else None
        own = own and self._prune(own)
        return own if own and own.beats(best) else best

    def path(self, state: State, highest: float = math.inf) -> Iterator[Iterate]:
        """The M-step from `state`, downwards from `highest` or the λ that selects nothing."""
        Q = self.model.e_step(state, 1.0)  # made once, and held while λ falls
        held = Steps(
            lambda _, lam: replace(Q, steps=[replace(s, lam=lam * s.lam) for s in Q.steps])
        )
        empty = max((step.lam_max / step.lam for step in Q.steps), default=0)
        top = 1.001 * max(min(empty, highest), SMALLEST_LAM)
        length = 1 + int(math.log(SMALLEST_LAM / top, KAPPA))
        return iterate(repeat(held, length), state, Schedule(top / KAPPA, 0, KAPPA), self.solver)

    def _prune(self, run: Run) -> Run:
        """Drop the weakest coefficients that do not pay their price.

        Among correlated features, the ℓ1 norm admits a strong one's neighbours before a weak one.
        """
        best, state, misses = run, run.state, 0
        count = max(int(STRIDE * np.count_nonzero(state.coef)), 1)
        while misses < 2 and state.coef.any():
            strength = np.abs(state.coef) * (np.sqrt(state.weights) / state.sigma)[:, None]
            kept = strength > np.sort(strength[state.coef != 0])[:count].max()
            smaller = self.run(replace(state, coef=state.coef * kept))
            if count > 1 and not (smaller and smaller.beats(best)):
                count //= 2
                continue
            if smaller is None:
                break
            best, misses = (smaller, 0) if smaller.beats(best) else (best, misses + 1)
            state = smaller.state
        return replace(best, lam=run.lam, selection=run.selection)
