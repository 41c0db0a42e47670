"""The matrix A of a regression, behind one small interface: products, and blocks of columns."""

from regem_cvx.designs.base import MAX_ENTRIES, Design, require_small
from regem_cvx.designs.dense import Dense, design_of
from regem_cvx.designs.fitting import factor_of, fit
from regem_cvx.designs.reading import as_design, is_sparse, selection
from regem_cvx.designs.span import Span, without_noise
from regem_cvx.designs.sparse import Sparse

__all__ = [
    "MAX_ENTRIES",
    "Dense",
    "Design",
    "Span",
    "Sparse",
    "as_design",
    "design_of",
    "factor_of",
    "fit",
    "is_sparse",
    "require_small",
    "selection",
    "without_noise",
]
