import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import regem_cvx as rg

SCHEDULE = rg.Schedule(lam0=0.2, delta=0.01, kappa=0.5)


@pytest.fixture
def sim():
    return rg.simulate("gmm", n=62, p=10, s=3, snr=2)


@pytest.mark.parametrize("resample", [False, True])
def test_algorithms_1_and_2_written_out(sim, solver, resample):
    Y, beta, lam, seen = sim.model.Y, sim.beta0, 0.2, []
    fit = rg.regularized_em(sim.model, beta, SCHEDULE, 3, solver, resample, callback=seen.append)
    assert_array_equal(fit.betas[0], beta)
    for t in range(3):
        rows = Y[20 * t : 20 * t + 20] if resample else Y
        lam = 0.5 * lam + 0.01
        m = np.mean(np.tanh(rows @ beta / 0.25)[:, None] * rows, axis=0)
        beta = np.sign(m) * np.maximum(np.abs(m) - lam, 0)
        for kept in (fit.betas[t + 1], fit.solutions[t].beta, seen[t].beta):
            assert_allclose(kept, beta, atol=1e-14)
    assert_allclose(fit.lams, [0.2, 0.11, 0.065, 0.0425])
    assert [now.t for now in seen] == [1, 2, 3]


def test_tol_stops_at_a_fixed_point_or_warns(sim):
    fit = rg.regularized_em(sim.model, sim.beta0, SCHEDULE, 200, tol=1e-9)
    assert fit.converged
    assert fit.n_iter < 200
    assert_allclose(rg.solve(sim.model.m_step(fit.beta, 0.02), "prox").beta, fit.beta, atol=1e-8)
    with pytest.warns(rg.ConvergenceWarning, match="raise n_iter"):
        assert not rg.regularized_em(sim.model, sim.beta0, SCHEDULE, 2, tol=1e-9).converged


def test_a_fit_pickles_and_prints(sim):
    fit = rg.regularized_em(sim.model, sim.beta0, SCHEDULE, 2, rg.Oracle("clarabel"))
    assert_array_equal(pickle.loads(pickle.dumps(fit)).betas, fit.betas)
    assert "non-zeros" in str(fit)
    assert "<table>" in fit._repr_html_()


@pytest.mark.parametrize("name", ["gmm", "mlr-sparse", "mlr-lowrank", "mcr"])
def test_a_users_function_solves_every_model_as_least_squares(name):
    def lstsq(A, b, lam):
        return np.linalg.lstsq(A.reshape(len(b), -1), b)[0].reshape(A.shape[1:])

    sim, plain = rg.simulate(name, n=80, p=5), rg.Schedule.constant(0)
    theirs, ours = (rg.regularized_em(sim.model, sim.beta0, plain, 2, s) for s in (lstsq, "oracle"))
    assert_allclose(theirs.betas, ours.betas, atol=1e-12)


class Euclidean(rg.Regularizer):
    def value(self, beta):
        return np.linalg.norm(beta)

    def dual(self, g):
        return np.linalg.norm(g)

    def prox(self, v, threshold):
        return v * max(1 - threshold / (np.linalg.norm(v) or 1), 0)

    def expression(self, beta):
        return cp.norm2(beta)


class Censored(rg.Model):
    """Responses below zero are reported as zero; hard EM fills them in."""

    def __init__(self, X, y):
        self.X, self.y = X, y

    def m_step(self, beta, lam):
        filled = np.where(self.y > 0, self.y, np.minimum(self.X @ beta, 0))
        return rg.MStep.least_squares(self.X, filled, lam, Euclidean())


class Translated(Censored):
    def __init__(self, X, y, objective, **weights):
        super().__init__(X, y)
        self.objective, self.weights = objective, weights

    def m_step(self, beta, lam):
        return self.objective.translate(self.X, self.y, lam, **self.weights).step


