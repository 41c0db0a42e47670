"""Locate the minimiser of a nuclear-norm problem, and prove that it is the only one, for any n.

Let U and V hold the singular vectors of −∇loss/λ whose singular values are at or near 1. The norm
is linear only along the flat {UMVᵀ : M symmetric}, and grows quadratically away from it. So it is
enough that the loss curves along the flat, which has just r(r + 1)/2 dimensions.
docs/certificate.md derives each line, with the same letters.
"""

import math

import numpy as np

from regem_cvx.certificate.ball import Ball
from regem_cvx.certificate.enclosures import Enclosure, Site
from regem_cvx.certificate.location import Location, Unproven
from regem_cvx.certificate.norms import VerifiedNuclear
from regem_cvx.certificate.spectrum import MAX_HESSIAN, VerifiedSVD, smallest_eigenvalue
from regem_cvx.designs import MAX_ENTRIES
from regem_cvx.geometry import Spectrum
from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep

ACTIVE = 1 - 1e-9  # a singular value of Y above this is taken to be 1
NEARLY_ACTIVE = (0.95, 1 - 1e-4, ACTIVE)  # how many join the flat: each is tried in turn


def by_rank(step: MStep, loss: Enclosure, centre: Site) -> Location:
    """Compare any minimiser with C, near the centre, at which Y is an exact subgradient."""
    lam, c = Ball(step.lam), centre.x.hi.reshape(step.shape)
    svd = VerifiedSVD.of(-centre.g.reshape(step.shape) / lam)
    y, active = np.where(svd.s > ACTIVE, 1.0, svd.s), svd.s > ACTIVE
    epsilon = lam * (svd.residual + svd.skew * Ball(svd.s).norm() + (Ball(y) - svd.s).norm())
    d, top = _distance_to_face(c, svd.U[:, active], svd.Vt[active], svd.skew)
    d += Ball(centre.x.lo).norm()
    root_L = Ball(loss.largest).sqrt()
    # No minimiser has a larger norm than this, since its objective is at most that of c.
    at_c = centre.loss.sqrt() + root_L * Ball(centre.x.lo).norm()
    size = at_c * at_c / lam + VerifiedNuclear(Spectrum(step.shape)).value(c)

    reason = "the loss is flat, or nearly so, along a direction in which the norm is linear"
    for r in dict.fromkeys(int(np.count_nonzero(y > level)) for level in NEARLY_ACTIVE):
        if r * (r + 1) // 2 > min(step.loss.rows, MAX_HESSIAN, MAX_ENTRIES // step.size):
            continue
        slack = 1 - Ball(y[r:].max(initial=0.0))
        nu = _curvature_along_flat(loss, svd.U[:, :r], svd.Vt[:r]) - root_L * svd.skew
        if not nu.lower > 0:
            continue
        a, sigma = 1 + root_L / nu, size
        for _ in range(2):  # the first distance gives a better bound on the largest singular value
            kappa = lam * slack / (4 * sigma)
            B = (a * a / kappa + Ball(1.0) / (nu * nu)).sqrt()
            q = epsilon * B + root_L * d
            sigma = Ball(min(sigma.bound(), (top + B * q).bound()))
        eta = (epsilon + root_L * (root_L * d + q)) / lam
        if (2 * a * eta).bound() < slack.lower:
            return Location((B * q + d).bound(), "by rank and curvature along its flat")
        reason = "no point near beta meets the optimality conditions closely enough"
    raise Unproven(reason)


def _distance_to_face(c: Array, U: Array, Vt: Array, skew: Ball) -> tuple[Ball, Ball]:
    """Bounds ‖c − C‖ and ‖C‖, for a C = P·NNᵀ·Qᵀ with P and Q the orthonormal twins of U and V."""
    M = U.T @ np.nan_to_num(c) @ Vt.T
    values, vectors = np.linalg.eigh((M + M.T) / 2)
    N = vectors * np.sqrt(np.maximum(values, 0))
    M = Ball(N) @ N.T
    return (Ball(U) @ M @ Vt - c).norm() + skew * M.norm(), M.norm()


def _curvature_along_flat(loss: Enclosure, U: Array, Vt: Array) -> Ball:
    """A lower bound on ‖UMVᵀ‖_H/‖M‖ over symmetric M."""
    if not len(Vt):
        return Ball(Ball(loss.largest).sqrt().mid)  # there is no such M, so any number will do
    i, j = np.triu_indices(len(Vt))
    pairs = Ball(U[:, None, i]) * Vt.T[None, :, j] + Ball(U[:, None, j]) * Vt.T[None, :, i]
    basis = (pairs * np.where(i == j, 0.5, 0.7)).reshape((-1, len(i)))  # each M has norm ≤ 1
    mu = smallest_eigenvalue(loss.hessian(np.arange(len(basis.mid)), basis))
    return Ball(0.999 * math.sqrt(mu))
