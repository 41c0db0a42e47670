"""Each loss, its gradient and its Hessian in ball arithmetic, from the data as stored.

The formulas are written again here, so a fault in the solvers' versions cannot reach a proof.
"""

import numpy as np

from regem_cvx.certificate.ball import Ball
from regem_cvx.inputs import Array, Indices
from regem_cvx.losses import ImputedSquares, LeastSquares, Loss, SquaredDistance


class EnclosedDistance:
    """½‖x − m‖², whose Hessian is the identity."""

    convex = True

    def __init__(self, loss: SquaredDistance) -> None:
        self.m = loss.m
        self.zero_target = not loss.m.any()

    def evaluate(self, x: Array) -> tuple[Ball, Ball]:
        gradient = Ball(x) - self.m
        return gradient @ gradient / 2, gradient

    def dual_point(self, x: Array) -> tuple[Ball, Ball]:
        return self.evaluate(x)[1], Ball(0.0)


class EnclosedSquares:
    """‖b − Ax‖²/(2n)."""

    convex = True

    def __init__(self, A: Ball, b: Array) -> None:
        self.A, self.b, self.n = A, b, len(b)
        self.zero_target = not b.any()

    def evaluate(self, x: Array) -> tuple[Ball, Ball]:
        residual = self._residual(x)
        return residual @ residual / (2 * self.n), self.A.T @ residual / self.n

    def dual_point(self, x: Array) -> tuple[Ball, Ball]:
        """The gradient that the rounded residual r̃ gives, and a bound on ‖r − r̃‖²/(2n).

        Any vector will do as a dual point, so the rounding in r̃ need not widen its gradient.
        """
        residual = self._residual(x)
        error = Ball(residual.rad)
        return self.A.T @ residual.mid / self.n, error @ error / (2 * self.n)

    def _residual(self, x: Array) -> Ball:
        S = x.nonzero()[0]
        return self.A[:, S] @ x[S] - self.b

    def hessian(self, S: Indices) -> Ball:
        """The block of the Hessian in the rows and columns S."""
        block = self.A[:, S]
        return block.T @ block / self.n

    def diagonal(self) -> Array:
        """An upper bound on the diagonal of the Hessian."""
        magnitude = self.A.magnitude
        squares = np.einsum("ij,ij->j", magnitude, magnitude)
        return (Ball(squares) * (1 + (self.n + 2) * 2.0**-51) / self.n).upper


class EnclosedImputed(EnclosedSquares):
    """‖y − Mx‖²/(2n) + xᵀ(diag(counts) − Σᵢ cᵢcᵢᵀ/varianceᵢ)x/(2n)."""

    def __init__(self, loss: ImputedSquares) -> None:
        self.c = Ball(loss.missing * loss.direction)  # exact: each factor is 0 or 1
        self.variance = loss.variance
        self.counts = Ball(loss.missing.sum(axis=0).astype(np.float64))
        self.convex = bool(((self.c * self.c).sum().upper <= loss.variance).all())
        super().__init__(loss.observed + self.c * loss.shift[:, None], loss.y)

    def evaluate(self, x: Array) -> tuple[Ball, Ball]:
        value, gradient = super().evaluate(x)
        spread = self._spread(x)
        return value + spread @ x / 2, gradient + spread

    def dual_point(self, x: Array) -> tuple[Ball, Ball]:
        gradient, error = super().dual_point(x)
        return gradient + self._spread(x), error

    def _spread(self, x: Array) -> Ball:
        """The gradient of the covariance term."""
        return (self.counts * x - self.c.T @ (self.c @ x / self.variance)) / self.n

    def hessian(self, S: Indices) -> Ball:
        c = self.c[:, S]
        spread = np.diag(self.counts.mid[S]) - c.T @ (c / self.variance[:, None])
        return super().hessian(S) + spread / self.n

    def diagonal(self) -> Array:
        return (super().diagonal() + self.counts / self.n).upper


Enclosure = EnclosedDistance | EnclosedSquares


def enclose(loss: Loss) -> Enclosure:
    """The verified counterpart of a loss."""
    if isinstance(loss, SquaredDistance):
        return EnclosedDistance(loss)
    if isinstance(loss, ImputedSquares):
        return EnclosedImputed(loss)
    assert isinstance(loss, LeastSquares)
    return EnclosedSquares(Ball(loss.A), loss.b)
