"""The classic steps against CVXPY, 50-digit arithmetic, scikit-learn and our estimators."""

import mpmath as mp
import numpy as np
import pytest
from sklearn import mixture
from sklearn.datasets import load_iris
from sklearn.linear_model import Lasso

import regem_cvx as rg
from regem_cvx import classic, estimators

KINDS = ["full", "tied", "diagonal", "spherical"]


def gaussians(rng, kind="full", n=60, d=3, shift=0.0, outlier=0.0):
    X = rng.normal(size=(n, d)) @ np.triu(np.ones((d, d))) + 2 * (rng.random((n, 1)) < 0.4)
    X[0] += outlier
    start = [0.3, 0.7], X[1:3] + shift, [np.eye(d) * 2, np.eye(d) * 3]
    return classic.GaussianMixture(X + shift, kind), start


def regressions(rng, kind="full", n=60, shift=0.0, outlier=0.0):
    X, steep = rng.normal(size=(n, 3)) * [1, 2, 0.5], rng.random(n) < 0.4
    y = np.where(steep, 2, -1) * X[:, 0] + 0.5 * rng.normal(size=n)
    y[0] += outlier
    start = [0.3, 0.7], [[0, 1, 0, 0], [1.5 * shift, -0.5, 0, 0]], [2, 2 if kind == "tied" else 3]
    return classic.RegressionMixture(X + shift, y + shift, kind), start


def gaps(rng, n=60, shift=0.0, outlier=0.0):
    X = rng.normal(size=(n, 3)) @ np.triu(np.ones((3, 3)))
    X[rng.random(X.shape) < 0.25] = X[1] = np.nan
    X[0] = outlier, np.nan, 1
    return classic.IncompleteNormal(X + shift), (np.full(3, shift), np.eye(3) + 0.5)


def assert_same(found, wanted, tol):
    for ours, theirs in zip(found, wanted, strict=True):
        assert ours == pytest.approx(np.array(theirs, dtype=float), abs=tol, rel=tol)


def by_cvxpy(model, problem):
    assert problem.is_dpp()
    problem.solve("SCS", eps_abs=1e-12, eps_rel=1e-12, enforce_dpp=True)
    return model.read(problem)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_the_gaussian_step_solves_its_cvxpy_problem(rng, kind, d):
    model, start = gaussians(rng, kind, d=d)
    assert_same(model.step(start), by_cvxpy(model, model.problem(start)), 1e-8)


@pytest.mark.parametrize("kind", ["full", "tied"])
def test_the_regression_step_solves_one_cvxpy_problem_for_every_lam(rng, kind):
    model, start = regressions(rng, kind)
    problem = model.problem(start)
    for lam in (0.0, 0.03):
        problem.param_dict["lam"].value = lam
        assert_same(model.step(start, lam), by_cvxpy(model, problem), 1e-8)


def test_the_incomplete_step_solves_its_cvxpy_problem(rng):
    model, start = gaps(rng)
    assert_same(model.step(start), by_cvxpy(model, model.problem(start)), 1e-8)


def exact(array):
    return np.vectorize(mp.mpf, otypes=[object])(np.asarray(array, dtype=float))


def inverse(matrix):
    return np.array((mp.matrix(matrix.tolist()) ** -1).tolist())


def density(e, S):
    return mp.exp(-(e @ inverse(S) @ e) / 2) / mp.sqrt(mp.det(mp.matrix((2 * mp.pi * S).tolist())))


@pytest.fixture(params=[{"shift": 1e6}, {"outlier": 300.0}], ids=["large-mean", "far-outlier"])
def hard(request):
    with mp.workdps(50):
        yield request.param | {"n": 24}


