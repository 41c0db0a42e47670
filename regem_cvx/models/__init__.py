"""Latent variable models: each turns the current β into the next M-step."""

from regem_cvx.models.base import LatentModel, Model, Surrogate
from regem_cvx.models.gaussian_mixture import GaussianMixtureModel
from regem_cvx.models.missing_covariates import MissingCovariateModel
from regem_cvx.models.mixed_regression import MixedRegressionModel

__all__ = [
    "GaussianMixtureModel",
    "LatentModel",
    "MissingCovariateModel",
    "MixedRegressionModel",
    "Model",
    "Surrogate",
]
