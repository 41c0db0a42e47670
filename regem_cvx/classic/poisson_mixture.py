"""xⱼ ~ Poisson(μₖⱼ), independently for each column j, with probability πₖ.

E-step:  rᵢₖ ∝ πₖ Πⱼ μₖⱼ^xᵢⱼ exp(−μₖⱼ).  With sample weights u, wᵢₖ = uᵢrᵢₖ and Nₖ = Σᵢ wᵢₖ
M-step:  πₖ ∝ Nₖ,  μₖⱼ = Σᵢ wᵢₖxᵢⱼ/Nₖ
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from regem_cvx.classic.base import Parameters, solved
from regem_cvx.classic.counts import CountMixture, log_powers
from regem_cvx.inputs import Array


class Rates(NamedTuple):
    """π and μ, of shapes (K,) and (K, d)."""

    weights: Array
    rates: Array


class PoissonMixture(CountMixture):
    """K sets of d Poisson counts. Their parameters are (weights, rates).

    Parameters
    ----------
    X : (n, d) counts.
    sample_weight : (n,) how many times each row counts.

    Examples
    --------
    >>> PoissonMixture([[0], [2], [500], [540]]).step(([0.5, 0.5], [[1], [400]])).rates.ravel()
    array([  1., 520.])
    """

    def log_joint(self, parameters: Parameters) -> Array:
        weights, rates = self._checked(parameters, "rates", most=np.inf)
        factorials = gammaln(self.X + 1).sum(axis=1, keepdims=True)
        return np.log(weights) + log_powers(self.X, rates) - rates.sum(axis=1) - factorials

    def m_step(self, r: ArrayLike) -> Rates:
        """The parameters that maximise Q, for the `posterior` r."""
        w = self._counted(r)
        N = w.sum(axis=0)
        return Rates(N / self.sample_weight.sum(), w.T @ self.X / N[:, None])

    def problem(self, parameters: Parameters) -> Any:
        """The M-step as a ``cvxpy.Problem``. Solve it, and `read` the answer.

        With Sₖⱼ = Σᵢ wᵢₖxᵢⱼ, Q is

            Σₖ Nₖ log πₖ + Σₖⱼ (Sₖⱼ log μₖⱼ − Nₖμₖⱼ)

        Counts and rates are in units of their column's mean, which moves no maximiser. The
        Parameters are N and S, over Σᵢ uᵢ, as "counts" and "sums".
        """
        import cvxpy as cp

        w = self._counted(self.posterior(parameters)) / self.sample_weight.sum()
        sums = w.T @ self.X / self._units()
        N = cp.Parameter(len(sums), "counts", value=w.sum(axis=0), nonneg=True)
        S = cp.Parameter(sums.shape, "sums", value=sums, nonneg=True)
        pi = cp.Variable(len(sums), "weights")
        mu = cp.Variable(sums.shape, "rates")

        Q = N @ cp.log(pi) + cp.sum(cp.multiply(S, cp.log(mu))) - cp.sum(N @ mu)
        return cp.Problem(cp.Maximize(Q), [cp.sum(pi) == 1])

    def read(self, problem: Any) -> Rates:
        """The parameters that a solved `problem` stands for."""
        found = solved(problem)
        return Rates(found["weights"], found["rates"].clip(0) * self._units())

    def _units(self) -> Array:
        means = np.average(self.X, axis=0, weights=self.sample_weight)
        return np.where(means > 0, means, 1.0)
