"""Each model against the paper's formulas, written out sample by sample."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

import regem_cvx as rg

SIZES = {
    "gmm": {"n": 9, "p": 4, "s": 2, "snr": 1},
    "mlr-sparse": {"n": 9, "p": 4, "s": 2, "snr": 1},
    "mlr-lowrank": {"n": 9, "p": (2, 3), "rank": 1, "snr": 1},
    "mcr": {"n": 9, "p": 4, "s": 2, "missing": 0.4},
}


def squared_errors(model, beta):
    """Of each sample, under +β and under −β."""
    if isinstance(model, rg.GaussianMixtureModel):
        return np.array([[np.sum((y - z * beta) ** 2) for y in model.Y] for z in (1, -1)])
    samples = list(zip(model.X, model.y, strict=True))
    return np.array([[(y - z * np.sum(x * beta)) ** 2 for x, y in samples] for z in (1, -1)])


def weights(model, beta):
    plus, minus = np.exp(-squared_errors(model, beta) / (2 * model.sigma**2))
    return plus / (plus + minus)


def conditioned(x, y, beta, sigma):
    """The mean and covariance of x given y and its seen entries, from the joint Gaussian."""
    joint = np.block([[np.eye(len(x)), beta[:, None]], [beta, beta @ beta + sigma**2]])
    values = np.append(x, y)
    seen = ~np.isnan(values)
    gain = joint[:-1, seen] @ np.linalg.inv(joint[np.ix_(seen, seen)])
    return gain @ values[seen], joint[:-1, :-1] - gain @ joint[seen, :-1]


def paper_Q(model, new, beta):
    if isinstance(model, rg.MissingCovariateModel):
        total = 0
        for x, y in zip(model.X, model.y, strict=True):
            mu, C = conditioned(x, y, beta, model.sigma)
            total += y * mu @ new - new @ (C + np.outer(mu, mu)) @ new / 2
        return total / model.n_samples
    w, (plus, minus) = weights(model, beta), squared_errors(model, new)
    return -np.mean(w * plus + (1 - w) * minus) / 2


def cvxpy_objective(step, beta):
    problem = rg.Oracle().problem(step)
    pinned = cp.Problem(problem.objective, [problem.var_dict["beta"] == beta])
    return pinned.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)


def least_squares_objective(step, beta):
    A, b = step.as_least_squares()
    residual = b - A.reshape(len(b), -1) @ beta.ravel()
    return residual @ residual / (2 * len(b)) + step.lam * step.regularizer.value(beta)


@pytest.mark.parametrize(
    "objective", [rg.MStep.objective, cvxpy_objective, least_squares_objective]
)
@pytest.mark.parametrize("name", SIZES)
def test_the_objective_is_minus_Q_plus_the_penalty_up_to_a_constant(name, objective, rng):
    sim = rg.simulate(name, **SIZES[name])
    step, order = sim.model.m_step(sim.beta0, 0.3), "nuc" if name == "mlr-lowrank" else 1
    constants = [
        objective(step, new) + paper_Q(sim.model, new, sim.beta0) - 0.3 * np.linalg.norm(new, order)
        for new in rng.standard_normal((5, *step.shape))
    ]
    assert np.ptp(constants) < 1e-8


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("name", SIZES)
def test_gradient_and_normal_equations_match_the_least_squares_form(name, order, rng):
    sim = rg.simulate(name, **SIZES[name] | {"n": 300})
    data = [np.array(a, order=order) for k, a in vars(sim.model).items() if k in ("X", "Y", "y")]
    beta0 = np.where(np.arange(sim.beta0.size).reshape(sim.beta0.shape) == 1, 0, sim.beta0)
    step = type(sim.model)(*data, sim.model.sigma).m_step(beta0, 0)
    A, b = step.loss.as_least_squares()
    x, S = rng.standard_normal(step.size), np.array([0, 1, 3])
    assert_allclose(step.loss.evaluate(x)[1], A.T @ (A @ x - b) / len(b), atol=1e-13)
    G, c = step.loss.normal_equations(S)
    assert_allclose(G, A[:, S].T @ A[:, S] / len(b), atol=1e-13)
    assert_allclose(c, A[:, S].T @ b / len(b), atol=1e-13)


@pytest.mark.parametrize("name", ["gmm", "mlr-sparse", "mlr-lowrank"])
def test_mixture_posterior_and_likelihood(name):
    sim = rg.simulate(name, **SIZES[name] | {"snr": 1.5})
    model, beta = sim.model, sim.beta0
    assert_allclose(model.posterior(beta), weights(model, beta), rtol=1e-12)
    if name == "gmm":
        pair = [multivariate_normal(z * beta, model.sigma**2).pdf(model.Y) for z in (1, -1)]
    else:
        fitted = np.tensordot(model.X, beta, beta.ndim)
        pair = [norm(z * fitted, model.sigma).pdf(model.y) for z in (1, -1)]
    assert model.log_likelihood(beta) == pytest.approx(np.log(np.mean(pair, axis=0)).sum())


def test_missing_covariate_posterior_and_likelihood():
    sim = rg.simulate("mcr", **SIZES["mcr"])
    model, beta, total = sim.model, sim.beta0, 0
    joint = np.block([[np.eye(4), beta[:, None]], [beta, beta @ beta + model.sigma**2]])
    for x, y, mean in zip(model.X, model.y, model.posterior(beta), strict=True):
        assert_allclose(mean, conditioned(x, y, beta, model.sigma)[0], atol=1e-13)
        values = np.append(x, y)
        seen = ~np.isnan(values)
        total += multivariate_normal(cov=joint[np.ix_(seen, seen)]).logpdf(values[seen])
        total -= norm.logpdf(x[seen[:-1]]).sum()
    assert model.log_likelihood(beta) == pytest.approx(total)


@pytest.mark.parametrize("name", SIZES)
def test_plain_em_never_lowers_the_likelihood(name):
    sim = rg.simulate(name, **SIZES[name] | {"n": 60})
    fit = rg.regularized_em(sim.model, sim.beta0, rg.Schedule.constant(0), 5)
    assert (np.diff([sim.model.log_likelihood(beta) for beta in fit.betas]) > 0).all()
