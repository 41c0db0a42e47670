"""y = bₖ + ⟨x, βₖ⟩ + N(0, σₖ²) with probability πₖ.

The M-step for component k is least squares with its posterior probabilities as weights:

    Σᵢ wᵢₖ(yᵢ − b − ⟨xᵢ, β⟩)²/(2n) + λₖR(β)

Centring x and y on their weighted means removes b. λₖ = λ·√(πₖσₖ²/Σⱼπⱼσⱼ²) follows the noise in
the gradient, so a small component is not penalised away. The symmetric model has the paper's
single M-step.
"""

from collections.abc import Sequence

import numpy as np

from regem_cvx.estimators.models.base import SIGMA_FLOOR, State
from regem_cvx.estimators.models.mixture import CROWD, Mixture
from regem_cvx.estimators.models.structure import LowRank, Sparse
from regem_cvx.inputs import Array, Mask
from regem_cvx.linalg import sparse_dot
from regem_cvx.losses import LeastSquares
from regem_cvx.models import Surrogate
from regem_cvx.models.base import log_normal
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import choose_regularizer

LARGE = 0.1  # the least share of the rows in a group that is fitted exactly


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
        values = np.unique(y)
        self.step = float(np.median(np.diff(values))) if len(values) > 1 else 0.0
        repeats = len(values) < len(y)
        self.novelty = _novelty(np.column_stack([self.X, y])) if repeats else np.ones(len(y))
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
        """The likelihood grows without bound as a component closes in on rows that it fits exactly.

        Near each such pole lie spurious maxima, a few rows that happen to line up. So a component
        needs rows to spare beyond its parameters, and more of them the smaller its σ.
        """
        used = np.array([0 if shrunk else self.structure.dimension(b) for b in state.coef])
        if self.symmetric or self.K == 1:
            held = self.distinct * (1 - state.background) + 0.5
            return bool(used[0] and used[0] + 2 - self.symmetric > held)
        rows = distinct = self.n_samples * state.weights
        if self.distinct < self.n_samples:
            distinct = self.novelty @ self.posterior(state)[0]
        spare = distinct - used - 1
        if self.shared:
            return bool(spare.min() < 0.5)
        narrow = state.sigma < state.sigma.max() / 5
        failing = spare < np.where(narrow, CROWD + used, 2)
        # Rows that share one value of y may be copies too, and are then no fewer for it.
        exact = state.sigma <= max(SIGMA_FLOOR, min(self.step / 4, state.sigma.max() / 5))
        if exact.any() and state.sigma.max() > 1e-2:
            fewest = np.maximum(max(LARGE * self.n_samples - 0.5, 0), CROWD + 2 * used)
            chance = (rows < np.maximum(fewest, 3 * self._ties(state, exact))) | (spare < 0.5)
            failing = np.where(exact, chance, failing)
        return bool(failing.any())

    def deviations(self, state: State, labels: Array) -> Array:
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
        if self.shared:
            return intercept, self.sigma(np.full(self.K, squares.sum() / counts.sum()))
        return intercept, self.sigma(squares / counts)

    def _ties(self, state: State, exact: Mask) -> Array:
        """How many rows the noisy components would put on each line, through the rounding of y."""
        fitted = state.intercept - self.residuals(state.coef)
        gaps = fitted[:, :, None] - fitted[:, None, ~exact]
        densities = np.exp(log_normal(gaps**2, state.sigma[~exact] ** 2))
        return self.step * densities.sum(axis=0) @ state.weights[~exact]


def _novelty(rows: Array) -> Array:
    """1/m for each of m identical rows. Copies add likelihood, but no evidence of spread."""
    hashes = [hash(row.tobytes()) for row in rows]
    _, groups, copies = np.unique(hashes, return_inverse=True, return_counts=True)
    return 1 / copies[groups]
