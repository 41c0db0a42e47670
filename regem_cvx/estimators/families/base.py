"""What the search needs from a model, beyond its E-step."""

import copy
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from regem_cvx.estimators.families.structure import Structure
from regem_cvx.inputs import Array
from regem_cvx.models import LatentModel, Surrogate

SIGMA_FLOOR = 1e-6  # of the standardised data; it keeps the likelihood of an exact fit finite


@dataclass(frozen=True, eq=False)
class State:
    """The parameters of K components, along the first axis of each array."""

    coef: Array
    intercept: Array
    weights: Array
    sigma: Array
    turn: int = 0  # M-steps so far, for refits that alternate between two factors

    def distance(self, other: "State") -> float:
        """The largest change in any parameter, with that in σ taken as a ratio."""
        changes = (
            self.coef - other.coef,
            self.intercept - other.intercept,
            self.weights - other.weights,
            np.log(self.sigma / other.sigma),
        )
        return max(float(np.abs(change).max()) for change in changes)


class Family(LatentModel):
    """A latent variable model that can also be refitted and scored."""

    n_samples: int
    structure: Structure
    fixed_sigma: float | None
    last = False  # whether this is the model of the last run, and not the search's
    prunable = False  # whether a path of λ can select features in the wrong order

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
    def price(self, state: State) -> float:
        """What the criterion charges for the coefficients, in units of −2·log-likelihood."""

    @abstractmethod
    def collapsed(self, state: State, shrunk: bool) -> bool:
        """Whether a component has too few rows to mean anything. `shrunk` says that λ > 0."""

    def stuck(self, state: State) -> bool:
        """Whether `state` is the fixed point at β = 0, which EM can never leave."""
        return False

    def final(self) -> "Family":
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


def novelty(rows: Array) -> Array:
    """1/m for each of m identical rows. Copies add likelihood, but no evidence of spread."""
    hashes = [hash(row.tobytes()) for row in rows]
    _, groups, copies = np.unique(hashes, return_inverse=True, return_counts=True)
    return 1 / copies[groups]


def mix(log_densities: Array, weights: Array) -> tuple[Array, Array]:
    """Each row's posterior probabilities, (n, K), and its log-likelihood, (n,)."""
    with np.errstate(divide="ignore"):
        joint = log_densities + np.log(weights)
    total = np.logaddexp.reduce(joint, axis=1)
    posterior = np.exp(np.maximum(joint - total[:, None], -200))  # subnormal numbers are slow
    return posterior / posterior.sum(axis=1, keepdims=True), total
