import re
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso, LinearRegression

import regem_cvx as rg
from regem_cvx.estimators import MixedLinearRegression


def two_lines(n=150):
    rng = np.random.default_rng(0)
    x, second = rng.uniform(0, 10, n), rng.random(n) < 0.3
    return x[:, None], np.where(second, 8 - x, 1 + x) + np.where(
        second, 0.5, 1
    ) * rng.standard_normal(n)


@pytest.mark.parametrize("shared", [False, True])
def test_without_a_penalty_it_maximises_the_likelihood(shared):
    X, y = two_lines()

    def joint(v):
        return np.array([v[6], 1 - v[6]]) * norm.pdf(
            y[:, None], v[:2] + X * v[2:4], v[4] if shared else v[4:6]
        )

    truth, bounds = [1, 8, 1, -1, 1, 0.5, 0.7], [(None, None)] * 4 + [(0.2, 0.99)] * 3
    bounds[4] = (0.4, 2)
    best = minimize(
        lambda v: -np.log(joint(v).sum(axis=1) + 1e-300).sum(),
        truth,
        method="SLSQP",
        bounds=bounds,
        tol=1e-12,
    )
    fit = MixedLinearRegression(lam=0, shared_sigma=shared).fit(X, y)
    assert fit.log_likelihood_ == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose([*fit.intercept_, *fit.coef_[:, 0]], best.x[:4], atol=1e-4)
    w = joint(best.x)
    np.testing.assert_allclose(fit.posterior(X, y), w / w.sum(axis=1, keepdims=True), atol=1e-4)
    assert fit.bic(X, y) == pytest.approx((7 - shared) * np.log(150) + 2 * best.fun)


def test_one_component_is_the_lasso_on_standardised_data():
    X, y = load_diabetes(return_X_y=True, scaled=False)
    lasso = Lasso(0.05, tol=1e-13).fit(X / X.std(axis=0), y / y.std())
    fit = MixedLinearRegression(1, lam=0.05, refit=False, n_init=1).fit(X, y)
    assert 0 < np.count_nonzero(lasso.coef_) < 10
    np.testing.assert_allclose(fit.predict(X), y.std() * lasso.predict(X / X.std(axis=0)))


def test_symmetric_is_the_papers_model():
    sim = rg.simulate("mlr-sparse", 1, n=100, p=30)
    X, unit = (
        sim.model.X / np.sqrt(np.mean(sim.model.X**2, axis=0)),
        np.sqrt(np.mean(sim.model.y**2)),
    )
    model = rg.MixedRegressionModel(X, sim.model.y, 0.2)
    paper = rg.regularized_em(model, sim.beta0, rg.Schedule.constant(0.05), 500, tol=1e-10)
    settings = {"sigma": 0.2, "lam": 0.05 / unit, "refit": False, "init": sim.beta0, "tol": 1e-10}
    fit = MixedLinearRegression(symmetric=True, **settings).fit(X, model.y)
    assert paper.beta.any()
    np.testing.assert_allclose(fit.coef_, [paper.beta, -paper.beta], atol=1e-7)
    np.testing.assert_allclose(
        fit.posterior(X, model.y)[:, 0], model.posterior(paper.beta), atol=1e-5
    )


def test_it_finds_a_sparse_vector_among_more_features_than_rows():
    sim = rg.simulate("mlr-sparse", 0, n=300, p=400)
    fit = MixedLinearRegression(symmetric=True, n_init=4).fit(sim.model.X, sim.model.y)
    assert np.linalg.norm(fit.coef_ - sim.beta_true, axis=1).min() < 0.08
    np.testing.assert_allclose(fit.sigma_, 0.2, rtol=0.15)


def planted(rng, n, p, s):
    X, coef = rng.standard_normal((n, p)), np.zeros((2, p))
    coef[0, :s], coef[1, s : 2 * s] = rng.choice([-1.5, 1.5], (2, s))
    labels = rng.choice(2, n, p=[0.6, 0.4])
    return X, np.vecdot(X, coef[labels]) + labels + 0.5 * rng.standard_normal(n), coef


def test_wide_lines_are_found_by_several_starts(rng):
    X, y, coef = planted(rng, 130, 400, 5)
    fit = MixedLinearRegression().fit(X, y)
    np.testing.assert_allclose(fit.coef_, coef, atol=0.4)
    assert 2 <= fit.n_starts_at_best_ <= fit.n_starts_ == 9
    given = MixedLinearRegression(init=coef).fit(X, y)
    assert given.n_starts_at_best_ == given.n_starts_ == 1


