"""Locate the minimiser at λ = 0: least squares, with or without β ≥ 0.

A dual point must then have a gradient of exactly 0, or one that is nowhere negative. Let S be the
entries that do not press on their bound, and z the least-squares solution on S. With ρ the gradient
at the centre c, ‖c − z‖²_H = ρᵀH⁻¹ρ. A column is left out only if it is exactly a sum or difference
of others. With β ≥ 0 the minimiser on S is the allowed point nearest to z, so it is within twice
that distance of c, and step 4 of `support` finishes the argument.

If the columns of S are otherwise dependent, some mixture w of them often has Hw > 0 on S. A tiny
push along w makes the whole gradient positive, and the residual there is a dual point for β ≥ 0.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from regem_cvx.certificate.ball import Ball
from regem_cvx.certificate.centre_l1 import is_exact_fit
from regem_cvx.certificate.enclosures import Enclosure, Site, apart
from regem_cvx.certificate.factors import factorise, first_task, tasks_of
from regem_cvx.certificate.location import Location, Unproven
from regem_cvx.certificate.metric import Metric
from regem_cvx.certificate.spectrum import CHEAP_HESSIAN, MAX_HESSIAN
from regem_cvx.certificate.structured import EnclosedTasks
from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import Factor, compress
from regem_cvx.losses import Loss
from regem_cvx.mstep import MStep

TIE = 1e-14  # a gradient below this, over its column's size and the residual's, may be 0
MANY = "the columns in use are linearly dependent, so there may be many minimisers"
ROUNDED = (
    "the columns are dependent to within rounding error, so optimality itself cannot be proved"
)


def by_full_rank(step: MStep, loss: Enclosure, centre: Site) -> Location:
    """With no bound on β. Several tasks have one Hessian, so one proof serves for all."""
    task = first_task(step)
    one = loss.first if isinstance(loss, EnclosedTasks) else loss
    basis, metric = _independent(task, one, np.arange(task.size))
    gradients = centre.g.reshape((task.size, -1))
    energy = sum((metric.energy(gradients[basis, t]) for t in range(tasks_of(step))), Ball(0.0))
    g = Ball(np.zeros(step.size), np.zeros(step.size))
    if len(basis) < task.size:
        return Location(math.inf, MANY, g, energy)
    return Location(metric.reach(energy).norm().bound(), "by full rank", g, energy)


def by_bounds(step: MStep, loss: Enclosure, centre: Site) -> Location:
    """With β ≥ 0. The minimiser is no further from z than the centre is, so within twice that."""
    if centre.x.hi.min() < 0:
        raise Unproven("beta has a negative entry")
    tie = TIE * step.loss.column_sizes * centre.loss.sqrt().mid + 4 * centre.g.rad
    S = ((centre.x.hi != 0) | (centre.g.mid <= tie)).nonzero()[0]
    if len(S) > step.loss.rows and is_exact_fit(step, centre):
        raise Unproven("the fit is exact, so there may be many minimisers")
    try:
        return _by_least_squares(step, loss, centre, S)
    except Unproven:
        if len(S) > MAX_HESSIAN:
            raise
        return _by_a_push(step, loss, centre, S)


def _by_least_squares(step: MStep, loss: Enclosure, centre: Site, S: Indices) -> Location:
    """z is the least-squares solution on S."""
    basis, metric = _independent(step, loss, S)
    energy = metric.energy(centre.g[basis])
    g = centre.g + Ball(0.0, (4 * energy * loss.diagonal).sqrt().mid)
    if not (np.delete(g.lower, S) > 0).all():
        raise Unproven("no support near beta's meets the optimality conditions")
    g.mid[S] = g.rad[S] = 0
    if len(basis) < len(S):
        return Location(math.inf, MANY, g, energy)
    return Location((2 * metric.reach(energy).norm()).bound(), "by full rank", g, energy)


def _independent(step: MStep, loss: Enclosure, S: Indices) -> tuple[Indices, Metric]:
    """Columns that span exactly what those of S do, and the proof that they are independent."""
    if len(S) > MAX_HESSIAN:
        raise Unproven(f"no Hessian wider than {MAX_HESSIAN} is formed")
    if len(S) and (factor := factorise(step, S)).null.size:
        _require_exact(loss, S, factor)
        S = S[factor.kept]
    return S, Metric.of(step, loss, S)


def _require_exact(loss: Enclosure, S: Indices, factor: Factor) -> None:
    """The columns left out must be exact sums and differences of the others, as with dummies."""
    rest = np.delete(np.round(factor.null), factor.kept, axis=0)
    if not (np.abs(rest).sum(axis=0) == 1).all() or not np.abs(rest).any(axis=1).all():
        raise Unproven(ROUNDED)
    for weights in np.round(factor.null.T):
        used = weights.nonzero()[0]
        columns = loss.stored(S[used]) if abs(weights).max() == 1 else None
        if columns is None or not _sum_to_zero(columns, weights[used]):
            raise Unproven(ROUNDED)


def _sum_to_zero(columns: Any, signs: Array) -> bool:
    """Whether the columns, with these signs, cancel exactly in every row."""
    from scipy.sparse import csr_array

    rows = csr_array(columns)
    terms = (rows.data * signs[rows.indices]).tolist()
    starts = np.unique(rows.indptr).tolist()
    return not any(math.fsum(terms[start:end]) for start, end in pairwise(starts))


def _by_a_push(step: MStep, loss: Enclosure, centre: Site, S: Indices) -> Location:
    """A tiny move along a mixture w of the columns makes the whole gradient positive."""
    sizes = step.loss.column_sizes
    empty, S = S[sizes[S] == 0], S[sizes[S] > 0]
    nothing, w = loss.stored(empty), np.zeros(step.size)
    if not len(S) or (len(empty) and (nothing is None or abs(nothing).max() > 0)):
        raise Unproven(ROUNDED)
    w[S] = _mixture(step.loss.restricted(S), sizes[S]) / sizes[S]
    length = 8 * np.max(centre.g[S].magnitude / step.loss.product(w)[S])
    pushed = loss.visit(centre.x.plus(length * w), 0.0)
    if not (np.delete(pushed.g.lower, empty) > 0).all():
        raise Unproven(ROUNDED)
    root = apart(pushed, centre)[1]
    return Location(math.inf, MANY, pushed.g, root * root)


def _mixture(loss: Loss, sizes: Array) -> Array:
    """The shortest mixture of the unit columns has a positive product with each, if it is not 0.

    A large sparse design is not written out to find it. An even one serves for counts and dummies.
    """
    from scipy.optimize import nnls

    even = np.ones(len(sizes))
    if not loss.dense and loss.rows * len(sizes) > CHEAP_HESSIAN**2:
        return even
    A = compress(*loss.as_least_squares())[0] / sizes
    try:
        return nnls(np.vstack([A, even]), np.append(np.zeros(len(A)), 1))[0]
    except RuntimeError:
        raise Unproven(ROUNDED) from None
