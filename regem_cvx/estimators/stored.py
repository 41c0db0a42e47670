"""A fitted estimator as plain values, and back: enough to predict with, and none of the data.

This is private to the package, but documents that hold its output must keep opening.
"""

from typing import Any

import numpy as np

from regem_cvx.estimators.gaussian_mixture import SparseGaussianMixture
from regem_cvx.estimators.missing_covariates import MissingCovariateRegression
from regem_cvx.estimators.mixed_regression import MixedLinearRegression

MODELS = {
    "gmm": SparseGaussianMixture,
    "mlr": MixedLinearRegression,
    "mcr": MissingCovariateRegression,
}
# Each stored name, and the attribute that it stands for.
_ALL = {"sigma": "sigma_", "log_likelihood": "log_likelihood_", "n_parameters": "n_parameters_"}
_MIXTURE = {"weights": "weights_", "outlier_weight": "outlier_weight_", "background": "_flat"}
_LINES = {"coefficients": "coef_", "intercept": "intercept_"}
_CLUSTERS = {"means": "means_", "varies": "_noisy", "correlated": "correlated_"}
FIELDS = {
    "gmm": _ALL | _MIXTURE | _CLUSTERS | {"covariances": "covariances_"},
    "mlr": _ALL | _MIXTURE | _LINES,
    "mcr": _ALL | _LINES | {"mean": "mean_", "covariance": "covariance_", "unit": "_unit"},
}


def store(fit: Any) -> dict[str, Any]:
    """What `restore` needs of a fitted estimator, as JSON's types."""
    model = next(name for name, kind in MODELS.items() if isinstance(fit, kind))
    values = {name: np.asarray(getattr(fit, field)) for name, field in FIELDS[model].items()}
    return {"model": model} | {name: value.tolist() for name, value in values.items()}


def restore(stored: Any) -> Any:
    """An estimator that predicts as the one given to `store` did. Its settings are the defaults."""
    try:
        model = stored["model"]
        fit, values = MODELS[model](), {name: stored[name] for name in FIELDS[model]}
        for name, value in values.items():
            if not (name == "background" and value is None):
                value = np.array(value, dtype=np.float64)[()]
                _require(np.isfinite(value).all(), f"{name} must be finite numbers")
            setattr(fit, FIELDS[model][name], value)
        {"gmm": _clusters, "mlr": _regressions, "mcr": _incomplete}[model](fit)
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"the saved fit is damaged: {fault}") from None
    return fit


def _clusters(fit: Any) -> None:
    K, fit.n_features_in_ = shape = fit.means_.shape
    fit._noisy, fit.correlated_ = fit._noisy != 0, fit.correlated_ != 0
    _require(fit._noisy.shape == fit.correlated_.shape == shape[1:], "its shapes disagree")
    c = int((fit.correlated_ & fit._noisy).sum())
    fit.covariances_ = fit.covariances_.reshape(K, c, c)
    np.linalg.cholesky(fit.covariances_)
    _mixture(fit, K, np.broadcast_to(fit.sigma_, shape)[:, fit._noisy])


def _regressions(fit: Any) -> None:
    K, fit.n_features_in_ = fit.coef_.shape[:2]
    _require(fit.intercept_.shape == fit.sigma_.shape == (K,), "its shapes disagree")
    _mixture(fit, K, fit.sigma_)


def _mixture(fit: Any, K: int, sigma: Any) -> None:
    fit.n_components_, weights = K, np.append(fit.weights_, fit.outlier_weight_)
    _require(fit.weights_.shape == (K,) and weights.shape == (K + 1,), "its shapes disagree")
    _require(weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6, "the weights must sum to 1")
    _require((sigma > 0).all(), "sigma must be positive")


def _incomplete(fit: Any) -> None:
    (p,) = fit.coef_.shape
    fit.n_features_in_, fit.intercept_, fit.sigma_ = p, float(fit.intercept_), float(fit.sigma_)
    _require(fit.mean_.shape == fit._unit.shape == (p,), "its shapes disagree")
    _require(fit.covariance_.shape in ((p,), (p, p)), "its shapes disagree")
    _require(fit.sigma_ > 0 and fit._unit.min() > 0, "sigma must be positive")
    fit.covariance_type_ = "full" if fit.covariance_.ndim == 2 else "diagonal"
    if fit.covariance_.ndim == 2:
        np.linalg.cholesky(fit.covariance_ / np.outer(fit._unit, fit._unit) + 1e-8 * np.eye(p))


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)
