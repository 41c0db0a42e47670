"""A design as we keep it, an array or a `csc_array`, and as a solver is handed it."""

from typing import Any

import numpy as np

from regem_cvx.designs import is_sparse
from regem_cvx.inputs import Array

DESIGNS = ("C", "F", "csr", "csc", "csr_array", "csc_array")


def stored(A: Any, design: str) -> Any:
    """A in one of the `DESIGNS`."""
    if design in ("C", "F"):
        return A.toarray(design) if is_sparse(A) else np.asarray(A, order=design)  # type: ignore[call-overload]
    from scipy import sparse

    S = sparse.csr_matrix(A) if design.startswith("csr") else sparse.csc_matrix(A)
    index = np.int32 if max(S.nnz, *S.shape) < 2**31 else np.int64  # which scikit-learn needs
    parts = S.data, S.indices.astype(index), S.indptr.astype(index)
    return getattr(sparse, class_of(design))(parts, S.shape)


def with_duplicates(S: Any) -> Any:
    """The same sparse matrix, with each entry stored as two halves, as scipy allows."""
    parts = np.repeat(S.data / 2, 2), np.repeat(S.indices, 2), 2 * S.indptr
    return type(S)(parts, S.shape)


def class_of(design: str) -> str:
    """The name in scipy.sparse of a sparse design."""
    return design if design.endswith("_array") else f"{design}_matrix"


def design_of(A: Any) -> str:
    """The design that is nearest to a user's sparse matrix. In a `_matrix`, * is a product."""
    order = "csc" if A.format == "csc" else "csr"
    return f"{order}_array" if type(A).__name__.endswith("_array") else order


def columns_times(A: Any, factors: Array | float) -> Any:
    """A with each column times its factor."""
    if not is_sparse(A):
        return A * factors
    scaled = A.copy()
    scaled.data *= np.broadcast_to(np.ravel(factors), A.shape[1:]).repeat(np.diff(A.indptr))
    return scaled


def column_ranges(A: Any) -> tuple[Array, Array]:
    """The least and the greatest entry of each column."""
    low, high = A.min(axis=0), A.max(axis=0)
    return (low.toarray().ravel(), high.toarray().ravel()) if is_sparse(A) else (low, high)


def mean_squares(A: Any) -> Array:
    """Of each column."""
    return (A * A).mean(axis=0)
