"""Linear algebra that numpy lacks: products that skip zeros, and unit-free least squares."""

from functools import reduce

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from regem_cvx.inputs import EPS, Array, Indices, Mask

BLOCK_ENTRIES = 1 << 16  # half a megabyte of float64, which stays in cache
GRAM_ROWS = 256  # enough rows for `add_gram` to run at full speed


def row_blocks(n: int, p: int) -> list[slice]:
    """Slices that cut an n × p matrix into cache-sized blocks of rows."""
    height = max(4, BLOCK_ENTRIES // max(p, 1))
    return [slice(start, start + height) for start in range(0, max(n, 1), height)]


def columns(A: np.ndarray, index: Indices) -> np.ndarray:
    """A[:, index], by the faster route for the layout of A."""
    return A.take(index, axis=1) if A.flags.c_contiguous else A[:, index]


def worth_gathering(A: Array, count: int) -> bool:
    """Whether copying out `count` columns is quicker than streaming through all of A."""
    return (32 if A.flags.c_contiguous else 4) * count < A.shape[1]


def add_gram(G: np.ndarray, weight: float, B: np.ndarray) -> np.ndarray:
    """Add weight·BᵀB to the lower triangle of a column-major G, in place."""
    syrk = get_blas_funcs("syrk", (G,))
    B, transposed = (B.T, 0) if B.flags.c_contiguous else (B, 1)
    return syrk(weight, B, beta=1, c=G, trans=transposed, lower=1, overwrite_c=1)


def sparse_dot(A: Array, x: Array) -> Array:
    """A @ x, reading only the columns that count if they are few enough to repay a gather."""
    support = (x != 0).nonzero()[0]
    return columns(A, support) @ x[support] if worth_gathering(A, len(support)) else A @ x


def mask_dot(Z: Mask, x: Array) -> Array:
    """Z @ x for a boolean Z, which is converted to floats one block at a time."""
    support = (x != 0).nonzero()[0]
    if 3 * len(support) < len(x):
        Z, x = columns(Z, support), x[support]
    return _blockwise_dot(Z, x)


def dot_mask(x: Array, Z: Mask) -> Array:
    """x @ Z for a boolean Z."""
    return _blockwise_dot(Z.T, x)


def _blockwise_dot(Z: Mask, x: Array) -> Array:
    if Z.flags.c_contiguous:
        return np.concatenate([Z[rows].astype(np.float64) @ x for rows in row_blocks(*Z.shape)])
    return reduce(np.add, (x[k] @ Z.T[k].astype(np.float64) for k in row_blocks(*Z.T.shape)))


def least_squares(A: Array, b: Array) -> Array:
    """A minimiser of ‖b − Ax‖. Columns count as dependent only if they are so to rounding error.

    numpy's own cut-off depends on the columns' units, and grows with the number of rows.
    """
    norms = np.linalg.norm(A, axis=0)
    norms[norms == 0] = 1
    return np.linalg.lstsq(A / norms, b, rcond=16 * EPS)[0] / norms
