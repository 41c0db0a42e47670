"""Each norm's geometry. By exact type: a subclass may be another norm."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

from regem_cvx.geometry import Entries, Geometry, Groups, Opaque, Spectrum
from regem_cvx.inputs import Indices
from regem_cvx.regularizers.base import Regularizer
from regem_cvx.regularizers.group import GroupNorm
from regem_cvx.regularizers.l1 import L1Norm
from regem_cvx.regularizers.nonnegative import Nonnegative
from regem_cvx.regularizers.nuclear import NuclearNorm

_entries = lru_cache(Entries)  # asked for several times in every step

GEOMETRIES: dict[type, Callable[[Any, tuple[int, ...]], Geometry]] = {
    L1Norm: lambda norm, shape: _entries(math.prod(shape)),
    GroupNorm: lambda norm, shape: norm._blocks(shape),
    NuclearNorm: lambda norm, shape: Spectrum(shape),
    Nonnegative: lambda outer, shape: replace(geometry_of(outer.norm, shape), one_sided=True),
}


def geometry_of(norm: Regularizer, shape: tuple[int, ...]) -> Geometry:
    """The blocks and the Jacobian of `norm`, on arrays of this shape."""
    known = GEOMETRIES.get(type(norm))
    return known(norm, shape) if known else Opaque(norm.prox, shape)


def norm_on(geometry: Geometry, S: Indices) -> Regularizer:
    """The norm of the entries S alone, for a geometry of blocks."""
    norm: Regularizer = L1Norm()
    if isinstance(geometry, Groups):
        norm = GroupNorm(geometry.owners[S])
    return Nonnegative(norm) if geometry.one_sided else norm
