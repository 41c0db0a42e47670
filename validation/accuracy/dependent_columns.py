"""Blocks of columns that are linearly dependent beside an intercept, as people meet them."""

from collections.abc import Callable

import numpy as np

from regem_cvx.inputs import Array, Indices
from validation.accuracy.tables import levels

Random = np.random.Generator
Columns = tuple[Array, list[int]]  # and those of them that are redundant beside an intercept


def _dummies(codes: Indices) -> Array:
    return np.equal.outer(codes, np.unique(codes)).astype(float)


def _factor(rng: Random, n: int) -> Columns:
    return _dummies(levels(rng, n, 6, rng.choice([0, 4]))), [0]


def _nested(rng: Random, n: int) -> Columns:
    towns = levels(rng, n, 12)
    regions = _dummies(towns // 4)
    return np.c_[regions, _dummies(towns)], list(range(regions.shape[1] + 1))


def _crossed(rng: Random, n: int) -> Columns:
    first = _dummies(np.arange(n) % 3)
    return np.c_[first, _dummies(rng.permutation(n) % 4)], [0, 3]


def _shares(rng: Random, n: int) -> Columns:
    """One part may be nearly all of the whole. Their total is a column too."""
    parts = rng.exponential(size=(n, 4)) + np.array([rng.choice([0, 1e4]), 0, 0, 0])
    shares = parts / parts.sum(axis=1, keepdims=True)
    return np.c_[shares, shares.sum(axis=1)], [0, 4]


def _cohorts(rng: Random, n: int) -> Columns:
    """Age is the year less the year of birth."""
    year = rng.uniform(2015, 2020, n)
    age = rng.uniform(20, 30, n)
    return np.c_[year, year - age, age], [1]


def _units(rng: Random, n: int) -> Columns:
    celsius = rng.normal(37, 0.3, n)
    return np.c_[celsius, celsius + 273.15, celsius * 1.8 + 32], [1, 2]


def _trend(rng: Random, n: int) -> Columns:
    """A dummy for each year, beside the year and its square."""
    year = rng.permutation(n) % 5
    return np.c_[2015.0 + year, (2015.0 + year) ** 2, _dummies(year)], [0, 1, 2]


def _powers(rng: Random, n: int) -> Columns:
    """Nearly dependent columns, which must not be dropped, beside dependent ones."""
    year = rng.uniform(1990, 2020, n)
    return np.c_[_dummies(rng.permutation(n) % 3), year, year**2, year**3], [0]


KINDS: dict[str, Callable[[Random, int], Columns]] = {
    "every dummy": _factor,
    "nested factors": _nested,
    "crossed factors": _crossed,
    "shares": _shares,
    "age, year and cohort": _cohorts,
    "one quantity in three units": _units,
    "years and a trend": _trend,
    "dummies and powers": _powers,
}
