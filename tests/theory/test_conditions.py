"""Measured constants against closed forms and against the paper's lemmas."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest

import regem_cvx as rg
from regem_cvx import theory


def small(name, **settings):
    return rg.simulate(name, **{"n": 300, "p": 6, "s": 2} | settings)


@pytest.mark.parametrize("snr", [5, 50, 1000])
@pytest.mark.parametrize("omega", [0.01, 0.1, 0.25])
def test_mixed_regression_is_as_stable_as_its_lemma_says(snr, omega):
    sim = small("mlr-sparse", snr=snr, omega=omega)
    stated = theory.lemma_constants(sim)
    assert stated.tau == pytest.approx(17 / snr + 7.3 * omega)
    assert omega / 2 < theory.estimate_conditions(sim).tau < stated.tau


@pytest.mark.parametrize("snr", [0.1, 0.5, 3])
@pytest.mark.parametrize("missing", [0.02, 0.2])
def test_missing_covariates_are_as_stable_and_smooth_as_their_lemmas_say(snr, missing):
    sim = small("mcr", snr=snr, missing=missing)
    found, stated = theory.estimate_conditions(sim), theory.lemma_constants(sim)
    assert missing / 2 < found.tau < stated.tau
    assert 1 < found.mu < stated.mu
    assert found.gamma == pytest.approx(stated.gamma)
    assert found.inconsistency < 1e-12


@pytest.mark.parametrize("snr", [2, 3, 4, 5, 6])
def test_the_gaussian_mixture_stabilises_exponentially_in_snr_squared(snr):
    """The lemma leaves C unnamed. No EM step does better than the Bayes error, about C = 1/2."""
    sim = small("gmm", snr=snr, omega=0.25)
    assert math.exp(-(snr**2)) < theory.estimate_conditions(sim).tau < math.exp(-(snr**2) / 4)
    assert theory.lemma_constants(sim).tau is None


def test_tau_of_noiseless_mixed_regression():
    """The closed form of test_population, maximised over the edge of the ball."""
    turn = np.linspace(0, np.pi, 2000)
    angle = np.arctan2(0.25 * np.sin(turn), 1 + 0.25 * np.cos(turn))
    moved = np.hypot(2 * angle - np.sin(2 * angle), 2 * np.sin(angle) ** 2) / np.pi
    found = theory.estimate_conditions(small("mlr-sparse", snr=5000), omega=0.25).tau
    assert 0.97 * moved.max() / 0.25 < found < 1.001 * moved.max() / 0.25


def test_sample_constants_of_the_worst_block():
    sim = small("gmm", snr=50)  # every label is certain, so the error is the mean of the noise
    signed = np.sign(sim.model.Y @ sim.beta_true)[:, None] * sim.model.Y
    errors = signed.reshape(3, 100, 6).mean(axis=1) - sim.beta_true
    found = theory.estimate_conditions(sim, n_blocks=3)
    assert (found.n, found.gamma_n) == (100, pytest.approx(1))
    assert found.delta_n == pytest.approx(np.abs(errors).max())


def test_a_null_vector_in_the_cone_refutes_restricted_concavity():
    found = theory.estimate_conditions(rg.simulate("mlr-lowrank", n=40, p=8))
    assert (found.gamma_n, found.kappa_star) == (0, math.inf)


def test_one_dimension():
    found = theory.estimate_conditions(small("mlr-sparse", p=1, s=1))
    assert np.isfinite(astuple(found)).all()


def test_kappa_star():
    assert theory.kappa_star(1, 10 / 9, 1 / 100, 1 / 9) == pytest.approx(0.5)  # the last corollary


def test_lemmas_give_no_number_outside_their_range():
    stated = theory.lemma_constants(small("mlr-sparse", omega=0.5))
    assert stated.tau is stated.kappa_star is None
    assert "needs omega <= 1/4" in str(stated)


@pytest.mark.parametrize(
    ("name", "C"), [("gmm", 0.1), ("mlr-sparse", 0.1), ("mlr-lowrank", 0.01), ("mcr", 0.2)]
)
def test_the_corollaries_give_the_schedule_of_the_simulations(name, C):
    sim = rg.simulate(name, n=40)
    assert astuple(theory.corollary_schedule(sim, C)) == pytest.approx(astuple(sim.schedule))
    split = theory.corollary_schedule(sim, C, n_blocks=4)
    assert split.delta == pytest.approx(2 * sim.schedule.delta)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sim: theory.estimate_conditions(sim, n_blocks=301), "n_blocks=301 is more"),
        (lambda sim: theory.estimate_conditions(sim, -1), "omega must be"),
        (lambda sim: theory.estimate_conditions(replace(sim, beta0=sim.beta_true)), "omega is 0"),
        (lambda sim: theory.corollary_schedule(sim, 1, kappa=0.9), "kappa must be in"),
        (lambda sim: theory.follow_theorem(sim, n_iter=0), "n_iter must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(small("gmm"))
