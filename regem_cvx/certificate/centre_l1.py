"""Find the centre of a proof for ℓ1: the minimiser, to twice float64's precision, from near it.

Head for the stationary point with the current signs, drop entries that reach zero on the way, and
admit those whose gradient is beyond λ. Nothing here is trusted.
"""

from collections.abc import Callable

import numpy as np

from regem_cvx.certificate.enclosures import Site
from regem_cvx.certificate.estimate import rounding_floor
from regem_cvx.certificate.factors import factorise, first_task
from regem_cvx.certificate.fine import Point
from regem_cvx.certificate.spectrum import MAX_HESSIAN
from regem_cvx.inputs import EPS, Array, Indices
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import geometry_of

Visit = Callable[[Point], Site]

MAX_CHANGES = 100
MAX_WORK = 3e10  # rows × columns² over all factorisations; the first few are always allowed


def settle(
    site: Site, visit: Visit, move: Callable[[Array], Array], excess: Callable[[Site], Array]
) -> Site:
    """Repeat the Newton step `move` until rounding is all that is left of the gradient `excess`."""
    before = np.inf
    for _ in range(8):
        rho = excess(site)
        d = move(rho)
        if (abs(rho) <= 2 * site.g.rad).all() or not -rho @ d < before / 16:
            break
        site, before = visit(site.x.plus(d)), float(-rho @ d)
    return site


def is_exact_fit(step: MStep, site: Site) -> bool:
    """Whether nothing but rounding is left of the objective, which is then its own gap."""
    return step.lam == 0 and bool(site.loss.mid <= rounding_floor(step, site.x.hi))


def unpenalised_centre(step: MStep, visit: Visit, site: Site) -> Site:
    """The least-squares solution that differs from `site` on independent columns only."""
    task = first_task(step)
    if task.size > MAX_HESSIAN:
        return site
    factor = factorise(task, np.arange(task.size))

    def move(rho: Array) -> Array:
        return -factor.solve(rho.reshape(task.size, -1)).ravel()

    return settle(site, visit, move, lambda site: site.g.mid)


def l1_centre(step: MStep, visit: Visit, site: Site) -> Site:
    """With or without β ≥ 0. If it cannot finish, it returns where it has got to."""
    lam, clipped = step.lam, geometry_of(step.regularizer, step.shape).clipped
    x, sizes = site.x.hi, step.loss.column_sizes
    signs = clipped(np.sign(x))
    signs *= signs * (sizes**2 * x - site.g.mid) > lam  # unless its own best move is to zero
    work = 0.0
    for changes in range(MAX_CHANGES):
        S = signs.nonzero()[0]
        work += step.loss.rows * len(S) ** 2
        if len(S) > min(MAX_HESSIAN, 4 * step.loss.rows) or (changes > 3 and work > MAX_WORK):
            break
        if len(S) > step.loss.rows and is_exact_fit(step, site):
            break
        if (site.x.hi[signs == 0] != 0).any():
            site = visit(site.x.where(signs != 0))
        if len(S):
            site, left = _advance(step, visit, site, S, signs[S])
            signs[left] = 0
            if len(left):
                continue
        g = site.g
        wanted = clipped(-np.sign(g.mid))
        violation = np.where(signs == 0, -wanted * g.mid - 2 * g.rad - lam * (1 + 4 * EPS), 0)
        entering = (violation > 0).nonzero()[0]
        if not len(entering):
            break
        room = max(1, min(len(S) + 16, step.loss.rows - len(S)))
        entering = entering[np.argsort(-violation[entering] / sizes[entering])[:room]]
        signs[entering] = wanted[entering]
    return site


def _advance(
    step: MStep, visit: Visit, site: Site, S: Indices, signs: Array
) -> tuple[Site, Indices]:
    """Go to the stationary point with these signs, or as far as they hold. Says which hit zero."""
    factor, x, slope = factorise(step, S), site.x.hi[S], step.lam * signs

    def spread(d: Array) -> Array:
        whole = np.zeros(step.size)
        whole[S] = d
        return whole

    # Dependent columns can trade weight at no loss. If that lowers the norm, they do so first.
    saving = signs @ factor.null
    saving *= (abs(saving) > 1e-9 * abs(factor.null).sum(axis=0)) * (step.lam > 0)
    rho = site.g.mid[S] + slope
    d = -factor.null @ saving if saving.any() else -factor.solve(rho)
    crossing = signs * d < 0 if saving.any() else signs * (x + d) < 0
    if not crossing.any():
        site = settle(
            site,
            visit,
            lambda rho: -spread(factor.solve(rho[S])),
            lambda site: spread(site.g.mid[S] + slope),
        )
        return site, S[signs * site.x.hi[S] <= 0]

    def change(move: Array) -> float:
        return float(rho @ move + np.sum((factor.R @ move[factor.kept]) ** 2) / 2)

    lengths = np.where(crossing, -x / np.where(crossing, d, 1), np.inf)
    move, zeroed = lengths.min() * d, lengths == lengths.min()
    if not factor.null.size and change(np.where(crossing, -x, d)) < change(move):
        move, zeroed = d, crossing  # all at once
    keep = spread(1.0 * ~zeroed) > 0
    return visit(site.x.plus(spread(move)).where(keep)), S[zeroed]
