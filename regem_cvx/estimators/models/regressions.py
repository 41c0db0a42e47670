"""y = bₖ + ⟨x, βₖ⟩ + N(0, σₖ²) with probability πₖ.

The M-step for component k is least squares with its posterior probabilities as weights:

    Σᵢ wᵢₖ(yᵢ − b − ⟨xᵢ, β⟩)²/(2n) + λₖR(β)

Centring x and y on their weighted means removes b. λₖ = λ·√(πₖσₖ²/Σⱼπⱼσⱼ²) follows the noise in
the gradient, so a small component is not penalised away. The symmetric model has the paper's
single M-step.
"""

from collections.abc import Sequence

import numpy as np

from regem_cvx.estimators.data import resolution
from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.mixture import CROWD, Mixture
from regem_cvx.estimators.models.structure import LowRank, Sparse
from regem_cvx.inputs import Array, Indices, Mask
from regem_cvx.linalg import sparse_dot
from regem_cvx.losses import LeastSquares
from regem_cvx.models import Surrogate
from regem_cvx.models.base import log_normal
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import choose_regularizer


class Regressions(Mixture):
    """K regressions. If `symmetric`, they are ±β with equal weights, one σ and no intercept."""

    def __init__(
        self,
        X: Array,
        y: Array,
        K: int,
        flat: float | None,
        symmetric: bool,
        shared: bool,
        sigma: float | None,
    ) -> None:
        self.X, self.y, self.n_samples = X.reshape(len(X), -1), y, len(X)
        if self.X.shape[1] < 50:  # narrow rows are slow to centre and to weight
            self.X = np.asfortranarray(self.X)
        self.K, self.flat, self.symmetric, self.fixed_sigma = K, flat, symmetric, sigma
        self.shared = shared or symmetric or sigma is not None
        self.structure = (Sparse if X.ndim == 2 else LowRank)(X.shape[1:])
        repeated = np.sum(np.unique(y, return_counts=True)[1] > 1)  # more than K: y is rounded
        self.floor = resolution(y[:, None], ties=False) * (repeated > K)
        self.novelty = _novelty(np.column_stack([self.X, y])) if repeated else np.ones(len(y))
        self.distinct = round(self.novelty.sum())

    def e_step(self, state: State, lam: float, refit: bool = False) -> Surrogate:
        w, weights, background = self.posterior(state)
        shares = state.weights * state.sigma**2
        lams = [lam] if self.symmetric else lam * np.sqrt(shares / shares.sum())
        steps, embeddings = {}, {}
        for k, lam_k in enumerate(lams):
            if refit:
                A, embeddings[k] = self.structure.restrict(self.X, state.coef[k], state.turn)
                norm, shape = choose_regularizer(None, A.shape[1:]), A.shape[1:]
            else:
                A, norm, shape = self.X, self.structure.norm, self.structure.shape
            if A.size:
                steps[k] = MStep(self._loss(A, w, k), norm, lam_k, shape)

        def update(betas: Sequence[Array]) -> State:
            coef = np.zeros_like(state.coef)
            for k, beta in zip(steps, betas, strict=True):
                coef[k] = embeddings[k](beta) if refit else beta
            if self.symmetric:
                coef[1] = -coef[0]
            intercept, sigma = self._complete(coef, w)
            return State(coef, intercept, weights, sigma, background, state.turn + 1)

        return Surrogate(list(steps.values()), update)

    def log_densities(self, state: State) -> Array:
        return log_normal((self.residuals(state.coef) - state.intercept) ** 2, state.sigma**2)

    def n_parameters(self, state: State) -> int:
        sigmas = 0 if self.fixed_sigma is not None else 1 if self.shared else self.K
        others = sigmas + (self.flat is not None)
        if self.symmetric:
            return self.structure.dimension(state.coef[0]) + others
        return sum(map(self.structure.dimension, state.coef)) + 2 * self.K - 1 + others

    def collapsed(self, state: State, shrunk: bool) -> bool:
        """A component needs distinct rows beyond its parameters, and a crowd if it is narrow."""
        used = np.array([0 if shrunk else self.structure.dimension(b) for b in state.coef])
        if self.symmetric or self.K == 1:
            held = self.distinct * (1 - state.background) + 0.5
            return bool(used[0] and used[0] + 2 - self.symmetric > held)
        spare = self.novelty @ self.posterior(state)[0] - used - 1
        narrow = state.sigma < state.sigma.max() / 5
        needed = np.where(narrow, CROWD + used, 0.5 if self.shared else 2)
        tied = narrow & (state.sigma <= self.floor)  # a rounded y repeats some values by chance
        return bool((spare < np.maximum(needed, tied * self.distinct / 10)).any())

    def deviations(self, state: State, labels: Indices) -> Array:
        return np.take_along_axis(self.residuals(state.coef) - state.intercept, labels[:, None], 1)

    def start_at(self, coef: Array, intercept: Array) -> State:
        """Equally likely components, with the σ that the nearest of them leaves."""
        nearest = ((self.residuals(coef) - intercept) ** 2).min(axis=1)
        weights, background = self.equal_weights()
        sigma = self.sigma(np.full(self.K, self.typical(nearest)))
        return State(coef, intercept, weights, sigma, background)

    def residuals(self, coef: Array) -> Array:
        """yᵢ − ⟨xᵢ, βₖ⟩, (n, K)."""
        return np.array([self.y - sparse_dot(self.X, beta.ravel()) for beta in coef]).T

    def _loss(self, A: Array, w: Array, k: int) -> LeastSquares:
        if self.symmetric and self.flat is None:
            return LeastSquares(A, (w[:, 0] - w[:, 1]) * self.y)
        if self.symmetric:
            root = np.sqrt(w.sum(axis=1))
            return LeastSquares(A * root[:, None], (w[:, 0] - w[:, 1]) * self.y / root)
        mean, root = w[:, k] / w[:, k].sum(), np.sqrt(w[:, k])
        A = A - mean @ A
        A *= root[:, None]
        b = self.y - mean @ self.y
        b = root * b * (mean @ b**2 > 1e-24)  # a y that is constant but for rounding has no slope
        return LeastSquares(A, b)

    def _complete(self, coef: Array, w: Array) -> tuple[Array, Array]:
        """The intercepts and σ that maximise Q at these coefficients."""
        residuals, counts = self.residuals(coef), w.sum(axis=0)
        intercept = np.zeros(2) if self.symmetric else np.vecdot(w.T, residuals.T) / counts
        squares = np.vecdot(w.T, (residuals - intercept).T ** 2)
        own = np.full(self.K, squares.sum() / counts.sum()) if self.shared else squares / counts
        # Rounded values tie by chance, so no σ is below the rounding unless all are.
        return intercept, self.sigma(np.maximum(own, np.minimum(self.floor**2, own.max())))


def floored(posterior: Array, residuals: Array, sigma: Array) -> Mask:
    """The components whose own σ is held well above the spread of their rows, by a floor."""
    return (posterior * residuals**2).sum(axis=0) < 0.9 * sigma**2 * posterior.sum(axis=0)


def _novelty(rows: Array) -> Array:
    """1/m for each of m identical rows. Copies add likelihood, but no evidence of spread."""
    hashes = [hash(row.tobytes()) for row in rows]
    _, groups, copies = np.unique(hashes, return_inverse=True, return_counts=True)
    return 1 / copies[groups]
