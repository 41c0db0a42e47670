"""Linear algebra that numpy lacks: products that skip zeros, and factors that ignore units."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import eigvalsh, qr, solve_triangular
from scipy.linalg.blas import get_blas_funcs
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs, dpstrf

from regem_cvx.inputs import EPS, Array, Indices, Mask

BLOCK_ENTRIES = 1 << 16  # half a megabyte of float64, which stays in cache
GRAM_ROWS = 256  # enough rows for `add_gram` to run at full speed
FIRST_WIDTH = 32  # of a sketch of the range of a matrix
MAX_CONDITION = 1e8  # of a Gram matrix that two rounds of Cholesky's method solve to rounding error
CLEAR = 1e-3  # the sine of an angle between columns that their Gram matrix shows plainly
DOUBTFUL = 1e-11  # a pivot below this may be nothing but the factorisation's own rounding error
ROUNDING = 8 * EPS  # of a column's magnitude: a part of it below this may be only rounding error


def row_blocks(n: int, p: int) -> list[slice]:
    """Slices that cut an n × p matrix into cache-sized blocks of rows."""
    height = max(4, BLOCK_ENTRIES // max(p, 1))
    return [slice(start, start + height) for start in range(0, max(n, 1), height)]


def columns(A: np.ndarray, index: Indices) -> np.ndarray:
    """A[:, index], by the faster route for the layout of A."""
    return A.take(index, axis=1) if A.flags.c_contiguous else A[:, index]


def column_norms(A: Array) -> Array:
    """The Euclidean norm of each column, in one pass and with no copy."""
    return np.sqrt(np.einsum("ij,ij->j", A, A) if A.flags.c_contiguous else np.vecdot(A.T, A.T))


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
    support = np.nonzero(x != 0 if x.ndim == 1 else x.any(axis=1))[0]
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


def triangular(A: Array) -> Array:
    """R with RᵀR = AᵀA, by a QR factorisation."""
    return np.asarray(np.linalg.qr(A, mode="r"))


def thin_svd(M: Array) -> tuple[Array, Array, Array]:
    """(U, s, Vᵀ), which may leave out what is only rounding. Quick for a large M of low rank."""
    width, size = FIRST_WIDTH, np.linalg.norm(M)
    while 4 * width <= min(M.shape):
        Q = np.linalg.qr(M @ np.random.default_rng(0).standard_normal((M.shape[1], width)))[0]
        B = Q.T @ M
        if np.linalg.norm(M - Q @ B) <= 32 * EPS * size < np.inf:
            U, s, Vt = np.linalg.svd(B, full_matrices=False)
            return Q @ U, s, Vt
        width *= 2
    return np.linalg.svd(M, full_matrices=False)


def singular_values(M: Array) -> Array:
    """All of them, or else all that are more than rounding."""
    return np.linalg.svdvals(M) if min(M.shape) < 4 * FIRST_WIDTH else thin_svd(M)[1]


def largest_singular_value(M: Array) -> float:
    """For a large M the Gram matrix is far quicker, and squaring costs this one no accuracy."""
    side, size = min(M.shape), float(np.abs(M).max())
    if side < 4 * FIRST_WIDTH or not 0 < size < np.inf:
        return float(np.linalg.svdvals(M)[0])
    wide = (M if side == len(M) else M.T) / size
    return size * float(np.sqrt(eigvalsh(wide @ wide.T, subset_by_index=(side - 1, side - 1))[0]))


def compress(A: Array, b: Array) -> tuple[Array, Array]:
    """X and y with at most p + 1 rows, and with ‖y − Xβ‖² = ‖b − Aβ‖²/n."""
    both = np.column_stack([A, b]) / np.sqrt(len(b))
    both = triangular(both) if len(b) > both.shape[1] else both
    return both[:, :-1], both[:, -1]


@dataclass(frozen=True)
class Factor:
    """RᵀR is the Gram matrix of the columns `kept`, of which the others are combinations.

    Each column of `null` is one such combination: the matrix maps it to zero, to rounding error.
    That error is measured against the columns' `magnitudes` (see `Design`), by default their norms.
    """

    kept: Indices
    R: Array
    null: Array

    @classmethod
    def of_gram(
        cls, G: Array, max_condition: float, magnitudes: Array | None = None
    ) -> "Factor | None":
        """By Cholesky's method, which is quick; None if G is too ill-conditioned for it."""
        scale = np.sqrt(np.maximum(G.diagonal(), 0))
        if not (len(G) and scale.all()):
            return None
        if magnitudes is not None:
            max_condition = min(max_condition, _noise(scale, magnitudes) ** -2)
        G = G / scale / scale[:, None]
        R, failed = dpotrf(G.T)
        if failed or not dpocon(R, np.abs(G).sum(axis=0).max())[0] * max_condition > 1:
            return None
        return cls(np.arange(len(G)), R * scale, np.zeros((len(G), 0)))

    @classmethod
    def of_clear_columns(cls, G: Array, magnitudes: Array) -> "Factor":
        """By Cholesky's method with pivoting, which keeps the columns that are far from dependent.

        G cannot tell dependent columns from nearly dependent ones, so `null` is only a proposal.
        """
        scale = np.sqrt(np.where(G.diagonal() > 0, G.diagonal(), 1))
        least = max(CLEAR, _noise(scale, magnitudes)) ** 2
        R, order, rank, _ = dpstrf((G / scale / scale[:, None]).T, tol=least)
        R = np.triu(R[:rank])
        return cls._pivoted(R, order - 1, scale, _combinations(R, R[:, rank:]))

    @classmethod
    def of_singular_gram(
        cls, G: Array, product: Callable[[Array], Array], magnitudes: Array
    ) -> "Factor | None":
        """For columns of which each is either dependent or far from it; otherwise None.

        `product` multiplies by G through the columns themselves, and so can confirm the proposal.
        """
        factor = cls.of_clear_columns(G, magnitudes)
        lengths = column_norms(factor.null * magnitudes[:, None])
        d = factor.null @ (np.cos(np.arange(len(lengths))) / np.where(lengths > 0, lengths, 1))
        for _ in range(2):
            d -= factor.solve(product(d))
        noise = 2 * ROUNDING * np.linalg.norm(magnitudes * d)
        return factor if len(lengths) and d @ product(d) <= noise**2 else None

    @classmethod
    def of(cls, A: Array, magnitudes: Array | None = None) -> "Factor":
        """By QR. A column counts as dependent only if it is so to rounding error, in any units."""
        scale = column_norms(A) if magnitudes is None else magnitudes
        scale = np.where(scale > 0, scale, 1)
        Q, R, order = qr(A / scale, mode="economic", pivoting=True, check_finite=False)
        A = A[:, order] / scale[order]

        def weights(rank: int) -> Array:
            """Refined, to be free of an error that would grow with the rows."""
            first = _combinations(R[:rank], R[:rank, rank:])
            left = A[:, rank:] - A[:, :rank] @ first
            return first + _combinations(R[:rank], Q[:, :rank].T @ left)

        def is_enough(rank: int) -> bool:
            found = weights(rank)
            left = column_norms(A[:, rank:] - A[:, :rank] @ found)
            return bool((left <= ROUNDING * (1 + abs(found).sum(axis=0))).all())

        rank, most = (int(np.count_nonzero(abs(R.diagonal()) > least)) for least in (DOUBTFUL, 0))
        if rank < most and not is_enough(rank):
            rank = bisect_left(range(most), True, rank + 1, key=is_enough)
        return cls._pivoted(R[:rank], order, scale, weights(rank))

    @classmethod
    def _pivoted(cls, R: Array, order: Indices, scale: Array, weights: Array) -> "Factor":
        kept, rest = np.split(order, [len(R)])
        null = np.zeros((len(scale), len(rest)))
        null[kept], null[rest] = -weights, np.eye(len(rest))
        return cls(kept, R[:, : len(R)] * scale[kept], null * scale[rest] / scale[:, None])

    def solve(self, rhs: Array) -> Array:
        """x that is zero off `kept`, and on it solves RᵀRx = rhs."""
        x = np.zeros(rhs.shape)
        if len(self.kept):
            x[self.kept] = dpotrs(self.R, rhs[self.kept])[0]
        return x

    def shortest(self, x: Array, norms: Array) -> Array:
        """The x with the same fit that is shortest once the columns have unit norm."""
        if not self.null.size:
            return x
        norms = np.where(norms > 0, norms, 1)
        unit = self.null * norms[:, None]
        lengths = column_norms(unit)
        return x - self.null / lengths @ np.linalg.lstsq(unit / lengths, (x.T * norms).T)[0]


