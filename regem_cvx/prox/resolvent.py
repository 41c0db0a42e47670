"""The map v ↦ (I + tH)⁻¹v for H = AᵀA/n, factorised once and applied hundreds of times.

Applying it is bound by memory, so a well-conditioned one is kept in single precision. The caller
applies it to corrections only, so that costs no accuracy.
"""

import math

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from regem_cvx.inputs import Array
from regem_cvx.linalg import GRAM_ROWS, add_gram

SINGLE_UP_TO = 2e4  # a bound on the condition number


class Resolvent:
    """Holds the p × p inverse; or, if A is much wider than tall, B with inverse I − BᵀB."""

    def __init__(self, A: Array, t: float) -> None:
        self.A, self.t, self.wide = A, t, A.shape[1] > 2 * len(A)
        scale, tall = math.sqrt(t / len(A)), A.T if self.wide else A
        for dtype in (np.float32, np.float64):
            K = np.eye(tall.shape[1], dtype=dtype, order="F")
            for start in range(0, len(tall), GRAM_ROWS):
                K = add_gram(K, 1, (scale * tall[start : start + GRAM_ROWS]).astype(dtype))
            if np.linalg.norm(K) <= SINGLE_UP_TO:
                break
        potrf, potri = get_lapack_funcs(("potrf", "potri"), (K,))
        trsm, self.symv = get_blas_funcs(("trsm", "symv"), (K,))
        L = potrf(K, lower=1, overwrite_a=1, clean=0)[0]
        if self.wide:  # Woodbury's identity, with B = scale·L⁻¹A
            B = np.multiply(scale, A, out=np.empty(A.shape, dtype, "F"), casting="same_kind")
            self.matrix = trsm(1, L, B, lower=1, overwrite_b=1)
        else:
            self.matrix = potri(L, lower=1, overwrite_c=1)[0]

    def __call__(self, v: Array) -> Array:
        size = np.sqrt(v @ v) or np.float64(1)  # keeps single precision from underflowing
        u = (v / size).astype(self.matrix.dtype)
        if self.wide:
            return v - size * (self.matrix @ u @ self.matrix)
        return size * self.symv(1, self.matrix, u, lower=1)
