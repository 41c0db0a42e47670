"""The numbers that go into a CVXPY problem, named as in `formulation`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from regem_cvx.geometry import Blocks
from regem_cvx.inputs import Array
from regem_cvx.linalg import compress
from regem_cvx.losses import ImputedSquares, LeastSquares, Loss, SquaredDistance
from regem_cvx.regularizers import Regularizer, geometry_of

# To compile, CVXPY reserves an array of (variables in the objective) × (entries of the Parameters).
# Given a second-order cone, as ECOS always is and a norm may be, it fills several such.
MAX_PRODUCT = 100_000_000
MAX_CONE_PRODUCT = 2_000_000

Values = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Posed:
    """One problem for CVXPY.

    Attributes
    ----------
    formula : the name of its loss in `formulation`.
    constants : the values that are too large to be Parameters. A change in one compiles again.
    answer : β, flat, from the value of the variable.
    """

    formula: str
    values: Values
    norm: Regularizer
    shape: tuple[int, ...]
    constants: tuple[str, ...]
    answer: Callable[[Array], Array] = np.ravel

    @property
    def norm_key(self) -> object:
        """Each working set has a norm of its own, so the built-in ones go by their groups."""
        geometry = geometry_of(self.norm, self.shape)
        if isinstance(geometry, Blocks):
            return geometry.one_sided, geometry.owners.tobytes()
        return id(self.norm)

    @property
    def outline(self) -> tuple:
        """What compiling depends on, but for the constants."""
        shapes = tuple((name, value.shape) for name, value in self.values.items())
        return self.formula, self.norm_key, self.shape, shapes, self.constants

    def compiles_as(self, other: "Posed") -> bool:
        same = (np.array_equal(self.values[name], other.values[name]) for name in self.constants)
        return self.outline == other.outline and all(same)

    @property
    def bulky(self) -> bool:
        free = sum(v.size for name, v in self.values.items() if name not in self.constants)
        return free * math.prod(self.shape) > MAX_PRODUCT


def too_large(values: Values, unknowns: int, cones: bool) -> tuple[str, ...]:
    """The names of the values that must be constants."""
    if cones:
        return tuple(name for name, v in values.items() if v.size * unknowns > MAX_CONE_PRODUCT)
    if "V" in values:  # every E-step changes these, so they are worth some bulk
        return ()
    return tuple(
        name for name, v in values.items() if v.ndim == 2 and v.size * unknowns > MAX_PRODUCT
    )


def distance_values(loss: SquaredDistance) -> Values:
    return {"m": loss.m.copy()}


def regression_values(loss: Loss) -> Values:
    return dict(zip("Xy", compress(*loss.as_least_squares()), strict=True))


def imputed_values(loss: ImputedSquares) -> Values:
    V = loss.missing * loss.direction / np.sqrt(loss.variance)[:, None]
    V /= np.sqrt(np.maximum(loss.missing_counts, 1))
    _, singular, directions = np.linalg.svd(V, full_matrices=False)  # only VᵀV matters
    spread = {
        "d": np.sqrt(loss.missing_counts / len(loss.y)),
        "V": singular[:, None] * directions,
        "k": np.sqrt(np.maximum(1 - singular**2, 0)),
    }
    return regression_values(LeastSquares(loss.means(), loss.y)) | spread
