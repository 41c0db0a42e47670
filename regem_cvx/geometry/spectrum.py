"""The nuclear norm. Its prox lowers each singular value sᵢ to mᵢ = max(sᵢ − θ, 0).

The eigenvectors of J are uᵢvⱼᵀ ± uⱼvᵢᵀ, with eigenvalues (mᵢ ∓ mⱼ)/(sᵢ ∓ sⱼ). Beyond the square
part of the matrix they are uᵢvⱼᵀ alone, and the same formula holds with sⱼ = 0.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dsyevd

from regem_cvx.designs import require_small
from regem_cvx.geometry.base import Geometry, Jacobian, Profile, Threshold
from regem_cvx.inputs import EPS, Array


@dataclass(frozen=True, eq=False)
class Spectrum(Geometry):
    shape: tuple[int, ...]

    def prox(self, z: Array, threshold: Threshold, tol: float = 0.0) -> Array:
        if 0 < EPS * (z @ z) < tol * threshold**2:
            return _shrink_by_squaring(z.reshape(self.shape), float(threshold)).ravel()
        return self._mapped(z, lambda s: np.maximum(s - threshold, 0))

    def project(self, z: Array, threshold: float) -> Array:
        return self._mapped(z, lambda s: np.minimum(s, threshold))

    def jacobian(self, z: Array, threshold: Threshold) -> Jacobian:
        return _Tangent(z.reshape(self.shape), float(threshold))

    def _mapped(self, z: Array, f: Profile) -> Array:
        U, singular, Vt = np.linalg.svd(z.reshape(self.shape), full_matrices=False)
        return ((U * f(singular)) @ Vt).ravel()


def _shrink_by_squaring(Z: Array, threshold: float) -> Array:
    """The eigenvectors of the smaller Gram matrix are several times quicker than an SVD."""
    if len(Z) < Z.shape[1]:
        return _shrink_by_squaring(Z.T, threshold).T
    squares, V, _ = dsyevd((Z.T @ Z).T, overwrite_a=1)
    first = squares.searchsorted(threshold * threshold, "right")
    V = V[:, first:]
    return (Z @ V * (1 - threshold / np.sqrt(squares[first:]))) @ V.T


class _Tangent(Jacobian):
    """The coordinates are the pairs (i, j) in which i or j is within the rank r."""

    def __init__(self, Z: Array, threshold: float) -> None:
        require_small(max(Z.shape) ** 2, "Newton's method for the nuclear norm")
        self.U, s, self.Vt = np.linalg.svd(Z)
        (p1, p2), k, r = Z.shape, len(s), int(np.count_nonzero(s > threshold))
        grid: Any = np.indices(Z.shape)
        i, j = (np.append(index[:r], index[r:, :r]) for index in grid)
        paired = (i != j) & (i < k) & (j < k)
        twin = np.where(j < r, j * p2 + i, r * p2 + (j - r) * r + i)  # where (j, i) is
        self.r, self.support, self.dimension = r, np.arange(Z.size), len(i)
        self.twin = np.where(paired, twin, np.arange(len(i)))
        self.other = np.where(paired, math.sqrt(0.5), 0)
        self.own = np.where(paired, np.sign(j - i) * self.other, 1)

        s = np.pad(s, (0, max(p1, p2) - k))
        m, sign = np.maximum(s - threshold, 0), np.where(i > j, 1, -1)
        flat = (i <= j) & (j < r)
        rise, run = m[i] + sign * m[j], s[i] + sign * s[j]
        self.eigenvalues = np.minimum(np.divide(rise, run, out=np.ones(len(i)), where=~flat), 1)

    def into(self, M: Array, f: Profile) -> Array:
        U, Vt, r, lead = self.U, self.Vt, self.r, M.shape[:-1]
        M = M.reshape(*lead, len(U), len(Vt))
        right = (M.reshape(-1, len(Vt)) @ Vt[:r].T).reshape(*lead, len(U), r)
        parts = (U[:, :r].T @ M).reshape(-1, len(Vt)) @ Vt.T, U[:, r:].T @ right
        c = np.concatenate([part.reshape(*lead, -1) for part in parts], axis=-1)
        return self._mixed(c) * f(self.eigenvalues)

    def out(self, c: Array, f: Profile) -> Array:
        U, Vt, r, lead = self.U, self.Vt, self.r, c.shape[:-1]
        rows, columns = np.split(self._mixed(c * f(self.eigenvalues)), [r * len(Vt)], axis=-1)
        M = U[:, :r] @ (rows.reshape(*lead, r, len(Vt)) @ Vt)
        M += U[:, r:] @ columns.reshape(*lead, len(U) - r, r) @ Vt[:r]
        return M.reshape(*lead, -1)

    def _mixed(self, c: Array) -> Array:
        """Each pair to its sum and difference, over √2. Doing it again undoes it."""
        return self.own * c + self.other * c.take(self.twin, axis=-1)
