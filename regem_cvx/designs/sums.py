"""Sums over many rows, to the last digit. Dependent columns stay dependent only with these."""

from typing import Any

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.linalg import column_norms


def inner_products(U: Any, A: Any) -> Array:
    """UᵀA for arrays or CSC matrices, with an error that does not grow with the rows.

    A plain sum of n like terms can be n rounding errors off. Here the leading digits are summed
    exactly, and the rest are too small to matter.
    """
    U_high = _leading_digits(U)
    part = _leading_digits(A)
    exact = U_high.T @ part
    part -= A  # in place, since A may be large
    products = exact + ((U - U_high).T @ A - U_high.T @ part)
    return products if isinstance(products, np.ndarray) else products.toarray()


def _leading_digits(A: Any) -> Any:
    """Each column rounded to a grid of 2⁻²⁶ of its norm."""
    dense = isinstance(A, np.ndarray)
    norms = column_norms(A) if dense else np.sqrt(A.power(2).sum(axis=0))
    shift = np.ldexp(1.5, np.frexp(norms)[1] + 26)
    if dense:
        high = A + shift
        high -= shift
    else:
        high = A.copy()
        shift = shift.repeat(np.diff(A.indptr))
        high.data = (A.data + shift) - shift
    return high
