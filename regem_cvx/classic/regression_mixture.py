"""y = bₖ + ⟨x, βₖ⟩ + N(0, σₖ²) with probability πₖ.

    E-step:  rᵢₖ ∝ πₖ N(yᵢ; bₖ + ⟨xᵢ, βₖ⟩, σₖ²)
             With sample weights u, wᵢₖ = uᵢrᵢₖ, Nₖ = Σᵢ wᵢₖ and n = Σᵢ uᵢ
    M-step:  πₖ = Nₖ/n
             (bₖ, βₖ) = argmin Σᵢ wᵢₖeᵢₖ²/(2n) + λσₖ²‖β‖₁, for the residuals eᵢₖ = yᵢ − b − ⟨xᵢ, β⟩
             σₖ² = Σᵢ wᵢₖeᵢₖ²/Nₖ

The lines are fitted at the current σ, and then σ to the new lines. So no iteration lowers
log-likelihood/n − λ Σₖ‖βₖ‖₁. At λ = 0 the lines do not depend on σ, and the step maximises Q.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import (
    Mixture,
    Parameters,
    as_sample_weight,
    as_weights,
    shaped,
    solved,
    standard_units,
    unpacked,
)
from regem_cvx.inputs import Array, as_number, as_response, as_rows, require_data
from regem_cvx.linalg import least_squares
from regem_cvx.models import Surrogate
from regem_cvx.models.base import log_normal
from regem_cvx.mstep import MStep


class Regressions(NamedTuple):
    """π, the rows (bₖ, βₖ) and σ², of shapes (K,), (K, 1 + p) and (K,)."""

    weights: Array
    coefficients: Array
    variances: Array


class RegressionMixture(Mixture):
    """K linear regressions. Their parameters are (weights, coefficients, variances).

    Parameters
    ----------
    X : (n, p) covariates, with no column of ones.
    y : (n,) responses.
    covariance : "full" gives each component its own variance, and "tied" gives all the same one.
    sample_weight : (n,) how many times each row counts.

    Examples
    --------
    >>> model = RegressionMixture([[0], [1], [2], [3]], [1, 2, 6, 7])
    >>> model.step(([1.0], [[0, 0]], [1.0])).coefficients.round(6)
    array([[0.7, 2.2]])
    """

    penalised = True

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariance: str = "full",
        *,
        sample_weight: ArrayLike | None = None,
    ) -> None:
        self.X = as_rows("X", X)
        self.covariance = covariance
        self.sample_weight = as_sample_weight(sample_weight, len(self.X))
        self.y = as_response("y", y, len(self.X))
        require_data("X", self.X)
        if covariance not in ("full", "tied"):
            raise ValueError(f"covariance must be full or tied, not {covariance!r}")

    def residuals(self, coefficients: Array) -> Array:
        """eᵢₖ, as an (n, K) array."""
        return self.y[:, None] - coefficients[:, 0] - self.X @ coefficients[:, 1:].T

    def log_joint(self, parameters: Parameters) -> Array:
        weights, coefficients, variances = self._checked(parameters)
        return np.log(weights) + log_normal(self.residuals(coefficients) ** 2, variances)

    def e_step(self, state: Parameters, lam: float) -> Surrogate:
        r = self.posterior(state)
        if lam == 0:
            return Surrogate([], update=lambda _: self.m_step(r))
        w = self._counted(r) / self.sample_weight.mean()  # an MStep divides by its number of rows
        steps = [
            MStep.least_squares(*self.weighted(w[:, k]), lam * variance)
            for k, variance in enumerate(self._checked(state).variances)
        ]
        return Surrogate(steps, update=lambda slopes: self.m_step(r, slopes))

    def weighted(self, w: Array) -> tuple[Array, Array]:
        """X and y for one component: centred, which takes out b, and with row i times √wᵢ."""
        X, y = self.X - self.X[w.argmax()], self.y  # so that a constant column becomes exactly 0
        return np.sqrt(w)[:, None] * (X - w @ X / w.sum()), np.sqrt(w) * (y - w @ y / w.sum())

    def m_step(self, r: ArrayLike, slopes: Sequence[Array] | None = None) -> Regressions:
        """The parameters that maximise Q for the `posterior` r; with these βₖ, if given."""
        w = self._counted(r)
        B = np.array([least_squares(*self.weighted(c)) for c in w.T] if slopes is None else slopes)
        intercepts = (w * (self.y[:, None] - self.X @ B.T)).sum(axis=0) / w.sum(axis=0)
        coefficients = np.column_stack([intercepts, B])
        weights = w.sum(axis=0) / self.sample_weight.sum()
        return Regressions(weights, coefficients, self._variances(w, coefficients))

    def problem(self, parameters: Parameters, lam: float = 0.0) -> Any:
        """The M-step as a ``cvxpy.Problem``. Solve it, and `read` the answer.

        With vₖ for the new variance and σₖ² for the current one, it maximises

            Σₖ Nₖ(log πₖ − vₖ/(2σₖ²))/n − λ Σₖ‖βₖ‖₁  subject to  Σᵢ wᵢₖeᵢₖ² ≤ Nₖvₖ

        where each bound is met exactly. Its variables are those for standardised X and y, and
        vₖ/σₖ². The Parameters are N, as "counts"; N/σ², as "pulls"; √w, as "roots"; and "lam".
        """
        import cvxpy as cp

        w = self._counted(self.posterior(parameters))
        variances = self._checked(parameters).variances
        n = self.sample_weight.sum()
        K = len(variances)
        centre, scale = standard_units(np.c_[self.y, self.X], self.sample_weight)
        Z = (np.c_[self.y, self.X] - centre) / scale
        N = cp.Parameter(K, "counts", value=w.sum(axis=0), nonneg=True)
        pulls = cp.Parameter(K, "pulls", value=N.value / variances)
        roots = cp.Parameter(w.shape, "roots", value=np.sqrt(w))
        weight = cp.Parameter(name="lam", value=as_number("lam", lam), nonneg=True)
        pi = cp.Variable(K, "weights")
        ratios = cp.Variable(K, "ratios")
        b = cp.Variable(K, "b")
        beta = cp.Variable((K, self.X.shape[1]), "beta")

        penalty = cp.sum(cp.abs(beta) @ (scale[0] / scale[1:]))
        Q = (N @ cp.log(pi) - pulls @ cp.multiply(variances, ratios) / 2) / n - weight * penalty
        e = cp.multiply(roots, Z[:, :1] - b[None] - Z[:, 1:] @ beta.T) * scale[0]
        squares = [cp.sum_squares(e[:, k] / np.sqrt(n * variances[k])) for k in range(K)]
        bounds = [squares[k] <= N[k] / n * ratios[k] for k in range(K)]
        if self.covariance == "tied":
            bounds = [sum(squares) <= ratios[0], ratios == ratios[0]]
        return cp.Problem(cp.Maximize(Q), [cp.sum(pi) == 1, *bounds])

    def read(self, problem: Any) -> Regressions:
        """The parameters that a solved `problem` stands for."""
        found = solved(problem)
        centre, scale = standard_units(np.c_[self.y, self.X], self.sample_weight)
        slopes = found["beta"] * scale[0] / scale[1:]
        intercepts = centre[0] + scale[0] * found["b"] - slopes @ centre[1:]
        coefficients = np.column_stack([intercepts, slopes])
        w = problem.param_dict["roots"].value ** 2
        return Regressions(found["weights"], coefficients, self._variances(w, coefficients))

    def _variances(self, w: Array, coefficients: Array) -> Array:
        squares = (w * self.residuals(coefficients) ** 2).sum(axis=0)
        if self.covariance == "tied":
            return np.full(len(squares), squares.sum() / self.sample_weight.sum())
        return squares / w.sum(axis=0)

    def _checked(self, parameters: Parameters) -> Regressions:
        weights, coefficients, variances = unpacked(parameters, Regressions._fields)
        K, tied = weights.size, self.covariance == "tied"
        variances = variances.repeat(K) if tied and variances.size == 1 else variances
        variances = shaped("variances", variances, (K,))
        if variances.min() <= 0:
            raise ValueError(
                f"variances[{variances.argmin()}] is not positive. If EM made it, that line "
                "passes through all of its rows"
            )
        if tied and not np.allclose(variances, variances[0], rtol=1e-9, atol=0):
            raise ValueError(f"tied variances must be equal, not {variances}")
        coefficients = shaped("coefficients", coefficients, (K, 1 + self.X.shape[1]))
        return Regressions(as_weights(weights), coefficients, variances)
