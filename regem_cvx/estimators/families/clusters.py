"""x = δₖ + N(0, σ²I) with probability πₖ, for centred data and sparse δₖ.

The M-step for cluster k is ½‖δ − mₖ‖² + λₖ‖δ‖₁, with mₖ the posterior-weighted mean of the rows.
λₖ = λ·√((1 − πₖ)/πₖ) follows the noise in mₖ, and is λ itself for two equal clusters.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from regem_cvx.estimators.families.base import Family, State, mix, novelty
from regem_cvx.estimators.families.structure import Sparse
from regem_cvx.inputs import Array
from regem_cvx.losses import SquaredDistance
from regem_cvx.models import Surrogate
from regem_cvx.models.base import log_normal
from regem_cvx.mstep import MStep


class Clusters(Family):
    """K spherical clusters with one σ. If `symmetric`, they are ±δ with equal weights."""

    def __init__(self, X: Array, K: int, symmetric: bool, sigma: float | None) -> None:
        self.X, self.K, self.symmetric, self.fixed_sigma = X, K, symmetric, sigma
        self.n_samples, self.structure = len(X), Sparse(X.shape[1:])
        self.squares, self.distinct = X**2, round(novelty(X).sum())
        # A constant feature has no noise. Counted in, it would shrink σ until noise split in two.
        self.noisy = X.any(axis=0) | (not X.any())

    def e_step(self, state: State, lam: float, refit: bool = False) -> Surrogate:
        w, _ = self._mix(state)
        features = state.coef.any(axis=0) if refit else np.ones(self.X.shape[1], dtype=bool)
        X = self.X[:, features] if refit else self.X
        if self.symmetric:
            weights, means = state.weights, (w[:, :1] - w[:, 1:]).T @ X / len(X)
        else:
            weights, means = w.mean(axis=0), (w / w.sum(axis=0)).T @ X
        lams = lam * np.sqrt((1 - weights) / weights) if self.K > 1 else [lam]
        steps = [
            MStep(SquaredDistance(m), self.structure.norm, lam_k, m.shape)
            for m, lam_k in zip(means, lams, strict=False)
            if m.size
        ]

        def update(deltas: Sequence[Array]) -> State:
            coef = np.zeros_like(state.coef)
            if deltas:
                coef[:, features] = [deltas[0], -deltas[0]] if self.symmetric else deltas
            return self._state(coef, weights, (w * self._distances(coef)).sum())

        return Surrogate(steps, update)

    def log_likelihood(self, state: State) -> float:
        return float(self._mix(state)[1].sum())

    def n_parameters(self, state: State) -> int:
        shifts = (self.K - 1) * int(state.coef.any(axis=0).sum())
        centre_and_weights = 0 if self.symmetric else int(self.noisy.sum()) + self.K - 1
        return shifts + centre_and_weights + (self.fixed_sigma is None)

    def price(self, state: State) -> float:
        widest, n = np.abs(state.coef).max(axis=0), self.n_samples
        return self.structure.price(widest, n) + (self.K - 2) * (widest > 0).sum() * np.log(n)

    def collapsed(self, state: State, shrunk: bool) -> bool:
        """With a shared σ, a cluster of one row is harmless, unless they all are and σ is 0."""
        if self.symmetric or self.K == 1:
            return False
        no_spread = self.distinct <= self.K and self.fixed_sigma is None
        return no_spread or bool(state.weights.min() * self.n_samples < 0.5)

    def stuck(self, state: State) -> bool:
        return self.K > 1 and not state.coef.any()

    def start_at(self, coef: Array) -> State:
        """Equally likely clusters at `coef`, with the σ that the nearest of them leaves."""
        nearest = self._distances(coef).min(axis=1)
        return self._state(coef, np.full(self.K, 1 / self.K), nearest.sum())

    def starts(self, rng: np.random.Generator) -> Iterator[State]:
        """k-means on the leading principal components of the features that vary most."""
        p = self.structure.size
        order = np.argsort(-self.squares.sum(axis=0), kind="stable")
        size, depth = min(p, 10 * self.K), max(self.K - 1, 1)
        while True:
            features = order[:size]
            U, singular, Vt = np.linalg.svd(self.X[:, features], full_matrices=False)
            coef = np.zeros((self.K, p))
            coef[:, features] = self._centres((U * singular)[:, :depth], rng) @ Vt[:depth]
            yield self.start_at(coef)
            size = int(np.clip(np.exp(rng.uniform(0, np.log(2 * p))), 2, 1000))
            depth = int(rng.integers(max(self.K - 1, 1), 2 * self.K + 1))

    def _centres(self, scores: Array, rng: np.random.Generator) -> Array:
        if self.symmetric:
            direction = scores[rng.integers(len(scores))]
            return np.outer([1, -1], np.sign(scores @ direction) @ scores / len(scores))
        from sklearn.cluster import kmeans_plusplus

        return kmeans_plusplus(scores, self.K, random_state=int(rng.integers(2**31)))[0]

    def _state(self, coef: Array, weights: Array, squares: float) -> State:
        sigma = self.sigma(np.full(self.K, squares / (len(self.X) * self.noisy.sum())))
        return State(coef, np.zeros(self.K), weights, sigma)

    def _distances(self, coef: Array) -> Array:
        """‖xᵢ − δₖ‖², (n, K)."""
        used = coef.any(axis=0)
        X, rest = self.X[:, used], self.squares @ ~used
        return np.column_stack([rest + ((X - delta[used]) ** 2).sum(axis=1) for delta in coef])

    def _mix(self, state: State) -> tuple[Array, Array]:
        densities = log_normal(self._distances(state.coef), state.sigma**2, int(self.noisy.sum()))
        return mix(densities, state.weights)
