"""x ~ Multinomial(Σⱼ xⱼ, pₖ) with probability πₖ.

E-step:  rᵢₖ ∝ πₖ Πⱼ pₖⱼ^xᵢⱼ.  With sample weights u, wᵢₖ = uᵢrᵢₖ
M-step:  πₖ ∝ Σᵢ wᵢₖ,  pₖⱼ ∝ Σᵢ wᵢₖxᵢⱼ
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from regem_cvx.classic.base import Parameters, solved
from regem_cvx.classic.counts import CountMixture, Probabilities, log_powers
from regem_cvx.inputs import Array


class MultinomialMixture(CountMixture):
    """K dice with d faces. Their parameters are (weights, probabilities), whose rows sum to 1.

    Parameters
    ----------
    X : (n, d) counts, such as of each word in each document. Rows may have different totals.
    sample_weight : (n,) how many times each row counts.

    Examples
    --------
    >>> MultinomialMixture([[3, 0, 1], [1, 2, 1]]).step(([1.0], [[0.2, 0.3, 0.5]])).probabilities
    array([[0.5 , 0.25, 0.25]])
    """

    def log_joint(self, parameters: Parameters) -> Array:
        weights, p = self._checked(parameters, "probabilities", most=1)
        for k in np.flatnonzero(abs(p.sum(axis=1) - 1) > 1e-5):
            raise ValueError(f"probabilities[{k}] must sum to 1, not {p[k].sum():g}")
        orders = gammaln(self.X.sum(axis=1) + 1) - gammaln(self.X + 1).sum(axis=1)
        return np.log(weights) + log_powers(self.X, p) + orders[:, None]

    def m_step(self, r: ArrayLike) -> Probabilities:
        """The parameters that maximise Q, for the `posterior` r."""
        w = self._counted(r)
        S = w.T @ self.X
        totals = S.sum(axis=1, keepdims=True)
        if not totals.all():
            raise ValueError(f"component {totals.argmin()} has no counts, so its p is undefined")
        return Probabilities(w.sum(axis=0) / self.sample_weight.sum(), S / totals)

    def problem(self, parameters: Parameters) -> Any:
        """The M-step as a ``cvxpy.Problem``. Solve it, and `read` the answer.

        With Nₖ = Σᵢ wᵢₖ and Sₖⱼ = Σᵢ wᵢₖxᵢⱼ, Q is

            Σₖ Nₖ log πₖ + Σₖⱼ Sₖⱼ log pₖⱼ

        Each sum is divided by its total count, which moves no maximiser. The Parameters are those
        shares: "counts" and "sums".
        """
        import cvxpy as cp

        w = self._counted(self.posterior(parameters))
        sums = w.T @ self.X
        N = cp.Parameter(len(sums), "counts", value=w.sum(axis=0) / w.sum(), nonneg=True)
        S = cp.Parameter(sums.shape, "sums", value=sums / sums.sum(), nonneg=True)
        pi = cp.Variable(len(sums), "weights")
        p = cp.Variable(sums.shape, "probabilities")

        Q = N @ cp.log(pi) + cp.sum(cp.multiply(S, cp.log(p)))
        return cp.Problem(cp.Maximize(Q), [cp.sum(pi) == 1, cp.sum(p, axis=1) == 1])

    def read(self, problem: Any) -> Probabilities:
        """The parameters that a solved `problem` stands for."""
        found = solved(problem)
        return Probabilities(found["weights"], found["probabilities"].clip(0, 1))
