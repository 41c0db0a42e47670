"""Mixtures of counts and with gaps, sample weights, and problems in the units of real data."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from regem_cvx import classic

N = 40
PI = np.array([0.3, 0.7])
P = np.array([[0.2, 0.3, 0.5], [0.6, 0.3, 0.1]])
UNITS = np.array([0.01, 30, 5000])


def cases():
    """For each model: how to make it from some rows, and a start."""
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=N)
    trials = rng.integers(1, 30, N)
    heads = rng.binomial(trials[:, None], P[z])
    words = rng.multinomial(trials, P[z])
    counts = rng.poisson(P[z] * [1, 10, 200])
    X = (rng.normal(size=(N, 3)) + z[:, None] + 20) * UNITS
    gaps = np.where(rng.random(X.shape) < 0.2, np.nan, X)
    y = np.where(z, 1, -1) * (X[:, 1] - 600) + 5 * rng.normal(size=N)
    normals = PI, np.outer([20, 21], UNITS), [np.diag(UNITS**2)] * 2
    lines = PI, [[600, 0, -1, 0], [-600, 0, 1, 0]], [100, 200]
    return {
        "binomial": (lambda i, **u: classic.BinomialMixture(heads[i], trials[i], **u), (PI, P)),
        "multinomial": (lambda i, **u: classic.MultinomialMixture(words[i], **u), (PI, P)),
        "poisson": (lambda i, **u: classic.PoissonMixture(counts[i], **u), (PI, P * [1, 10, 200])),
        "gaussian": (lambda i, **u: classic.GaussianMixture(X[i], **u), normals),
        "diagonal": (lambda i, **u: classic.GaussianMixture(X[i], "diagonal", **u), normals),
        "gaps": (lambda i, **u: classic.IncompleteMixture(gaps[i], **u), normals),
        "tied gaps": (lambda i, **u: classic.IncompleteMixture(gaps[i], "tied", **u), normals),
        "diagonal gaps": (
            lambda i, **u: classic.IncompleteMixture(gaps[i], "diagonal", **u),
            normals,
        ),
        "normal": (lambda i, **u: classic.IncompleteNormal(gaps[i], **u), (X[0], normals[2][0])),
        "lines": (lambda i, **u: classic.RegressionMixture(X[i], y[i], **u), lines),
    }


CASES = cases()
ROWS = np.arange(N)
TIMES = ROWS % 4


def assert_same(found, wanted, tol):
    for ours, theirs in zip(found, wanted, strict=True):
        assert ours == pytest.approx(theirs, rel=tol, abs=tol * abs(theirs).max())


@pytest.mark.parametrize(("name", "lam"), [*((name, 0) for name in CASES), ("lines", 0.1)])
def test_a_weight_counts_as_that_many_rows(name, lam):
    make, start = CASES[name]
    weighted, repeated = make(ROWS, sample_weight=TIMES), make(ROWS.repeat(TIMES))
    assert_same(weighted.step(start, lam), repeated.step(start, lam), 1e-8)
    assert weighted.log_likelihood(start) == pytest.approx(repeated.log_likelihood(start))


@pytest.mark.parametrize("name", CASES)
def test_a_plain_solve_gives_the_step_and_so_do_its_two_halves(name):
    make, start = CASES[name]
    model = make(ROWS, sample_weight=TIMES)
    problem = model.problem(start)
    problem.solve()
    assert_same(model.read(problem), model.step(start), 3e-4)
    found = model.moments(start) if hasattr(model, "moments") else [model.posterior(start)]
    assert_same(model.m_step(*found), model.step(start), 0)


def observed(x, mean, covariance):
    o = ~np.isnan(x)
    z = ((x - mean) / UNITS)[o]
    S = (covariance / np.outer(UNITS, UNITS))[o][:, o]
    return stats.multivariate_normal.logpdf(z, cov=S) - np.log(UNITS[o]).sum() if o.any() else 0


@pytest.mark.parametrize(
    ("name", "density"),
    [
        ("binomial", lambda m, i, p: stats.binom.logpmf(m.X[i], m.trials[i], p).sum()),
        ("multinomial", lambda m, i, p: stats.multinomial.logpmf(m.X[i], m.X[i].sum(), p)),
        ("poisson", lambda m, i, rates: stats.poisson.logpmf(m.X[i], rates).sum()),
        ("gaps", lambda m, i, *normal: observed(m.X[i], *normal)),
    ],
)
def test_the_log_joint_is_scipys_and_em_climbs_it(name, density):
    make, start = CASES[name]
    model = make(ROWS)
    states = [now.state for now in model.run(start, 5)]
    weights, *rest = states[0]
    wanted = [[density(model, i, *part) for part in zip(*rest, strict=True)] for i in ROWS]
    assert model.log_joint(states[0]) == pytest.approx(np.log(weights) + wanted)
    assert np.diff([model.log_likelihood(state) for state in states]).min() > -1e-10


def test_a_mixture_with_gaps_reduces_to_the_models_that_it_joins():
    (make, start), (make_normal, normal) = CASES["gaussian"], CASES["normal"]
    whole, gaps = make(ROWS), make_normal(ROWS)
    assert_same(classic.IncompleteMixture(whole.X).step(start), whole.step(start), 1e-12)
    _, means, covariances = classic.IncompleteMixture(gaps.X).step(([1.0], *normal))
    assert_same((means[0], covariances[0]), gaps.step(normal), 1e-12)


def test_the_two_coins_of_do_and_batzoglou():
    """Nature Biotechnology 26, 897 (2008), figure 1. Their weights stay at a half."""
    model, p = classic.BinomialMixture([[5], [9], [8], [4], [7]], trials=10), [0.6, 0.5]
    for _ in range(10):
        p = model.step(([0.5, 0.5], p)).probabilities
    assert p.ravel().round(2).tolist() == [0.8, 0.52]


def test_probabilities_of_0_and_1_stay_and_only_rows_of_no_weight_may_be_impossible():
    X, edge = [[0, 1], [0, 1], [1, 0]], ([1.0], [[0, 1]])
    model = classic.BinomialMixture(X, sample_weight=[1, 2, 0])
    assert model.step(edge).probabilities.tolist() == [[0, 1]]
    assert model.log_likelihood(edge) == 0
    with pytest.raises(ValueError, match="row 2 probability 0"):
        classic.BinomialMixture(X).step(edge)


def test_a_diagonal_step_with_gaps_is_the_diagonal_of_a_full_one():
    make, start = CASES["diagonal gaps"]
    weights, means, S = CASES["gaps"][0](ROWS).step(start)
    assert_same(make(ROWS).step(start), (weights, means, S * np.eye(3)), 1e-12)


@pytest.mark.parametrize("model", [classic.GaussianMixture, classic.IncompleteMixture])
def test_a_diagonal_step_makes_no_matrix_but_its_answer(model, rng):
    X = rng.normal(size=(10, 1000))
    tracemalloc.start()
    found = model(X, "diagonal").step(([1.0], X[:1], np.ones((1, 1000))))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.diag(found.covariances[0]) == pytest.approx(X.var(axis=0))
    assert peak < 0.2 * found.covariances.nbytes  # which is not traced


def test_a_model_pickled_without_sample_weights_still_steps():
    make, start = CASES["gaussian"]
    old = make(ROWS)
    del old.sample_weight
    assert_same(pickle.loads(pickle.dumps(old)).step(start), make(ROWS).step(start), 0)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: classic.PoissonMixture([[1], [0.5]]), r"X\[1, 0\] is 0.5, but must be a whole"),
        (lambda: classic.BinomialMixture([[1], [3]]), r"X\[1, 0\] is 3, but trials is only 1"),
        (lambda: classic.BinomialMixture([[1], [3]], [4, 4, 4]), "trials must be a number or"),
        (lambda: classic.PoissonMixture([[1], [2]], sample_weight=[1, -1]), r"weight\[1\] is -1"),
        (lambda: classic.PoissonMixture([[1]], sample_weight=[0]), "0 for every row"),
        (lambda: classic.PoissonMixture([[1]]).step(([1], [[-1]])), r"rates\[0, 0\] is -1"),
        (lambda: classic.PoissonMixture([[1]]).m_step([[1], [1]]), r"shape \(1, K\)"),
        (lambda: classic.MultinomialMixture([[1, 1]]).step(([1], [[1, 1]])), "must sum to 1"),
        (lambda: classic.MultinomialMixture([[0, 0]]).m_step([[1]]), "has no counts"),
    ],
)
def test_bad_input_is_named(misuse, message):
    with pytest.raises(ValueError, match=message):
        misuse()