def test_a_search_with_too_few_rows_says_so(rng):
    X, y, _ = planted(rng, 50, 40, 10)
    with pytest.warns(rg.ConvergenceWarning) as caught:
        MixedLinearRegression().fit(X, y)
    assert re.search("try n_init=36|try more starts", str(caught[-1].message))


def test_lines_with_no_feature_are_reported(rng):
    X, y = rng.standard_normal((100, 5)), rng.normal(6 * (np.arange(100) % 2))
    with pytest.warns(rg.ConvergenceWarning, match="2 of the 2 components kept no feature"):
        MixedLinearRegression().fit(X, y)


def test_a_fit_that_one_start_reached_is_reported(monkeypatch):
    monkeypatch.setattr("regem_cvx.estimators.search.candidates._reached", lambda *_: [8, 9, 10])
    with pytest.warns(rg.ConvergenceWarning, match="only 1 of 9 starts.*n_init=36"):
        MixedLinearRegression().fit(*two_lines())  # starts that share a smaller fit count once


def test_it_finds_two_matrices_and_their_ranks():
    rng = np.random.default_rng(0)
    truth = np.array([rng.standard_normal((5, r)) @ rng.standard_normal((r, 7)) for r in (2, 1)])
    X, labels = rng.standard_normal((500, 5, 7)), rng.choice(2, 500, p=[0.6, 0.4])
    y = (X * truth[labels]).sum(axis=(1, 2)) + 3 * labels + 0.3 * rng.standard_normal(500)
    fit = MixedLinearRegression().fit(X, y)
    assert np.linalg.matrix_rank(fit.coef_, tol=1e-9).tolist() == [2, 1]
    np.testing.assert_allclose(fit.coef_, truth, atol=0.1)
    np.testing.assert_allclose(fit.intercept_, [0, 3], atol=0.1)
    with pytest.raises(ValueError, match=r"must have shape \(5, 7\)"):
        fit.predict(X[:, :, :6])


def test_the_oracle_fits_matrices_too():
    sim = rg.simulate("mlr-lowrank", 0, n=80, p=(2, 3), rank=1)
    prox, oracle = (
        MixedLinearRegression(symmetric=True, init=sim.beta0, solver=solver).fit(
            sim.model.X, sim.model.y
        )
        for solver in ("prox", "oracle")
    )
    assert np.linalg.norm(prox.coef_[0] - sim.beta_true) < 0.1
    np.testing.assert_allclose(oracle.coef_, prox.coef_, atol=1e-5)


def test_a_start_sets_the_order_of_the_components():
    fit = MixedLinearRegression(lam=0, init=[[-1], [1]], intercept_init=[8, 1]).fit(*two_lines())
    np.testing.assert_allclose(fit.coef_, [[-1], [1]], atol=0.1)
    with pytest.raises(ValueError, match="intercept_init needs init"):
        MixedLinearRegression(intercept_init=[8, 1]).fit(*two_lines())


def test_data_without_noise_are_fitted_exactly():
    X = np.random.default_rng(0).standard_normal((90, 5))
    y = np.where(np.arange(90) < 60, 2 * X[:, 0], 1 - X[:, 1])
    with pytest.warns(rg.ConvergenceWarning, match="fitted exactly"):
        fit = MixedLinearRegression(n_init=4).fit(X, y)
    np.testing.assert_allclose(fit.coef_, [[2, 0, 0, 0, 0], [0, -1, 0, 0, 0]], atol=1e-6)


@pytest.mark.parametrize("lam", [0, "auto"])
def test_eighteen_identical_points_and_two_others(lam):
    X, y = np.array([1.0] * 18 + [2, 5])[:, None], np.array([1.0] * 18 + [4, -2])
    with pytest.warns(rg.ConvergenceWarning, match="collapsed"):
        fit = MixedLinearRegression(lam=lam).fit(X, y)
    assert fit.weights_.tolist() == [1, 0]
    assert fit.sigma_.min() > 0.1


