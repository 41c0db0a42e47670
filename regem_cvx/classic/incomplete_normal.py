"""x ~ N(μ, Σ), with entries missing at random. In a row, o are the observed and m the missing.

E-step:  x̂ₘ = μₘ + ΣₘₒΣₒₒ⁻¹(xₒ − μₒ),  Cₘₘ = Σₘₘ − ΣₘₒΣₒₒ⁻¹Σₒₘ, and C is 0 elsewhere
M-step:  μ = Σᵢ uᵢx̂ᵢ/N,  Σ = Σᵢ uᵢ((x̂ᵢ − μ)(x̂ᵢ − μ)ᵀ + Cᵢ)/N, for sample weights u of sum N
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import (
    ClassicModel,
    Parameters,
    as_sample_weight,
    log_density,
    require_covariance,
    shaped,
    solved,
    standard_units,
    unpacked,
)
from regem_cvx.inputs import Array, Indices, Mask, as_rows, require_data
from regem_cvx.models import Surrogate

Patterns = list[tuple[Mask, Indices]]  # which columns are observed, and in which rows


class Normal(NamedTuple):
    """μ and Σ, of shapes (d,) and (d, d)."""

    mean: Array
    covariance: Array


class IncompleteNormal(ClassicModel):
    """One normal distribution, seen with gaps. Its parameters are (mean, covariance).

    Parameters
    ----------
    X : (n, d) samples, with NaN where an entry is missing.
    sample_weight : (n,) how many times each row counts.

    Examples
    --------
    >>> model = IncompleteNormal([[0.0, 1.0], [2.0, np.nan]])
    >>> model.posterior(([0, 0], [[1, 0.5], [0.5, 1]]))
    array([[0., 1.],
           [2., 1.]])
    """

    def __init__(self, X: ArrayLike, *, sample_weight: ArrayLike | None = None) -> None:
        self.X = as_rows("X", X)
        self.sample_weight = as_sample_weight(sample_weight, len(self.X))
        self._patterns = patterns_of_gaps(self.X, self.sample_weight)

    def moments(self, parameters: Parameters) -> tuple[Array, Array]:
        """The E-step: the completed rows x̂ᵢ, and Σᵢ uᵢCᵢ."""
        return conditioned(self.X, self._patterns, *self._checked(parameters), self.sample_weight)

    def posterior(self, parameters: Parameters) -> Array:
        """X with each gap filled by its mean, given the rest of its row."""
        return self.moments(parameters)[0]

    def log_likelihood(self, parameters: Parameters) -> float:
        densities = observed_log_density(self.X, self._patterns, *self._checked(parameters))
        return float(self.sample_weight @ densities)

    def e_step(self, state: Parameters, lam: float) -> Surrogate:
        completed, C = self.moments(state)
        return Surrogate([], update=lambda _: self.m_step(completed, C))

    def m_step(self, completed: Array, C: Array) -> Normal:
        """The parameters that maximise Q, for these `moments`."""
        u = self.sample_weight
        mu = u @ completed / u.sum()
        residuals = np.sqrt(u)[:, None] * (completed - mu)
        return Normal(mu, (residuals.T @ residuals + C) / u.sum())

    def problem(self, parameters: Parameters) -> Any:
        """The M-step as a ``cvxpy.Problem``. Solve it, and `read` the answer.

        Let zᵢ be x̂ᵢ with each column standardised. In those units, with Σ⁻¹ = UᵀU for an upper
        triangular U, m = Uμ and RᵀR = Σᵢ uᵢCᵢ, Q is concave:

            N Σⱼ log U[j, j] − ½ Σᵢ uᵢ‖Uzᵢ − m‖² − ½‖RUᵀ‖²

        The objective is Q/N. Its Parameters are the rows zᵢ, as "completed", and R, as "root".
        """
        import cvxpy as cp

        completed, C = self.moments(parameters)
        u = self.sample_weight
        d = len(C)
        centre, scale = standard_units(self.X, u)
        Z = cp.Parameter(completed.shape, "completed", value=(completed - centre) / scale)
        R = cp.Parameter((d, d), "root", value=square_root(C / np.outer(scale, scale)))
        U = cp.Variable((d, d), "U")
        m = cp.Variable((1, d), "m")

        squares = cp.sum_squares(cp.multiply(np.sqrt(u / u.sum())[:, None], Z @ U.T - m))
        squares += cp.sum_squares(R @ U.T / np.sqrt(u.sum()))
        Q = cp.sum(cp.log(cp.diag(U))) - squares / 2
        return cp.Problem(cp.Maximize(Q), [cp.multiply(np.tri(d, k=-1), U) == 0])

    def read(self, problem: Any) -> Normal:
        """The parameters that a solved `problem` stands for."""
        found = solved(problem)
        centre, scale = standard_units(self.X, self.sample_weight)
        root = scale[:, None] * np.linalg.inv(found["U"])
        return Normal(centre + root @ found["m"][0], root @ root.T)

    def _checked(self, parameters: Parameters) -> Normal:
        (mean, covariance), d = unpacked(parameters, Normal._fields), self.X.shape[1]
        covariance = shaped("covariance", covariance, (d, d))
        require_covariance("covariance", covariance)
        return Normal(shaped("mean", mean, (d,)), covariance)


def patterns_of_gaps(X: Array, u: Array) -> Patterns:
    """Check X, and group its rows by their gaps, with one sort."""
    seen = ~np.isnan(X)
    require_data("X", np.where(seen, X, 0))
    if not (counts := u @ seen).all():
        where = "" if u.all() else " in the rows that have weight"
        raise ValueError(f"column {counts.argmin()} of X is wholly missing{where}; remove it")
    order = np.lexsort(np.packbits(seen, axis=1).T)
    changes = np.flatnonzero(np.diff(seen[order], axis=0).any(axis=1)) + 1
    return [(seen[rows[0]], rows) for rows in np.split(order, changes)]


def conditioned(X: Array, patterns: Patterns, mu: Array, S: Array, u: Array) -> tuple[Array, Array]:
    """The completed rows x̂ᵢ, and Σᵢ uᵢCᵢ. A diagonal Σ may be a vector, and the sum is then too."""
    if S.ndim == 1:
        return np.where(np.isnan(X), mu, X), u @ np.isnan(X) * S
    completed = X.copy()
    C = np.zeros_like(S)
    for o, rows in patterns:
        m = ~o
        slopes = np.linalg.solve(S[o][:, o], S[o][:, m])
        completed[np.ix_(rows, m)] = mu[m] + (X[rows][:, o] - mu[o]) @ slopes
        C[np.ix_(m, m)] += u[rows].sum() * (S[m][:, m] - S[m][:, o] @ slopes)
    return completed, C


def observed_log_density(X: Array, patterns: Patterns, mu: Array, S: Array) -> Array:
    """log N(xₒ; μₒ, Σₒₒ) for each row. A diagonal Σ may be a vector."""
    if S.ndim == 1:
        return -np.nansum((X - mu) ** 2 / S + np.log(2 * np.pi * S), axis=1) / 2
    densities = np.empty(len(X))
    for o, rows in patterns:
        densities[rows] = log_density(X[rows][:, o] - mu[o], S[o][:, o])
    return densities


def square_root(C: Array) -> Array:
    """R such that RᵀR = C, where C may be singular, or a vector for a diagonal."""
    if C.ndim == 1:
        return np.diag(np.sqrt(C))
    values, vectors = np.linalg.eigh(C)
    return (vectors * np.sqrt(values.clip(0))).T
