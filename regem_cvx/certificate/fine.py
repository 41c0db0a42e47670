"""Matrix products to twice the precision of float64, with a proven error.

On raw data a residual is a small difference of large numbers, and its rounding error, times a large
column, swamps λ. Here both factors are cut into slices of so few bits that BLAS multiplies and sums
them without any rounding.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from regem_cvx.certificate.ball import UNIT, Ball
from regem_cvx.inputs import Array, Mask

VECTOR_BITS = 18
MATRIX_SLICES = 3


class Point(NamedTuple):
    """The exact sum hi + lo, where lo is at most a rounding error of hi."""

    hi: Array
    lo: Array

    @classmethod
    def sum(cls, a: Array, b: Array | float = 0.0) -> "Point":
        """a + b without error, by Knuth's two-sum."""
        hi = a + b
        share = hi - a
        return cls(hi, (a - (hi - share)) + (b - share))

    def plus(self, move: Array) -> "Point":
        """A point very near self + move."""
        moved = Point.sum(self.hi, move)
        return Point.sum(moved.hi, moved.lo + self.lo)

    def where(self, keep: Mask) -> "Point":
        """The same, with zeros where `keep` is false."""
        return Point(np.where(keep, self.hi, 0.0), np.where(keep, self.lo, 0.0))


def fine_product(blocks: Iterable[Any], x: Point, start: Array | float) -> tuple[Point, Array]:
    """start + Ax for A given as blocks of rows, dense or CSR, and a bound on each entry's error."""
    mantissa, exponent = np.frexp(x.hi)
    scale = np.ldexp(1.0 * (mantissa != 0), exponent)  # moves into A, so that all of x is near 1
    pieces = _slices(mantissa, 0)
    if x.lo.any():
        pieces += _slices(np.ldexp(x.lo, -exponent), 53)
    X = np.stack(pieces, axis=1)

    products, dropped = [], []
    for block in blocks:
        rows, parts = (
            (_dense_rows if isinstance(block, np.ndarray) else _sparse_rows)(block, scale),
            [],
        )
        k, rest = rows.k, rows.entries
        top = np.ldexp(1.0 * (rows.largest != 0), np.frexp(rows.largest)[1])
        bits = 53 - VECTOR_BITS - k.bit_length()
        for i in range(MATRIX_SLICES):
            shift = rows.spread(top * 2.0 ** (53 - bits - i * bits))
            part = rest + shift  # rounds to a multiple of top·2^(−(i + 1)·bits)
            part -= shift
            rest -= part
            parts.append(rows.matrix(part) @ X)  # sums of k integers below 2^(bits + 18): exact
        products.append(np.column_stack([*parts, rows.matrix(rest) @ mantissa]))
        # The last product is rounded and leaves out x.lo, and the slices of x.lo stop at 2⁻¹⁰⁷.
        dropped.append(
            top * (k * (2 * (k + 2) * UNIT * 2.0 ** (-MATRIX_SLICES * bits) + 2.0**-106))
        )

    total, errors = start, []
    for term in np.concatenate(products).T:
        total, error = Point.sum(term, total)
        errors.append(error)
    lo = Ball(np.stack(errors, axis=1)).sum()
    return Point.sum(lo.mid, total), (lo.rad + Ball(np.concatenate(dropped)) * 1.01).upper


class _Rows(NamedTuple):
    """A block's scaled entries, the largest of each row, and the most that a row has."""

    entries: Array
    largest: Array
    k: int
    spread: Callable[[Array], Array]  # from one number a row to one an entry
    matrix: Callable[[Array], Any]  # the block with other entries


def _dense_rows(block: Array, scale: Array) -> _Rows:
    entries = block * scale
    largest = np.abs(entries).max(axis=1, initial=0.0)
    return _Rows(entries, largest, len(scale), lambda v: v[:, None], lambda values: values)


def _sparse_rows(block: Any, scale: Array) -> _Rows:
    entries, counts = block.data * scale[block.indices], np.diff(block.indptr)
    largest = np.zeros(len(counts))
    largest[counts > 0] = np.maximum.reduceat(np.abs(entries), block.indptr[:-1][counts > 0])

    def matrix(values: Array) -> Any:
        return type(block)((values, block.indices, block.indptr), block.shape)

    return _Rows(entries, largest, int(counts.max(initial=0)), lambda v: v.repeat(counts), matrix)


def _slices(v: Array, first_bit: int) -> list[Array]:
    """Three slices of v, which is at most 2^(−first_bit), each with 18 bits on a common grid."""
    slices = []
    for i in (1, 2, 3):
        grid = 2.0 ** -(first_bit + i * VECTOR_BITS)
        slices.append(np.round(v / grid) * grid)
        v = v - slices[-1]
    return slices
