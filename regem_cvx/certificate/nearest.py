"""The loss ½‖x − m‖², whose minimiser is m less its projection on the dual ball."""

import numpy as np

from regem_cvx.certificate.ball import Ball
from regem_cvx.certificate.centre_l1 import Visit
from regem_cvx.certificate.enclosures import EnclosedDistance, Site
from regem_cvx.certificate.fine import Point
from regem_cvx.certificate.location import Location, Unproven
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import geometry_of


def nearest_centre(step: MStep, visit: Visit, site: Site) -> Site:
    m = -step.loss.evaluate(np.zeros(step.size))[1]
    return visit(Point.sum(m, -geometry_of(step.regularizer, step.shape).project(m, step.lam)))


def by_inspection(step: MStep, loss: EnclosedDistance, centre: Site) -> Location:
    """At λ = 0 the minimiser is m, or its positive part, with no rounding at all."""
    best = geometry_of(step.regularizer, step.shape).clipped(loss.b)
    if step.lam or centre.x.lo.any() or not np.array_equal(centre.x.hi, best):
        raise Unproven
    return Location(0.0, "by strong convexity", Ball(best - loss.b), Ball(0.0))
