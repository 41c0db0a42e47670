"""y = bₖ + ⟨x, βₖ⟩ + N(0, σₖ²) with probability πₖ.

    E-step:  rᵢₖ ∝ πₖ N(yᵢ; bₖ + ⟨xᵢ, βₖ⟩, σₖ²), and Nₖ = Σᵢ rᵢₖ
    M-step:  πₖ = Nₖ/n
             (bₖ, βₖ) = argmin Σᵢ rᵢₖeᵢₖ²/(2n) + λσₖ²‖β‖₁, for the residuals eᵢₖ = yᵢ − b − ⟨xᵢ, β⟩
             σₖ² = Σᵢ rᵢₖeᵢₖ²/Nₖ

The lines are fitted at the current σ, and then σ to the new lines. So no iteration lowers
log-likelihood/n − λ Σₖ‖βₖ‖₁. At λ = 0 the lines do not depend on σ, and the step maximises Q.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import Mixture, Parameters, as_weights, shaped, solved, unpacked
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

    Examples
    --------
    >>> model = RegressionMixture([[0], [1], [2], [3]], [1, 2, 6, 7])
    >>> model.step(([1.0], [[0, 0]], [1.0])).coefficients.round(6)
    array([[0.7, 2.2]])
    """

    penalised = True

    def __init__(self, X: ArrayLike, y: ArrayLike, covariance: str = "full") -> None:
        self.X, self.covariance = as_rows("X", X), covariance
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
        r, variances = self._occupied(state), self._checked(state).variances
        if lam == 0:
            return Surrogate([], update=lambda _: self.m_step(r))
        steps = [
            MStep.least_squares(*self.weighted(w), lam * variance)
            for w, variance in zip(r.T, variances, strict=True)
        ]
        return Surrogate(steps, update=lambda slopes: self.m_step(r, slopes))

    def weighted(self, w: Array) -> tuple[Array, Array]:
        """X and y for one component: centred, which takes out b, and with row i times √wᵢ."""
        X, y = self.X - self.X[w.argmax()], self.y  # so that a constant column becomes exactly 0
        return np.sqrt(w)[:, None] * (X - w @ X / w.sum()), np.sqrt(w) * (y - w @ y / w.sum())

    def m_step(self, r: Array, slopes: Sequence[Array] | None = None) -> Regressions:
        """The parameters that maximise Q for the posterior r; with these βₖ, if they are given."""
        N = r.sum(axis=0)
        B = np.array([least_squares(*self.weighted(w)) for w in r.T] if slopes is None else slopes)
        intercepts = (r * (self.y[:, None] - self.X @ B.T)).sum(axis=0) / N
        coefficients = np.column_stack([intercepts, B])
        squares = (r * self.residuals(coefficients) ** 2).sum(axis=0)
        shared = np.full(len(N), squares.sum() / len(r))
        variances = shared if self.covariance == "tied" else squares / N
        return Regressions(N / len(r), coefficients, variances)

    def problem(self, parameters: Parameters, lam: float = 0.0) -> Any:
        """The M-step as a ``cvxpy.Problem``. Solve it, and `read` the answer.

        With vₖ for the new variance and σₖ² for the current one, it maximises

            Σₖ Nₖ(log πₖ − vₖ/(2σₖ²))/n − λ Σₖ‖βₖ‖₁  subject to  Σᵢ rᵢₖeᵢₖ² ≤ Nₖvₖ

        where each bound is met exactly. The Parameters are N, as "counts"; N/σ², as "pulls";
        √r, as "roots"; and "lam".
        """
        import cvxpy as cp

        r, variances = self._occupied(parameters), self._checked(parameters).variances
        (n, K), X, y = r.shape, self.X - self.X.mean(axis=0), self.y - self.y.mean()
        N = cp.Parameter(K, "counts", value=r.sum(axis=0), nonneg=True)
        pulls = cp.Parameter(K, "pulls", value=N.value / variances)
        roots = cp.Parameter((n, K), "roots", value=np.sqrt(r))
        weight = cp.Parameter(name="lam", value=as_number("lam", lam), nonneg=True)
        pi, v = cp.Variable(K, "weights"), cp.Variable(K, "variances")
        b, beta = cp.Variable(K, "b"), cp.Variable((K, X.shape[1]), "beta")

        Q = (N @ cp.log(pi) - pulls @ v / 2) / n - weight * cp.sum(cp.abs(beta))
        squares = [
            cp.sum_squares(cp.multiply(roots[:, k], y - b[k] - X @ beta[k])) / n for k in range(K)
        ]
        bounds = [squares[k] <= N[k] / n * v[k] for k in range(K)]
        if self.covariance == "tied":
            bounds = [sum(squares) <= v[0], v == v[0]]
        return cp.Problem(cp.Maximize(Q), [cp.sum(pi) == 1, *bounds])

    def read(self, problem: Any) -> Regressions:
        """The parameters that a solved `problem` stands for."""
        found = solved(problem)
        intercepts = found["b"] + self.y.mean() - found["beta"] @ self.X.mean(axis=0)
        coefficients = np.column_stack([intercepts, found["beta"]])
        return Regressions(found["weights"], coefficients, found["variances"])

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
