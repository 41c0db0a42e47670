"""Shrink a covariance where it is noise, and nowhere else.

One factor on every correlation would erase the few that matter, such as that of two nearly equal
columns, along with the many that do not. Noise spreads the eigenvalues apart, because each
direction was chosen for its variance in these very rows. So each is measured on other rows.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from regem_cvx.estimators.data import chance
from regem_cvx.inputs import Array

TINY = 1e-10  # of a standardised variance
FOLDS = 5


def shrunk(S: Array, rows: Array) -> Array:
    """S with cross-validated eigenvalues. It is the rows' covariance, plus what their gaps hide."""
    centred, variances = rows - rows.mean(axis=0), np.zeros(len(S))
    centred = centred[np.argsort((centred**2).sum(axis=1))]  # the same folds in any table
    hidden = S - centred.T @ centred / len(rows)
    for fold in (centred[k::FOLDS] for k in range(FOLDS)):
        own = (fold.T @ fold + len(fold) * hidden) / len(rows)
        vectors = np.linalg.eigh(S - own)[1]
        variances += np.sum(vectors * (own @ vectors), axis=0)
    vectors, spread = np.linalg.eigh(S)[1], np.sqrt(S.diagonal())
    scaled = vectors * isotonic_regression(variances).x
    return _correlations(scaled @ vectors.T) * np.outer(spread, spread)


def worth_correlating(X: Array) -> bool:
    """Whether the correlations of standardised columns are more signal than noise, or any close."""
    seen, filled = (~np.isnan(X)).astype(np.float64), np.nan_to_num(X)
    rows, sums = np.maximum(seen.T @ seen, 1), (filled**2).T @ seen
    R = filled.T @ filled / np.sqrt(np.maximum(sums * sums.T, TINY)) * (rows > 10)
    squares, rows = (M[np.triu_indices(len(R), 1)] for M in (R**2, rows))
    close = squares > np.maximum(chance(rows, len(R)), 0.5)
    return bool(squares.sum() > 2 * ((1 - squares) ** 2 / rows).sum() or close.any())


def removed(S: Array, shrunk: Array) -> float:
    """By what share the correlations of `shrunk` are smaller than those of S, in norm."""
    before, after = (np.linalg.norm(np.triu(_correlations(M), 1)) for M in (S, shrunk))
    return float(np.clip(1 - after / before, 0, 1)) if before > 0 else 0.0


def _correlations(S: Array) -> Array:
    spread = np.sqrt(np.maximum(S.diagonal(), TINY))
    R = S / np.outer(spread, spread)
    np.fill_diagonal(R, 1)
    return R
