import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso

import regem_cvx as rg
from regem_cvx.estimators import MissingCovariateRegression
from regem_cvx.estimators.models.base import State


def correlated(seed, n, p, beta, sigma=0.5):
    rng = np.random.default_rng(seed)
    X = np.sqrt(0.3) * rng.standard_normal((n, p)) + np.sqrt(0.7) * rng.standard_normal((n, 1))
    y = X[:, : len(beta)] @ beta + sigma * rng.standard_normal(n)
    X[rng.random(X.shape) < 0.2] = np.nan
    return X, y


def test_one_incomplete_column_has_andersons_closed_form():
    """Regress the incomplete column on y, and carry the line to the rows that lack it."""
    rng = np.random.default_rng(0)
    x = 5 + 2 * rng.standard_normal(60)
    y = x + rng.standard_normal(60)
    seen = y < 6  # missing at random, but not completely so
    slope, intercept = np.polyfit(y[seen], x[seen], 1)
    variance = np.var(x[seen] - slope * y[seen]) + slope**2 * y.var()
    fit = MissingCovariateRegression("full", lam=0, tol=1e-11).fit(
        np.where(seen, x, np.nan)[:, None], y
    )
    assert fit.mean_[0] == pytest.approx(intercept + slope * y.mean())
    assert fit.covariance_[0, 0] == pytest.approx(variance)
    assert fit.coef_[0] == pytest.approx(slope * y.var() / variance)


@pytest.mark.parametrize("covariance", ["auto", "full", "diagonal", "identity"])
def test_imputations_are_the_conditional_means_of_the_fitted_gaussian(covariance):
    X, y = correlated(0, 60, 4, [1, -1])
    X = 2 * X + 1
    X[0] = np.nan
    fit = MissingCovariateRegression(covariance, lam=0).fit(X, y)
    S = fit.covariance_ if fit.covariance_type_ == "full" else np.diag(fit.covariance_)
    lift = np.vstack([np.eye(4), fit.coef_])
    mean = lift @ fit.mean_ + [0, 0, 0, 0, fit.intercept_]
    S = lift @ S @ lift.T + np.diag([0, 0, 0, 0, fit.sigma_**2])

    def condition(row):
        seen = ~np.isnan(row)
        gain = np.linalg.solve(S[np.ix_(seen, seen)], S[seen]).T
        return mean + gain @ (row - mean)[seen], (S - gain @ S[seen])[4, 4]

    with_y = np.array([condition(row)[0] for row in np.column_stack([X, y])])
    means, variances = map(
        np.array, zip(*(condition(np.append(x, np.nan)) for x in X), strict=True)
    )
    np.testing.assert_allclose(fit.impute(X, y), with_y[:, :4], atol=1e-7)
    np.testing.assert_allclose(fit.impute(X), means[:, :4], atol=1e-7)
    np.testing.assert_allclose(fit.predict(X), means[:, 4], atol=1e-7)
    assert fit.log_likelihood_ == pytest.approx(norm.logpdf(y, means[:, 4], variances**0.5).sum())
    assert fit.bic(X, y) == pytest.approx(6 * np.log(60) - 2 * fit.log_likelihood_)


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
def test_with_nothing_missing_it_is_the_lasso(covariance):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    lasso = Lasso(0.05, tol=1e-13).fit(X / X.std(axis=0), y / y.std())
    fit = MissingCovariateRegression(covariance, lam=0.05, refit=False).fit(X, y)
    assert 0 < np.count_nonzero(lasso.coef_) < 10
    np.testing.assert_allclose(fit.coef_ * X.std(axis=0) / y.std(), lasso.coef_, atol=1e-7)


