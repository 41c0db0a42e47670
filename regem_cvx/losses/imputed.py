"""loss(x) = (‖y − Mx‖² + Σᵢ xᵀCᵢx)/(2n): least squares averaged over missing covariates.

Row i of the covariates has mean μᵢ (row i of M) and covariance Cᵢ:

    μᵢ = observedᵢ + shiftᵢ·cᵢ      Cᵢ = diag(zᵢ) − cᵢcᵢᵀ/varianceᵢ      cᵢ = zᵢ ⊙ direction

where zᵢ marks its missing entries. Neither M nor any Cᵢ is stored.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from regem_cvx.designs import require_small
from regem_cvx.inputs import Array, Indices, Mask
from regem_cvx.linalg import (
    GRAM_ROWS,
    add_gram,
    column_norms,
    columns,
    dot_mask,
    mask_dot,
    sparse_dot,
)
from regem_cvx.losses.base import Loss


@dataclass(frozen=True, eq=False, repr=False)
class ImputedSquares(Loss):
    """Half the expected mean squared residual. It is convex when varianceᵢ ≥ ‖cᵢ‖²."""

    observed: Array  # (n, p), zero where missing
    missing: Mask  # (n, p), with rows zᵢ
    missing_counts: Array  # (p,), Σᵢ zᵢ
    y: Array  # (n,)
    direction: Array  # (p,)
    shift: Array  # (n,)
    variance: Array  # (n,)

    @property
    def at_zero(self) -> float:
        return float(self.y @ self.y) / (2 * len(self.y))

    @cached_property
    def column_sizes(self) -> Array:
        imputed = self.direction**2 * dot_mask(self.shift**2 - 1 / self.variance, self.missing)
        squares = column_norms(self.observed) ** 2 + np.maximum(self.missing_counts + imputed, 0)
        return np.sqrt(squares / len(self.y))

    @property
    def rows(self) -> int:
        return sum(self.observed.shape)

    @property
    def entries(self) -> int:
        return self.observed.size

    @property
    def dense(self) -> bool:
        return True

    @cached_property
    def imputed(self) -> Indices:
        """The columns in which some cᵢ can be non-zero."""
        return self.direction.nonzero()[0]

    def means(self) -> Array:
        """The matrix M."""
        return self.observed + self.shift[:, None] * (self.missing * self.direction)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        n, S = len(self.y), self.imputed
        Z = self.missing if len(S) == len(x) else columns(self.missing, S)
        cx = mask_dot(Z, (self.direction * x)[S])
        residual = sparse_dot(self.observed, x) + self.shift * cx - self.y
        spread = self.missing_counts @ x**2 - cx @ (cx / self.variance)
        gradient = residual @ self.observed + self.missing_counts * x
        gradient[S] += self.direction[S] * dot_mask(self.shift * residual - cx / self.variance, Z)
        return float(residual @ residual + spread) / (2 * n), gradient / n

    def product(self, d: Array) -> Array:
        return replace(self, y=0 * self.y).evaluate(d)[1]

    def normal_equations(self, S: Indices) -> tuple[Array, Array]:
        """Summed over blocks of rows, in one triangle, so that M never exists whole."""
        n = len(self.y)
        G, moment = np.zeros((len(S), len(S)), order="F"), np.zeros(len(S))
        for start in range(0, n if len(S) else 0, GRAM_ROWS):
            rows = slice(start, start + GRAM_ROWS)
            M = columns(self.observed[rows], S)
            c = columns(self.missing[rows], S).astype(np.float64)
            c *= self.direction[S]
            G = add_gram(G, -1 / n, c * self.variance[rows, None] ** -0.5)
            c *= self.shift[rows, None]
            M += c
            G = add_gram(G, 1 / n, M)
            moment += self.y[rows] @ M
        diagonal = G.diagonal() + self.missing_counts[S] / n
        G = G.T + G
        np.fill_diagonal(G, diagonal)
        return G, moment / n

    def restricted(self, S: Indices) -> "ImputedSquares":
        return replace(
            self,
            observed=columns(self.observed, S),
            missing=columns(self.missing, S),
            missing_counts=self.missing_counts[S],
            direction=self.direction[S],
        )

    def as_least_squares(self) -> tuple[Array, Array]:
        """M on top of a p × p factor of ΣCᵢ, rescaled for the p extra rows."""
        n, p = self.observed.shape
        require_small(p * p, "writing out the covariance of the missing entries")
        S = self.imputed[self.missing_counts[self.imputed] > 0]
        c = self.missing[:, S] * self.direction[S] / np.sqrt(self.variance)[:, None]
        eigenvalues, vectors = np.linalg.eigh(np.diag(self.missing_counts[S]) - c.T @ c)
        factor = np.diag(np.sqrt(self.missing_counts))
        factor[np.ix_(S, S)] = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T
        scale = np.sqrt((n + p) / n)
        return scale * np.vstack([self.means(), factor]), scale * np.append(self.y, np.zeros(p))
