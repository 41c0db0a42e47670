"""Columns that are dependent in the user's data, and λ = 0."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import lsqr
from sklearn.linear_model import Lasso, Ridge

import regem_cvx as rg
from regem_cvx.designs.sums import inner_products
from regem_cvx.testing import assert_optimal
from validation.accuracy import dependent
from validation.accuracy.dependent_columns import KINDS
from validation.accuracy.tables import one_hot, text

CENTRED = rg.Objective(intercept=True)


def solved(problem, solver="prox"):
    return problem.from_step(rg.solve(problem.step, solver).beta)


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
@pytest.mark.parametrize("lam", [0, 0.02])
def test_every_dummy_of_a_factor_beside_an_intercept(rng, solver, lam, layout):
    """Centring must not leave their sum a rounding error to fit, with coefficients near 1e10."""
    levels, z = np.sort(rng.integers(6, size=20_000)), rng.standard_normal(20_000)
    A, b = np.c_[np.eye(6)[levels], z], z + (levels == 1) + rng.standard_normal(20_000)
    problem = CENTRED.translate(layout(A), b, lam, penalty_weight=[0] * 6 + [1] if lam else None)
    beta = solved(problem, solver)
    means = np.bincount(levels, b - beta[6] * z) / np.bincount(levels)
    assert_allclose(beta[:6] + problem.intercept(beta), means, atol=1e-9)
    assert abs(beta).max() < 2


@pytest.mark.parametrize(("number", "kind"), list(enumerate(KINDS)))
def test_dependent_columns_of_each_kind_in_the_users_own_terms(number, kind):
    mode = dependent.MODES[number % len(dependent.MODES)]
    seen = dependent.examine(kind, 10_000, mode, seed=0)
    assert seen["answers"] == 2
    assert not seen.keys() & dependent.FAULTS


@pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
def test_a_long_sum_of_like_terms_is_right_to_the_last_digit(layout):
    tenths = layout(np.full((100_000, 2), 0.1))
    assert_allclose(inner_products(np.ones((100_000, 1)), tenths), 10_000, rtol=3e-16)


def test_two_fixed_effects_stay_sparse(rng):
    A = sparse.hstack([one_hot(rng, 30_000, k, skew=0) for k in (3000, 6000)], "csc")
    b = A @ rng.standard_normal(9000) + rng.standard_normal(30_000)
    with within(megabytes=30):
        beta = rg.solve(rg.MStep.least_squares(A, b, 0), "prox").beta
    assert_allclose(A @ beta, A @ lsqr(A, b, atol=1e-13, btol=1e-13)[0], atol=1e-8)


def test_many_tasks_share_one_factorisation(rng):
    A, B = rng.standard_normal((300, 150)), rng.standard_normal((300, 30))
    with within(megabytes=30):
        problem = rg.Objective().translate(A, B, 0)
        found = rg.solve(problem.step, "prox")
        assert found.certificate.distance < 1e-10
    assert_allclose(problem.from_step(found.beta), np.linalg.lstsq(A, B)[0], atol=1e-12)


@pytest.mark.parametrize("kind", ["wide", "text", "raw"])
def test_plain_ridge_keeps_its_structure(rng, kind):
    years = np.vander(rng.uniform(1950, 2020, 3000), 4)[:, :3]
    A = {
        "wide": lambda: rng.standard_normal((50, 3900)),
        "text": lambda: text(rng, 300, 3000),
        "raw": lambda: sparse.hstack([one_hot(rng, 3000, 1500), years], "csc"),
    }[kind]()
    b = A[:, :20].sum(axis=1) + rng.standard_normal(A.shape[0])
    with within(megabytes=15):
        problem = rg.Objective("sum", intercept=True, fixed_ridge=2).translate(A, b, 0)
        beta = solved(problem)
    if kind == "raw":  # too ill-conditioned for a peer, so the gradient must vanish instead
        residual = b - A @ beta - problem.intercept(beta)
        assert_allclose(A[:, :1500].T @ residual, beta[:1500], atol=1e-5)
        basis = np.linalg.qr(years - years.mean(axis=0))
        assert_allclose(basis.Q.T @ residual, np.linalg.solve(basis.R.T, beta[1500:]), atol=1e-5)
    else:
        assert_allclose(beta, Ridge(1, tol=1e-12).fit(A, b).coef_, atol=1e-4)


def test_dependent_columns_in_use_do_not_make_the_proof_factorise_all_columns(rng):
    A = sparse.hstack([one_hot(rng, 5000, k) for k in (3, 1100)], "csc")
    b = A @ rng.standard_normal(1103) + rng.standard_normal(5000)
    beta = Lasso(0.005, tol=1e-12, max_iter=10**5).fit(A, b).coef_
    j = abs(beta).argmax()
    beta[j] /= 2  # the other half goes to a copy of its column
    step = CENTRED.translate(sparse.hstack([A, A[:, [j]]], "csc"), b, 0.005).step
    with within(megabytes=15):
        certificate = rg.certify(step, np.append(beta, beta[j]))
    assert certificate.suboptimality < 1e-9
    assert "dependent" in certificate.reason


def test_a_proof_for_nonnegative_least_squares_does_not_write_a_sparse_design_out(rng):
    A = sparse.hstack([one_hot(rng, 20_000, k, skew=0) for k in (100, 200)], "csc")
    A = A @ sparse.diags_array(rng.uniform(1, 2, 300))  # so that they cancel only to rounding
    b = A @ rng.uniform(1, 2, 300) + rng.standard_normal(20_000)
    step = rg.Objective(nonnegative=True).translate(A, b, 0).step
    with within(megabytes=30):  # written out, it takes 48
        assert rg.solve(step, "prox").certificate.suboptimality < 1e-8


def test_unpenalised_sparse_columns_stay_sparse(rng):
    A = sparse.hstack([one_hot(rng, 20_000, k, skew=0) for k in (500, 300)], "csc")
    b = A @ rng.standard_normal(800) + rng.standard_normal(20_000)
    weights = np.repeat([0, 1], [500, 300])
    with within(megabytes=30):  # written out, the unpenalised ones alone take 80
        problem = CENTRED.translate(A, b, 2e-3, penalty_weight=weights)
        beta = solved(problem)
    pull = A.T @ (b - A @ beta - problem.intercept(beta)) / 20_000
    used = beta != 0
    assert 0 < used[500:].sum() < 300
    assert_allclose(pull[used], (2e-3 * weights * np.sign(beta))[used], atol=1e-8)
    assert abs(pull[~used]).max() <= 2e-3
    assert_optimal(problem, beta)


def test_too_many_unpenalised_columns_are_refused_by_name():
    A = sparse.eye_array(8000, format="csc")
    with pytest.raises(rg.ProblemTooLargeError, match="7,999 unpenalised columns"):
        rg.Objective().translate(A, np.ones(8000), 0.1, penalty_weight=np.eye(1, 8000)[0])
