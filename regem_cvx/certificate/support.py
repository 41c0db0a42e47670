"""Locate the minimiser of an ℓ1 problem, and prove that it is the only one.

Guess its support S and signs. Let z solve the stationarity equations on S exactly. If the
Hessian is definite on S, z has the guessed signs, and |∇loss(z)| < λ off S, then z is the unique
minimiser. The guess is never trusted: a wrong one just fails these tests.
"""

from dataclasses import dataclass

import numpy as np

from regem_cvx.certificate.ball import Ball
from regem_cvx.certificate.enclosures import EnclosedSquares
from regem_cvx.certificate.spectrum import smallest_eigenvalue
from regem_cvx.inputs import Array, Indices

MAX_GUESSES = 12
MAX_HESSIAN = 4000  # the side of the largest block that a proof forms


class Unproven(Exception):
    """A proof did not go through; the message says where it stopped."""


@dataclass(frozen=True)
class Location:
    """‖centre − minimiser‖ ≤ radius, and objective(centre) − optimum ≤ excess."""

    centre: Array
    radius: Ball
    excess: Ball


def locate(loss: EnclosedSquares, lam: float, x: Array, max_rank: int) -> Location:
    """Locate the minimiser, starting from the support that `x` suggests. λ = 0 suits any norm."""
    diagonal = loss.diagonal()
    pull = diagonal * x - loss.evaluate(x)[1].mid
    signs = np.sign(pull) * (np.abs(pull) > lam)
    for _ in range(MAX_GUESSES):
        S = signs.nonzero()[0] if lam > 0 else np.arange(len(x))
        if len(S) > MAX_HESSIAN:
            raise Unproven(f"the support has more than {MAX_HESSIAN} entries")
        if len(S) > max_rank:
            raise Unproven("the support that beta suggests has more entries than there are rows")
        H = loss.hessian(S)
        centre, g = _stationary_point(loss, H.mid, S, lam * signs[S])
        kept = np.where(signs * centre > 0, signs, 0)
        better = np.where(signs == 0, -np.sign(g.mid) * (np.abs(g.mid) > lam), kept)
        if lam == 0 or np.array_equal(better, signs):
            return _verify(centre, g, H, S, signs, lam, diagonal)
        signs = better
    raise Unproven("no support near beta's meets the optimality conditions")


def _stationary_point(
    loss: EnclosedSquares, H: Array, S: Indices, slope: Array
) -> tuple[Array, Ball]:
    """A point on S where the gradient is about −slope, and its gradient."""
    centre = np.zeros(loss.A.mid.shape[1])
    g = loss.evaluate(centre)[1]
    for _ in range(2):  # the second round removes most of the rounding error of the first
        try:
            centre[S] -= np.linalg.solve(H, g.mid[S] + slope)
        except np.linalg.LinAlgError:
            raise Unproven("the columns of the support are linearly dependent") from None
        g = loss.evaluate(centre)[1]
    return centre, g


def _verify(
    centre: Array, g: Ball, H: Ball, S: Indices, signs: Array, lam: float, diagonal: Array
) -> Location:
    scale = 1 / np.sqrt(diagonal[S])  # any positive numbers are valid; these remove the units
    mu = smallest_eigenvalue(H * scale * scale[:, None]) if len(S) else 1.0
    if not mu > 0:
        raise Unproven("the columns of the support are linearly dependent, or nearly so")
    residual = ((g[S] + lam * signs[S]) * scale).norm()
    error = residual / mu * scale  # bounds |centre − z| entry by entry; its maximum, in norm
    energy = residual * residual / mu  # bounds (centre − z)ᵀH(centre − z)
    if lam > 0:
        if not (error.upper < signs[S] * centre[S]).all():
            raise Unproven("an entry of the minimiser is too near zero to verify its sign")
        reach = (g.magnitude + (energy * diagonal).sqrt()).upper
        if not (reach[signs == 0] < lam).all():
            raise Unproven("a feature outside the support ties with those inside it")
    return Location(centre, Ball(error.upper.max(initial=0.0)), energy / 2)
