"""x ~ N(μ, Σ), with entries missing at random. In a row, o are the observed and m the missing.

E-step:  x̂ₘ = μₘ + ΣₘₒΣₒₒ⁻¹(xₒ − μₒ),  Cₘₘ = Σₘₘ − ΣₘₒΣₒₒ⁻¹Σₒₘ, and C is 0 elsewhere
M-step:  μ = Σᵢ x̂ᵢ/n,  Σ = Σᵢ ((x̂ᵢ − μ)(x̂ᵢ − μ)ᵀ + Cᵢ)/n
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import (
    ClassicModel,
    Parameters,
    log_density,
    require_covariance,
    shaped,
    solved,
    unpacked,
)
from regem_cvx.inputs import Array, as_rows, require_data
from regem_cvx.models import Surrogate


class Normal(NamedTuple):
    """μ and Σ, of shapes (d,) and (d, d)."""

    mean: Array
    covariance: Array


class IncompleteNormal(ClassicModel):
    """One normal distribution, seen with gaps. Its parameters are (mean, covariance).

    Parameters
    ----------
    X : (n, d) samples, with NaN where an entry is missing.

    Examples
    --------
    >>> model = IncompleteNormal([[0.0, 1.0], [2.0, np.nan]])
    >>> model.posterior(([0, 0], [[1, 0.5], [0.5, 1]]))
    array([[0., 1.],
           [2., 1.]])
    """

    def __init__(self, X: ArrayLike) -> None:
        self.X = as_rows("X", X)
        seen = ~np.isnan(self.X)
        require_data("X", np.where(seen, self.X, 0))
        if not (counts := seen.sum(axis=0)).all():
            raise ValueError(f"column {counts.argmin()} of X is wholly missing; remove it")
        patterns, which = np.unique(seen, axis=0, return_inverse=True)
        self._patterns = [(o, np.flatnonzero(which == j)) for j, o in enumerate(patterns)]

    def moments(self, parameters: Parameters) -> tuple[Array, Array]:
        """The E-step: the completed rows x̂ᵢ, and Σᵢ Cᵢ."""
        mu, S = self._checked(parameters)
        completed, C = self.X.copy(), np.zeros_like(S)
        for o, rows in self._patterns:
            m = ~o
            slopes = np.linalg.solve(S[o][:, o], S[o][:, m])
            completed[np.ix_(rows, m)] = mu[m] + (self.X[rows][:, o] - mu[o]) @ slopes
            C[np.ix_(m, m)] += len(rows) * (S[m][:, m] - S[m][:, o] @ slopes)
        return completed, C

    def posterior(self, parameters: Parameters) -> Array:
        """X with each gap filled by its mean, given the rest of its row."""
        return self.moments(parameters)[0]

    def log_likelihood(self, parameters: Parameters) -> float:
        mu, S = self._checked(parameters)
        terms = (log_density(self.X[rows][:, o] - mu[o], S[o][:, o]) for o, rows in self._patterns)
        return float(sum(term.sum() for term in terms))

    def e_step(self, state: Parameters, lam: float) -> Surrogate:
        completed, C = self.moments(state)
        return Surrogate([], update=lambda _: self.m_step(completed, C))

    def m_step(self, completed: Array, C: Array) -> Normal:
        """The parameters that maximise Q, for these `moments`."""
        mu = completed.mean(axis=0)
        return Normal(mu, ((completed - mu).T @ (completed - mu) + C) / len(completed))

    def problem(self, parameters: Parameters) -> Any:
        """The M-step as a ``cvxpy.Problem``. Solve it, and `read` the answer.

        With Σ⁻¹ = UᵀU for an upper triangular U, m = U(μ − x̄) and RᵀR = Σᵢ Cᵢ, Q is concave:

            n Σⱼ log U[j, j] − ½ Σᵢ‖U(x̂ᵢ − x̄) − m‖² − ½‖RUᵀ‖²

        x̄ is the mean of what is observed. The objective is Q/n. Its Parameters are the rows
        x̂ᵢ − x̄, as "completed", and R, as "root".
        """
        import cvxpy as cp

        (completed, C), (n, d) = self.moments(parameters), self.X.shape
        values, vectors = np.linalg.eigh(C)
        X = cp.Parameter((n, d), "completed", value=completed - np.nanmean(self.X, axis=0))
        R = cp.Parameter((d, d), "root", value=(vectors * np.sqrt(values.clip(0))).T)
        U, m = cp.Variable((d, d), "U"), cp.Variable((1, d), "m")

        squares = cp.sum_squares(X @ U.T - m) + cp.sum_squares(R @ U.T)
        Q = n * cp.sum(cp.log(cp.diag(U))) - squares / 2
        return cp.Problem(cp.Maximize(Q / n), [cp.multiply(np.tri(d, k=-1), U) == 0])

    def read(self, problem: Any) -> Normal:
        """The parameters that a solved `problem` stands for."""
        found = solved(problem)
        root = np.linalg.inv(found["U"])
        return Normal(np.nanmean(self.X, axis=0) + root @ found["m"][0], root @ root.T)

    def _checked(self, parameters: Parameters) -> Normal:
        (mean, covariance), d = unpacked(parameters, Normal._fields), self.X.shape[1]
        covariance = shaped("covariance", covariance, (d, d))
        require_covariance("covariance", covariance)
        return Normal(shaped("mean", mean, (d,)), covariance)