def test_a_component_that_collapses_onto_two_points_is_never_chosen():
    X, y = two_lines(40)
    X, y = np.vstack([X, [[1], [9]]]), np.append(y, [14, 18])
    through_both = MixedLinearRegression(lam=0, init=[[1], [0.5]], intercept_init=[1, 13.5])
    with pytest.warns(rg.ConvergenceWarning, match="collapsed"):
        assert through_both.fit(X, y).sigma_.min() > 0.3
    assert MixedLinearRegression(lam=0).fit(X, y).sigma_.min() > 0.3


def test_copies_of_a_row_do_not_hold_up_a_component():
    X, y = two_lines(100)
    X, y = np.vstack([X, [[5]] * 18, [[7], [9]]]), np.append(y, [20] * 18 + [22, 24.001])
    onto_the_copies = MixedLinearRegression(lam=0, init=[[0], [1]], intercept_init=[5, 15])
    with pytest.warns(rg.ConvergenceWarning, match="collapsed"):
        assert onto_the_copies.fit(X, y).sigma_.min() > 0.3


@pytest.mark.filterwarnings("ignore:only 1 of")
@pytest.mark.parametrize("lam", [0, "auto"])
def test_parallel_lines_are_found(rng, lam):
    X, labels = rng.uniform(0, 10, (200, 2)), rng.integers(4, size=200)
    y = 3 * labels + X[:, 0] + 0.3 * rng.standard_normal(200)
    fit = MixedLinearRegression(4, lam=lam, n_init=1).fit(X, y)
    assert np.sort(fit.intercept_) == pytest.approx([0, 3, 6, 9], abs=0.4)


@pytest.mark.filterwarnings("ignore:only 1 of")
@pytest.mark.parametrize("width", [0.03, 0])
def test_a_narrow_or_exact_group_is_found(rng, width):
    X, narrow = rng.standard_normal((200, 2)), np.arange(200) < 40
    y = np.where(narrow, 1, X[:, 0]) + np.where(narrow, width, 2) * rng.standard_normal(200)
    with nullcontext() if width else pytest.warns(rg.ConvergenceWarning, match="share one value"):
        fit = MixedLinearRegression(n_init=4).fit(X, y)
    assert (fit.intercept_[1], fit.sigma_[1]) == pytest.approx((1, width), abs=0.015)
    assert fit.weights_[1] == pytest.approx(0.2, abs=0.03)


def test_the_ties_of_a_rounded_response_are_no_exact_group():
    X, y = two_lines()
    with pytest.warns(rg.ConvergenceWarning, match="to within rounding"):
        fit = MixedLinearRegression(n_init=4).fit(X, 2 * (y / 2).round())
    assert fit.coef_[:, 0] == pytest.approx([1, -1], abs=0.1)


def test_bic_chooses_among_fits_that_improve_with_each_component():
    X, y = two_lines(100)
    fit = MixedLinearRegression(range(1, 4), n_init=2).fit(X, y)
    table = fit.candidates_.set_index("n_components")
    assert table.index[table["chosen"]].tolist() == [fit.n_components_] == [2]
    assert table["log_likelihood"].is_monotonic_increasing
    assert table["bic"].min() == pytest.approx(MixedLinearRegression(n_init=2).fit(X, y).bic(X, y))


def test_outliers_are_named_and_on_request_set_aside():
    X, y = two_lines()
    clean = MixedLinearRegression(n_init=3).fit(X, y)
    y[17] = 1e9
    with pytest.warns(rg.ConvergenceWarning, match=r"row 17 \(counting from 0\).*outliers=True"):
        MixedLinearRegression(n_init=3).fit(X, y)
    X[40] *= 100
    fit = MixedLinearRegression(n_init=3, outliers=True).fit(X, y)
    assert fit.outliers_.tolist() == [17, 40]
    assert fit.outlier_weight_ == pytest.approx(2 / 150, abs=0.5 / 150)
    assert fit.posterior(X, y).shape == (150, 3)
    np.testing.assert_allclose(fit.coef_, clean.coef_, atol=0.02)


def test_many_rows_are_scouted_on_a_sample_and_fitted_whole(rng):
    X, second = rng.standard_normal((6000, 2)), rng.random(6000) < 0.3
    y = np.where(second, 50 - X[:, 1], X.sum(axis=1)) + rng.standard_normal(6000)
    fit = MixedLinearRegression(lam=0, n_init=2).fit(X, y)
    own = LinearRegression().fit(X[second], y[second])
    np.testing.assert_allclose(fit.coef_[1], own.coef_, atol=1e-9)
