"""Locate the minimiser of a nuclear-norm problem, and prove that it is the only one, for any n.

The loss's Hessian H may be singular, but the norm itself curves in most directions. The argument
shows that the two together curve in all of them. It never divides by a singular value of the
minimiser or by a difference of two, so tied and nearly vanishing ones do no harm. Norms without a
subscript are Frobenius norms, H ≤ L, F is the objective and c the centre.

1. An exact pair. From the singular value decomposition of −∇loss(c)/λ, build
Y = Σ yᵢuᵢvᵢᵀ with exactly orthonormal vectors, setting to 1 each yᵢ above 1 − 1e-9. Build C near c
as a positive semidefinite combination of the vectors with yᵢ = 1. Then Y is a subgradient of the
norm at C, and ball arithmetic bounds ‖∇loss(c) + λY‖ ≤ ε and ‖C − c‖ ≤ d.

2. The flat. Let U and V hold the first r pairs, which include all with yᵢ = 1 and may include
some near it, and let w = y_{r+1} < 1. The flat is the subspace {UMVᵀ : M symmetric}, of
dimension r(r + 1)/2. Write dist(X) for the distance of X from it.

3. The norm grows away from the flat. For X = Σ σᵢaᵢbᵢᵀ, let sᵢ stack aᵢ on bᵢ, and let
S = Σ σᵢsᵢsᵢᵀ, whose off-diagonal block is X. Let Z = [[I, −Y], [−Yᵀ, I]], and let Π project on the
vectors that stack uᵢ on vᵢ for i ≤ r. The eigenvalues of Z are 1 ± yᵢ and 1, so
Z ≥ (1 − w)(I − Π). Since ⟨Z, S⟩ = 2(‖X‖_* − ⟨Y, X⟩) and ‖S‖₂ = 2σ₁,

    ‖(I − Π)S‖² ≤ 2σ₁·trace((I − Π)S) ≤ 4σ₁(‖X‖_* − ⟨Y, X⟩)/(1 − w)

The off-diagonal block of ΠSΠ lies in the flat, so 2·dist(X)² ≤ ‖S − ΠSΠ‖² ≤ 2‖(I − Π)S‖². Hence

    λ(‖X‖_* − ⟨Y, X⟩) ≥ κ·dist(X)²        κ = λ(1 − w)/(4σ₁)

For a minimiser, σ₁ ≤ F(c)/λ. Step 5 then gives a better bound on σ₁, and is repeated with it.

4. The loss curves along the flat. One verified eigenvalue gives ν > 0 with ‖Δ‖_H ≥ ν‖Δ‖ on the
flat. Splitting any Δ into its part in the flat and the rest,

    ‖Δ‖ ≤ a·dist(Δ) + ‖Δ‖_H/ν        a = 1 + √L/ν

So ‖Δ‖ ≤ B·q, where q² = ‖Δ‖²_H + κ·dist(Δ)² and B² = a²/κ + 1/ν².

5. Every minimiser is near. Let X̂ be one, Ŷ = −∇loss(X̂)/λ and Δ = X̂ − C. Both Y and Ŷ are
subgradients, so ⟨Ŷ − Y, Δ⟩ ≥ ‖X̂‖_* − ⟨Y, X̂⟩. With step 3,

    q² ≤ ‖Δ‖²_H + λ⟨Ŷ − Y, Δ⟩ = −⟨∇loss(C) + λY, Δ⟩ ≤ ε‖Δ‖ + √L·d·‖Δ‖_H

So q ≤ εB + √L·d, and ‖X̂ − c‖ ≤ B·q + d.

6. There is only one. All minimisers share Ŷ, and ‖Ŷ − Y‖ ≤ η = (ε + L·d + √L·q)/λ. The difference Δ
of two has ‖Δ‖_H = 0, and is Σ mᵢaᵢbᵢᵀ with Ŷbᵢ = aᵢ and Ŷᵀaᵢ = bᵢ. Form S from it as in step 3. The
Z of Ŷ maps S to zero, so ‖ZS‖ ≤ η‖S‖ = 2η‖Δ‖, and dist(Δ) ≤ 2η‖Δ‖/(1 − w). By step 4, Δ = 0 if 2aη
< 1 − w, which is the last thing checked.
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
