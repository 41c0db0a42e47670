"""A user's norm, of which only the prox is known. Its Jacobian comes from differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from regem_cvx.geometry.base import Geometry, Jacobian, Profile, Threshold
from regem_cvx.inputs import Array

MAX_UNKNOWNS = 500  # each costs two calls of the prox
NUDGE = 1e-6  # of the answer's size


@dataclass(frozen=True, eq=False)
class Opaque(Geometry):
    shrink: Callable[[Array, float], Array]
    shape: tuple[int, ...]

    def prox(self, z: Array, threshold: Threshold, tol: float = 0.0) -> Array:
        return np.ravel(self.shrink(z.reshape(self.shape).copy(), float(threshold)))

    def jacobian(self, z: Array, threshold: Threshold) -> Jacobian:
        if len(z) > MAX_UNKNOWNS:
            raise np.linalg.LinAlgError("too many unknowns for a Jacobian by differences")
        h = NUDGE * (np.abs(self.prox(z, threshold)).max() or 1e-6 * np.abs(z).max() or 1.0)
        nudges = h * np.eye(len(z))
        J = np.array([self.prox(z + d, threshold) - self.prox(z - d, threshold) for d in nudges])
        return _Matrix((J + J.T) / (4 * h))


class _Matrix(Jacobian):
    """f(J) is written out, so that large and small columns stay apart wherever J leaves them so."""

    def __init__(self, J: Array) -> None:
        self.support = (J.diagonal() > 0).nonzero()[0]
        self.dimension = len(self.support)
        eigenvalues, vectors = np.linalg.eigh(J[np.ix_(self.support, self.support)])
        kept = eigenvalues > 1e-9
        self.eigenvalues, self.vectors = np.minimum(eigenvalues[kept], 1), vectors[:, kept]

    def into(self, M: Array, f: Profile) -> Array:
        return M @ (self.vectors * f(self.eigenvalues) @ self.vectors.T)

    def out(self, c: Array, f: Profile) -> Array:
        return self.into(c, f)
