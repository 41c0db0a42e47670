"""Locate the minimiser of an ℓ1 or group problem from its support, and prove it the only one.

Let z minimise over the entries S that the centre c uses or nearly uses. There the loss curves, and
so does the norm across each group; together they hold z near c. If the gradient at z then leaves
every other block strictly at zero, z is the minimiser. The centre is never trusted: a wrong one
just fails these tests. docs/certificate.md derives each line, with the same letters.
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
