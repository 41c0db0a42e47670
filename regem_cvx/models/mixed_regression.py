"""y = Z·⟨x, β*⟩ + N(0, σ²), with Z = ±1 equally likely and unseen.

    Q(β′ | β) = −(1/2n) Σᵢ wᵢ(yᵢ − ⟨xᵢ, β′⟩)² + (1 − wᵢ)(yᵢ + ⟨xᵢ, β′⟩)²
              = −‖(2w − 1) ⊙ y − Xβ′‖²/(2n) + constant

with 2wᵢ − 1 = tanh(yᵢ⟨xᵢ, β⟩/σ²). In the low-rank model xᵢ and β are matrices.
"""

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.designs import as_design, design_of
from regem_cvx.inputs import Array, as_parameter, as_response, as_sigma
from regem_cvx.losses import LeastSquares
from regem_cvx.models.base import Model, flushed, log_normal, mixture_weights
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import Regularizer, choose_regularizer


class MixedRegressionModel(Model):
    """A balanced mixture of two linear regressions, with coefficients β and −β.

    Parameters
    ----------
    X : (n, p) or (n, p1, p2) covariates, or a scipy.sparse matrix. They are not copied, so leave
        them unchanged while the model is in use.
    y : (n,) responses.
    sigma : the standard deviation of the noise.
    regularizer : the norm R; by default ℓ1 for vectors and the nuclear norm for matrices.

    Examples
    --------
    >>> MixedRegressionModel([[1.0], [1.0]], [2, -2], sigma=1).posterior([1.0]).round(3)
    array([0.982, 0.018])
    """

    symmetric = True
    shape: tuple[int, ...]

    def __init__(
        self, X: ArrayLike, y: ArrayLike, sigma: float, regularizer: Regularizer | None = None
    ) -> None:
        self.X, self._design, self._norms = as_design("X", X)
        self.n_samples, self.shape = self.X.shape[0], self.X.shape[1:]
        self.y = as_response("y", y, self.n_samples)
        self.sigma = as_sigma(sigma)
        self.regularizer = choose_regularizer(regularizer, self.shape)

    def m_step(self, beta: ArrayLike, lam: float) -> MStep:
        beta = as_parameter("beta", beta, self.shape)
        signed_y = flushed(np.tanh(self.y * self._fitted(beta) / self.sigma**2) * self.y)
        loss = LeastSquares(self._design, signed_y, self._norms)
        return MStep(loss, self.regularizer, lam, self.shape, hint=beta)

    def posterior(self, beta: ArrayLike) -> Array:
        """wᵢ, the probability that sample i follows +β."""
        fitted = self._fitted(as_parameter("beta", beta, self.shape))
        return mixture_weights(self.y * fitted / self.sigma**2)

    def log_likelihood(self, beta: ArrayLike) -> float:
        """Σᵢ log p(yᵢ | xᵢ)."""
        fitted = self._fitted(as_parameter("beta", beta, self.shape))
        plus, minus = (log_normal((self.y - f) ** 2, self.sigma**2) for f in (fitted, -fitted))
        return float((np.logaddexp(plus, minus) - np.log(2)).sum())

    def subset(self, rows: slice) -> "MixedRegressionModel":
        return MixedRegressionModel(self.X[rows], self.y[rows], self.sigma, self.regularizer)

    def _fitted(self, beta: Array) -> Array:
        return design_of(self._design).dot(beta.ravel())
