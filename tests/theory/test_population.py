"""The quadratures against other routes to the same expectations."""

import itertools

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import regem_cvx as rg
from regem_cvx.theory import Population

TRUTH, BETA = np.array([0.6, -0.8, 0.0]), np.array([0.9, -0.4, 0.3])


@pytest.mark.parametrize("snr", [0.01, 0.5, 1, 5, 100, 9000])
@pytest.mark.parametrize(("name", "missing"), [("gmm", None), ("mlr-sparse", None), ("mcr", 0.3)])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_truth_is_a_fixed_point(name, missing, snr, unit):
    population = Population(name, unit * TRUTH, unit / snr, missing)
    np.testing.assert_allclose(population.em_operator(unit * TRUTH) / unit, TRUTH, atol=1e-11)
    np.testing.assert_allclose(population.curvature(unit * TRUTH), 1, atol=1e-11)


@pytest.mark.parametrize("name", ["gmm", "mlr-sparse", "mlr-lowrank", "mcr"])
def test_plain_em_on_many_samples_takes_the_same_step(name):
    size = {"p": 2, "rank": 1} if name == "mlr-lowrank" else {"p": 3, "s": 2}
    sim = rg.simulate(name, n=400_000, snr=1.5, omega=0.8, **size)
    population, step = Population.of(sim), sim.model.m_step(sim.beta0, 0)
    expected = population.em_operator(sim.beta0)
    assert np.linalg.norm(expected - sim.beta_true) > 0.04
    np.testing.assert_allclose(rg.solve(step, "prox").beta, expected, atol=6e-3)
    gradient = population.gradient(sim.beta_true, sim.beta0)
    np.testing.assert_allclose(-step.gradient(sim.beta_true), gradient, atol=6e-3)


@pytest.mark.parametrize("sigma", [0.1, 0.69, 0.71, 3])
def test_gaussian_mixture_against_adaptive_quadrature(sigma):
    def integrand(y):
        return np.tanh(0.7 * y / sigma**2) * y * norm.pdf(y, 1, sigma)

    expected = quad(integrand, 1 - 12 * sigma, 1 + 12 * sigma, points=[0, 1], epsabs=1e-13)[0]
    assert Population("gmm", [1], sigma).em_operator([0.7]) == pytest.approx([expected], abs=1e-11)


def test_mixed_regression_tends_to_its_noiseless_closed_form():
    """With no noise b = E[sign⟨x, β⟩·|⟨x, β*⟩|·x], which polar coordinates give."""
    angle = 0.6
    beta = np.array([np.cos(angle), np.sin(angle)])
    expected = [1 - (2 * angle - np.sin(2 * angle)) / np.pi, 2 * np.sin(angle) ** 2 / np.pi]
    found = Population("mlr-sparse", [1, 0], 1e-4).em_operator(beta)
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(("sigma", "epsilon"), [(2, 0.2), (0.05, 0.6), (1, 0)])
def test_missing_covariates_against_a_sum_over_all_patterns(sigma, epsilon):
    """Given the pattern, μ and y are linear in the standard normal vector (x, w)."""
    y, b, H = np.append(TRUTH, sigma), np.zeros(3), np.zeros((3, 3))
    for z in map(np.array, itertools.product([0, 1], repeat=3)):
        chance, c = np.prod(np.where(z, epsilon, 1 - epsilon)), z * BETA
        observed, variance = np.eye(3, 4) * (1 - z)[:, None], sigma**2 + c @ c
        mu = observed + np.outer(c, y - BETA @ observed) / variance
        b += chance * mu @ y
        H += chance * (mu @ mu.T + np.diag(z) - np.outer(c, c) / variance)
    population = Population("mcr", TRUTH, sigma, epsilon)
    np.testing.assert_allclose(population.em_operator(BETA), np.linalg.solve(H, b), atol=1e-12)
    np.testing.assert_allclose(population.curvature(BETA), np.linalg.eigvalsh(H)[[0, -1]])


@pytest.mark.parametrize("name", ["gmm", "mlr-sparse"])
def test_zero_is_a_fixed_point_of_a_mixture(name):
    assert not Population(name, TRUTH, 0.2).em_operator(np.zeros(3)).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Population("mlr", TRUTH, 1), "name must be one of"),
        (lambda: Population("mcr", TRUTH, 1), "missing must be given"),
        (lambda: Population("gmm", TRUTH, 1, 0.2), "missing must be given"),
        (lambda: Population("gmm", [0, 0], 1), "non-zero entry"),
        (lambda: Population("gmm", [1, np.nan], 1), r"beta_true\[1\] is nan"),
        (lambda: Population("gmm", TRUTH, 1e-9), "raise sigma"),
        (lambda: Population("gmm", TRUTH, 1).em_operator([1, 2]), "beta must have shape"),
        (lambda: Population("mcr", np.ones(5000), 1, 0.1).curvature(np.ones(5000)), "at most"),
        (lambda: Population.of("gmm"), "sim must be a Simulation"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