@pytest.mark.parametrize("kind", KINDS)
def test_the_gaussian_step_in_50_digits(rng, hard, kind):
    model, start = gaussians(rng, kind, **hard)
    X, components = exact(model.X), list(zip(*map(exact, start), strict=True))
    joint = np.array([[pi * density(x - mu, S) for pi, mu, S in components] for x in X])
    r = joint / joint.sum(axis=1, keepdims=True)
    N = r.sum(axis=0)
    means = r.T @ X / N[:, None]
    full = [(X.T * r[:, k]) @ X / N[k] - np.outer(means[k], means[k]) for k in range(2)]
    covariances = {
        "full": full,
        "tied": [(N[0] * full[0] + N[1] * full[1]) / len(X)] * 2,
        "diagonal": [S * np.eye(3) for S in full],
        "spherical": [np.eye(3) * (S.trace() / 3) for S in full],
    }
    found = model.step(start)
    assert_same(found, (N / len(X), means, covariances[kind]), 1e-9)
    assert abs(found.means - means).max() < 1e-8
    assert_same([model.log_likelihood(start)], [sum(map(mp.log, joint.sum(axis=1)))], 1e-12)


def test_the_regression_step_in_50_digits(rng, hard):
    model, start = regressions(rng, **hard)
    A, y = exact(np.c_[np.ones(len(model.X)), model.X]), exact(model.y)
    weights, coefficients, variances = map(exact, start)
    squares = (y[:, None] - A @ coefficients.T) ** 2 / variances
    joint = weights * np.vectorize(mp.exp)(-squares / 2) / (2 * mp.pi * variances) ** 0.5
    r = joint / joint.sum(axis=1, keepdims=True)
    lines = np.array([inverse((A.T * w) @ A) @ (A.T * w) @ y for w in r.T])
    spreads = (r * (y[:, None] - A @ lines.T) ** 2).sum(axis=0) / r.sum(axis=0)
    assert_same(model.step(start), (r.sum(axis=0) / len(y), lines, spreads), 1e-8)
    assert_same([model.log_likelihood(start)], [sum(map(mp.log, joint.sum(axis=1)))], 1e-9)