def test_identity_is_the_papers_model_with_an_intercept():
    sim = rg.simulate("mcr", 0, n=100, p=30, snr=2)
    X, y = sim.model.X, sim.model.y
    settings = {"sigma": 0.5, "lam": 0.1 / y.std(), "refit": False, "tol": 1e-10}
    fit = MissingCovariateRegression("identity", **settings).fit(X, y)
    model = rg.MissingCovariateModel(X, y - fit.intercept_, 0.5)
    paper = rg.regularized_em(model, sim.beta0, rg.Schedule.constant(0.1), 500, tol=1e-10)
    assert paper.beta.any()
    np.testing.assert_allclose(fit.coef_, paper.beta, atol=1e-7)


def test_stand_ins_for_correlated_features_are_pruned():
    fit = MissingCovariateRegression().fit(*correlated(0, 200, 40, [0.6, 0.6, -0.5, -0.5], 0.3))
    assert np.flatnonzero(fit.coef_).tolist() == [0, 1, 2, 3]


def test_auto_models_correlations_where_they_are_worth_it():
    X, y = correlated(0, 100, 110, [1])
    noise = np.random.default_rng(1).standard_normal(X.shape) + 0 * X
    estimator = MissingCovariateRegression(lam=0.5)
    assert estimator.fit(X, y).covariance_type_ == "full"
    assert 0 < estimator.shrinkage_ < 0.5
    assert estimator.fit(noise, y).covariance_type_ == "diagonal"


@pytest.mark.parametrize("covariance", ["auto", "full", "diagonal", "identity"])
def test_a_column_that_is_wholly_missing_gets_no_coefficient(covariance):
    X, y = correlated(0, 80, 3, [2])
    X[:, 2] = np.nan
    fit = MissingCovariateRegression(covariance).fit(X, y)
    assert fit.coef_[0] > 1
    assert fit.coef_[2] == 0
    assert np.isfinite(fit.impute(X, y)).all()


def test_a_masked_array_marks_missing_values():
    X, y = correlated(0, 50, 3, [2])
    masked = np.ma.array(np.nan_to_num(X, nan=99), mask=np.isnan(X))
    fits = [MissingCovariateRegression().fit(data, y).coef_ for data in (X, masked)]
    np.testing.assert_array_equal(*fits)


@pytest.mark.parametrize(
    ("covariance", "shape", "message"),
    [
        ("tied", (9, 2), "covariance must be one of"),
        ("full", (5, 5), "more samples than features"),
        ("full", (2002, 2001), "takes at most"),
    ],
)
def test_a_covariance_that_cannot_be_had_is_refused(covariance, shape, message):
    with pytest.raises(ValueError, match=message):
        MissingCovariateRegression(covariance).fit(np.zeros(shape), np.arange(shape[0]))


def test_interpolating_the_few_complete_rows_warns():
    X, y = correlated(0, 14, 10, [1])
    with pytest.warns(rg.ConvergenceWarning, match="fitted exactly"):
        MissingCovariateRegression("diagonal", lam=0).fit(X, y)


def test_features_that_explain_y_only_together_are_found(rng):
    year = np.arange(1990.0, 2021)
    X, y = np.column_stack([year, year**2]), (year - 2005) ** 2 + rng.standard_normal(31)
    fit = MissingCovariateRegression().fit(X, y)
    assert fit.coef_ == pytest.approx(np.polyfit(year, y, 2)[1::-1], rel=1e-5)


@pytest.mark.parametrize("column", [pd.date_range("2020", periods=3), [1, pd.NA, 2], list("abc")])
def test_a_column_that_is_not_numbers_is_named(column):
    with pytest.raises(ValueError, match="column 'when' of X holds"):
        MissingCovariateRegression().fit(pd.DataFrame({"x": [1, 2, 4], "when": column}), [1, 2, 3])


@pytest.mark.parametrize("parts", [1, 2])
def test_unrelated_columns_do_not_hide_a_near_collinearity(rng, parts):
    X = rng.standard_normal((250, 20))
    difference = 0.1 * X[:, 0]
    X[:, 0] = X[:, 1 : 1 + parts].sum(axis=1) + difference
    y = 10 * difference + 0.3 * rng.standard_normal(250)
    X[rng.random(X.shape) < 0.15] = np.nan
    expected = [10, *[-10] * parts, *[0] * (19 - parts)]
    assert MissingCovariateRegression().fit(X, y).coef_ == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("covariance", ["auto", "full"])
