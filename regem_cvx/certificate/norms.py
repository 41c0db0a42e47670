"""Verified bounds on the built-in norms, their duals and their prox maps."""

import numpy as np

from regem_cvx.certificate.ball import Ball
from regem_cvx.certificate.spectrum import VerifiedSVD
from regem_cvx.inputs import Array
from regem_cvx.regularizers import L1Norm, NuclearNorm


class VerifiedL1:
    """Bounds for the ℓ1 norm."""

    def value(self, beta: Array) -> Ball:
        """Holds R(β)."""
        return Ball(np.abs(beta).ravel()).sum()

    def dual(self, g: Ball) -> float:
        """At least R*(g)."""
        return Ball(g.magnitude.max()).bound()

    def prox_distance(self, beta: Array, v: Ball, threshold: Ball) -> Ball:
        """At least ‖β − prox(v)‖. The prox, v − clip(v), moves no further than v does."""
        clipped = np.clip(v.mid, -threshold.mid, threshold.mid) + Ball(0.0, threshold.rad)
        return (beta - (v - clipped)).norm()


class VerifiedNuclear:
    """The same bounds for the nuclear norm."""

    def value(self, beta: Array) -> Ball:
        svd = VerifiedSVD.of(Ball(beta))
        total = Ball(svd.s).sum()
        error = svd.skew * total + Ball(float(len(svd.s))).sqrt() * svd.residual
        return total + Ball(0.0, error.bound())

    def dual(self, g: Ball) -> float:
        svd = VerifiedSVD.of(g)
        return ((1 + svd.skew) * svd.s.max() + svd.residual).bound()

    def prox_distance(self, beta: Array, v: Ball, threshold: Ball) -> Ball:
        """The prox is known exactly at P·diag(s)·Qᵀ, which is near v, and it is non-expansive."""
        svd = VerifiedSVD.of(v)
        shifted = svd.s - threshold
        shrunk = Ball(np.maximum(shifted.mid, 0), shifted.rad)
        nearby = (beta - (shrunk * svd.U) @ svd.Vt).norm()
        return nearby + svd.residual + 2 * svd.skew * Ball(svd.s).norm()


# By exact type: a subclass may be another norm.
VERIFIED_NORMS: dict[type, VerifiedL1 | VerifiedNuclear] = {
    L1Norm: VerifiedL1(),
    NuclearNorm: VerifiedNuclear(),
}
