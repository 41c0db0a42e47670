"""The matrix A of a regression, behind one small interface: products, and blocks of columns."""

from regem_cvx.designs.base import MAX_ENTRIES, Design, require_small
from regem_cvx.designs.dense import Dense, design_of
from regem_cvx.designs.reading import as_design, is_sparse, selection
from regem_cvx.designs.sparse import Sparse

__all__ = [
    "MAX_ENTRIES",
    "Dense",
    "Design",
    "Sparse",
    "as_design",
    "design_of",
    "is_sparse",
    "require_small",
    "selection",
]