def test_collinear_columns_with_gaps_leave_the_contrasts(rng, covariance):
    level, parts = rng.integers(4, size=250), rng.standard_normal((250, 2))
    X = np.column_stack([np.eye(4)[level], parts, parts.sum(axis=1)])
    y = level + parts[:, 0] + 0.3 * rng.standard_normal(250)
    X[rng.random(X.shape) < 0.15] = np.nan
    coef = MissingCovariateRegression(covariance, lam=0, max_iter=200).fit(X, y).coef_
    assert coef == pytest.approx([-3, -2, -1, 0, 1, 0, 0], abs=0.2)


def test_a_faint_spread_out_signal_is_shrunk_and_not_selected():
    beta = np.full(20, 0.05)
    X, y = correlated(0, 150, 20, beta, sigma=1.5)
    shrunk, refit = (MissingCovariateRegression(refit=r).fit(X, y) for r in (True, "always"))
    assert (shrunk.refitted_, refit.refitted_) == (False, True)
    assert np.linalg.norm(shrunk.coef_ - beta) < 0.7 * np.linalg.norm(refit.coef_ - beta)
    assert shrunk.solutions_[-1].step.lam == shrunk.lam_ > 0
    assert "shrunk" in str(shrunk.summary())


def test_slow_em_settles_in_few_steps_and_never_lowers_the_likelihood(rng):
    X = rng.standard_normal((400, 12))
    y = X.sum(axis=1) + 0.05 * rng.standard_normal(400)
    X[rng.random(X.shape) < 0.1] = np.nan
    estimator = MissingCovariateRegression("diagonal", lam=0, max_iter=40)
    steps = estimator.fit(X, y).n_iter_
    with pytest.warns(rg.ConvergenceWarning, match="raise max_iter"):
        climb = [
            estimator.set_params(max_iter=t).fit(X, y).log_likelihood_ for t in range(1, steps)
        ]
    assert np.diff(climb).min() > -1e-8
    assert estimator.sigma_ == pytest.approx(0.05, rel=0.2)


@pytest.mark.parametrize(("size", "change"), [(0.1, 1e-5), (500, 2e-8)])
def test_a_huge_coefficient_settles_by_its_relative_change(size, change):
    """Collinear spectra have such coefficients, and rounding alone moves them by over 1e-6."""
    one, other = (State(np.array([[b]]), *np.ones((3, 1))) for b in (size, size + 1e-5))
    assert one.distance(other) == pytest.approx(change)


@pytest.mark.parametrize("p", [45, 50, 80])
def test_with_as_many_features_as_rows_it_imputes_nearly_as_the_true_covariance_would(rng, p):
    X = rng.standard_normal((50, p)) + 1.5 * rng.standard_normal((50, 1))
    gaps = rng.random(X.shape) < 0.2
    y = X[:, 0] + rng.standard_normal(50)
    fit = MissingCovariateRegression(max_iter=100).fit(np.where(gaps, np.nan, X), y)
    errors = (fit.impute(np.where(gaps, np.nan, X)) - X)[gaps]
    assert np.mean(errors**2) < 1.35  # the truth leaves a little over 1, and the mean 3.25


def test_gaps_that_depend_on_y_do_not_bias_the_shrunken_covariance(rng):
    X = rng.standard_normal((2000, 40)) + rng.standard_normal((2000, 1))
    y = X[:, 0] - X[:, 1] + 0.5 * rng.standard_normal(2000)
    X[y > 0, 0] = np.nan
    shrunk, likeliest = (MissingCovariateRegression(kind).fit(X, y) for kind in ("auto", "full"))
    assert shrunk.covariance_[0, 0] == pytest.approx(likeliest.covariance_[0, 0], rel=0.02)
