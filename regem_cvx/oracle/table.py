"""What the oracle does for each loss and each norm. By exact type: a subclass may differ."""

from collections.abc import Callable
from typing import Any, NamedTuple

from regem_cvx.geometry import Entries, Spectrum
from regem_cvx.losses import ImputedSquares, SquaredDistance
from regem_cvx.mstep import MStep
from regem_cvx.oracle.parameters import Values, distance_values, imputed_values, regression_values
from regem_cvx.regularizers import geometry_of


class Form(NamedTuple):
    """How a loss is stated: its formula, the values for that, and the rows of their matrices."""

    formula: str
    values: Callable[[Any], Values]
    rows: Callable[[Any], int]


class Rules(NamedTuple):
    """What a norm needs."""

    cones: bool = False  # it may bring second-order cones
    semidefinite: bool = False


REGRESSION = Form("mixed_regression", regression_values, lambda loss: loss.rows)
LOSSES = {
    SquaredDistance: Form("gaussian_mixture", distance_values, lambda loss: 0),
    ImputedSquares: Form("missing_covariates", imputed_values, lambda loss: 2 * len(loss.y)),
}
NORMS = {Entries: Rules(), Spectrum: Rules(semidefinite=True)}


def form_of(step: MStep) -> Form:
    """On a working set, any other loss is small enough to be a plain regression."""
    return LOSSES.get(type(step.loss), REGRESSION)


def rules_for(step: MStep) -> Rules:
    return NORMS.get(type(geometry_of(step.regularizer, step.shape)), Rules(cones=True))
