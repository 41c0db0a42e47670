"""Linear algebra that numpy lacks: products that skip zeros, and unit-free least squares."""

import numpy as np

from regem_cvx.inputs import Array, Indices, Mask

BLOCK_ENTRIES = 1 << 16  # half a megabyte of float64, which stays in cache


def row_blocks(n: int, p: int) -> list[slice]:
    """Slices that cut an n × p matrix into cache-sized blocks of rows."""
    height = max(4, BLOCK_ENTRIES // max(p, 1))
    return [slice(start, start + height) for start in range(0, n, height)]


def columns(A: np.ndarray, index: Indices) -> np.ndarray:
    """A[:, index], by the faster route for the layout of A."""
    return A.take(index, axis=1) if A.flags.c_contiguous else A[:, index]


def sparse_dot(A: Array, x: Array) -> Array:
    """A @ x. Gathering a column costs about as much as streaming through sixteen."""
    support = (x != 0).nonzero()[0]
    return columns(A, support) @ x[support] if 16 * len(support) < len(x) else A @ x


def mask_dot(Z: Mask, x: Array) -> Array:
    """Z @ x for a boolean Z."""
    return np.concatenate([Z[rows].astype(np.float64) @ x for rows in row_blocks(*Z.shape)])


def dot_mask(x: Array, Z: Mask) -> Array:
    """x @ Z for a boolean Z."""
    total = np.zeros(Z.shape[1])
    for rows in row_blocks(*Z.shape):
        total += x[rows] @ Z[rows].astype(np.float64)
    return total


def least_squares(A: Array, b: Array) -> Array:
    """A minimiser of ‖b − Ax‖, with the rank of A judged regardless of its columns' units."""
    norms = np.linalg.norm(A, axis=0)
    norms[norms == 0] = 1
    return np.linalg.lstsq(A / norms, b)[0] / norms
