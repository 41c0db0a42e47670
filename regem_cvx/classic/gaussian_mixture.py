"""x ~ N(μₖ, Σₖ) with probability πₖ.

E-step:  rᵢₖ ∝ πₖ N(xᵢ; μₖ, Σₖ), and Nₖ = Σᵢ rᵢₖ
M-step:  πₖ = Nₖ/n,  μₖ = Σᵢ rᵢₖxᵢ/Nₖ,  Σₖ = Σᵢ rᵢₖ(xᵢ − μₖ)(xᵢ − μₖ)ᵀ/Nₖ
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import (
    Mixture,
    Parameters,
    as_weights,
    log_density,
    require_covariance,
    shaped,
    solved,
    unpacked,
)
from regem_cvx.inputs import Array, as_rows, require_data
from regem_cvx.models import Surrogate

COVARIANCES = ("full", "tied", "diagonal", "spherical")


class Gaussians(NamedTuple):
    """π, μ and Σ, of shapes (K,), (K, d) and (K, d, d)."""

    weights: Array
    means: Array
    covariances: Array


class GaussianMixture(Mixture):
    """K Gaussians. Their parameters are (weights, means, covariances), which also give K.

    Parameters
    ----------
    X : (n, d) samples.
    covariance : "full"; "tied", one for all components; "diagonal"; or "spherical", σₖ²I.
        Covariances come out as (K, d, d). They may also go in as (d, d), (K, d) or (K,), for
        those three kinds in turn.

    Examples
    --------
    >>> model = GaussianMixture([[0.0], [2.0], [50.0], [54.0]])
    >>> weights, means, covariances = model.step(([0.5, 0.5], [[0], [50]], [[[1]], [[1]]]))
    >>> means.ravel(), covariances.ravel()
    (array([ 1., 52.]), array([1., 4.]))
    """

    def __init__(self, X: ArrayLike, covariance: str = "full") -> None:
        self.X, self.covariance = as_rows("X", X), covariance
        require_data("X", self.X)
        if covariance not in COVARIANCES:
            kinds = ", ".join(COVARIANCES)
            raise ValueError(f"covariance must be one of {kinds}, not {covariance!r}")

    def log_joint(self, parameters: Parameters) -> Array:
        components = zip(*self._checked(parameters), strict=True)
        return np.transpose([np.log(pi) + log_density(self.X - mu, S) for pi, mu, S in components])

    def e_step(self, state: Parameters, lam: float) -> Surrogate:
        r = self._occupied(state)
        return Surrogate([], update=lambda _: self.m_step(r))

    def m_step(self, r: Array) -> Gaussians:
        """The parameters that maximise Q, for the posterior r."""
        N = r.sum(axis=0)
        means = r.T @ self.X / N[:, None]
        residuals = self.X - means[:, None]
        scatters = (residuals.mT * r.T[:, None]) @ residuals
        return Gaussians(N / len(r), means, covariances(scatters, N, self.covariance))

    def problem(self, parameters: Parameters) -> Any:
        """The M-step as a ``cvxpy.Problem``. Solve it, and `read` the answer.

        With Σₖ⁻¹ = UₖᵀUₖ for an upper triangular Uₖ, and mₖ = Uₖ(μₖ − x̄), Q is concave:

            Σₖ Nₖ(log πₖ + Σⱼ log Uₖ[j, j]) − ½ Σₖ Σᵢ rᵢₖ‖Uₖ(xᵢ − x̄) − mₖ‖²

        The objective is Q/n. Its Parameters are N, as "counts", and √r, as "roots".
        """
        import cvxpy as cp

        r = self._occupied(parameters)
        (n, K), d, X = r.shape, self.X.shape[1], self.X - self.X.mean(axis=0)
        N = cp.Parameter(K, "counts", value=r.sum(axis=0), nonneg=True)
        roots = cp.Parameter((n, K), "roots", value=np.sqrt(r))
        pi, m = cp.Variable(K, "weights"), cp.Variable((K, d), "m")
        U = [cp.Variable((d, d), f"U{k}") for k in range(K)]

        Q, constraints = N @ cp.log(pi), [cp.sum(pi) == 1]
        for k in range(K):
            Q += N[k] * cp.sum(cp.log(cp.diag(U[k])))
            Q -= cp.sum_squares(cp.multiply(roots[:, [k]], X @ U[k].T - m[[k]])) / 2
            allowed = {
                "full": cp.multiply(np.tri(d).T, U[k]),
                "tied": cp.multiply(np.tri(d).T, U[0]),
                "diagonal": cp.multiply(np.eye(d), U[k]),
                "spherical": U[k][0, 0] * np.eye(d),
            }
            constraints.append(U[k] == allowed[self.covariance])
        return cp.Problem(cp.Maximize(Q / n), constraints)

    def read(self, problem: Any) -> Gaussians:
        """The parameters that a solved `problem` stands for."""
        found = solved(problem)
        roots = np.linalg.inv([found[f"U{k}"] for k in range(len(found["m"]))])
        means = self.X.mean(axis=0) + np.einsum("kij,kj->ki", roots, found["m"])
        return Gaussians(found["weights"], means, roots @ roots.mT)

    def _checked(self, parameters: Parameters) -> Gaussians:
        weights, means, S = unpacked(parameters, Gaussians._fields)
        K, d = weights.size, self.X.shape[1]
        if self.covariance == "tied" and S.size == d * d:
            S = np.array([shaped("covariances", S, (d, d))] * K)
        elif self.covariance == "diagonal" and S.size == K * d:
            S = shaped("covariances", S, (K, d, 1)) * np.eye(d)
        elif self.covariance == "spherical" and S.size == K:
            S = S.reshape(K, 1, 1) * np.eye(d)
        S = shaped("covariances", S, (K, d, d))
        for k in range(K):
            require_covariance(f"covariances[{k}]", S[k])
        return Gaussians(as_weights(weights), shaped("means", means, (K, d)), S)


def covariances(scatters: Array, N: Array, kind: str) -> Array:
    """Σₖ of that kind, from Nₖ and the scatter matrices Σᵢ rᵢₖ(xᵢ − μₖ)(xᵢ − μₖ)ᵀ."""
    K, d, _ = scatters.shape
    if kind == "tied":
        return np.array([scatters.sum(axis=0) / N.sum()] * K)
    full = scatters / N[:, None, None]
    if kind == "spherical":
        return np.trace(full, axis1=1, axis2=2)[:, None, None] / d * np.eye(d)
    return full * np.eye(d) if kind == "diagonal" else full
