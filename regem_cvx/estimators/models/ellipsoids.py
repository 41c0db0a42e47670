"""x = centre + δₖ + N(0, Σₖ) with probability πₖ, for δₖ that are zero off a common support S.

Outside a block of correlated features, each feature is independent of the rest. The block is empty
for "diagonal". Otherwise it holds S and the features that are plainly correlated in the data, so
that their correlation need not be explained by clusters. With W the pooled covariance within the
clusters and Aₖ cluster k's own on S,

    Σₖ = W    if "tied", and otherwise    Σₖ = W + G(Aₖ − W_SS)Gᵀ,  G = W_·S W_SS⁻¹

so that the features off S follow one regression on those in S, whatever the cluster.

The M-step for δₖ is ½(δ − mₖ)ᵀΣₖ⁻¹(δ − mₖ) + λₖ‖δ‖₁, in units of each feature's spread. That is
the spherical model's step for the independent features, and least squares for the block.

Left alone, a cluster would close in on a few rows, or on tied values, for an unbounded likelihood.
So one that is short of rows borrows them from the pooled spread, and each feature has a floor.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.clusters import Clusters
from regem_cvx.inputs import Array, Indices, Mask
from regem_cvx.losses import LeastSquares, Loss, SquaredDistance
from regem_cvx.models import Surrogate
from regem_cvx.models.base import log_normal
from regem_cvx.mstep import MStep


class Ellipsoids(Clusters):
    """K clusters of the `kind` "diagonal", "tied" or "full".

    The features `linked` are always in the block. `floor` is the least spread of each feature, and
    a spread takes `spare` rows, beyond one for each feature of a covariance.
    """

    def __init__(
        self,
        X: Array,
        K: int,
        flat: float | None,
        kind: str,
        linked: Mask,
        floor: Array,
        spare: int,
    ) -> None:
        super().__init__(X, K, flat)
        self.kind, self.floor, self.spare = kind, floor, spare
        self.linked = linked & (kind != "diagonal")

    def e_step(self, state: State, lam: float, refit: bool = False) -> Surrogate:
        w, weights, background = self.posterior(state)
        free = state.support if refit else self.noisy & (self.K > 1)
        centre = self.centre(w)
        means = (self.means(w) - centre) / state.sigma

        # Where the whole block is free and unpenalised, its correlations change nothing.
        kept = (self.linked | free)[state.block]
        kept &= lam > 0 or not free[state.block[kept]].all()
        block, alone = state.block[kept], free.copy()
        alone[block] = False
        steps, places = [], []
        for k, lam_k in enumerate(self.lams(lam, weights)):
            losses: list[tuple[Loss, Indices]] = []
            if alone.any():
                losses.append((SquaredDistance(means[k, alone]), np.flatnonzero(alone)))
            if free[block].any():
                factor = np.linalg.cholesky(state.covariances[k][np.ix_(kept, kept)])
                A = np.linalg.inv(factor) * state.sigma[k, block] * np.sqrt(len(block))
                loss = LeastSquares(A[:, free[block]], A @ means[k, block])
                losses.append((loss, block[free[block]]))
            steps += [MStep(loss, self.structure.norm, lam_k, at.shape) for loss, at in losses]
            places += [(k, at) for _, at in losses]

        def update(deltas: Sequence[Array]) -> State:
            coef = np.zeros_like(state.coef)
            for place, delta in zip(places, deltas, strict=True):
                coef[place] = delta * state.sigma[place]
            return self.complete(w, coef, centre, weights, background)

        return Surrogate(steps, update)

    def complete(self, w: Array, coef: Array, centre: Array, weights: Array, rest: float) -> State:
        support, counts = np.asarray(coef.any(axis=0)), w.sum(axis=0)
        variances = np.tile(w.sum(axis=1) @ self.squares(centre) / counts.sum(), (self.K, 1))
        block = np.flatnonzero((self.linked | support) & (self.kind != "diagonal"))
        covariances = np.zeros((self.K, 0, 0))
        if self.kind == "diagonal":
            variances[:, support] = self.spreads(w, centre + coef, support)[0]
        elif len(block):
            own, pooled = self.spreads(w, centre + coef, block, joint=True)
            pooled, S = floored(pooled, self.floor[block]), support[block]
            covariances = np.tile(pooled, (self.K, 1, 1))
            if self.kind == "full" and S.any():
                inner = pooled[S][:, S]
                G = np.linalg.solve(inner, pooled[S]).T
                G[S] = np.eye(S.sum())
                covariances += G @ (own[:, S][:, :, S] - inner) @ G.T
                covariances = floored(covariances, self.floor[block])
            variances[:, block] = covariances.diagonal(axis1=1, axis2=2)
        sigma = np.maximum(np.sqrt(variances), self.floor)
        return State(coef, centre, weights, sigma, rest, block=block, covariances=covariances)

    def spreads(
        self, w: Array, means: Array, features: Mask | Indices, joint: bool = False
    ) -> tuple[Array, Array]:
        """Each cluster's variances or `joint` covariance, with any borrowed rows, and the pool."""
        X, counts, sums = self.X[:, features], w.sum(axis=0), []
        for mean, w_k in zip(means[:, features], w.T, strict=True):
            residuals = X - mean
            sums.append((residuals.T * w_k) @ residuals if joint else w_k @ residuals**2)
        pooled = np.sum(sums, axis=0) / counts.sum()
        lacking = np.maximum(self.spare + joint * X.shape[1] - counts, 0)
        own = np.transpose(sums + np.multiply.outer(lacking, pooled)) / (counts + lacking)
        return own.T, pooled

    def log_densities(self, state: State) -> Array:
        active = state.support
        active[state.block] = True
        common, block = self.noisy & ~active, np.cumsum(active)[state.block] - 1
        variances = state.sigma[0] ** 2
        rest = self.squares(state.intercept) @ (common / variances)
        rest += np.log(2 * np.pi * variances[common]).sum()
        means, sigma = (state.intercept + state.coef)[:, active], state.sigma[:, active]
        own = log_gaussians(self.X[:, active], means, sigma, block, state.covariances)
        return own - rest[:, None] / 2

    def n_parameters(self, state: State) -> int:
        return int(self.count(state.support.sum(), len(state.block)))

    def count(self, s: Any, c: Any) -> Any:
        """The number of parameters, with s selected features and a block of c."""
        each = {"diagonal": 2 * s, "tied": s, "full": s + s * (s + 1) // 2}[self.kind]
        shared = 2 * self.noisy.sum() + c * (c - 1) // 2
        return (self.K - 1) * (each + 1) + shared + (self.flat is not None)

    def collapsed(self, state: State, shrunk: bool) -> bool:
        empty = state.weights.min() * self.n_samples < 0.5
        return bool(empty or len(state.block) > max(self.n_samples - self.K, 0))

    def noise(self, state: State) -> float:
        return self.structure.peak / np.sqrt(self.n_samples)


def room(n: int, K: int) -> int:
    """The most features that a selected block may hold."""
    return min((n - K) // 2, 200)


def floored(covariances: Array, floor: Array) -> Array:
    """The likeliest covariances that are at least diag(floor²) in every direction."""
    units = np.outer(floor, floor)
    values, vectors = np.linalg.eigh(covariances / units)
    lacking = vectors * np.maximum(1 - values, 0)[..., None, :]
    return covariances + lacking @ vectors.mT * units


def log_gaussians(
    X: Array, means: Array, sigma: Array, block: Indices, covariances: Array
) -> Array:
    """The (n, K) log densities of Gaussians whose features are independent outside `block`."""
    alone = np.ones(X.shape[1], dtype=bool)
    alone[block] = False
    factors = np.linalg.cholesky(covariances)
    whiteners = np.linalg.inv(factors)
    scales = np.hstack([sigma[:, alone], factors.diagonal(axis1=1, axis2=2)])
    squares, joint, apart = np.zeros((len(means), len(X))), X.T[block], X.T[alone]
    for k, mean in enumerate(means[:, :, None]):
        if len(joint):
            white = whiteners[k] @ (joint - mean[block])
            squares[k] += np.einsum("ji,ji->i", white, white)
        if len(apart):
            squares[k] += sigma[k, alone] ** -2 @ (apart - mean[alone]) ** 2
    return log_normal(squares.T, 1.0, X.shape[1]) - np.log(scales).sum(axis=1)
