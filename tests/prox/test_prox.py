import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import lars_path

import regem_cvx as rg
from regem_cvx.designs import Dense
from regem_cvx.geometry import Entries, Groups
from regem_cvx.losses import LeastSquares
from regem_cvx.prox import working_set
from regem_cvx.prox.factored import factored
from regem_cvx.prox.gradient import proximal_gradient
from regem_cvx.prox.pivoting import Pivoting
from regem_cvx.prox.resolvent import Resolvent
from regem_cvx.prox.screening import Screen
from validation.accuracy.problems import FLAWS, MODELS, make_step


@settings(max_examples=120)
@given(
    seed=st.integers(0, 2**32),
    model=st.sampled_from(MODELS),
    flaw=st.sampled_from(FLAWS),
    n=st.integers(1, 25),
    sides=st.tuples(st.integers(1, 4), st.integers(1, 5)),
    ratio=st.sampled_from([1e-4, 0.01, 0.1, 0.5, 1.0]),
    scale=st.sampled_from([1e-8, 1, 1e8]),
)
def test_it_is_as_good_as_the_oracle(seed, model, flaw, n, sides, ratio, scale):
    shape = sides if model == "nuclear" else (sides[0] * sides[1],)
    step = make_step(np.random.default_rng(seed), model, n, shape, ratio, flaw, scale)
    step = replace(step, lam=step.lam or 1.0)
    fast, exact = rg.solve(step, "prox"), rg.solve(step, rg.Oracle(tol=1e-8))
    assert step.objective(fast.beta) - step.objective(exact.beta) <= 1e-10 * step.loss.at_zero
    A, b = step.loss.as_least_squares()  # fitted values are unique even where β is not
    assert np.linalg.norm(A @ (fast.beta - exact.beta).ravel()) <= 1e-4 * np.linalg.norm(b)


@pytest.mark.parametrize("penalty", ["l1", "nuclear"])
def test_it_passes_the_tightest_battery(penalty):
    report = rg.check_solver(rg.Prox(tol=1e-13), penalty, tier="tight")
    assert report.passed, str(report)


@pytest.mark.parametrize("variant", ["plain", "one at a time", "screened"])
def test_a_warm_started_path_matches_lars_with_exact_zeros(rng, variant, monkeypatch):
    if variant == "one at a time":
        monkeypatch.setattr(Pivoting, "_all_at_once", lambda *_: None)
    if variant == "screened":
        monkeypatch.setattr(working_set, "SCREEN_FROM", 0)
    step = make_step(rng, "lasso", 30, (2000,), 1, "correlated")
    knots, _, path = lars_path(step.loss.A, step.loss.b, method="lasso", max_iter=50)
    solve = rg.Prox().start()
    for k in range(len(knots) - 1):  # between knots the path is linear
        beta = solve(replace(step, lam=knots[k : k + 2].mean())).beta
        expected = path[:, k : k + 2].mean(axis=1)
        assert_allclose(beta, expected, atol=1e-8)
        assert np.array_equal(beta != 0, np.abs(expected) > 1e-12)


@pytest.mark.parametrize("blocks", [Entries(4000), Groups(np.arange(4000) % 2000)])
def test_screening_never_hides_a_violator(rng, blocks):
    A = rng.standard_normal((10, 4000)) * rng.uniform(0.1, 1, 4000)
    screen = Screen(Dense(A))
    b, x, skipped = rng.standard_normal(10), np.zeros(4000), 0
    for _ in range(100):
        loss = LeastSquares(A, b + 0.03 * rng.standard_normal(10))
        true = loss.evaluate(x)[1]
        lam = np.sort(blocks.lengths(true))[-10]
        g = screen.evaluate(loss, x, lam, blocks)[1]
        skipped += not np.allclose(g, true)
        large = (np.maximum(blocks.lengths(g), blocks.lengths(true)) >= lam)[blocks.owners]
        assert_allclose(g[large], true[large], rtol=1e-12)
    assert skipped > 30


@pytest.mark.parametrize(("t", "rtol"), [(2, 1e-5), (1e6, 1e-7)], ids=["single", "double"])
@pytest.mark.parametrize("shape", [(300, 20), (10, 300)], ids=["tall", "wide"])
def test_the_resolvent_solves_its_system(rng, shape, t, rtol):
    A, v = rng.standard_normal(shape), 1e-60 * rng.standard_normal(shape[1])
    expected = np.linalg.solve(np.eye(shape[1]) + t * A.T @ A / len(A), v)
    assert np.linalg.norm(Resolvent(A, t)(v) - expected) < rtol * np.linalg.norm(expected)


@pytest.mark.parametrize("shape", [(8, 8), (4, 15), (15, 4)])
def test_a_matrix_from_few_rows_is_solved_to_rounding_since_em_magnifies_its_error(rng, shape):
    step = make_step(rng, "nuclear", 20, shape, 0.02)
    exact = rg.solve(step, "oracle").beta
    assert np.linalg.norm(rg.solve(step, "prox").beta - exact) < 1e-13 * np.linalg.norm(exact)


def test_a_nuclear_norm_path_survives_a_stale_step_size(rng):
    step, solve = make_step(rng, "nuclear", 25, (6, 7), 1, "uneven"), rg.Prox().start()
    for ratio in (0.9, 1e-5, 0.5, 2):
        solution = solve(replace(step, lam=ratio * step.lam))
        assert solution.certificate.relative_gap < 1.1e-10


@pytest.mark.parametrize("model", ["lasso", "mcr", "nuclear"])
def test_plain_proximal_gradient_finds_the_oracles_answer(rng, model):
    step = make_step(rng, model, 30, (3, 4) if model == "nuclear" else (12,), 0.1)
    x, gap = proximal_gradient(step, np.zeros(12), 1e-12, 5000)
    assert gap.relative <= 1e-12
    assert_allclose(x, rg.solve(step).beta.ravel(), atol=1e-9)


def test_missing_the_tolerance_raises(rng):
    with pytest.raises(rg.ConvergenceError, match=r"could not certify .* without max_iter=3\.$"):
        rg.solve(make_step(rng, "nuclear", 20, (5, 5), 0.01), rg.Prox(max_iter=3))


@pytest.mark.parametrize("name", ["gmm", "mlr-sparse", "mcr"])
def test_no_p_by_p_matrix_is_formed(name):
    sim = rg.simulate(name, n=100, p=20_000)
    tracemalloc.start()
    rg.regularized_em(sim.model, sim.beta0, sim.schedule, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 100 * 20_000 * 8


def test_extrapolation_does_not_run_away_on_a_few_rows(rng):
    model = rg.MixedRegressionModel(rng.standard_normal((25, 3, 4)), rng.standard_normal(25), 1)
    report = rg.cross_check(model, np.ones((3, 4)), rg.Schedule.constant(1e-3), 5, resample=True)
    assert report.passed, str(report)


def test_the_factors_get_there_alone_though_correlated_columns_belie_the_diagonal(rng):
    A = rng.standard_normal((40, 150)) + 3 * rng.standard_normal((40, 1))
    B = A[:, :3] @ rng.standard_normal((3, 6)) + rng.standard_normal((40, 6))
    step = rg.Objective().translate(A, B, 2.0, rg.NuclearNorm()).step
    x, gap = factored(step, np.zeros(step.size), 1e-10, 5000)
    assert x.any()
    assert gap.strict <= 1e-10
    assert rg.certify(step, x.reshape(step.shape)).relative_gap < 1e-9
