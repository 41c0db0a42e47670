"""What the mixtures of counts share."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import (
    Mixture,
    Parameters,
    as_sample_weight,
    as_weights,
    shaped,
    unpacked,
)
from regem_cvx.inputs import Array, as_rows, require_data
from regem_cvx.models import Surrogate


class Probabilities(NamedTuple):
    """π and p, of shapes (K,) and (K, d)."""

    weights: Array
    probabilities: Array


class CountMixture(Mixture):
    """Rows of counts, whose components each have one parameter a column."""

    def __init__(self, X: ArrayLike, *, sample_weight: ArrayLike | None = None) -> None:
        self.X = as_counts("X", as_rows("X", X))
        self.sample_weight = as_sample_weight(sample_weight, len(self.X))

    @abstractmethod
    def m_step(self, r: ArrayLike) -> Any:
        """The parameters that maximise Q, for the `posterior` r."""

    def e_step(self, state: Parameters, lam: float) -> Surrogate:
        r = self.posterior(state)
        return Surrogate([], update=lambda _: self.m_step(r))

    def _checked(self, parameters: Parameters, name: str, most: float) -> tuple[Array, Array]:
        """The weights, and a (K, d) array whose entries lie from 0 to `most`."""
        weights, values = unpacked(parameters, ("weights", name))
        values = shaped(name, values, (weights.size, self.X.shape[1]))
        for k, j in np.argwhere((values < 0) | (values > most)):
            raise ValueError(f"{name}[{k}, {j}] is {values[k, j]}, but must lie in [0, {most:g}]")
        return as_weights(weights), values


def as_counts(name: str, array: Array) -> Array:
    require_data(name, array)
    for i, j in np.argwhere((array < 0) | (array != array.round())):
        raise ValueError(
            f"{name}[{i}, {j}] is {array[i, j]}, but must be a whole number, 0 or more"
        )
    return array


def log_powers(counts: Array, p: Array) -> Array:
    """Σⱼ counts[i, j] log p[k, j] as an (n, K) array, where 0·log 0 is 0."""
    finite = counts @ np.log(np.where(p > 0, p, 1)).T
    return np.where(counts @ (p == 0).T > 0, -np.inf, finite)