def test_a_translated_step_is_refused_unless_its_answer_is_beta(rng):
    X, y, start = np.c_[np.ones(20), rng.normal(size=20)], 5 + rng.normal(size=20), np.ones(2)
    for model in (
        Translated(X, y, rg.Objective(), penalty_weight=[0, 1]),
        Translated(X, y, rg.Objective(intercept=True)),
        Translated(X, y, rg.Objective(standardize=True)),
    ):
        with pytest.raises(
            ValueError, match=r"Translated.m_step returns a translated.*ConvexModel"
        ):
            rg.regularized_em(model, start, SCHEDULE)
    ridge = Translated(X, y, rg.Objective("half-sum", fixed_ridge=3))
    fit = rg.regularized_em(ridge, start, rg.Schedule.constant(0), 1)
    assert_allclose(fit.beta, np.linalg.solve(X.T @ X + 3 * np.eye(2), X.T @ y))
    ridge.m_step = lambda beta, lam: rg.Objective().translate(X, y, lam)
    with pytest.raises(ValueError, match="must return an MStep, not a Translation"):
        rg.regularized_em(ridge, start, SCHEDULE)


def test_a_users_model_and_norm(rng, solver):
    X = np.sqrt(30) * np.linalg.qr(rng.standard_normal((30, 4)))[0]  # so there is a closed form
    model, beta = Censored(X, np.maximum(X @ [1, -2, 0, 3], 0)), np.zeros(4)
    fit = rg.regularized_em(model, beta, rg.Schedule.constant(0.3), 2, solver)
    for _ in range(2):
        m = X.T @ np.where(model.y > 0, model.y, np.minimum(X @ beta, 0)) / 30
        beta = m * (1 - 0.3 / np.linalg.norm(m))
    assert_allclose(fit.beta, beta, atol=1e-7)
    proof = fit.solutions[-1].certificate
    assert (proof.proven, proof.distance) == (False, np.inf)
    assert "not a proof" in str(proof)
    assert "estimated gaps" in str(rg.cross_check(model, beta, SCHEDULE, 1, tol=1e-6))
    with pytest.raises(ValueError, match="Censored to define n_samples"):
        rg.regularized_em(model, beta, SCHEDULE, resample=True)


def test_a_norm_with_the_wrong_dual_is_refused(rng):
    class Wrong(Euclidean):
        def dual(self, g):
            return np.abs(g).max()

    step = rg.MStep.least_squares(rng.standard_normal((20, 5)), np.arange(20), 0.1, Wrong())
    with pytest.raises(ValueError, match="not the dual norm"):
        rg.solve(step, "prox")


@pytest.mark.parametrize(
    ("name", "shape", "sigma", "lam0", "delta"),
    [
        ("gmm", (500, 800), 0.2, 0.0447214, None),
        ("mlr-sparse", (500, 800), 0.2, 0.0149071, 0.0138750),
        ("mlr-lowrank", (600, 30, 30), 0.2, 0.00204124, 0.00379473),
        ("mcr", (500, 800), 2.0, 0.00496904, 0.0462501),
    ],
)
def test_simulate_has_the_papers_settings(name, shape, sigma, lam0, delta):
    sim = rg.simulate(name, seed=3)
    truth, data = sim.beta_true, sim.model.Y if name == "gmm" else sim.model.X
    delta = delta or 0.0115625 * (np.abs(truth).max() + 0.2)
    assert (data.shape, sim.model.sigma, sim.schedule.kappa) == (shape, sigma, 0.7)
    assert (sim.schedule.lam0, sim.schedule.delta) == pytest.approx((lam0, delta), rel=1e-5)
    assert (np.linalg.norm(truth), np.linalg.norm(sim.beta0 - truth)) == pytest.approx((1, 0.5))
    assert sim.model.regularizer.structure(truth) == (3 if name == "mlr-lowrank" else 5)
    assert np.isnan(data).mean() == pytest.approx(0.2 * (name == "mcr"), abs=0.005)
    assert_array_equal(rg.simulate(name, seed=3).beta0, sim.beta0)
