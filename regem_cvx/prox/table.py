"""Which fast algorithm solves an M-step. Whatever it leaves undone, Newton's method finishes."""

from collections.abc import Callable

import numpy as np

from regem_cvx.certificate import Gap, estimated_gap
from regem_cvx.geometry import Entries, Groups, Spectrum
from regem_cvx.inputs import Array
from regem_cvx.losses import SquaredDistance
from regem_cvx.mstep import MStep
from regem_cvx.prox.douglas_rachford import DouglasRachford
from regem_cvx.prox.factored import factored
from regem_cvx.prox.gradient import proximal_gradient
from regem_cvx.prox.path import Path
from regem_cvx.prox.unpenalised import unpenalised
from regem_cvx.prox.working_set import WorkingSet
from regem_cvx.regularizers import geometry_of

Minimise = Callable[[MStep, Array, float, int], tuple[Array, Gap]]
Method = Callable[[], Minimise]  # starts a run


def _closed_form(step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, Gap]:
    m = step.loss.least(np.zeros(step.size))
    x = step.regularizer.prox(m.reshape(step.shape), step.lam).ravel()
    return x, estimated_gap(step, x)


def _memoryless(minimise: Minimise) -> Method:
    return lambda: minimise


CLOSED_FORM, UNPENALISED = _memoryless(_closed_form), _memoryless(unpenalised)
GRADIENT, FACTORED = _memoryless(proximal_gradient), _memoryless(factored)
SPLITTING = DouglasRachford
GEOMETRIES: dict[type, Method] = {Entries: WorkingSet, Groups: Path, Spectrum: SPLITTING}


def method_for(step: MStep) -> Method:
    """The loss matters only if it has a closed form or is not dense, and the norm only if λ > 0."""
    loss, geometry = step.loss, geometry_of(step.regularizer, step.shape)
    if isinstance(loss, SquaredDistance):
        return CLOSED_FORM
    if step.lam == 0 and not geometry.one_sided:
        return UNPENALISED
    method = GEOMETRIES.get(type(geometry), GRADIENT)
    if method is SPLITTING and not loss.dense:
        return FACTORED
    return method
