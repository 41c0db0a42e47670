"""Choose the features in which ellipsoids differ, by the criterion itself and with no λ.

A feature is selected if it raises Q by more than its price. Under "diagonal" that is decided for
each feature alone. Under "tied" and "full" it depends on the others, so the candidates are dropped
one at a time.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from regem_cvx.estimators.criterion import extended_bic
from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.ellipsoids import Ellipsoids, floored, room
from regem_cvx.estimators.search.base import Run, Search
from regem_cvx.inputs import Array, Mask


class FeatureSearch(Search):
    """A search over the supports of `Ellipsoids`."""

    model: Ellipsoids

    def improve(self, state: State) -> Run | None:
        model = self.model
        w, weights, background = model.posterior(state)
        centre, means = model.centre(w), model.means(w)
        coef = (means - centre) * self._worth(w, means, state.support)
        return self.run(model.complete(w, coef, centre, weights, background))

    def choose(self, state: State) -> Run | None:
        """Noise that has been split looks like clusters to Q, so no clusters at all compete."""
        run, nothing = self.improve(state), self.run(replace(state, coef=0 * state.coef))
        return nothing if run and nothing and nothing.beats(run) else run

    def _price(self, s: Any, c: Any) -> Any:
        model = self.model
        return extended_bic(model.count(s, c), model.n_samples, s, int(model.noisy.sum()))

    def _worth(self, w: Array, means: Array, current: Mask) -> Mask:
        """The features worth their price. Those in `current` get a hearing however they look."""
        model, counts, chosen = self.model, w.sum(axis=0), np.zeros_like(current)
        shifts = means - counts @ means / counts.sum()
        own, pooled = model.spreads(w, means, ~chosen)
        total = np.maximum(pooled + counts @ shifts**2 / counts.sum(), model.floor**2)
        within = np.tile(pooled, (model.K, 1)) if model.kind == "tied" else own
        gains = counts @ np.log(total / np.maximum(within, model.floor**2))

        p, each = int(model.noisy.sum()), (model.K - 1) * (1 if model.kind == "tied" else 2)
        order, sizes = np.argsort(-np.where(model.noisy, gains, -np.inf))[:p], np.arange(1, p + 1)
        profits = np.cumsum(gains[order]) - extended_bic(each * sizes, len(w), sizes, p)
        chosen[order[: np.append(0, profits).argmax()]] = True
        if model.kind == "diagonal":
            return chosen
        extra = order[((chosen | current) & ~model.linked)[order]]
        chosen = model.linked.copy()
        chosen[extra[: room(len(w), model.K) - model.linked.sum()]] = True
        if chosen.any():
            chosen[chosen] = self._eliminate(w, means, chosen)
        return chosen

    def _eliminate(self, w: Array, means: Array, candidates: Mask) -> Mask:
        """Drop the feature whose loss costs least, down to none, and return the best set met.

        A linked feature stays in the block when it is dropped. Its mean is then held at the
        centre, which costs the log ratio of its total to its within-cluster variance, both given
        the linked features that were dropped before it.
        """
        model, counts = self.model, w.sum(axis=0)
        n, linked, floor = counts.sum(), model.linked[candidates], model.floor[candidates]
        shifts = (means - counts @ means / n)[:, candidates]
        own, pooled = model.spreads(w, means, candidates, joint=True)
        total = pooled + (shifts.T * counts) @ shifts / n
        own, pooled, total = (floored(M, floor) for M in (own, pooled, total))
        given = np.array([total, pooled])
        precision: Any = np.linalg.inv(pooled)  # of the block
        precisions = np.linalg.inv([*own, pooled])  # of the selected features
        S, c = np.ones(len(pooled), dtype=bool), len(pooled)
        best, lowest, criterion = ~S, np.inf, 0.0
        for s in range(len(pooled), 0, -1):
            if criterion < lowest:
                best, lowest = S.copy(), criterion
            J = np.flatnonzero(S)
            costs = n * _log_ratio(*given[:, J, J]) - self._price(s, c)
            apart = n * _log_ratio(precision[J, J] * pooled[J, J], 1.0) + self._price(s - 1, c - 1)
            costs += np.where(linked[J], self._price(s - 1, c), apart)
            if model.kind == "full":
                costs += counts @ _log_ratio(precisions[:-1, J, J], precisions[-1, J, J])
            j, criterion = J[costs.argmin()], criterion + costs.min()
            S[j], precisions = False, _sweep(precisions, j)
            if linked[j]:
                given = _sweep(given, j)
            else:
                precision, c = _sweep(precision, j), c - 1
        return best if lowest < criterion else S


def _sweep(M: Array, j: int) -> Array:
    """Condition a covariance on feature j, or leave j out of a precision."""
    return M - M[..., :, j, None] * M[..., None, j, :] / np.maximum(M[..., j, j, None, None], 1e-16)


def _log_ratio(a: Any, b: Any) -> Array:
    return np.log(np.maximum(a, 1e-16) / np.maximum(b, 1e-16))
