"""Ball arithmetic: arrays that carry a running bound on their own rounding error.

A `Ball` stands for an exact real array that lies within `rad` of `mid`, entry by entry. Each
operation returns a ball that holds the exact result. Overflow turns a bound into inf or NaN,
so every test on a bound is written to fail on NaN.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from regem_cvx.linalg import column_norms

UNIT = 2.0**-53  # the largest relative error of one rounding
TINY = 2.0**-960  # more than 2⁶⁰ underflows can lose together, even if flushed to zero


def _up(x: Any) -> Any:
    """An upper bound on a non-negative quantity computed as `x` with at most 8 roundings."""
    return x * (1 + 16 * UNIT) + TINY


def _gamma(k: int) -> float:
    """A bound on the relative error that k successive roundings build up."""
    return 1.01 * k * UNIT


@dataclass(frozen=True)
class Ball:
    """All real arrays within `rad` of `mid`. With no `rad`, exactly `mid`."""

    mid: Any
    rad: Any = None

    __array_ufunc__ = None  # makes `array + ball` call the ball's method

    @property
    def _radius(self) -> Any:
        return 0.0 if self.rad is None else self.rad

    @property
    def upper(self) -> Any:
        return np.nextafter(self.mid + self._radius, np.inf)

    @property
    def lower(self) -> Any:
        return np.nextafter(self.mid - self._radius, -np.inf)

    @property
    def magnitude(self) -> Any:
        """An upper bound on the absolute value of each entry."""
        return abs(self.mid) if self.rad is None else _up(abs(self.mid) + self.rad)

    @property
    def T(self) -> "Ball":
        return Ball(self.mid.T, None if self.rad is None else self.rad.T)

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.mid[index], None if self.rad is None else self.rad[index])

    def reshape(self, shape: Any) -> "Ball":
        return Ball(self.mid.reshape(shape), None if self.rad is None else self.rad.reshape(shape))

    def __neg__(self) -> "Ball":
        return Ball(-self.mid, self.rad)

    def __add__(self, other: Any) -> "Ball":
        other = _ball(other)
        mid = self.mid + other.mid
        return Ball(mid, _up(self._radius + other._radius + UNIT * abs(mid)))

    def __sub__(self, other: Any) -> "Ball":
        return self + -_ball(other)

    def __rsub__(self, other: Any) -> "Ball":
        return -self + other

    def __mul__(self, other: Any) -> "Ball":
        other = _ball(other)
        mid = self.mid * other.mid
        inherited = abs(self.mid) * other._radius + self._radius * other.magnitude
        return Ball(mid, _up(inherited + UNIT * abs(mid)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Ball":
        """Division by a positive quantity; the radius is infinite if it may not be positive."""
        other = _ball(other)
        mid = np.divide(self.mid, other.mid)
        inherited = _up(self._radius + _up(abs(mid)) * other._radius) / other.lower
        return Ball(mid, np.where(other.lower > 0, _up(inherited + UNIT * abs(mid)), np.inf))

    def __matmul__(self, other: Any) -> "Ball":
        other = _ball(other)
        k = self.mid.shape[-1]
        # Summing in √k groups of √k cuts the worst case from k roundings to 2√k.
        width = math.isqrt(k) + 1 if other.mid.ndim == 1 else max(k, 1)
        groups = [slice(start, start + width) for start in range(0, max(k, 1), width)]
        mid = sum(self.mid[..., group] @ other.mid[group] for group in groups)
        rounding = _gamma(width + len(groups)) * abs(other.mid)
        rad = abs(self.mid) @ _up(rounding + other._radius)
        if self.rad is not None:
            rad = rad + self.rad @ other.magnitude
        return Ball(mid, _up(rad * (1 + 2 * _gamma(k + 2))))

    def sum(self) -> "Ball":
        """The sum along the last axis."""
        return self @ np.ones(self.mid.shape[-1])

    def sqrt(self) -> "Ball":
        """An exact upper bound on the square root."""
        return Ball(_up(np.sqrt(self.magnitude)))

    def norm(self) -> "Ball":
        """An exact upper bound on the Euclidean (or Frobenius) norm."""
        magnitude = np.ravel(self.mid if self.rad is None else self.magnitude, order="K")
        return Ball(_up(magnitude @ magnitude * (1 + 2 * _gamma(magnitude.size + 2)))).sqrt()

    def bound(self) -> float:
        """An upper bound on a scalar, which is inf if overflow destroyed it."""
        upper = float(self.upper)
        return upper if math.isfinite(upper) else math.inf


def lengths(A: Ball) -> Ball:
    """Exact upper bounds on the norms of the columns of A's midpoint."""
    return Ball(_up(column_norms(A.mid) * (1 + _gamma(len(A.mid) + 8))) + math.sqrt(TINY))


def inner(A: Ball, B: Ball) -> Ball:
    """AᵀB by a single product: its radius comes from the columns' norms, by Cauchy–Schwarz."""
    a, b = lengths(A), lengths(B)
    a_error, b_error = (0.0 if M.rad is None else lengths(Ball(M.rad)).mid for M in (A, B))
    rad = inner_error(a, b, len(A.mid), b_error)
    if A.rad is not None:
        rad = _up(rad + np.outer(a_error, _up(b.mid + b_error)))
    return Ball(A.mid.T @ B.mid, rad)


def sparse_product(A: Any, B: Ball) -> Ball:
    """AB for an exact sparse matrix A."""
    terms = int(np.diff(A.tocsr().indptr).max(initial=0))
    rad = abs(A) @ _up(_gamma(terms) * abs(B.mid) + B._radius)
    return Ball(A @ B.mid, _up(rad * (1 + 2 * _gamma(terms + 2))))


def inner_error(a: Ball, b: Ball, n: int, b_error: Any = 0.0) -> Any:
    """A bound on the error of AᵀB, from its n rows and the norms of the two sets of columns."""
    return _up(np.outer(a.mid, _up(_gamma(n) * b.mid + b_error)))


def dot_error(column_lengths: Ball, v: Ball) -> Any:
    """A bound on the error of v.mid @ A for each column of an exact A, however it is summed."""
    error = _gamma(len(v.mid)) * Ball(v.mid).norm() + Ball(v._radius).norm()
    return (column_lengths * error).upper


def _ball(value: Any) -> Ball:
    return value if isinstance(value, Ball) else Ball(value)
