"""Find the centre of a proof for the group and nuclear norms, by the method of multipliers.

With Π the projection on the dual ball of radius λ, x is optimal exactly when v = −∇loss(x) has
v = Π(v + x/t), for any t > 0. Newton's method solves ∇loss(x) + Π(v + x/t) = 0, and v takes the
value of the projection. A small t makes that converge at once from near the minimiser, and Newton's
method does not mind the units of the columns. Nothing here is trusted.
"""

import numpy as np

from regem_cvx.certificate.centre_l1 import Visit, settle
from regem_cvx.certificate.enclosures import Site
from regem_cvx.certificate.estimate import duality_gap
from regem_cvx.certificate.factors import factorise
from regem_cvx.geometry import Jacobian
from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import Factor
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import geometry_of

MAX_UNKNOWNS = 2_500  # that move together, since the Newton system is dense
MAX_STEPS = 40
MAX_WORK = 2e10  # unknowns³ over all factorisations; the first few are always allowed
FAR, NEAR = 1e-2, 1e-6  # a gap over the objective, and a relative error in x
EXACT = 1e-13  # a gap, over the objective, that is only rounding
FIRST, LAST = 1e-5, 1e-11  # tλ/‖x‖, which is the size below which a part of x may be noise


def curved_centre(step: MStep, visit: Visit, site: Site) -> Site:
    """The best point that it meets, by its own duality gap."""
    size, dual = float(np.linalg.norm(site.x.hi)), DualBall(step)
    if not (size > 0 and step.lam > 0):
        return site
    best, least, work = site, _gap(step, site), 0.0
    sizes = step.loss.column_sizes
    if least > FAR and NEAR * sizes.max() * (sizes @ abs(site.x.hi)) < step.lam:
        return site  # no small error explains such a gap, so a tighter bound would tell nobody more
    v, level, factor = dual.project(-site.g.mid), FIRST, None
    for steps in range(MAX_STEPS):
        t, x = level * size / step.lam, site.x.hi
        z = v + x / t
        if factor is None:
            if not np.isfinite(z).all():
                break
            J = dual.geometry.jacobian(z, step.lam)
            S = dual.coupled(J, t)
            work += len(S) ** 3
            if len(S) > MAX_UNKNOWNS or (steps > 2 and work > MAX_WORK):
                break
            root = _root_jacobian(J, S) / np.sqrt(t)
            factor = factorise(step, S, root)
        site, pull, whole = _newton_step(visit, site, dual, z, t, S, root, factor)
        gap, moved = _gap(step, site), np.linalg.norm(site.x.hi - x) / size
        if gap < EXACT and moved < 1e-11:
            return site
        if not (whole and gap < max(1e-3 * least, EXACT)):  # or else the factor still serves
            factor, level = None, max(level / 30, LAST) if whole else level
        v = pull if whole else v
        if gap < max(least, EXACT):
            best, least = site, gap
    return best


def _gap(step: MStep, site: Site) -> float:
    x = geometry_of(step.regularizer, step.shape).clipped(site.x.hi)
    if not np.isfinite(site.g.mid).all():
        return np.inf
    gap = duality_gap(step, x, float(site.loss.mid), site.g.mid)
    return gap.size / gap.objective


class DualBall:
    """The projection Π."""

    def __init__(self, step: MStep) -> None:
        self.step, self.geometry = step, geometry_of(step.regularizer, step.shape)

    def project(self, z: Array) -> Array:
        return self.geometry.project(z, self.step.lam)

    def coupled(self, J: Jacobian, t: float) -> Indices:
        """All entries but those that Π leaves alone, and whose 1/t dwarfs the Hessian."""
        if self.step.size <= 300:
            return np.arange(self.step.size)
        return np.union1d(J.support, (t * self.step.loss.column_sizes**2 > 1e-3).nonzero()[0])


def _root_jacobian(J: Jacobian, S: Indices) -> Array:
    """The root of Π's Jacobian, which is I − J, on the entries S."""
    root, places = np.eye(len(S)), S.searchsorted(J.support)
    part = J.into(np.eye(len(places)), lambda j: 1 - np.sqrt(1 - j))
    root[np.ix_(places, places)] -= J.out(part, np.ones_like)
    return root


def _newton_step(
    visit: Visit,
    site: Site,
    dual: DualBall,
    z: Array,
    t: float,
    S: Indices,
    root: Array,
    factor: Factor,
) -> tuple[Site, Array, bool]:
    """The next site, the multiplier that goes with it, and whether the whole step was taken.

    Entries outside S go to exactly 0, which keeps each visit to the few columns in use.
    """
    x, w, inside = site.x.hi, dual.project(z), np.zeros(len(z), bool)
    inside[S] = True

    def pull(site: Site) -> Array:
        """Π, linearised."""
        v = -site.g.mid
        v[S] = w[S] + root @ ((site.x.hi - x) + site.x.lo)[S] @ root
        return v

    def move(rho: Array) -> Array:
        d = np.zeros(len(rho))
        d[S] = -factor.solve(rho[S])
        return d

    def excess(site: Site) -> Array:
        rho = site.g.mid + pull(site)
        return rho * (abs(rho).max() > 1e-15 * dual.step.lam)

    end = settle(visit(site.x.where(inside)) if x[~inside].any() else site, visit, move, excess)
    d = (end.x.hi - x) + (end.x.lo - site.x.lo)
    # The slope along d of the convex function whose gradient is ∇loss + Π.
    start, bend = (site.g.mid + w) @ d, (end.g.mid - site.g.mid) @ d

    def slope(length: float) -> float:
        return start + length * bend + (dual.project(z + length * d / t) - w) @ d

    if abs(d).max() < 1e-14 * abs(x).max() or slope(1.0) <= -start / 2:
        return end, pull(end), True
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = (low + high) / 2 if low else high / 8
        low, high = (middle, high) if slope(middle) < 0 else (low, middle)
        if high < 1.01 * low:
            break
    return visit(site.x.plus(high * d)), w, False
