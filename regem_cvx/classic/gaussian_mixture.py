"""x ~ N(μₖ, Σₖ) with probability πₖ.

E-step:  rᵢₖ ∝ πₖ N(xᵢ; μₖ, Σₖ).  With sample weights u, wᵢₖ = uᵢrᵢₖ and Nₖ = Σᵢ wᵢₖ
M-step:  πₖ ∝ Nₖ,  μₖ = Σᵢ wᵢₖxᵢ/Nₖ,  Σₖ = Σᵢ wᵢₖ(xᵢ − μₖ)(xᵢ − μₖ)ᵀ/Nₖ
"""

import math
import mmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import (
    Mixture,
    Parameters,
    as_sample_weight,
    as_weights,
    log_density,
    require_covariance,
    shaped,
    solved,
    standard_units,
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
    sample_weight : (n,) how many times each row counts.

    Examples
    --------
    >>> model = GaussianMixture([[0.0], [2.0], [50.0], [54.0]])
    >>> weights, means, covariances = model.step(([0.5, 0.5], [[0], [50]], [[[1]], [[1]]]))
    >>> means.ravel(), covariances.ravel()
    (array([ 1., 52.]), array([1., 4.]))
    """

    def __init__(
        self, X: ArrayLike, covariance: str = "full", *, sample_weight: ArrayLike | None = None
    ) -> None:
        self.X = as_rows("X", X)
        require_data("X", self.X)
        self.covariance = as_kind(covariance)
        self.sample_weight = as_sample_weight(sample_weight, len(self.X))

    def log_joint(self, parameters: Parameters) -> Array:
        components = zip(*as_gaussians(parameters, self.X.shape[1], self.covariance), strict=True)
        return np.transpose([np.log(pi) + log_density(self.X - mu, S) for pi, mu, S in components])

    def e_step(self, state: Parameters, lam: float) -> Surrogate:
        r = self.posterior(state)
        return Surrogate([], update=lambda _: self.m_step(r))

    def m_step(self, r: ArrayLike) -> Gaussians:
        """The parameters that maximise Q, for the `posterior` r."""
        w = self._counted(r)
        N = w.sum(axis=0)
        means = w.T @ self.X / N[:, None]
        residuals = self.X - means[:, None]
        if self.covariance in ("full", "tied"):
            scatters = (residuals.mT * w.T[:, None]) @ residuals
        else:
            scatters = np.einsum("ik,kij,kij->kj", w, residuals, residuals)
        weights = N / self.sample_weight.sum()
        return Gaussians(weights, means, covariances(scatters, N, self.covariance))

    def problem(self, parameters: Parameters) -> Any:
        """The M-step as a ``cvxpy.Problem``. Solve it, and `read` the answer.

        Let zᵢ be row i with each column standardised. With Σₖ⁻¹ = UₖᵀUₖ for an upper triangular
        Uₖ, and mₖ = Uₖμₖ, both in those units, Q is concave:

            Σₖ Nₖ(log πₖ + Σⱼ log Uₖ[j, j]) − ½ Σₖ Σᵢ wᵢₖ‖Uₖzᵢ − mₖ‖²

        The objective is Q/Σᵢuᵢ. Its Parameters are N, as "counts", and √w, as "roots".
        """
        import cvxpy as cp

        w = self._counted(self.posterior(parameters))
        n = self.sample_weight.sum()
        K = w.shape[1]
        centre, scale = gaussian_units(self.X, self.sample_weight, self.covariance)
        Z = (self.X - centre) / scale
        N = cp.Parameter(K, "counts", value=w.sum(axis=0), nonneg=True)
        roots = cp.Parameter(w.shape, "roots", value=np.sqrt(w))
        pi, m, U, constraints = natural_variables(K, Z.shape[1], self.covariance)

        Q = N @ cp.log(pi) / n
        for k in range(K):
            Q += N[k] / n * cp.sum(cp.log(cp.diag(U[k])))
            Q -= cp.sum_squares(cp.multiply(roots[:, [k]] / np.sqrt(n), Z @ U[k].T - m[[k]])) / 2
        return cp.Problem(cp.Maximize(Q), constraints)

    def read(self, problem: Any) -> Gaussians:
        """The parameters that a solved `problem` stands for."""
        return from_natural(problem, *gaussian_units(self.X, self.sample_weight, self.covariance))


def covariances(scatters: Array, N: Array, kind: str) -> Array:
    """Σₖ of that kind, from Nₖ and the scatter matrices Σᵢ wᵢₖ(xᵢ − μₖ)(xᵢ − μₖ)ᵀ.

    For a diagonal or spherical Σₖ, the (K, d) diagonals of those matrices will do.
    """
    K, d = scatters.shape[:2]
    if kind == "full":
        return scatters / N[:, None, None]
    if kind == "tied":
        return np.array([scatters.sum(axis=0) / N.sum()] * K)
    variances = (scatters if scatters.ndim == 2 else np.linalg.diagonal(scatters)) / N[:, None]
    S = _zeros((K, d, d))
    S[:, range(d), range(d)] = variances if kind == "diagonal" else variances.mean(axis=1)[:, None]
    return S


def _zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that cost only the pages written to. From 4 MB, numpy's own pages are huge ones."""
    n_bytes = 8 * math.prod(shape)
    if n_bytes < 2**22:
        return np.zeros(shape)
    return np.ndarray(shape, float, mmap.mmap(-1, n_bytes, access=mmap.ACCESS_COPY))


def gaussian_units(X: Array, u: Array, kind: str) -> tuple[Array, Array]:
    """`standard_units`, but with one scale for all columns where a sphere must stay a sphere."""
    centre, scale = standard_units(X, u)
    return centre, np.full_like(scale, scale.max()) if kind == "spherical" else scale


def natural_variables(K: int, d: int, kind: str) -> tuple[Any, Any, list[Any], list[Any]]:
    """π, m and the Uₖ as CVXPY variables, and their constraints."""
    import cvxpy as cp

    pi = cp.Variable(K, "weights")
    U = [cp.Variable((d, d), f"U{k}") for k in range(K)]
    constraints = [cp.sum(pi) == 1]
    for k in range(K):
        allowed = {
            "full": cp.multiply(np.tri(d).T, U[k]),
            "tied": cp.multiply(np.tri(d).T, U[0]),
            "diagonal": cp.multiply(np.eye(d), U[k]),
            "spherical": U[k][0, 0] * np.eye(d),
        }
        constraints.append(U[k] == allowed[kind])
    return pi, cp.Variable((K, d), "m"), U, constraints


def from_natural(problem: Any, centre: Array, scale: Array) -> Gaussians:
    """π, μ and Σ in the units of the data, from a solved problem in `natural_variables`."""
    found = solved(problem)
    roots = scale[:, None] * np.linalg.inv([found[f"U{k}"] for k in range(len(found["m"]))])
    means = centre + np.einsum("kij,kj->ki", roots, found["m"])
    return Gaussians(found["weights"], means, roots @ roots.mT)


def as_kind(covariance: str) -> str:
    if covariance not in COVARIANCES:
        raise ValueError(f"covariance must be one of {', '.join(COVARIANCES)}, not {covariance!r}")
    return covariance


def as_gaussians(parameters: Parameters, d: int, kind: str) -> tuple[Array, Array, Array]:
    """π, μ and Σ, checked. Where `kind` is diagonal and the Σₖ are too, Σ is just the diagonals."""
    weights, means, S = unpacked(parameters, Gaussians._fields)
    K = weights.size
    if kind == "tied" and S.size == d * d:
        S = np.array([shaped("covariances", S, (d, d))] * K)
    elif kind == "diagonal" and S.size == K * d:
        S = shaped("covariances", S, (K, d))
    elif kind == "spherical" and S.size == K:
        S = S.reshape(K, 1).repeat(d, axis=1)
    else:
        S = shaped("covariances", S, (K, d, d))
        diagonals = np.linalg.diagonal(S)
        if kind in ("diagonal", "spherical") and np.count_nonzero(S) == np.count_nonzero(diagonals):
            S = diagonals
    for k in range(K):
        require_covariance(f"covariances[{k}]", S[k])
    return as_weights(weights), shaped("means", means, (K, d)), S
