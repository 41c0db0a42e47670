"""Gaussian covariates: what the observed entries of a row say about its missing ones.

Given them, row i has mean `expected[i]` and a covariance Vᵢ that is zero outside its gaps.
"""

import numpy as np

from regem_cvx.estimators.models.shrinkage import shrunk
from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import least_squares

LEAST = 1e-8  # the variance in any direction of standardised columns; less, and rounding takes over
RIDGE = 1e-10  # stored fits were made with it, and must predict as they did
ROUGH_ITER = 15


class Independent:
    """Independent standard normal columns, as in the paper."""

    def __init__(self, X: Array) -> None:
        self.mean, self.covariance = np.zeros(X.shape[1]), np.ones(X.shape[1])
        self.missing = np.isnan(X)
        self.expected = np.where(self.missing, 0.0, X)

    def times(self, beta: Array) -> Array:
        """The rows Vᵢβ."""
        return self.missing * beta

    def total(self, S: Indices) -> Array:
        """The block of ΣᵢVᵢ in the rows and columns S."""
        return np.diag(self.missing[:, S].sum(axis=0, dtype=np.float64))


class Correlated:
    """Any covariance. Vᵢ is the inverse of the precision matrix's block of missing entries."""

    def __init__(self, X: Array, mean: Array, covariance: Array) -> None:
        self.mean, self.covariance = mean, covariance
        missing, p = np.isnan(X), len(mean)
        values, vectors = np.linalg.eigh(covariance)
        root = vectors / np.sqrt(np.maximum(values + RIDGE, LEAST))
        precision = root @ root.T
        self._groups, self._total = [], np.zeros((p, p))
        counts = missing.sum(axis=1)
        for size in np.unique(counts[counts > 0]):  # rows with equally many gaps go together
            rows = np.flatnonzero(counts == size)
            gaps = missing[rows].nonzero()[1].reshape(len(rows), size)
            block = gaps[:, :, None] * p + gaps[:, None, :]
            V = np.linalg.inv(precision.take(block))
            self._total += np.bincount(block.ravel(), V.ravel(), p * p).reshape(p, p)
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
            products[rows, gaps] = (V @ vectors[rows, gaps][:, :, None])[:, :, 0]
        return products


Covariates = Independent | Correlated


def moments(expected: Array, spread: Array) -> tuple[Array, Array]:
    """The M-step for mean and covariance, from the rows' means and their summed covariances."""
    mean = expected.mean(axis=0)
    centred = expected - mean
    return mean, (centred.T @ centred + spread) / len(expected)


def estimate(X: Array, shrink: bool) -> Correlated:
    """The distribution of standardised X, roughly, by EM from X alone."""
    prior: Covariates = Independent(X)
    for _ in range(ROUGH_ITER if np.isnan(X).any() else 1):
        mean, covariance = moments(prior.expected, prior.total(np.arange(X.shape[1])))
        covariance = shrunk(covariance, prior.expected) if shrink else covariance
        prior = fitted = Correlated(X, mean, covariance)
    return fitted


def exact_relations(X: Array, covariance: Array) -> Array:
    """Rows v with Xv constant, as for all the dummies of a factor.

    `covariance` suggests which columns the earlier ones may determine. The rows that have all the
    columns in question then decide.
    """
    relations, p = [], len(covariance)
    swept, basis = covariance.copy(), np.eye(p)  # what is left of column j is basis[j] @ x
    for j in range(p):
        if swept[j, j] < 0.05 and (relation := _relation(X, j, basis[j])) is not None:
            relations.append(relation)
        elif swept[j, j] > LEAST:
            slopes = swept[j + 1 :, j, None] / swept[j, j]
            basis[j + 1 :] -= slopes * basis[j]
            swept[j + 1 :] -= slopes * swept[j]
    return np.reshape(relations, (-1, p))


def _relation(X: Array, j: int, suggested: Array) -> Array | None:
    for least in (0.1, 0.01, 1e-4):
        others = np.flatnonzero(np.abs(suggested[:j]) > least)
        rows = X[:, [*others, j]]
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) < len(others) + 5:
            return None
        rows -= rows.mean(axis=0)
        slopes = least_squares(rows[:, :-1], rows[:, -1]) if len(others) else np.zeros(0)
        varies = rows[:, -1].std() > 1e-6 or not len(others)
        if varies and (rows[:, -1] - rows[:, :-1] @ slopes).std() < 1e-6:
            relation = np.zeros(X.shape[1])
            relation[others], relation[j] = -slopes * (np.abs(slopes) > 1e-6), 1
            return relation
    return None
