"""scikit-learn estimators, for data with no known truth.

Each estimator puts its data on a common scale and hands a `Family`, which is a model with
weights, intercepts and σ beside β, to `search`, which runs the package's one EM loop on it.
"""

from regem_cvx.estimators.gaussian_mixture import SparseGaussianMixture
from regem_cvx.estimators.missing_covariates import MissingCovariateRegression
from regem_cvx.estimators.mixed_regression import MixedLinearRegression

__all__ = ["MissingCovariateRegression", "MixedLinearRegression", "SparseGaussianMixture"]
