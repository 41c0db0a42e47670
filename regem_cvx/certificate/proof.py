"""Combine the bounds into a certificate.

Write F for the objective, β̂ for its minimiser, H for the loss's Hessian and R* for the dual norm.

The gap. Let the loss be ½‖r(β)‖² with r(β) = Bβ − d. For any θ with R*(−Bᵀθ) ≤ λ and any β′,
½‖r(β′)‖² ≥ ⟨θ, r(β′)⟩ − ½‖θ‖² and λR(β′) ≥ −⟨Bᵀθ, β′⟩. Their sum is a lower bound on F, so

    F(β) − F(β̂) ≤ ½‖r(β) − θ‖² + λR(β) + ⟨Bᵀθ, β⟩

Take θ = s·r(z) for a point z, with g = ∇loss(z) and s = min(1, λ/R*(−g)). Then
‖r(β) − θ‖ ≤ ‖β − z‖_H + (1 − s)‖r(z)‖. For z we try β, the centre, and the stationary point of a
`Location`. If H is definite, ½gᵀH⁻¹g + λR(β) at z = β is a bound too.

The distance. If R*(−∇loss(0)) < λ, then β̂ = 0. If μ ≤ H ≤ L with μ > 0, the map
T(β) = prox(β − ∇loss(β)/L) contracts towards β̂ by 1 − μ/L. So ‖β − β̂‖ is at most
(L/μ)·‖β − T(β)‖, and at most √(2·gap/μ). Otherwise see `support`, `rank` and `unpenalised`.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.certificate.ball import Ball
from regem_cvx.certificate.certify import Certificate
from regem_cvx.certificate.enclosures import Site, apart
from regem_cvx.certificate.estimate import Gap, duality_gap, estimated_gap
from regem_cvx.certificate.factors import tasks_of
from regem_cvx.certificate.fine import Point
from regem_cvx.certificate.location import Dependent, Location, Unproven
from regem_cvx.certificate.metric import Metric, whole_metric
from regem_cvx.certificate.spectrum import CHEAP_HESSIAN, MAX_HESSIAN, SMALL
from regem_cvx.certificate.table import Rules, enclose, rules_for
from regem_cvx.certificate.unpenalised import by_full_rank
from regem_cvx.errors import ProblemTooLargeError
from regem_cvx.geometry import Blocks
from regem_cvx.inputs import Array, as_parameter
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import geometry_of
from regem_cvx.threads import serial_scipy

SOLVED = 1e-7  # a plain duality gap, over the objective, that is tight enough by itself
GIVING_UP = (np.linalg.LinAlgError, ProblemTooLargeError)


def certify(step: MStep, beta: ArrayLike) -> Certificate:
    """Prove how near `beta`, from any solver, is to the minimiser of `step`.

    Parameters
    ----------
    step : the problem. The proof is about its arrays as they are stored. If it is the `step` of
        a translation, those are your data after centring, scaling and rounding.
    beta : an answer to it. For a translation, that is ``to_step`` of your own.

    Returns
    -------
    Certificate
        Upper bounds on the excess of the objective, and on the distance to the minimiser.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> proof = rg.certify(rg.MStep.nearest([3, 0.5], lam=1), [2.1, 0])  # the minimiser is (2, 0)
    >>> round(proof.gap, 9), round(proof.distance, 9)
    (0.005, 0.1)
    """
    if not isinstance(step, MStep):
        raise ValueError(f"step must be an MStep, not {type(step).__name__}")
    beta = as_parameter("beta", beta, step.shape)
    proof = Proof.near(step, beta)
    if proof is not None:
        return proof.certificate(beta)
    gap = estimated_gap(step, beta)
    size = max(gap.size, 0.0)
    reason = f"there are no verified bounds for the norm {type(step.regularizer).__name__}"
    suboptimality = Gap(size, gap.objective, gap.objective - size).relative
    return Certificate(size, gap.relative, math.inf, reason, False, suboptimality)


class Proof:
    """Locates the minimiser around a centre, once, and then bounds any β by way of that centre."""

    @classmethod
    def near(cls, step: MStep, beta: Array, thorough: bool = False) -> "Proof | None":
        """Look for the centre from `beta`. None for a norm that has no verified bounds.

        A wide Hessian costs far more than solving does, if the data have structure. So unless it
        is `thorough`, a proof forms one only if the gap needs it.
        """
        rules = rules_for(step)
        with np.errstate(all="ignore"), serial_scipy():
            return None if rules is None else cls(step, rules, beta.ravel(), thorough)

    def __init__(self, step: MStep, rules: Rules, x: Array, thorough: bool) -> None:
        self.step, self.lam, self.rules = step, step.lam, rules
        self.geometry = geometry_of(step.regularizer, step.shape)
        self.loss, self.norm = enclose(step.loss), rules.norm(self.geometry)
        self.origin = self.loss.visit(Point.sum(np.zeros(step.size)), math.inf)
        self.zero_is_best = self._dual(self.origin.g) < self.lam
        self.start = self.centre = self._visit(Point.sum(x))
        self.widest = MAX_HESSIAN if thorough or step.loss.dense else self._worth_forming(x)
        width = np.count_nonzero(x) // (tasks_of(step) if rules.locate is by_full_rank else 1)
        self.narrow = step.loss.dense or width <= self.widest or thorough
        if self.zero_is_best or not self.loss.b.any():
            self.centre = self.origin
        elif self.narrow and np.isfinite(self.start.g.rad).all():
            with suppress(*GIVING_UP):
                self.centre = rules.centre(step, self._visit, self.start)

    def minimisers(self) -> Iterator[Array]:
        """The centre as floats: first with its exact zeros or rank, and last just as it is."""
        sites = self.centre.x.hi, self.centre.g.mid, self.origin.g.mid
        (x, g, at_zero), norm = (a.reshape(self.step.shape) for a in sites), self.step.regularizer
        if norm.dual(-at_zero) <= (1 + 1e-13) * self.lam:  # λ_max, to rounding
            yield np.zeros(x.shape)
        if self.rules.curved and np.isfinite(g).all():
            # A prox-gradient step from a minimiser stays there. This one is too short to do harm.
            t = 1e-9 * np.linalg.norm(x) / self.lam
            snapped = norm.prox(x - t * g, t * self.lam)
            if norm.structure(snapped) != norm.structure(x) or norm.value(x) == math.inf:
                yield snapped
        yield x

    def certificate(self, beta: Array) -> Certificate:
        """The bounds on one β."""
        if not self.loss.convex:
            reason = "rounding may have made the loss non-convex"
            return Certificate(math.inf, math.inf, math.inf, reason)
        with np.errstate(all="ignore"), serial_scipy():
            x = beta.ravel()
            here = self.start if np.array_equal(x, self.start.x.hi) else self._visit(Point.sum(x))
            infeasible = (self.geometry.clipped(x) != x).any()
            penalty = Ball(math.inf) if infeasible else self.lam * self.norm.value(beta)
            gap, distance, reason = self._bounds(here, penalty)
            scales = self.origin.loss, here.loss + penalty - gap
            relative, suboptimality = ((Ball(gap) / s).bound() if gap else 0.0 for s in scales)
            return Certificate(gap, relative, distance, reason, True, suboptimality)

    def _worth_forming(self, x: Array) -> int:
        g = self.start.g
        if not np.isfinite(g.rad).all():
            return MAX_HESSIAN
        gap = duality_gap(self.step, x, float(self.start.loss.mid), g.mid)
        size = gap.size
        if self.lam == 0 and self.loss.floor is not None:
            size = min(size, np.sum(g.mid**2 / self.loss.floor) / 2)
        cheap = size <= SOLVED * gap.objective and np.count_nonzero(x) <= MAX_HESSIAN
        return CHEAP_HESSIAN if cheap else MAX_HESSIAN

    def _visit(self, x: Point) -> Site:
        return self.loss.visit(x, 0.99 * self.lam)

    def _dual(self, g: Ball) -> float:
        return self.norm.dual(-g.reshape(self.step.shape))

    def _bounds(self, here: Site, penalty: Ball) -> tuple[float, float, str]:
        x, centre, found = here.x.hi, self.centre, self._location
        offset, misfit = apart(here, centre)
        gap = self._gap(here, penalty, Ball(0.0), here)
        if centre is not here:
            gap = min(gap, self._gap(here, penalty, misfit, centre))
        if found.g is not None and found.energy is not None:
            misfit = misfit + found.energy.sqrt()
            gap = min(gap, (misfit * misfit / 2 + penalty + _dot(found.g, x)).bound())
        distance, reason = (offset + found.radius).bound(), found.reason
        if centre is self.origin and not x.any():
            gap, distance = 0.0, 0.0 if self.zero_is_best else distance
        loose = not found.radius <= offset.bound() + 1e-12 * np.linalg.norm(x)
        # All columns are no better conditioned than those in use, and many cost far more.
        settled = distance < math.inf or (found.dependent and self.loss.floor is None)
        pointless = isinstance(self.geometry, Blocks) and len(x) > SMALL and settled
        if loose and not pointless and (self.lam > 0 or self.loss.floor is not None):
            if isinstance(self._metric, Unproven):
                reason = reason or str(self._metric)
            else:
                gap, by_curvature = self._by_curvature(self._metric, here, penalty, gap)
                if by_curvature < distance:
                    distance, reason = by_curvature, "by strong convexity"
        if distance == math.inf:
            overflowed = not np.isfinite(here.loss.upper) or found.radius < math.inf or not reason
            return gap, distance, f"not proved: {'the bounds overflowed' if overflowed else reason}"
        return gap, distance, f"to the unique minimiser, {reason}"

    def _gap(self, here: Site, penalty: Ball, misfit: Ball, site: Site) -> float:
        """The duality gap of β against the residual at `site`, scaled by s to be feasible."""
        feasible = float((Ball(self.lam) / self._dual(site.g)).lower)
        s = Ball(min(feasible, 1.0) if feasible > 0 else 0.0)
        misfit = misfit + (1 - s) * (2 * site.loss).sqrt()
        return (misfit * misfit / 2 + penalty + s * _dot(site.g, here.x.hi)).bound()

    @cached_property
    def _location(self) -> Location:
        if self.zero_is_best:
            return Location(0.0, "zero, since lam is above lam_max", self.origin.g, Ball(0.0))
        if not self.narrow:
            return Location(math.inf, f"over {self.widest} unknowns are in use")
        try:
            return self.rules.locate(self.step, self.loss, self.centre)
        except Unproven as failure:
            return Location(math.inf, str(failure), dependent=isinstance(failure, Dependent))
        except GIVING_UP:
            return Location(math.inf, "")

    @cached_property
    def _metric(self) -> Metric | Unproven:
        try:
            return whole_metric(self.step, self.loss, self.widest)
        except (Unproven, *GIVING_UP) as failure:
            return Unproven(str(failure))

    def _by_curvature(
        self, metric: Metric, here: Site, penalty: Ball, gap: float
    ) -> tuple[float, float]:
        """With μ ≤ Hessian ≤ L, a prox-gradient step of length 1/L contracts by 1 − μ/L."""
        mu, L, shape = metric.smallest, self.loss.largest, self.step.shape
        gap = min(gap, (metric.energy(here.g) / 2 + penalty).bound())
        bounds = [(2 * Ball(gap) / mu).sqrt()]
        for site in (here, self.centre):
            x = site.x.hi.reshape(shape)
            target = (Ball(site.x.hi) + site.x.lo - site.g / L).reshape(shape)
            lo = Ball(site.x.lo).norm()
            move = self.norm.prox_distance(x, target, Ball(self.lam) / L) + lo
            bounds.append(move * L / mu + (Ball(here.x.hi) - site.x.hi).norm() + lo)
        return gap, min(bound.bound() for bound in bounds)


def _dot(g: Ball, x: Array) -> Ball:
    return g[x != 0] @ x[x != 0]
