"""Verified eigenvalues and singular values.

LAPACK only proposes a factorisation. The bounds come from its residual, in ball arithmetic.

Let M = U·diag(s)·Vᵀ + E, with ‖UᵀU − I‖_F ≤ a and ‖VᵀV − I‖_F ≤ b. U and V are within a and b of
orthonormal matrices, so with ε = a + b + ab and k the shorter side of M,

    ‖M‖₂ ≤ (1 + ε)·max s + ‖E‖_F        |‖M‖_* − Σs| ≤ ε·Σs + √k·‖E‖_F
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf, dpotrs

from regem_cvx.certificate.ball import UNIT, Ball, inner
from regem_cvx.inputs import Array
from regem_cvx.linalg import thin_svd

MAX_HESSIAN = 4000  # the side of the largest block that a proof forms
CHEAP_HESSIAN = 1200  # and of one that takes well under a second
SMALL = 100  # a side at which nothing is worth saving


def smallest_eigenvalue(H: Ball) -> float:
    """A lower bound on the eigenvalues of a positive semidefinite H; 0 if none better is found."""
    for mu in _guesses(H.mid):
        if (bound := eigenvalues_above(H, mu)) is not None:
            return bound if bound > 0 else 0.0
    return 0.0


def _guesses(H: Array) -> list[float]:
    """Just below the smallest eigenvalue. Inverse iteration comes at it from above."""
    L, failed = dpotrf(H.T, lower=1, clean=0)
    if failed or not np.isfinite(L.diagonal()).all():
        return []
    if len(H) <= SMALL:
        return [0.99 * np.linalg.eigvalsh(H)[0]]
    v = np.cos(np.arange(len(H)) ** 2)
    for _ in range(8):
        v = dpotrs(L, v / np.linalg.norm(v), lower=1)[0]
    return [share / float(np.linalg.norm(v)) for share in (0.7, 0.2, 0.01)]


def eigenvalues_above(H: Ball, mu: float) -> float | None:
    """If H − μI = LLᵀ + E, no eigenvalue of H is below μ − ‖E‖. None if there is no such L."""
    shifted, diagonal = H.mid.copy(), Ball(H.mid.diagonal()) - mu
    np.fill_diagonal(shifted, diagonal.mid)
    L, failed = dpotrf(shifted.T, lower=1)
    if failed:
        return None
    shifted -= L @ L.T
    size = Ball(L).norm()  # |L||L|ᵀ, which bounds that product's rounding, is at most its square
    error = Ball(shifted).norm() * (1 + 2 * UNIT) + size * size * (1.01 * UNIT * len(L))
    error += diagonal.rad.max() + (Ball(0.0) if H.rad is None else Ball(H.rad).norm())
    return float((mu - error).lower)


def spectral_norm(M: Ball) -> float:
    """An upper bound on the largest singular value."""
    if min(M.mid.shape) > SMALL and np.isfinite(M.mid).all():
        # Far quicker than an SVD, and squaring costs the largest one no accuracy.
        tall = M if len(M.mid) >= M.mid.shape[1] else M.T
        G, last = inner(tall, tall), min(M.mid.shape) - 1
        top = eigh(G.mid, eigvals_only=True, subset_by_index=(last, last), check_finite=False)[0]
        if (bound := eigenvalues_above(-G, -top * (1 + 1e-13))) is not None:
            return Ball(bound).sqrt().bound()
    svd = VerifiedSVD.of(M)
    return ((1 + svd.skew) * svd.s.max() + svd.residual).bound()


def largest_eigenvalue(H: Ball) -> float:
    """An upper bound on the eigenvalues of a symmetric H: its norm or its largest row sum."""
    return min(H.norm().bound(), Ball(Ball(H.magnitude).sum().upper.max()).bound())


@dataclass(frozen=True)
class VerifiedSVD:
    """M = U·diag(s)·Vt + E with ‖E‖_F ≤ `residual`, and U and Vt nearly orthonormal.

    There are exactly orthonormal P and Q with ‖U·D·Vt − P·D·Qᵀ‖ ≤ `skew`·‖D‖ for every D, in
    the spectral, Frobenius and nuclear norms alike. s may be shorter than either side of M.
    """

    U: Array
    s: Array
    Vt: Array
    residual: Ball
    skew: Ball

    @classmethod
    def of(cls, M: Ball) -> "VerifiedSVD":
        U, s, Vt = thin_svd(np.nan_to_num(M.mid, posinf=0, neginf=0))
        s = np.abs(s)
        left = (Ball(U.T) @ U - np.eye(len(s))).norm()
        right = (Ball(Vt) @ Vt.T - np.eye(len(s))).norm()
        return cls(U, s, Vt, (M - (Ball(U) * s) @ Vt).norm(), left + right + left * right)
