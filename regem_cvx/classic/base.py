"""What the classic models share: the loop, Bayes' rule, the normal density and checks of input."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.em import Iterate, Schedule, iterate
from regem_cvx.inputs import EPS, Array, as_count, as_floats, as_response, require_finite
from regem_cvx.models import LatentModel
from regem_cvx.solvers import SolverLike

Parameters = Sequence[ArrayLike]


class ClassicModel(LatentModel):
    """Data, and a model whose state is a tuple of arrays."""

    X: Array
    sample_weight: Array  # uᵢ, how many times each row counts
    penalised = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"sample_weight": np.ones(len(state["X"]))} | state)  # for old pickles

    @abstractmethod
    def log_likelihood(self, parameters: Parameters) -> float:
        """The log density of the observed data, summed over the rows with their weights."""

    def step(self, parameters: Parameters, lam: float = 0.0, solver: SolverLike = "prox") -> Any:
        """The parameters after one iteration. `lam` and `solver` are as for `run`."""
        return self.run(parameters, 1, lam, solver)[0].state

    def run(
        self,
        start: Parameters,
        n_iter: int,
        lam: float | Schedule = 0.0,
        solver: SolverLike = "prox",
    ) -> list[Iterate]:
        """Run EM.

        Parameters
        ----------
        start : the first parameters.
        n_iter : the number of iterations.
        lam : for `RegressionMixture`, the weight of the ℓ1 penalty, or a `Schedule` of weights.
        solver : what solves the penalised steps, as for `regularized_em`.

        Returns
        -------
        list of Iterate
            Each has the parameters as its `state`, and the `solutions` of any penalised steps.
        """
        schedule = lam if isinstance(lam, Schedule) else Schedule.constant(lam)
        if (schedule.lam0 or schedule.delta) and not self.penalised:
            raise ValueError(f"{type(self).__name__} has no penalty; leave out lam")
        return list(iterate(repeat(self, as_count("n_iter", n_iter)), start, schedule, solver))


class Mixture(ClassicModel):
    """Each row comes from one of K components, and which one is unseen."""

    @abstractmethod
    def log_joint(self, parameters: Parameters) -> Array:
        """log πₖ + log p(row i | component k), as an (n, K) array."""

    def posterior(self, parameters: Parameters) -> Array:
        """The E-step: rᵢₖ, the probability that row i comes from component k, of shape (n, K)."""
        return bayes(self.log_joint(parameters), self.sample_weight)

    def log_likelihood(self, parameters: Parameters) -> float:
        return marginal(self.log_joint(parameters), self.sample_weight)

    def _counted(self, r: ArrayLike) -> Array:
        """uᵢrᵢₖ, if an M-step can follow from it."""
        r = as_floats("r", r)
        if r.ndim != 2 or len(r) != len(self.X):
            raise ValueError(f"the posterior must have shape ({len(self.X)}, K), not {r.shape}")
        w = self.sample_weight[:, None] * r
        if not (counts := w.sum(axis=0)).all():
            raise ValueError(
                f"no row belongs to component {counts.argmin()}, so its M-step is undefined; "
                "start it nearer the data, or use fewer components"
            )
        return w


def normalised(log_joint: Array) -> Array:
    """Bayes' rule. Each row's largest term becomes 1 first, so that no row underflows."""
    joint = np.exp(log_joint - log_joint.max(axis=1, keepdims=True))
    return joint / joint.sum(axis=1, keepdims=True)


def bayes(log_joint: Array, u: Array) -> Array:
    """The posterior. Only a row of weight 0 may be impossible, and it is then shared out evenly."""
    impossible = log_joint.max(axis=1) == -np.inf
    if (rows := np.flatnonzero(impossible & (u > 0))).size:
        raise ValueError(
            f"these parameters give row {rows[0]} probability 0 in every class, so they have no "
            "finite likelihood; start further from the boundary"
        )
    return normalised(np.where(impossible[:, None], 0, log_joint))


def marginal(log_joint: Array, u: Array) -> float:
    """The log-likelihood, Σᵢ uᵢ log Σₖ exp(log_joint[i, k])."""
    return float(u[u > 0] @ np.logaddexp.reduce(log_joint[u > 0], axis=1))


def standard_units(X: Array, u: Array) -> tuple[Array, Array]:
    """Each column's mean and standard deviation, over what is observed; 1 for a constant column.

    The CVXPY problems are stated in these units, since the back ends need numbers near 1.
    """
    seen = u @ ~np.isnan(X)
    mean = u @ np.nan_to_num(X) / seen
    sd = np.sqrt(u @ np.nan_to_num(X - mean) ** 2 / seen)
    return mean, np.where(sd > len(X) * EPS * abs(mean), sd, 1.0)


def log_density(residuals: Array, covariance: Array) -> Array:
    """log N(x; μ, Σ) for each row x − μ of `residuals`. A diagonal Σ may be a vector."""
    if covariance.ndim == 1:
        return -(residuals**2 @ (1 / covariance) + np.log(2 * np.pi * covariance).sum()) / 2
    L = np.linalg.cholesky(covariance)
    squares = (np.linalg.solve(L, residuals.T) ** 2).sum(axis=0)
    return -squares / 2 - np.log(np.diag(L)).sum() - len(L) * np.log(2 * np.pi) / 2


def unpacked(parameters: Parameters, names: Sequence[str]) -> list[Array]:
    """One finite array for each name."""
    if not isinstance(parameters, tuple | list) or len(parameters) != len(names):
        raise ValueError(f"parameters must be a tuple ({', '.join(names)})")
    arrays = [as_floats(name, value) for name, value in zip(names, parameters, strict=True)]
    for name, array in zip(names, arrays, strict=True):
        require_finite(name, array)
    return arrays


def shaped(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    """`array` in that shape, from which it may differ by axes of length 1."""
    if array.squeeze().shape != tuple(side for side in shape if side != 1):
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array.reshape(shape)


def as_weights(weights: Array) -> Array:
    """Mixing weights."""
    weights = shaped("weights", weights, (weights.size,))
    if abs(weights.sum() - 1) > 1e-5 or weights.min() <= 0:
        raise ValueError(f"weights must be positive and sum to 1, not {weights}")
    return weights


def as_sample_weight(sample_weight: ArrayLike | None, n: int) -> Array:
    """How many times each of `n` rows counts."""
    if sample_weight is None:
        return np.ones(n)
    u = as_response("sample_weight", sample_weight, n)
    if u.min() < 0:
        raise ValueError(f"sample_weight[{u.argmin()}] is {u.min()}, but must be 0 or more")
    if not u.any():
        raise ValueError("sample_weight is 0 for every row, so there are no data")
    return u


def require_covariance(name: str, matrix: Array) -> None:
    """Refuse a matrix that is not symmetric and positive definite. A vector is a diagonal."""
    try:
        np.linalg.cholesky(matrix if matrix.ndim == 2 else matrix[:, None, None])
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} is not positive definite. If EM made it, the rows that it covers are too "
            "few or have dependent columns"
        ) from None
    if matrix.ndim == 2:
        sd = np.sqrt(np.diag(matrix))
        if (abs(matrix - matrix.T) > 1e-5 * np.outer(sd, sd)).any():
            raise ValueError(f"{name} is not symmetric")


def solved(problem: Any) -> dict[str, Array]:
    """The value of each variable of a ``cvxpy.Problem``."""
    if problem.status != "optimal":
        raise ValueError(f"problem has status {problem.status}; solve it to optimality first")
    return {name: variable.value for name, variable in problem.var_dict.items()}
