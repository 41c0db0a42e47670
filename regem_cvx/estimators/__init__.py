"""scikit-learn estimators, for data with no known truth.

Each puts its data on a common scale, and hands three things to `search`: a model from `models`,
some `starts` for it, and a `criterion`. The search runs the package's one EM loop on them.
"""

from regem_cvx.estimators.gaussian_mixture import SparseGaussianMixture
from regem_cvx.estimators.missing_covariates import MissingCovariateRegression
from regem_cvx.estimators.mixed_regression import MixedLinearRegression

__all__ = ["MissingCovariateRegression", "MixedLinearRegression", "SparseGaussianMixture"]
