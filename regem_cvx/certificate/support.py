"""Locate the minimiser of an ℓ1 or group problem from its support, and prove it the only one.

The centre c is never trusted: a wrong one just fails these tests. H is the loss's Hessian.

ℓ1 is the group norm whose groups are single entries. Let S hold the entries of the groups that c
uses or nearly uses, less any that press on β ≥ 0. Give each such group a unit vector u: the
direction of c there, or of −∇loss(c) if c is zero there. Then ρ = ∇loss(c) + λu, on S, is nearly
zero.

1. The norm curves across each group. Let P = I − uuᵀ. For a group x of length at most M,

    ‖x‖ − uᵀx = ‖Px‖²/(‖x‖ + uᵀx) ≥ ‖Px‖²/(2M)

Take M a little over twice the length in c, and let K have the blocks κP, with κ = λ/(2M). For ℓ1,
K = 0. Since Pc = 0, every such x = c + Δ has λR(x) − λR(c) ≥ λuᵀΔ + ΔᵀKΔ.

2. The loss curves along the groups. One verified eigenvalue shows that H + K is definite on S.
For that the loss need only curve in one direction a group, so it can hold with few rows, and with
dummies that sum to a constant. It also gives rⱼ such that |Δⱼ| ≤ rⱼ‖Δ‖_{H+K}.

3. The minimiser on S is near. Let z = c + Δ minimise F among allowed points that are zero off S
and whose groups are at most M long. Moving towards c does not help, so
⟨∇loss(z), Δ⟩ + λR(z) − λR(c) ≤ 0. With step 1,

    ‖Δ‖²_{H+K} ≤ −ρᵀΔ        so        ‖Δ‖²_{H+K} ≤ ρᵀ(H + K)⁻¹ρ

That bounds each |Δⱼ|. If no group can reach M, the bound M is idle, and z minimises F on S.

4. Nothing else joins. By Cauchy–Schwarz, |∇loss(z)ⱼ − ∇loss(c)ⱼ| ≤ √Hⱼⱼ·‖Δ‖_H. If that keeps
the gradient of every other group strictly shorter than λ, and every pressing entry pressed, z is a
minimiser. All minimisers have the same gradient, so all are zero off S.

5. There is only one. The difference D of two has HD = 0, and each of its groups lies along the
shared gradient, whose direction is within some η of u. So
‖D‖²_{H+K} = DᵀKD ≤ Σ κη²Dⱼ² ≤ (Σ κη²rⱼ²)·‖D‖²_{H+K}, and D = 0 if that sum is below 1.
"""

import math

import numpy as np

from regem_cvx.certificate.ball import UNIT, Ball
from regem_cvx.certificate.enclosures import Enclosure, Site, apart
from regem_cvx.certificate.location import Location, Unproven
from regem_cvx.certificate.metric import Bend, Metric
from regem_cvx.certificate.norms import block_lengths, pull_bounds
from regem_cvx.certificate.spectrum import MAX_HESSIAN
from regem_cvx.geometry import Blocks, Groups
from regem_cvx.inputs import Array, Indices, Mask
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import geometry_of

TIE = 1e-12  # of λ; a gradient that is this near to moving an entry puts it in S
FAR = "no support near beta's meets the optimality conditions"


