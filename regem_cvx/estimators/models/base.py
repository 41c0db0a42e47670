"""A model is its E-step and its likelihood. It knows nothing of starts or of the criterion."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from regem_cvx.estimators.models.structure import LowRank, Sparse
from regem_cvx.inputs import Array, Indices, Mask
from regem_cvx.models import LatentModel, Surrogate

SIGMA_FLOOR = 1e-6  # of the standardised data; it keeps the likelihood of an exact fit finite


@dataclass(frozen=True, eq=False)
class State:
    """The parameters of K components, along the first axis of each array.

    Clusters have one `intercept` for all, which is their centre. If they are not spherical, `sigma`
    is (K, p), and the features `block` have joint `covariances`.
    """

    coef: Array
    intercept: Array
    weights: Array
    sigma: Array
    background: float = 0.0  # the weight of the outliers; with `weights` it sums to 1
    turn: int = 0  # M-steps so far, for a model whose steps are not all alike
    block: Indices = field(default_factory=lambda: np.arange(0))
    covariances: Array = field(default_factory=lambda: np.zeros((1, 0, 0)))

    @property
    def support(self) -> Mask:
        """The entries of β that any component uses."""
        return np.asarray(self.coef.any(axis=0))

    def distance(self, other: "State") -> float:
        """The largest change in any parameter. That in σ is a ratio, as is that in a large β."""
        if not np.array_equal(self.block, other.block):
            return np.inf
        changes = (
            (self.coef - other.coef) / np.abs(self.coef).max(initial=1),
            self.intercept - other.intercept,
            self.weights - other.weights,
            self.covariances - other.covariances,
            np.log(self.sigma / other.sigma),
        )
        return max(float(np.abs(change).max(initial=0)) for change in changes)


Leap = Callable[[State], State]


class Model(LatentModel):
    """A latent variable model that can also be refitted and scored."""

    n_samples: int
    structure: Sparse | LowRank
    fixed_sigma: float | None = None
    symmetric = False  # whether it is the paper's mixture of β and −β
    last = False  # whether this is the model of the last run, and not the search's

    @abstractmethod
    def e_step(self, state: State, lam: float, refit: bool = False) -> Surrogate:
        """Q(· | state). With `refit`, β is confined to the support or rank that it has now."""

    @abstractmethod
    def log_likelihood(self, state: State) -> float:
        """The total over the rows."""

    @abstractmethod
    def n_parameters(self, state: State) -> int:
        """How many free parameters `state` has."""

    @abstractmethod
    def collapsed(self, state: State, shrunk: bool) -> bool:
        """Whether a component has too few rows to mean anything. `shrunk` says that λ > 0."""

    @abstractmethod
    def accelerator(self, lam: float) -> Leap:
        """For one run of EM at `lam`, a function from each iterate to a state that is no worse."""

    def final(self) -> Self:
        """The model for the last run."""
        final = copy.copy(self)
        final.last = True
        return final

    def noise(self, state: State) -> float:
        """The λ that noise alone would just fail to overcome."""
        return float(np.sqrt(state.weights @ state.sigma**2 / self.n_samples) * self.structure.peak)

    def sigma(self, variances: Array) -> Array:
        """The next σ of each component, given its mean squared residual.

        A σ that the user gave is only a floor during the search, when the residuals of a rough
        β are larger than the noise and would all look significant.
        """
        if self.fixed_sigma is not None and self.last:
            return np.full(len(variances), self.fixed_sigma)
        return np.maximum(np.sqrt(np.maximum(variances, 0)), self.fixed_sigma or SIGMA_FLOOR)
