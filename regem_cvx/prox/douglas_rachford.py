"""Douglas–Rachford splitting for least squares with the nuclear norm.

    x = prox of tλR at z        y = prox of t·loss at 2x − z        z ← z + y − x

The second prox applies (I + tH)⁻¹, which is formed once and kept while the design stays.
"""

import numpy as np
from scipy.linalg import blas, lapack

from regem_cvx.certificate import relative_duality_gap
from regem_cvx.inputs import Array
from regem_cvx.losses import LeastSquares
from regem_cvx.mstep import MStep
from regem_cvx.prox.anderson import Anderson

MEMORY = 16


class DouglasRachford:
    def __init__(self) -> None:
        self.A: Array | None = None
        self.t = 0.0

    def factor(self, A: Array, t: float) -> None:
        self.A, self.t = A, t
        K = A.T @ A
        K *= t / len(A)
        K.flat[:: len(K) + 1] += 1
        L, _ = lapack.dpotrf(K.T, lower=1, overwrite_a=1, clean=0)
        self.inverse, _ = lapack.dpotri(L, lower=1, overwrite_c=1)

    def minimise(self, step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, float]:
        assert isinstance(step.loss, LeastSquares)
        A = step.loss.A
        loss, g = step.loss.evaluate(x)
        gap = relative_duality_gap(step, x, loss, g)
        if gap <= tol:
            return x, gap
        if step.lam >= step.lam_max:
            return np.zeros_like(x), 0.0
        curvature = np.linalg.norm(A) ** 2 / A.size
        if A is not self.A:
            self.factor(A, min(0.1 * step.lam_max / step.lam + 1, 1e9) / curvature)
        z = x - self.t * g * min(1, step.lam / step.regularizer.dual(g.reshape(step.shape)))
        anderson = Anderson(len(x), MEMORY)
        anchor, smallest, safe = x, np.inf, z
        for iteration in range(1, max_iter + 1):
            x = step.regularizer.prox(z.reshape(step.shape), self.t * step.lam).ravel()
            if iteration % 10 == 0:
                anchor = x
                loss, g = step.loss.evaluate(x)
                gap = relative_duality_gap(step, x, loss, g)
                if gap <= tol:
                    break
            y = anchor + blas.dsymv(1, self.inverse, 2 * x - z - anchor - self.t * g, lower=1)
            size = float(np.linalg.norm(y - x))
            if size > 2 * smallest and anderson.count:
                anderson.forget()
                z = safe
                continue
            smallest, safe = min(size, smallest), z + y - x
            z = anderson.next(z, y - x)
        return x, gap