def test_the_incomplete_step_in_50_digits(rng, hard):
    """By the precision matrix, which the model does not use."""
    model, start = gaps(rng, **hard)
    mu, S = map(exact, start)
    P, first, second, total = inverse(S), 0, 0, 0
    for x, m in zip(exact(np.nan_to_num(model.X)), np.isnan(model.X), strict=True):
        C = exact(np.zeros((3, 3)))
        if m.any():
            C[np.ix_(m, m)] = inverse(P[m][:, m])
            x[m] = mu[m]
            x = x - C @ P @ (x - mu)
        first, second = first + x / 24, second + (np.outer(x, x) + C) / 24
        total += mp.log(density((x - mu)[~m], S[~m][:, ~m])) if not m.all() else 0
    assert_same(model.step(start), (first, second - np.outer(first, first)), 1e-9)
    assert_same([model.log_likelihood(start)], [total], 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_scikit_learns_fit_is_a_fixed_point_in_its_own_layout(kind):
    X = load_iris().data
    name = kind.replace("diagonal", "diag")
    fit = mixture.GaussianMixture(3, covariance_type=name, reg_covar=0, tol=1e-13, random_state=0)
    fit.set_params(max_iter=1000).fit(X)
    model, end = classic.GaussianMixture(X, kind), (fit.weights_, fit.means_, fit.covariances_)
    assert model.posterior(end) == pytest.approx(fit.predict_proba(X), abs=1e-10)
    assert_same(model.step(end)[:2], end[:2], 1e-6)


def test_a_penalised_step_is_a_certified_weighted_lasso(rng, solver):
    model, start = regressions(rng)
    (now,) = model.run(start, 1, lam=0.03, solver=solver)
    assert [s.certificate.relative_gap < 1e-9 for s in now.solutions] == [True, True]
    assert 0 < np.count_nonzero(now.state.coefficients[:, 1:]) < 6
    for line, w, v in zip(now.state.coefficients, model.posterior(start).T, start[2], strict=True):
        fit = Lasso(0.03 * v / w.mean(), tol=1e-12).fit(model.X, model.y, sample_weight=w)
        assert line == pytest.approx([fit.intercept_, *fit.coef_], abs=1e-7)


def test_no_penalised_step_lowers_the_penalised_likelihood(rng):
    model, start = regressions(rng)
    values = [
        model.log_likelihood(now.state) / 60 - 0.03 * abs(now.state.coefficients[:, 1:]).sum()
        for now in model.run(start, 20, rg.Schedule.constant(0.03))
    ]
    assert np.diff(values).min() > -1e-12
    assert values[-1] > values[0] + 0.01


@pytest.mark.parametrize("kind", ["full", "tied", "diagonal"])
def test_our_gaussian_mixture_ends_at_a_fixed_point(kind):
    X = load_iris().data
    fit = estimators.SparseGaussianMixture(3, covariance=kind, lam=0, tol=1e-9, n_init=2).fit(X)
    S = fit.sigma_[:, :, None] ** 2 * np.eye(4) if kind == "diagonal" else fit.covariances_
    end = fit.weights_, fit.means_, S
    assert_same(classic.GaussianMixture(X, kind).step(end), end, 1e-6)


@pytest.mark.filterwarnings("ignore:the data reject spherical")
def test_our_spheres_end_at_a_fixed_point_with_their_variances_pooled():
    X = load_iris().data
    fit = estimators.SparseGaussianMixture(3, lam=0, tol=1e-9, n_init=2).fit(X)
    end = fit.weights_, fit.means_, np.full(3, fit.sigma_**2)
    weights, means, S = classic.GaussianMixture(X, "spherical").step(end)
    assert_same((weights, means, weights @ S[:, 0, 0]), (*end[:2], fit.sigma_**2), 1e-6)


@pytest.mark.parametrize("kind", ["full", "tied"])
def test_our_mixed_regression_ends_at_a_fixed_point(rng, kind):
    model, _ = regressions(rng, kind, n=200)
    fit = estimators.MixedLinearRegression(lam=0, shared_sigma=kind == "tied", tol=1e-9, n_init=2)
    fit.fit(model.X, model.y)
    end = fit.weights_, np.c_[fit.intercept_, fit.coef_], fit.sigma_**2
    assert_same(model.step(end), end, 1e-6)


def test_our_missing_covariate_regression_ends_at_a_fixed_point(rng):
    X = gaps(rng, n=200)[0].X
    y = np.nan_to_num(X) @ [1, -1, 0.5] + rng.normal(size=200)
    fit = estimators.MissingCovariateRegression("full", lam=0, tol=1e-9).fit(X, y)
    B = np.vstack([np.eye(3), fit.coef_])
    mean = B @ fit.mean_ + [0, 0, 0, fit.intercept_]
    end = mean, B @ fit.covariance_ @ B.T + np.diag([0, 0, 0, fit.sigma_**2])
    assert_same(classic.IncompleteNormal(np.c_[X, y]).step(end), end, 1e-6)


@pytest.mark.parametrize(
    ("position", "value", "message"),
    [
        (0, [0.5, 0.6], "sum to 1"),
        (1, np.zeros((3, 2)), r"means must have shape \(2, 3\)"),
        (1, [[0, 0, 0], [1e4, 0, 0]], "no row belongs to component 1"),
        (1, [[0, 0, 0], [np.nan, 0, 0]], r"means\[1, 0\] is nan"),
        (2, [np.eye(3), np.ones((3, 3))], r"covariances\[1\] is not positive definite"),
        (2, [np.tri(3) + np.eye(3)] * 2, "not symmetric"),
    ],
)
def test_bad_parameters_are_named(rng, position, value, message):
    model, start = gaussians(rng)
    with pytest.raises(ValueError, match=message):
        model.step([value if j == position else part for j, part in enumerate(start)])


def test_other_misuse_is_refused(rng):
    model, start = gaussians(rng)
    with pytest.raises(ValueError, match="has no penalty"):
        model.step(start, lam=0.1)
    with pytest.raises(ValueError, match="solve it"):
        model.read(model.problem(start))
    with pytest.raises(ValueError, match=r"model\.run"):
        rg.regularized_em(model, start, rg.Schedule.constant(0))
    with pytest.raises(ValueError, match="column 1 of X is wholly missing"):
        classic.IncompleteNormal([[1, np.nan], [2, np.nan]])