def by_support(step: MStep, loss: Enclosure, centre: Site) -> Location:
    """For ℓ1 and groups, with or without β ≥ 0."""
    blocks, lam = geometry_of(step.regularizer, step.shape), step.lam
    assert isinstance(blocks, Blocks)
    near, inside, site = _support(step, loss, blocks, centre)
    S, c = inside.nonzero()[0], site.x.hi
    if len(S) > MAX_HESSIAN:
        raise Unproven(f"no Hessian wider than {MAX_HESSIAN} is formed")
    # The direction u of each block: that of c, or of the pull on a block that c leaves at zero.
    towards = np.where(blocks.used(c)[blocks.owners], c, blocks.clipped(-site.g.mid))[S]
    cones = _Signs(towards) if blocks.entrywise else _Cones(step, blocks, S, c[S], towards)
    metric = Metric.of(step, loss, S, cones.bend)
    rho = site.g[S] + lam * cones.u
    energy = metric.energy(rho)
    reach = metric.reach(energy).upper  # bounds each |zⱼ − cⱼ|
    drift = (energy * loss.diagonal).sqrt().mid  # and each change of gradient, by Cauchy–Schwarz
    g = site.g + Ball(0.0, drift)

    pull = pull_bounds(blocks, -g)
    held = (block_lengths(blocks, pull).upper < lam)[blocks.owners]
    if not (inside | np.where(near, pull == 0, held)).all() or not cones.contain(reach):
        raise Unproven(FAR)

    # Where zⱼ cannot be 0, the gradient is −λ times the direction of z's block.
    turn = cones.turn(reach)
    exact = -(lam * cones.u) + Ball(0.0, (Ball(turn) * lam).upper) if turn.any() else None
    exact = exact or Ball(-lam * cones.u.mid, np.zeros(len(S)))
    better = (reach < abs(c[S]) / 2) & (exact.rad < g.rad[S])
    g.mid[S[better]], g.rad[S[better]] = exact.mid[better], exact.rad[better]

    distance, root = (Ball(0.0), Ball(0.0)) if site is centre else apart(site, centre)
    root += energy.sqrt()
    if not cones.unique(metric, turn, ((Ball(rho.magnitude) + drift[S]) / lam).upper):
        return Location(math.inf, "the loss is nearly flat along the groups in use", g, root * root)
    return Location((Ball(reach).norm() + distance).bound(), cones.reason, g, root * root)


def _support(step: MStep, loss: Enclosure, blocks: Blocks, centre: Site) -> tuple[Mask, Mask, Site]:
    """The entries of the blocks in use, those of them in S, and the centre without its noise."""
    x, lam = centre.x.hi, step.lam
    own = blocks.evened(step.loss.column_sizes**2) * x
    g = centre.g.mid - own  # with each block's own move undone
    near = (blocks.pulls(g) >= (1 - TIE) * lam)[blocks.owners]
    inside = near & (blocks.clipped(TIE * lam - g) == TIE * lam - g)
    kept = inside & (blocks.lengths(own) > TIE * lam)[blocks.owners] & (blocks.clipped(x) == x)
    site = loss.visit(centre.x.where(kept), 0.99 * lam) if x[~kept].any() else centre
    return near, inside, site


class _Signs:
    """ℓ1, which does not curve: a block is an entry, and its direction is a sign."""

    reason, bend = "by support, signs and strict dual feasibility", None

    def __init__(self, towards: Array) -> None:
        self.u = Ball(np.sign(towards))

    def contain(self, reach: Array) -> bool:
        return True

    def turn(self, reach: Array) -> Array:
        return np.zeros(len(reach))

    def unique(self, metric: Metric, turn: Array, slip: Array) -> bool:
        return True


class _Cones:
    """Groups. While its length is at most M, a group adds K = κ(I − uuᵀ), with κ = λ/(2M)."""

    reason = "by the groups in use, and the norm's curvature across them"

    def __init__(self, step: MStep, blocks: Blocks, S: Indices, c: Array, towards: Array) -> None:
        owners = np.unique(blocks.owners[S], return_inverse=True)[1]
        self.groups = Groups(owners)
        self.length = self._lengths(c) * Ball(1.0, 2 * UNIT)  # which allows for c's lower digits
        self.u = Ball(towards) / self._lengths(towards) * Ball(1.0, 8 * UNIT)
        squares = self.groups.evened(step.loss.column_sizes[S] ** 2)
        self.margin = self.length.mid + 1e-6 * np.maximum(np.linalg.norm(c), step.lam / squares)
        kappa = (Ball(step.lam) / (2 * (self.length + self.margin))).lower
        across = np.eye(len(S)) - self.u[:, None] * self.u * (owners[:, None] == owners)
        self.bend = Bend(across, 0.999 * np.sqrt(kappa))

    def contain(self, reach: Array) -> bool:
        """Whether no group can reach the length M."""
        return bool((2 * self._lengths(reach).upper < self.margin).all())

    def turn(self, reach: Array) -> Array:
        """Bounds the distance from u of each group's direction in z."""
        turn = (2 * self._lengths(reach) / self.length).upper
        return np.where(turn < 2, turn, 2)

    def unique(self, metric: Metric, turn: Array, slip: Array) -> bool:
        """Two minimisers differ along their own directions, which K must hardly see."""
        eta = np.minimum(turn, self._lengths(slip).upper)
        return (metric.reach(Ball(1.0)) * eta * self.bend.root).norm().bound() < 1

    def _lengths(self, v: Array) -> Ball:
        return block_lengths(self.groups, v)[self.groups.owners]
