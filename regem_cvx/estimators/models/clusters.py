"""x = centre + δₖ + N(0, σ²I) with probability πₖ, for sparse δₖ.

The M-step for cluster k is ½‖δ − mₖ‖² + λₖ‖δ‖₁, with mₖ the posterior-weighted mean of the rows,
less the centre. λₖ = λ·√((1 − πₖ)/πₖ) follows the noise in mₖ, and is λ itself for two equal
clusters. The data are centred, so the centre is zero unless a background takes some of them.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from regem_cvx.estimators.models.base import SIGMA_FLOOR, State
from regem_cvx.estimators.models.mixture import CROWD, Mixture
from regem_cvx.estimators.models.structure import Sparse
from regem_cvx.inputs import Array, Indices
from regem_cvx.losses import SquaredDistance
from regem_cvx.models import Surrogate
from regem_cvx.models.base import log_normal
from regem_cvx.mstep import MStep


class Clusters(Mixture):
    """What clusters of any shape share."""

    def __init__(self, X: Array, K: int, flat: float | None) -> None:
        self.X, self.K, self.flat = np.asfortranarray(X), K, flat  # columns are what is gathered
        self.n_samples, self.structure, self._squares = len(X), Sparse(X.shape[1:]), self.X**2
        # A constant feature has no noise. Counted in, it would shrink σ until noise split in two.
        self.noisy = np.asarray(self.X.any(axis=0)) | (not X.any())
        self.linked = np.zeros_like(self.noisy)  # the features that are modelled as correlated

    @abstractmethod
    def complete(self, w: Array, coef: Array, centre: Array, weights: Array, rest: float) -> State:
        """The state with the spreads that maximise Q. `rest` is the background's weight."""

    def deviations(self, state: State, labels: Indices) -> Array:
        return self.X - state.intercept - state.coef[labels]

    def centre(self, w: Array) -> Array:
        """The mean of the rows that are not outliers."""
        if self.flat is None or self.symmetric:
            return np.zeros(self.structure.size)
        return w.sum(axis=1) @ self.X / w.sum()

    def means(self, w: Array) -> Array:
        """The posterior-weighted mean of the rows, for each cluster."""
        if self.symmetric:
            return np.outer([1, -1], (w[:, 0] - w[:, 1]) @ self.X / w.sum())
        return w.T @ self.X / w.sum(axis=0)[:, None]

    def squares(self, centre: Array) -> Array:
        """(xᵢⱼ − centreⱼ)², (n, p)."""
        return (self.X - centre) ** 2 if centre.any() else self._squares

    def lams(self, lam: float, weights: Array) -> Array:
        """λₖ."""
        return lam * np.sqrt(weights.sum() / weights - 1) if self.K > 1 else np.array([lam])


class Spheres(Clusters):
    """K spherical clusters with one σ. If `symmetric`, they are ±δ with equal weights."""

    def __init__(
        self, X: Array, K: int, flat: float | None, symmetric: bool, sigma: float | None
    ) -> None:
        super().__init__(X, K, flat)
        self.symmetric, self.fixed_sigma = symmetric, sigma

    def e_step(self, state: State, lam: float, refit: bool = False) -> Surrogate:
        w, weights, background = self.posterior(state)
        free, centre = state.support | (not refit), self.centre(w)
        means = (self.means(w) - centre)[: 1 if self.symmetric else self.K, free]
        steps = [
            MStep(SquaredDistance(m), self.structure.norm, lam_k, m.shape)
            for m, lam_k in zip(means, self.lams(lam, weights), strict=False)
            if m.size
        ]

        def update(deltas: Sequence[Array]) -> State:
            coef = np.zeros_like(state.coef)
            if deltas:
                coef[:, free] = [deltas[0], -deltas[0]] if self.symmetric else deltas
            return self.complete(w, coef, centre, weights, background)

        return Surrogate(steps, update)

    def complete(self, w: Array, coef: Array, centre: Array, weights: Array, rest: float) -> State:
        variance = (w * self._distances(coef, centre)).sum() / w.sum() / self.noisy.sum()
        return State(coef, centre, weights, self.sigma(np.full(self.K, variance)), rest)

    def log_densities(self, state: State) -> Array:
        distances = self._distances(state.coef, state.intercept)
        return log_normal(distances, state.sigma[0] ** 2, int(self.noisy.sum()))

    def n_parameters(self, state: State) -> int:
        shifts = (self.K - 1) * int(state.support.sum())
        centre_and_weights = 0 if self.symmetric else int(self.noisy.sum()) + self.K - 1
        return shifts + centre_and_weights + (self.fixed_sigma is None) + (self.flat is not None)

    def collapsed(self, state: State, shrunk: bool) -> bool:
        """With a shared σ, a cluster of one row is harmless, unless σ is 0."""
        exact = state.sigma[0] <= SIGMA_FLOOR and self.fixed_sigma is None
        fewest = state.weights.min() * self.n_samples + 0.5
        return bool(self.K > 1 and not self.symmetric and fewest < (CROWD if exact else 1))

    def _distances(self, coef: Array, centre: Array) -> Array:
        """‖xᵢ − centre − δₖ‖², (n, K)."""
        used = coef.any(axis=0)
        X, rest = self.X[:, used], self.squares(centre) @ ~used
        residuals = (X - mean for mean in (centre + coef)[:, used])
        return np.array([rest + np.einsum("ij,ij->i", r, r) for r in residuals]).T
