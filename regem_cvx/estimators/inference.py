"""Standard errors for the two regressions, from a fitted estimator and its training rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from regem_cvx.estimators import cautions, information
from regem_cvx.estimators.data import standardise
from regem_cvx.estimators.models.base import SIGMA_FLOOR
from regem_cvx.estimators.models.covariates import Correlated
from regem_cvx.estimators.models.incomplete import JointState
from regem_cvx.estimators.models.regressions import floored
from regem_cvx.estimators.models.structure import LowRank, Sparse
from regem_cvx.estimators.search.base import Run
from regem_cvx.estimators.summary import (
    INTERCEPT,
    SELECTED,
    SIGMA,
    WEIGHT,
    Term,
    standard_errors,
    term_names,
)
from regem_cvx.inputs import Array, Mask

UNSETTLED = "EM had not settled, so these may not be the estimates of highest likelihood."
FLOORED = "has sigma at the floor that the rounding of y sets, and the errors take it as known"


def mixture_terms(fit: Any, X: Array, y: Array, settings: dict) -> tuple[list[Term], list[str]]:
    """The rows of the summary of a `MixedLinearRegression`, and its notes."""
    if not fit.refitted_:
        raise ValueError("refit=False leaves shrunken estimates, which have no standard errors")
    K, shape, symmetric = np.count_nonzero(fit.weights_), X.shape[1:], settings["symmetric"]
    structure, rows = (Sparse if X.ndim == 2 else LowRank)(shape), X.reshape(len(X), -1)
    predictions = rows @ fit.coef_.reshape(-1, rows.shape[1]).T + fit.intercept_
    residuals, posterior = y[:, None] - predictions, fit._mix(predictions, y)[0]
    weights, background = fit.weights_[:K], fit.outlier_weight_ * len(X) > 0.5
    if background:
        weights = np.append(weights, fit.outlier_weight_)

    # Each component's parameters: its height at the mean of X, coordinates for β, σ, its weight.
    mean = posterior[:, :K].sum(axis=1) @ rows / posterior[:, :K].sum() * (not symmetric)
    tangents = [structure.tangents(fit.coef_[0 if symmetric else k]) for k in range(K)]
    designs = [np.column_stack([np.ones(len(X)), (rows - mean) @ T]) for T in tangents]
    total = information.of_mixture(designs, residuals, fit.sigma_, weights, posterior)
    ends = np.cumsum([Z.shape[1] + 2 for Z in designs])
    parts = np.split(np.eye(len(total)), ends)
    exact = fit.sigma_[:K] < 2 * SIGMA_FLOOR * settings["y_unit"]
    held = floored(posterior[:, :K], residuals[:, :K], fit.sigma_[:K])
    held &= settings["sigma"] is None and not (settings["shared_sigma"] or symmetric)
    free = _free_directions(parts, exact, held, settings)

    names, terms, gradients = term_names(fit, shape), [], []
    for k, (part, T) in enumerate(zip(parts, tangents, strict=False)):
        used, slopes = np.flatnonzero(T.any(axis=1)), part[1:-2]
        estimates = [fit.intercept_[k], *fit.coef_[k].ravel()[used], fit.sigma_[k], weights[k]]
        labels = [INTERCEPT, *(names[j] for j in used), SIGMA, WEIGHT]
        behind: dict[str, Any] = {}
        if settings["sigma"] is None:
            sharing = range(K) if settings["shared_sigma"] or symmetric else [k]
            count = sum(designs[j].shape[1] for j in sharing)
            behind["rows"] = len(X) * weights[sharing].sum()
            behind["coefficients"] = T.shape[1] if symmetric else count
        pairs = zip(labels, estimates, strict=True)
        terms += [Term(*pair, component=k, **behind) for pair in pairs]
        gradients += [part[0] - mean @ T @ slopes, *T[used] @ slopes, *part[-2:]]

    notes = [] if fit.converged_ else [UNSETTLED]
    if settings["selected"]:
        notes.append(SELECTED.format(what="features" if X.ndim == 2 else "ranks"))
    if len(fit._candidates) > 1:
        notes.append("They are conditional on the number of components, which the data selected.")
    for k in np.flatnonzero(exact | held).tolist():
        state = "fits its rows exactly, so it has no errors" if exact[k] else FLOORED
        notes.append(f"The component of weight {weights[k]:.2f} {state}.")
    errors = standard_errors(free @ total @ free.T, np.array(gradients) @ free.T, notes)
    return [replace(t, error=error) for t, error in zip(terms, errors, strict=True)], notes


def _free_directions(parts: list[Array], exact: Mask, held: Mask, settings: dict) -> Array:
    """The directions in which the model lets the parameters move, as rows.

    `parts` are the unit vectors of each component's parameters, and last of any background's.
    """
    *components, background = parts
    noisy = [part for part, fixed in zip(components, exact, strict=True) if not fixed]
    weights = [part[-1] for part in components]
    if settings["symmetric"]:
        lines = list(noisy[0][1:-2] - noisy[1][1:-2]) if noisy else []
        weights = [(weights[0] + weights[1]) / 2]
    else:
        lines = [row for part in noisy for row in part[:-2]]
    known = exact | held | (settings["sigma"] is not None)
    sigmas = [part[-2] for part, fixed in zip(components, known, strict=True) if not fixed]
    if sigmas and (settings["shared_sigma"] or settings["symmetric"]):
        sigmas = [np.sum(sigmas, axis=0)]
    trades = [weight - weights[0] for weight in (*weights[1:], *background)]
    return np.reshape([*lines, *sigmas, *trades], (-1, background.shape[1]))


def incomplete_terms(fit: Any, X: Array, y: Array, settings: dict) -> tuple[list[Term], list[str]]:
    """The rows of the summary of a `MissingCovariateRegression`, and its notes."""
    model, x_mean, x_unit = fit._model(X, y, settings["covariance"], settings["sigma"])
    _, y_mean, y_unit = standardise(y)
    covariates = model.prior
    if model.correlated:
        covariance = fit.covariance_ / np.outer(x_unit, x_unit)
        covariates = Correlated(model.X, (fit.mean_ - x_mean) / x_unit, covariance)
    at_mean = np.array([fit.intercept_ + x_mean @ fit.coef_ - y_mean])
    coef, sigma = fit.coef_[None] * x_unit / y_unit, np.array([fit.sigma_]) / y_unit
    state = JointState(coef, at_mean / y_unit, np.ones(1), sigma, covariates=covariates)

    notes = [] if fit.converged_ else [UNSETTLED]
    if settings["selected"]:
        notes.append(SELECTED.format(what="features"))
    if not fit.refitted_:
        run = replace(fit._search(model, None), lam=None, refit=True).conclude(Run(state))
        if run is None:
            raise ValueError("the fit has too many coefficients for standard errors; raise lam")
        state = run.state
        notes.append(
            "The estimates are shrunk towards zero. The errors and intervals are those of a refit "
            "with no penalty, and an interval is stretched if need be to hold its estimate."
        )
    S, used = np.flatnonzero(state.coef[0]), np.flatnonzero(fit.coef_)
    free = settings["sigma"] is None and not any(cautions.of_sigma(model, state))
    if settings["sigma"] is None and not free:
        notes.append("sigma is at its floor, and the errors take it as known.")
    if fit.covariance_type_ == "diagonal":
        notes.append("The errors take the mean and variance of each feature as known.")

    slopes, size = y_unit / x_unit, len(S) + 1 + free
    gradients = np.zeros((len(used) + 2, len(S) + 2))
    gradients[0, :-1] = [y_unit, *-(x_mean * slopes)[S]]
    gradients[1:-1, 1:-1] = (used[:, None] == S) * slopes[S]
    gradients[-1, -1] = y_unit / (2 * state.sigma[0])
    total = information.of_incomplete(model, state, S, free)
    errors = standard_errors(total, gradients[:, :size], notes)

    beta, names = state.coef[0] * slopes, term_names(fit, X.shape[1:])
    intercept = y_mean + y_unit * state.intercept[0] - x_mean @ beta
    rows = zip(
        [INTERCEPT, *(names[j] for j in used), SIGMA],
        [fit.intercept_, *fit.coef_[used], fit.sigma_],
        errors,
        [intercept, *beta[used], y_unit * state.sigma[0]],
        strict=True,
    )
    precisions = 1 / model.posterior(state).variance
    effective = precisions.sum() ** 2 / (precisions**2).sum() if free else np.inf  # Kish's count
    return [Term(*row, rows=effective, coefficients=len(S) + 1) for row in rows], notes
