"""The data of the group-lasso paths. Each group is a run of neighbouring columns."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from regem_cvx.inputs import Array, Indices
from validation.benchmark import awkward
from validation.benchmark.awkward import Data


def _planted(A: Array, groups: Indices, used: int, rng: np.random.Generator) -> Data:
    """A few groups explain four fifths of the response's variance."""
    chosen = np.isin(groups, rng.choice(groups.max() + 1, used, replace=False))
    signal = A[:, chosen] @ rng.standard_normal(chosen.sum())
    return A, signal + signal.std() / 2 * rng.standard_normal(len(A)), groups


def _autoregression(n: int, p: int, rho: float, rng: np.random.Generator) -> Array:
    columns = rng.standard_normal((p, n))
    for j in range(1, p):
        columns[j] = rho * columns[j - 1] + np.sqrt(1 - rho**2) * columns[j]
    return columns.T


def even(n: int, p: int, size: int, rho: float) -> Data:
    """Groups of one size. Neighbouring columns have correlation rho."""
    rng = np.random.default_rng(0)
    return _planted(_autoregression(n, p, rho, rng), np.arange(p) // size, max(3, 20 // size), rng)


def uneven(n: int, p: int) -> Data:
    """Groups of 1 to about 100 columns, whose units differ by a factor of about ten."""
    rng = np.random.default_rng(0)
    sizes = np.ceil(rng.lognormal(1.5, 1.1, p)).astype(int)
    groups = np.arange(p).repeat(sizes)[:p]
    return _planted(_autoregression(n, p, 0.6, rng) * rng.lognormal(0, 0.6, p), groups, 8, rng)


def centred(design: Callable[[int, int, np.random.Generator], Data], n: int, p: int) -> Data:
    """One of the awkward designs, as an intercept would leave it."""
    A, b, groups = design(n, p, np.random.default_rng(0))
    return A - A.mean(axis=0), b - b.mean(), groups


def genes(file: Path) -> Data:
    """Standardised expression levels after the response, clustered into 300 correlated groups."""
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    table -= table.mean(axis=0)
    A = table[:, 1:] / table[:, 1:].std(axis=0)
    clusters = fcluster(linkage(A.T, "ward"), 300, "maxclust") - 1
    order = clusters.argsort(kind="stable")
    return A[:, order], table[:, 0], clusters[order]


def catalogue(data: Path | None) -> dict[str, Callable[[], Data]]:
    """Every design by name. The real ones need the data folder."""
    names = () if data is None else ("riboflavin", "golub_leukemia")
    return {
        "tall": partial(even, 5000, 500, 5, 0.6),
        "taller": partial(even, 20_000, 1000, 10, 0.3),
        "wide": partial(even, 500, 5000, 10, 0.6),
        "groups of 60": partial(even, 1000, 3000, 60, 0.6),
        "uneven groups": partial(uneven, 500, 3000),
        "dummies": partial(centred, awkward.one_hot, 2000, 1000),
        "splines": partial(centred, awkward.splines, 500, 1000),
        "raw powers": partial(centred, awkward.polynomials, 500, 1000),
        **{name: partial(genes, data / f"{name}.csv") for name in names},
    }
