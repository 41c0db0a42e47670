"""What a norm selects, a support or a rank: how to count it and refit on it."""

import math
from collections.abc import Callable

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.linalg import columns
from regem_cvx.regularizers import L1Norm, NuclearNorm

Embedding = Callable[[Array], Array]


class Sparse:
    """Vectors with few non-zeros. `peak` is the dual norm of standard Gaussian noise, roughly."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.size, self.norm = shape, shape[0], L1Norm()
        self.peak = math.sqrt(2 * math.log(2 * self.size))

    def dimension(self, beta: Array) -> int:
        """The number of free parameters in a refit."""
        return int(np.count_nonzero(beta))

    def restrict(self, X: Array, beta: Array, turn: int) -> tuple[Array, Embedding]:
        """The design of a refit, from the flat design X, and the map from its answer to β."""
        support = np.flatnonzero(beta)

        def embed(values: Array) -> Array:
            whole = np.zeros(self.size)
            whole[support] = values
            return whole

        return columns(X, support), embed

    def tangents(self, beta: Array) -> Array:
        """Orthonormal columns, `dimension` of them, along which flat β keeps its structure."""
        return (np.arange(self.size)[:, None] == np.flatnonzero(beta)).astype(np.float64)


class LowRank:
    """The same, for matrices of low rank."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.size, self.norm = shape, math.prod(shape), NuclearNorm()
        self.peak = sum(map(math.sqrt, shape))

    def dimension(self, beta: Array) -> int:
        rank = self.norm.structure(beta)
        return rank * (sum(self.shape) - rank)

    def restrict(self, X: Array, beta: Array, turn: int) -> tuple[Array, Embedding]:
        """Hold the column space on even turns and the row space on odd ones: each is linear."""
        n, rank, (p1, p2) = len(X), self.norm.structure(beta), self.shape
        U, _, Vt = np.linalg.svd(beta, full_matrices=False)
        U, Vt = U[:, :rank], Vt[:rank]
        if turn % 2:
            design = (X.reshape(n * p1, p2) @ Vt.T).reshape(n, p1 * rank)
            return design, lambda left: left.reshape(p1, rank) @ Vt
        design = (U.T @ X.reshape(n, p1, p2)).reshape(n, rank * p2)
        return design, lambda right: U @ right.reshape(rank, p2)

    def tangents(self, beta: Array) -> Array:
        (U, _, Vt), rank = np.linalg.svd(beta), self.norm.structure(beta)
        i, j = np.nonzero((np.indices(self.shape) < rank).any(axis=0))
        return (U[:, None, i] * Vt.T[None, :, j]).reshape(self.size, len(i))
