"""x ~ N(μₖ, Σₖ) with probability πₖ, and entries missing at random. o are a row's observed ones.

E-step:  rᵢₖ ∝ πₖ N(xᵢₒ; μₖₒ, Σₖₒₒ), and each component gives x̂ᵢₖ and Cᵢₖ as `IncompleteNormal` does
         With sample weights u, wᵢₖ = uᵢrᵢₖ and Nₖ = Σᵢ wᵢₖ
M-step:  πₖ ∝ Nₖ,  μₖ = Σᵢ wᵢₖx̂ᵢₖ/Nₖ,  Σₖ = Σᵢ wᵢₖ((x̂ᵢₖ − μₖ)(x̂ᵢₖ − μₖ)ᵀ + Cᵢₖ)/Nₖ
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import Mixture, Parameters, as_sample_weight
from regem_cvx.classic.gaussian_mixture import (
    Gaussians,
    as_gaussians,
    as_kind,
    covariances,
    from_natural,
    gaussian_units,
    natural_variables,
)
from regem_cvx.classic.incomplete_normal import (
    conditioned,
    observed_log_density,
    patterns_of_gaps,
    square_root,
)
from regem_cvx.inputs import Array, as_rows
from regem_cvx.models import Surrogate


class IncompleteMixture(Mixture):
    """K Gaussians, seen with gaps. Their parameters are (weights, means, covariances).

    Parameters
    ----------
    X : (n, d) samples, with NaN where an entry is missing.
    covariance : as for `GaussianMixture`.
    sample_weight : (n,) how many times each row counts.

    Examples
    --------
    >>> model = IncompleteMixture([[0.0], [2.0], [50.0], [54.0], [np.nan]])
    >>> model.posterior(([0.25, 0.75], [[0], [50]], [[[1]], [[1]]]))[-1]
    array([0.25, 0.75])
    """

    def __init__(
        self, X: ArrayLike, covariance: str = "full", *, sample_weight: ArrayLike | None = None
    ) -> None:
        self.X = as_rows("X", X)
        self.covariance = as_kind(covariance)
        self.sample_weight = as_sample_weight(sample_weight, len(self.X))
        self._patterns = patterns_of_gaps(self.X, self.sample_weight)

    def log_joint(self, parameters: Parameters) -> Array:
        weights, means, S = self._checked(parameters)
        densities = [
            observed_log_density(self.X, self._patterns, means[k], S[k]) for k in range(len(S))
        ]
        return np.log(weights) + np.transpose(densities)

    def moments(self, parameters: Parameters) -> tuple[Array, Array, Array]:
        """The whole E-step: r, x̂ and Σᵢ wᵢₖCᵢₖ, of shapes (n, K), (K, n, d) and (K, d, d).

        Where the covariances are diagonal, so is that sum, and it comes as (K, d).
        """
        r = self.posterior(parameters)
        w = self.sample_weight[:, None] * r
        _, means, S = self._checked(parameters)
        parts = [
            conditioned(self.X, self._patterns, means[k], S[k], w[:, k]) for k in range(len(S))
        ]
        completed, C = zip(*parts, strict=True)
        return r, np.array(completed), np.array(C)

    def e_step(self, state: Parameters, lam: float) -> Surrogate:
        moments = self.moments(state)
        return Surrogate([], update=lambda _: self.m_step(*moments))

    def m_step(self, r: ArrayLike, completed: Array, C: Array) -> Gaussians:
        """The parameters that maximise Q, for these `moments`."""
        w = self._counted(r)
        N = w.sum(axis=0)
        means = np.einsum("ik,kij->kj", w, completed) / N[:, None]
        residuals = completed - means[:, None]
        if C.ndim == 3:
            scatters = (residuals.mT * w.T[:, None]) @ residuals + C
        else:
            scatters = np.einsum("ik,kij,kij->kj", w, residuals, residuals) + C
        weights = N / self.sample_weight.sum()
        return Gaussians(weights, means, covariances(scatters, N, self.covariance))

    def problem(self, parameters: Parameters) -> Any:
        """The M-step as a ``cvxpy.Problem``. Solve it, and `read` the answer.

        It is that of `GaussianMixture`, with zᵢₖ from x̂ᵢₖ, and with RₖᵀRₖ = Σᵢ wᵢₖCᵢₖ:

            Σₖ Nₖ(log πₖ + Σⱼ log Uₖ[j, j]) − ½ Σₖ Σᵢ wᵢₖ‖Uₖzᵢₖ − mₖ‖² − ½ Σₖ‖RₖUₖᵀ‖²

        The objective is Q/Σᵢuᵢ.
        """
        import cvxpy as cp

        r, completed, C = self.moments(parameters)
        n = self.sample_weight.sum()
        shares = self._counted(r) / n
        centre, scale = gaussian_units(self.X, self.sample_weight, self.covariance)
        Z = (completed - centre) / scale
        units = np.outer(scale, scale) if C.ndim == 3 else scale**2
        pi, m, U, constraints = natural_variables(len(C), len(scale), self.covariance)

        Q = shares.sum(axis=0) @ cp.log(pi)
        for k in range(len(C)):
            Q += shares[:, k].sum() * cp.sum(cp.log(cp.diag(U[k])))
            Q -= cp.sum_squares(cp.multiply(np.sqrt(shares[:, [k]]), Z[k] @ U[k].T - m[[k]])) / 2
            Q -= cp.sum_squares(square_root(C[k] / n / units) @ U[k].T) / 2
        return cp.Problem(cp.Maximize(Q), constraints)

    def read(self, problem: Any) -> Gaussians:
        """The parameters that a solved `problem` stands for."""
        return from_natural(problem, *gaussian_units(self.X, self.sample_weight, self.covariance))

    def _checked(self, parameters: Parameters) -> Gaussians:
        return Gaussians(*as_gaussians(parameters, self.X.shape[1], self.covariance))
