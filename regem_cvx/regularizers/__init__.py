"""Norms R, one a file."""

from regem_cvx.regularizers.base import Regularizer
from regem_cvx.regularizers.group import GroupNorm
from regem_cvx.regularizers.l1 import L1Norm
from regem_cvx.regularizers.nonnegative import Nonnegative, is_nonnegative, unconstrained
from regem_cvx.regularizers.nuclear import NuclearNorm
from regem_cvx.regularizers.table import geometry_of, norm_on

__all__ = [
    "GroupNorm",
    "L1Norm",
    "Nonnegative",
    "NuclearNorm",
    "Regularizer",
    "choose_regularizer",
    "geometry_of",
    "is_nonnegative",
    "norm_on",
    "unconstrained",
]

_L1, _NUCLEAR = L1Norm(), NuclearNorm()


def choose_regularizer(regularizer: Regularizer | None, shape: tuple[int, ...]) -> Regularizer:
    """The user's norm if given; otherwise ℓ1 for a vector and the nuclear norm for a matrix."""
    if regularizer is None:
        return _L1 if len(shape) == 1 else _NUCLEAR
    if not isinstance(regularizer, Regularizer):
        raise ValueError(
            "regularizer must be an instance of a Regularizer subclass, such as L1Norm(), "
            f"not {regularizer!r}"
        )
    regularizer._require_shape(shape)
    return regularizer
