"""Anderson acceleration of a fixed-point iteration z ← z + f(z)."""

import numpy as np
from scipy.linalg.lapack import dposv

from regem_cvx.inputs import Array


class Anderson:
    """Extrapolates to where the last few residuals f, combined linearly, are smallest."""

    def __init__(self, size: int, memory: int) -> None:
        self.residual_changes = np.empty((memory, size))
        self.image_changes = np.empty((memory, size))
        self.gram = np.empty((memory, memory))
        self.forget()

    def forget(self) -> None:
        self.count = 0
        self.last: tuple[Array, Array] | None = None

    def next(self, z: Array, f: Array) -> Array:
        """The point to try after z, whose residual is f."""
        image = z + f
        last, self.last = self.last, (image, f)
        if last is None:
            return image
        slot = self.count % len(self.gram)
        self.count += 1
        k = min(self.count, len(self.gram))
        changes = self.residual_changes[:k]
        self.image_changes[slot], changes[slot] = image - last[0], f - last[1]
        self.gram[slot, :k] = self.gram[:k, slot] = changes @ changes[slot]
        self.gram[slot, slot] *= 1 + 1e-10
        _, weights, failed = dposv(self.gram[:k, :k], changes @ f)
        jump = weights @ self.image_changes[:k]
        # Far from the solution the residual can be flat, so it would not expose a wild jump.
        if failed or not jump @ jump <= z @ z + f @ f:
            self.forget()
            return image
        return image - jump
