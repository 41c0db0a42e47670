"""Turn the matrix that a user passes into a checked design."""

import math
from typing import Any

import numpy as np

from regem_cvx.designs.base import Design, require_small
from regem_cvx.designs.sparse import Sparse
from regem_cvx.inputs import MAX_MAGNITUDE, Array, as_floats, as_rows, require_data
from regem_cvx.linalg import column_norms


def is_sparse(value: Any) -> bool:
    """Whether it is one of scipy's sparse arrays or matrices."""
    return hasattr(value, "tocsc")


def as_design(name: str, value: Any) -> tuple[Any, Array | Design, Array]:
    """The checked matrix, the same with each sample flat, and the norms of its columns.

    It is sparse, or has shape (n, p) or (n, p1, p2). The one pass for the norms checks it too.
    """
    if is_sparse(value):
        design = Sparse(_as_sparse(name, value))
        return design.S, design, design.norms
    array = as_rows(name, value, matrices=True)
    flat = array.reshape(len(array), -1)
    with np.errstate(all="ignore"):
        norms = column_norms(flat)
        if not 1 / MAX_MAGNITUDE <= math.sqrt(norms @ norms) <= MAX_MAGNITUDE:
            require_data(name, array)
    return array, flat, norms


def selection(name: str, value: Any) -> tuple[Any, Array, tuple[int, ...]]:
    """A matrix with NaN where it is unseen, as a regression: (A, b, the shape of β).

    A is sparse, and each of its rows picks one entry of the flattened β.
    """
    from scipy.sparse import csc_array

    if is_sparse(value):
        raise ValueError(
            f"{name} is a sparse matrix, which cannot tell an unseen entry from a zero; pass an "
            "array with NaN where it is unseen"
        )
    M = as_floats(name, value)
    if M.ndim != 2 or np.isnan(M).all():
        raise ValueError(f"{name} must be a matrix with some entry that is not NaN")
    require_small(M.size, f"completing {name}")
    seen = ~np.isnan(M)
    require_data(name, np.where(seen, M, 0))
    n, starts = int(seen.sum()), np.append(0, seen.cumsum())
    return csc_array((np.ones(n), np.arange(n), starts), (n, M.size)), M[seen], M.shape


def _as_sparse(name: str, value: Any) -> Any:
    from scipy.sparse import csc_array

    if len(value.shape) != 2 or 0 in value.shape:
        raise ValueError(f"a sparse {name} must have a non-empty shape (n, p), not {value.shape}")
    require_small(max(value.shape), f"{name}, of shape {value.shape},")
    as_floats(name, np.zeros(1, value.dtype))  # refuses complex numbers
    matrix = csc_array(value.astype(np.float64, copy=False))
    if not matrix.has_canonical_format:
        matrix = matrix.copy()  # which leaves the caller's as it is
        matrix.sum_duplicates()
    if not (finite := np.isfinite(matrix.data)).all():
        k = finite.argmin()
        where = f"{matrix.indices[k]}, {matrix.indptr.searchsorted(k, 'right') - 1}"
        raise ValueError(
            f"{name}[{where}] is {matrix.data[k]}, but must be a finite number; "
            "correct or remove it"
        )
    require_data(name, matrix.data)
    return matrix
