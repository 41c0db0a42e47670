"""Sparse designs of the kinds that people have: dummies of uneven factors, and counts of words."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array

from regem_cvx.inputs import Indices


def levels(rng: np.random.Generator, n: int, k: int, skew: float = 1.2) -> Indices:
    """n draws of k levels, whose shares fall as a power of their rank."""
    odds = np.arange(1, k + 1) ** -float(skew)
    return rng.choice(k, n, p=odds / odds.sum())


def dummies(codes: Indices, k: int) -> Any:
    """One column for each of k levels."""
    n = len(codes)
    return csc_array((np.ones(n), (np.arange(n, dtype=np.int32), codes.astype(np.int32))), (n, k))


def one_hot(rng: np.random.Generator, n: int, k: int, skew: float = 1.2) -> Any:
    return dummies(levels(rng, n, k, skew), k)


def text(rng: np.random.Generator, n: int, p: int, length: int = 60) -> Any:
    """The logarithm of one plus each word's count in each of n documents."""
    rows = np.arange(n, dtype=np.int32).repeat(length)
    words = levels(rng, len(rows), p, skew=1).astype(np.int32)
    return csc_array((np.ones(len(rows)), (rows, words)), (n, p)).log1p()
