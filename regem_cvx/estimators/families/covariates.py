"""Gaussian covariates: what the observed entries of a row say about its missing ones."""

from abc import ABC, abstractmethod

import numpy as np

from regem_cvx.inputs import Array, Indices

RIDGE = 1e-10  # keeps the covariance of collinear standardised columns invertible


class Covariates(ABC):
    """The rows of X under N(mean, covariance), each given its observed entries.

    Row i then has mean `expected[i]` and a covariance Vᵢ that is zero outside its missing entries.
    """

    mean: Array
    covariance: Array
    expected: Array

    @abstractmethod
    def times(self, beta: Array) -> Array:
        """The rows Vᵢβ."""

    @abstractmethod
    def total(self, S: Indices) -> Array:
        """The block of ΣᵢVᵢ in the rows and columns S."""


class Independent(Covariates):
    """Independent standard normal columns, as in the paper."""

    def __init__(self, X: Array) -> None:
        self.mean, self.covariance = np.zeros(X.shape[1]), np.ones(X.shape[1])
        self.missing = np.isnan(X)
        self.expected = np.where(self.missing, 0.0, X)

    def times(self, beta: Array) -> Array:
        return self.missing * beta

    def total(self, S: Indices) -> Array:
        return np.diag(self.missing[:, S].sum(axis=0, dtype=np.float64))


class Correlated(Covariates):
    """Any covariance. Vᵢ is the inverse of the precision matrix's block of missing entries."""

    def __init__(self, X: Array, mean: Array, covariance: Array) -> None:
        self.mean, self.covariance = mean, covariance
        missing, p = np.isnan(X), len(mean)
        precision = np.linalg.inv(covariance + RIDGE * np.eye(p))
        self._groups, self._total = [], np.zeros((p, p))
        counts = missing.sum(axis=1)
        for size in np.unique(counts[counts > 0]):  # rows with equally many gaps go together
            rows = np.flatnonzero(counts == size)
            gaps = missing[rows].nonzero()[1].reshape(len(rows), size)
            block = gaps[:, :, None] * p + gaps[:, None, :]
            V = np.linalg.inv(precision.take(block))
            np.add.at(self._total.reshape(-1), block.ravel(), V.ravel())
            self._groups.append((rows[:, None], gaps, V))
        centred = np.where(missing, 0.0, X - mean)
        self.expected = np.where(missing, mean - self._apply(centred @ precision), X)

    def times(self, beta: Array) -> Array:
        return self._apply(np.broadcast_to(beta, self.expected.shape))

    def total(self, S: Indices) -> Array:
        return self._total[np.ix_(S, S)]

    def _apply(self, vectors: Array) -> Array:
        """The rows Vᵢvᵢ."""
        products = np.zeros(vectors.shape)
        for rows, gaps, V in self._groups:
            products[rows, gaps] = np.einsum("ijk,ik->ij", V, vectors[rows, gaps])
        return products


def reestimate(X: Array, expected: Array, spread: Array, shrinkage: float) -> Correlated:
    """The M-step for mean and covariance, from the rows' means and their summed covariances."""
    mean = expected.mean(axis=0)
    centred = expected - mean
    S = (centred.T @ centred + spread) / len(X)
    return Correlated(X, mean, (1 - shrinkage) * S + shrinkage * np.diag(S.diagonal()))


def choose_shrinkage(X: Array) -> float:
    """How far to pull the correlations of standardised columns towards 0.

    It is the share of the squared pairwise correlations that is sampling noise, but no less than
    an inverse needs when p is not small beside n.
    """
    (n, p), seen = X.shape, (~np.isnan(X)).astype(np.float64)
    filled, upper = np.nan_to_num(X), np.triu_indices(p, 1)
    pairs = np.maximum((seen.T @ seen)[upper], 1)
    squares = np.minimum(((filled.T @ filled)[upper] / pairs) ** 2, 1)
    noise = ((1 - squares) ** 2 / pairs).sum()
    return float(max(noise / max(squares.sum(), noise, 1e-300), p / (2 * (n + p))))
