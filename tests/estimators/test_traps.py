"""Data that invite a confident wrong answer, and tables in another order."""

import warnings

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

import regem_cvx as rg
from regem_cvx.estimators import (
    MissingCovariateRegression,
    MixedLinearRegression,
    SparseGaussianMixture,
)

GROUPS = np.arange(200) % 2


@pytest.fixture
def two_clusters(rng):
    return rng.standard_normal((200, 2)) + 3.5 * GROUPS[:, None]


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_three_far_rows_do_not_erase_two_plain_clusters(rng, covariance):
    groups = np.append(GROUPS, [2, 2, 2])
    X = rng.standard_normal((203, 3)) + 10 * groups[:, None]
    with pytest.warns(rg.ConvergenceWarning, match="only rows 200, 201, 202"):
        labels = SparseGaussianMixture(3, covariance=covariance, n_init=3).fit_predict(X)
    assert adjusted_rand_score(groups, labels) == 1


def test_a_typo_that_takes_a_cluster_is_named(two_clusters):
    two_clusters[9, 1] = 1000
    with pytest.warns(rg.ConvergenceWarning, match="outliers=True") as caught:
        SparseGaussianMixture(covariance="tied", n_init=3).fit(two_clusters)
    assert caught[0].message.rows == [9]


@pytest.mark.parametrize("coin", [True, False])
def test_a_column_of_ties_is_passed_over_or_named(rng, two_clusters, coin):
    ties = rng.random(200) < 0.5 if coin else rng.exponential(size=200) * (rng.random(200) < 0.3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = SparseGaussianMixture(covariance="auto", n_init=3)
        labels = fit.fit_predict(np.column_stack([two_clusters, ties]))
    named = [getattr(record.message, "columns", None) for record in caught]
    assert adjusted_rand_score(GROUPS, labels) > 0.8 or (not coin and [2] in named)


@pytest.mark.parametrize("K", [4, 6])
def test_clusters_depend_neither_on_the_seed_nor_on_the_order(rng, K):
    X = load_wine().data
    rows, columns = map(rng.permutation, X.shape)
    first = SparseGaussianMixture(K, covariance="tied").fit(X)
    second = SparseGaussianMixture(K, covariance="tied", random_state=1).fit(X[rows][:, columns])
    assert second.log_likelihood_ == pytest.approx(first.log_likelihood_, abs=1e-3)


@pytest.mark.filterwarnings("ignore:every fit with more than 1", "ignore:2 of the 2 comp")
@pytest.mark.parametrize("seed", range(3))
def test_regressions_select_nothing_from_noise(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((100, 150)), rng.standard_normal(100)
    assert not MixedLinearRegression(n_init=4).fit(X, y).coef_.any()
    assert not MissingCovariateRegression().fit(X, y).coef_.any()


@pytest.mark.filterwarnings("ignore:only 1 of")
def test_a_crowd_at_one_value_of_a_rounded_response_is_a_component(rng):
    X = rng.standard_normal((200, 1))
    y = np.where(np.arange(200) < 50, 4, 3.5 + X[:, 0] + rng.standard_normal(200)).round(2)
    with pytest.warns(rg.ConvergenceWarning, match="weight 0.25 share one value of y"):
        fit = MixedLinearRegression(n_init=2).fit(X, y)
    assert (fit.intercept_[1], fit.weights_[1]) == pytest.approx((4, 0.25), abs=0.01)
    errors = fit.summary()["std_error"]
    assert errors.index[errors.isna()].tolist() == [(1, "(sigma)")]
    assert errors[1, "(weight)"] == pytest.approx(np.sqrt(0.25 * 0.75 / 200), rel=0.05)


def test_small_shifts_in_many_features_outweigh_a_thousand_odd_columns(rng):
    groups = np.arange(24) % 2
    X = rng.standard_normal((24, 1600))
    X[:, :400] += 2.5 * groups[:, None]
    X[rng.integers(24, size=1100), np.arange(500, 1600)] += 8  # one stray value in each
    labels = SparseGaussianMixture(covariance="diagonal", n_init=5).fit_predict(X)
    assert adjusted_rand_score(groups, labels) == 1


def test_with_few_rows_the_advice_to_leave_spheres_is_conditional(rng):
    X = rng.standard_normal((30, 60)) * np.geomspace(0.1, 1, 60)
    X[:15, -20:] += 4
    with pytest.warns(UserWarning, match="only if the features differ in units"):
        SparseGaussianMixture(n_init=2).fit(X)
