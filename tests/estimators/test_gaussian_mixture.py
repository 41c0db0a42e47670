import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

import regem_cvx as rg
from regem_cvx.estimators import SparseGaussianMixture


def test_without_a_penalty_it_is_a_fixed_point_of_textbook_em():
    X = load_iris().data
    with pytest.warns(UserWarning, match='reject spherical.*covariance="auto"'):
        fit = SparseGaussianMixture(3, lam=0, tol=1e-10).fit(X)
    joint = fit.weights_ * np.transpose(
        [multivariate_normal(m, fit.sigma_**2).pdf(X) for m in fit.means_]
    )
    w = joint / joint.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(fit.predict_proba(X), w, atol=1e-12)
    np.testing.assert_allclose(fit.weights_, w.mean(axis=0), atol=1e-8)
    np.testing.assert_allclose(fit.means_, (w / w.sum(axis=0)).T @ X, atol=1e-8)
    squares = ((X[:, None] - fit.means_) ** 2).sum(axis=2)
    assert fit.sigma_**2 == pytest.approx((w * squares).sum() / X.size)
    assert fit.log_likelihood_ == pytest.approx(np.log(joint.sum(axis=1)).sum())
    assert fit.bic(X) == pytest.approx((12 + 2 + 1) * np.log(150) - 2 * fit.log_likelihood_)


def test_symmetric_is_the_papers_model():
    sim = rg.simulate("gmm", 1, n=100, p=30, snr=2)
    Y, unit = sim.model.Y, np.sqrt(np.mean(sim.model.Y**2))
    paper = rg.regularized_em(sim.model, sim.beta0, rg.Schedule.constant(0.1), 200, tol=1e-12)
    settings = {"sigma": 0.5, "lam": 0.1 / unit, "refit": False, "init": sim.beta0, "tol": 1e-12}
    fit = SparseGaussianMixture(symmetric=True, **settings).fit(Y)
    assert paper.beta.any()
    np.testing.assert_allclose(fit.means_, [paper.beta, -paper.beta], atol=1e-9)
    assert fit.log_likelihood_ == pytest.approx(sim.model.log_likelihood(paper.beta))


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_it_finds_three_uneven_clusters_among_many_features(unit):
    rng = np.random.default_rng(0)
    X, labels = (
        rng.standard_normal((200, 300)) + np.arange(300),
        rng.choice(3, 200, p=[0.6, 0.3, 0.1]),
    )
    X[:, :6] += 5 * np.repeat(np.eye(3), 2, axis=1)[labels]
    fit = SparseGaussianMixture(3, n_init=4).fit(unit * X)
    assert np.flatnonzero(fit.support_).tolist() == list(range(6))
    assert adjusted_rand_score(labels, fit.predict(unit * X)) == 1
    np.testing.assert_allclose(fit.weights_, np.bincount(labels) / 200, atol=1e-3)
    assert fit.sigma_ == pytest.approx(unit, rel=0.02)
    assert fit.predict_proba(unit * (X[:1] + 1e4)).sum() == pytest.approx(1)


def test_noise_gets_no_clusters_and_a_warning():
    X = np.random.default_rng(0).standard_normal((100, 40))
    with pytest.warns(rg.FixedPointWarning, match="components coincide"):
        assert not SparseGaussianMixture(n_init=3).fit(X).support_.any()


@pytest.mark.filterwarnings("ignore:the rows of a cluster share")
def test_eighteen_identical_points_and_two_others():
    X = np.vstack([np.ones((18, 2)), [[2, 3], [5, -1]]])
    assert SparseGaussianMixture(2).fit(X).sigma_ > 0.1
    with pytest.warns(rg.ConvergenceWarning, match="more than 2 of the 3 components collapsed"):
        fit = SparseGaussianMixture(3).fit(X)
    assert fit.sigma_ > 0.1
    assert fit.weights_[2] == 0
    assert fit.predict(X).max() == 1


def test_impossible_numbers_of_components_are_refused():
    with pytest.raises(ValueError, match="symmetric=True needs n_components=2"):
        SparseGaussianMixture(3, symmetric=True).fit(np.eye(5))
    with pytest.raises(ValueError, match="more than the 5 samples"):
        SparseGaussianMixture(6).fit(np.eye(5))


def test_constant_features_do_not_shrink_sigma(rng):
    X = rng.standard_normal((200, 5))
    X[:80, 0] += 6
    padded = np.column_stack([X, np.full((200, 5), 7.0)])
    plain, wider = SparseGaussianMixture().fit(X), SparseGaussianMixture().fit(padded)
    assert wider.sigma_ == pytest.approx(plain.sigma_, rel=1e-5)
    assert wider.bic(padded) == pytest.approx(plain.bic(X), rel=1e-6)


def test_the_luckiest_of_many_noise_features_makes_no_clusters():
    """On this draw, plain BIC prefers two clusters that differ in two of the 100 features."""
    X = np.random.default_rng([0, 6]).standard_normal((300, 100))
    assert SparseGaussianMixture([1, 2]).fit(X).n_components_ == 1


def test_heavy_tails_in_many_features_do_not_make_most_rows_outliers(rng, recwarn):
    X = rng.standard_t(1.5, (30, 400))
    X[:15, :20] += 1000
    SparseGaussianMixture(n_init=2).fit(X)
    assert not [w for w in recwarn if "variance comes from" in str(w.message)]
