"""Inputs of the kinds that break lasso solvers and mixture packages."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path

import regem_cvx as rg
from validation.accuracy.problems import design, make_step

SCHEDULE = rg.Schedule(0.05, 0.01)


def lasso(A, b, lam, solver):
    return rg.solve(rg.MStep.least_squares(A, b, lam), solver).beta


def test_every_knot_of_the_lars_path_on_the_diabetes_data(solver):
    X, y = load_diabetes(return_X_y=True)
    lams, _, path = lars_path(X, y - y.mean(), method="lasso")
    assert len(lams) == 13
    for lam, expected in zip(lams, path.T, strict=True):
        assert_allclose(lasso(X, y - y.mean(), lam, solver), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("shape", [(30,), (3, 4)])
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_units_do_not_matter(rng, solver, shape, scale):
    A, b = rng.standard_normal((20, *shape)), rng.standard_normal(20)
    expected = lasso(A, b, 0.1, "oracle")
    assert expected.any()
    assert_allclose(lasso(scale * A, scale * b, 0.1 * scale**2, solver), expected, atol=1e-9)
    assert_allclose(lasso(A, scale * b, 0.1 * scale, solver) / scale, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "n", "shape", "ratio", "flaw"),
    [
        ("lasso", 40, (10,), 1e-3, "uneven"),
        ("lasso", 40, (10,), 1e-6, "none"),
        ("lasso", 10, (30,), 1e-6, "none"),
        ("nuclear", 30, (3, 4), 1e-6, "none"),
        ("lasso", 40, (60,), 0.01, "correlated"),
        ("lasso", 15, (600,), 0.01, "correlated"),
        ("mcr", 15, (40,), 0.01, "correlated"),
    ],
)
def test_hard_problems_are_certified(rng, solver, model, n, shape, ratio, flaw):
    solution = rg.solve(make_step(rng, model, n, shape, ratio, flaw), solver)
    assert solution.beta.any()
    assert solution.certificate.relative_gap < 1.1e-10


@pytest.mark.parametrize("ratio", [1, 1.5, 1e200])
@pytest.mark.parametrize("model", ["lasso", "gmm", "mcr", "nuclear"])
def test_exactly_zero_from_lam_max_up(rng, solver, model, ratio):
    step = make_step(rng, model, 10, (2, 3) if model == "nuclear" else (6,), ratio)
    assert not rg.solve(step, solver).beta.any()
    assert rg.solve(replace(step, lam=0.999 * step.lam_max), solver).structure == 1


@pytest.mark.parametrize("shape", [(6,), (2, 3)])
def test_no_penalty_is_least_squares_where_that_is_defined(rng, solver, shape):
    A, b = rng.standard_normal((9, *shape)), rng.standard_normal(9)
    expected = np.linalg.pinv(A.reshape(9, 6)) @ b
    assert_allclose(lasso(A, b, 0, solver).ravel(), expected, atol=1e-12)
    with pytest.raises(ValueError, match="undefined with 5 rows and 6 unknowns"):
        lasso(A[:5], b[:5], 0, solver)


@pytest.mark.parametrize(
    ("A", "b", "expected"),
    [
        ([[1], [3]], [2, 4], [1.3]),  # (7 − ½)/5
        ([[1, 2]], [3], [0, 1.375]),  # (6 − ½)/4
        ([[1, 2], [3, 4]], [0, 0], [0, 0]),
        ([[0, 1], [0, 3]], [2, 4], [0, 1.3]),
        ([[0, 0], [0, 0]], [2, 4], [0, 0]),
        ([[1, 1], [1, -1]], [5, 1], [2.5, 1.5]),
    ],
    ids=["p=1", "n=1", "b=0", "zero column", "A=0", "constant column"],
)
def test_tiny_problems_by_hand(solver, A, b, expected):
    assert_allclose(lasso(A, b, 0.5, solver), expected, rtol=1e-14)


def test_duplicate_columns_give_the_same_fit_and_no_claim_of_uniqueness(rng, solver):
    A = design(rng, 20, 5, "none")
    b, doubled = A @ [3, 0, 1, 0, -2], np.hstack([A, A, -A[:, :1]])
    solution = rg.solve(rg.MStep.least_squares(doubled, b, 0.1), solver)
    expected = lars_path(A, b, method="lasso", alpha_min=0.1)[2][:, -1]
    assert_allclose(doubled @ solution.beta, A @ expected, atol=1e-9)
    assert solution.certificate.distance == np.inf


@pytest.mark.parametrize("singular", [(3, 1), (2, 2)], ids=["distinct", "tied"])
@pytest.mark.parametrize("shape", [(2, 3), (3, 2)])
def test_a_matrix_that_is_not_square(rng, solver, shape, singular):
    U, _, Vt = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
    A = np.sqrt(6) * np.linalg.qr(rng.standard_normal((6, 6)))[0].reshape(6, *shape)
    b = np.tensordot(A, U * singular @ Vt, 2)
    expected = U * np.maximum(np.array(singular) - 1.5, 0) @ Vt
    assert_allclose(lasso(A, b, 1.5, solver), expected, atol=1e-9)


@pytest.mark.parametrize("name", ["gmm", "mlr-sparse", "mcr"])
def test_tiny_noise_and_far_points_stay_finite(name):
    sim = rg.simulate(name, n=50, p=8, snr=1000)
    for beta in (sim.beta0, 100 * sim.beta0):
        assert np.isfinite(sim.model.posterior(beta)).all()
        assert np.isfinite(sim.model.log_likelihood(beta))
        assert np.isfinite(rg.regularized_em(sim.model, beta, SCHEDULE, 2).betas).all()


@pytest.mark.parametrize("name", ["gmm", "mlr-sparse"])
def test_zero_is_a_fixed_point(name, solver):
    sim = rg.simulate(name, n=30, p=6)
    with pytest.warns(rg.FixedPointWarning, match="beta0 is 0"):
        rg.regularized_em(sim.model, np.zeros(6), SCHEDULE, 2, solver)
    with pytest.warns(rg.FixedPointWarning, match="shrank beta to 0 at iteration 1"):
        rg.regularized_em(sim.model, sim.beta0, rg.Schedule(10, 0.01), 2, solver)


def frozen(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "disguise",
    [
        lambda a: a.astype(np.float32),
        lambda a: a.astype(int),
        lambda a: a.tolist(),
        lambda a: pd.DataFrame(a).convert_dtypes(),
        lambda a: frozen(a.copy()),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: np.asfortranarray(a.reshape(len(a), -1)),
    ],
    ids=["float32", "int", "list", "frame", "read-only", "strided", "column"],
)
@pytest.mark.parametrize("model", [rg.MixedRegressionModel, rg.MissingCovariateModel])
def test_any_kind_of_array_gives_the_same_result(rng, model, disguise):
    arrays = [rng.integers(-4, 5, shape).astype(float) for shape in ((20, 6), 20, 6)]
    before = [array.copy() for array in arrays]
    plain, disguised = (
        rg.regularized_em(model(X, y, 1), beta0, SCHEDULE, 2).betas
        for X, y, beta0 in (arrays, map(disguise, arrays))
    )
    assert_allclose(disguised, plain, atol=1e-14)
    for array, copy in zip(arrays, before, strict=True):
        assert_array_equal(array, copy)
        assert array.flags.writeable


def test_a_row_or_column_wholly_missing_and_nothing_missing(rng, solver):
    X = rng.standard_normal((30, 5))
    y = X @ [2, 0, 0, 1, 0]
    step = rg.MissingCovariateModel(X, y, 1).m_step(np.ones(5), 0.1)
    expected = lars_path(X, y, method="lasso", alpha_min=0.1)[2][:, -1]
    assert_allclose(rg.solve(step, solver).beta, expected, atol=1e-12)
    X[3], X[:, 1] = np.nan, np.nan
    fit = rg.regularized_em(rg.MissingCovariateModel(X, y, 1), np.zeros(5), SCHEDULE, 3, solver)
    assert fit.beta[1] == 0
    assert fit.solutions[-1].certificate.distance < 1e-12


X, Y, ONES = np.ones((4, 3)), np.ones(4), np.ones(3)
MODEL = rg.MixedRegressionModel(X, Y, 1)


def spoiled(array, position, value):
    array = array.copy()
    array[position] = value
    return array


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rg.GaussianMixtureModel(spoiled(X, (2, 1), np.nan), 1), r"Y\[2, 1\] is nan"),
        (lambda: rg.MixedRegressionModel(spoiled(X, (1, 0), np.inf), Y, 1), r"X\[1, 0\] is inf"),
        (lambda: rg.MissingCovariateModel(spoiled(X, 3, -np.inf), Y, 1), r"X\[3, 0\] is -inf"),
        (lambda: rg.MissingCovariateModel(X, spoiled(Y, 2, np.nan), 1), r"y\[2\] is nan"),
        (lambda: rg.MixedRegressionModel(X, Y[:3], 1), r"y must have shape \(4,\)"),
        (lambda: rg.MixedRegressionModel(Y, Y, 1), r"X.reshape\(-1, 1\)"),
        (lambda: rg.MixedRegressionModel(1j * X, Y, 1), "X must be .* real numbers"),
        (lambda: rg.GaussianMixtureModel([["a"]], 1), "Y must be .* real numbers"),
        (lambda: rg.GaussianMixtureModel(1e200 * X, 1), "rescale"),
        (lambda: rg.GaussianMixtureModel(X, 0), "sigma must be"),
        (lambda: rg.GaussianMixtureModel(X, np.nan), "sigma must be"),
        (lambda: rg.Schedule(0.1, 0.1, 1), r"kappa must be a number in \[0, 1\)"),
        (lambda: rg.Schedule(0.1, 0.1, -0.1), "kappa must be"),
        (lambda: MODEL.m_step(ONES, -1), "lam must be"),
        (lambda: rg.regularized_em(MODEL, Y, SCHEDULE), r"beta0 must have shape \(3,\)"),
        (lambda: rg.regularized_em(MODEL, ONES, SCHEDULE, 0), "n_iter must be"),
        (lambda: rg.regularized_em(MODEL, ONES, SCHEDULE, 5, resample=True), "n_iter=5 is more"),
        (lambda: rg.regularized_em(MODEL, ONES, SCHEDULE, solver="fast"), "solver must be"),
        (lambda: rg.certify(MODEL.m_step(ONES, 1), ONES * np.nan), r"beta\[0\] is nan"),
        (lambda: rg.Oracle(backend="MOSEK"), "backend must be one of"),
        (lambda: rg.simulate("gmm", rank=2), "rank does not apply"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_nearly_dependent_columns_are_not_quietly_dropped(solver):
    """A parabola in Unix time fits exactly; without its last column 44% of the loss remains."""
    u = np.linspace(-1, 1, 1000)
    with pytest.raises(rg.ConvergenceError):
        lasso(np.vander(1.7e9 + 500 * u, 3), u**2, 0, solver)


def test_exactly_dependent_columns_without_a_penalty(rng):
    A, b = rng.standard_normal((3000, 20)), rng.standard_normal(3000)
    wider = np.column_stack([A, A[:, :5], A.sum(axis=1)])
    assert_allclose(wider @ lasso(wider, b, 0, "prox"), A @ np.linalg.lstsq(A, b)[0], atol=1e-12)


def test_a_tiny_lam_does_not_let_any_exact_fit_pass(rng, solver):
    """So few measurements recover a rank-one matrix, but only by its nuclear norm."""
    A, truth = rng.standard_normal((40, 8, 8)), np.outer(*rng.standard_normal((2, 8)))
    assert_allclose(lasso(A, np.tensordot(A, truth, 2), 1e-10, solver), truth, atol=1e-2)


def test_a_beta_that_fades_away_ends_at_zero_with_a_warning(rng, solver):
    model = rg.GaussianMixtureModel(rng.standard_normal((50, 3)), sigma=1e20)
    with pytest.warns(rg.FixedPointWarning, match="faded to 0 at iteration 3"):
        rg.regularized_em(model, np.ones(3), rg.Schedule.constant(0), 5, solver)


@pytest.mark.parametrize("norm", [rg.NuclearNorm(), rg.L1Norm()])
def test_a_run_may_swing_between_extremes_of_lam(rng, norm):
    A, b, solve = rng.standard_normal((40, 2, 3)), rng.standard_normal(40), rg.Prox().start()
    plain = np.linalg.lstsq(A.reshape(40, 6), b)[0]
    for lam, expected in ((1e-20, plain), (1e170, 0), (5e-324, plain)):
        found = solve(rg.MStep.least_squares(A, b, lam, norm)).beta.ravel()
        assert_allclose(found, expected, atol=1e-6)