def _noise(norms: Array, magnitudes: Array) -> float:
    """The largest singular value that rounding could give to dependent columns of unit norm."""
    return ROUNDING * float(np.linalg.norm(magnitudes / norms))


def _combinations(R: Array, images: Array) -> Array:
    """Solve with the square part of R."""
    return solve_triangular(R[:, : len(R)], images, check_finite=False)


def least_squares(A: Array, b: Array, magnitudes: Array | None = None) -> Array:
    """The minimiser of ‖b − Ax‖ that is shortest once the columns have unit norm.

    numpy's own test for dependent columns depends on their units, and on the number of rows.
    """
    norms = column_norms(A)
    scale = np.where(norms > 0, norms, np.inf)
    magnitudes = norms if magnitudes is None else magnitudes
    unit = A / scale
    x, _, rank, singular = np.linalg.lstsq(unit, b, rcond=DOUBTFUL)
    if rank < min(A.shape) or singular.min(initial=np.inf) < _noise(scale, magnitudes):
        factor = Factor.of(unit, magnitudes / scale)
        x = np.zeros(x.shape)
        x[factor.kept] = np.linalg.lstsq(unit[:, factor.kept], b, rcond=EPS / 8)[0]
        x = factor.shortest(x, np.ones(len(x)))
    return (x.T / scale).T
