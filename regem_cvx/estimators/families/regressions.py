"""y = bₖ + ⟨x, βₖ⟩ + N(0, σₖ²) with probability πₖ.

The M-step for component k is least squares with its posterior probabilities as weights:

    Σᵢ wᵢₖ(yᵢ − b − ⟨xᵢ, β⟩)²/(2n) + λₖR(β)

Centring x and y on their weighted means removes b. λₖ = λ·√(πₖσₖ²/Σⱼπⱼσⱼ²) follows the noise in
the gradient, so a small component is not penalised away. The symmetric model has the paper's
single M-step.
"""

from collections.abc import Sequence

import numpy as np

from regem_cvx.estimators.families.base import SIGMA_FLOOR, Family, State, mix, novelty
from regem_cvx.estimators.families.structure import LowRank, Sparse, regression_price
from regem_cvx.inputs import Array
from regem_cvx.linalg import sparse_dot
from regem_cvx.losses import LeastSquares
from regem_cvx.models import Surrogate
from regem_cvx.models.base import log_normal
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import choose_regularizer


class Regressions(Family):
    """K regressions. If `symmetric`, they are ±β with equal weights, one σ and no intercept."""

    def __init__(
        self, X: Array, y: Array, K: int, symmetric: bool, shared: bool, sigma: float | None
    ) -> None:
        self.X, self.y, self.n_samples = X.reshape(len(X), -1), y, len(X)
        self.K, self.symmetric, self.fixed_sigma = K, symmetric, sigma
        self.shared = shared or symmetric or sigma is not None
        self.structure = (Sparse if X.ndim == 2 else LowRank)(X.shape[1:])
        self.prunable = X.ndim == 2
        self.novelty = novelty(np.column_stack([self.X, y]))
        self.distinct = round(self.novelty.sum())

    def e_step(self, state: State, lam: float, refit: bool = False) -> Surrogate:
        w, _ = self._mix(state)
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
            return self._complete(coef, w, state.turn + 1)

        return Surrogate(list(steps.values()), update)

    def log_likelihood(self, state: State) -> float:
        return float(self._mix(state)[1].sum())

    def n_parameters(self, state: State) -> int:
        sigmas = 0 if self.fixed_sigma is not None else 1 if self.shared else self.K
        if self.symmetric:
            return self.structure.dimension(state.coef[0]) + sigmas
        return sum(map(self.structure.dimension, state.coef)) + 2 * self.K - 1 + sigmas

    def price(self, state: State) -> float:
        n = self.n_samples
        rows = [n] if self.symmetric else n * state.weights
        pairs = zip(state.coef, rows, strict=False)
        return sum(regression_price(self.structure, beta, n, count) for beta, count in pairs)

    def collapsed(self, state: State, shrunk: bool) -> bool:
        """The likelihood grows without bound as a component closes in on rows that it fits exactly.

        Near each such pole lie spurious maxima, a few rows that happen to line up. So a component
        needs rows to spare beyond its parameters, and more of them the smaller its σ.
        """
        used = np.array([0 if shrunk else self.structure.dimension(b) for b in state.coef])
        if self.symmetric or self.K == 1:
            return bool(used[0] and used[0] + 2 - self.symmetric > self.distinct)
        repeats = self.distinct < self.n_samples
        rows = self.novelty @ self._mix(state)[0] if repeats else self.n_samples * state.weights
        spare = rows - used - 1
        if self.shared:
            return bool(spare.min() < 0.5)
        exact, narrow = state.sigma <= SIGMA_FLOOR, state.sigma < state.sigma.max() / 5
        needed = np.where(narrow, 10 + used, 2)
        return bool((spare < needed).any() or (exact.any() and state.sigma.max() > 1e-2))

    def stuck(self, state: State) -> bool:
        return self.symmetric and not state.coef.any()

    def start_at(self, coef: Array, intercept: Array) -> State:
        """Equally likely components, with the σ that the nearest of them leaves."""
        nearest = ((self._residuals(coef) - intercept) ** 2).min(axis=1)
        sigma = self.sigma(np.full(self.K, nearest.mean()))
        return State(coef, intercept, np.full(self.K, 1 / self.K), sigma)

    def _loss(self, A: Array, w: Array, k: int) -> LeastSquares:
        if self.symmetric:
            return LeastSquares(A, (w[:, 0] - w[:, 1]) * self.y)
        mean, root = w[:, k] / w[:, k].sum(), np.sqrt(w[:, k])
        A = A - mean @ A
        A *= root[:, None]
        return LeastSquares(A, root * (self.y - mean @ self.y))

    def _complete(self, coef: Array, w: Array, turn: int) -> State:
        """The intercepts, weights and σ that maximise Q at these coefficients."""
        residuals, counts = self._residuals(coef), w.sum(axis=0)
        if self.symmetric:
            intercept, weights = np.zeros(2), np.full(2, 0.5)
        else:
            intercept, weights = (w * residuals).sum(axis=0) / counts, counts / self.n_samples
        squares = (w * (residuals - intercept) ** 2).sum(axis=0)
        variances = np.full(self.K, squares.sum() / len(w)) if self.shared else squares / counts
        return State(coef, intercept, weights, self.sigma(variances), turn)

    def _residuals(self, coef: Array) -> Array:
        return np.array([self.y - sparse_dot(self.X, beta.ravel()) for beta in coef]).T

    def _mix(self, state: State) -> tuple[Array, Array]:
        squares = (self._residuals(state.coef) - state.intercept) ** 2
        return mix(log_normal(squares, state.sigma**2), state.weights)
