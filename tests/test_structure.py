"""Sparse designs, ridge terms, tasks and completion keep their structure, and lose nothing."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import ElasticNet, Lasso, MultiTaskLasso

import regem_cvx as rg
from regem_cvx.certificate import estimated_gap
from regem_cvx.testing import assert_optimal
from validation.accuracy import raw, soundness
from validation.accuracy.forms import FORMS

TIGHT = {"tol": 1e-13, "max_iter": 10**5}


def scattered(rng, n, p, entries):
    places = rng.integers(n, size=entries), rng.integers(p, size=entries)
    return sparse.csc_array(sparse.csc_matrix((rng.exponential(size=entries), places), (n, p)))


def large(rng, form):
    """A problem that would take gigabytes if written out, and a peer that solves it."""
    if form == "sparse":
        A = scattered(rng, 10_000, 30_000, 100_000)
        b, objective, peer = 3 + A[:, :50].sum(axis=1), rg.Objective(intercept=True), Lasso
    elif form == "ridge":
        A = rng.standard_normal((30, 12_000))
        b, objective = A[:, :5].sum(axis=1), rg.Objective(intercept=True, ridge=1)
        peer = lambda lam, **rest: ElasticNet(2 * lam, **rest)  # noqa: E731
    else:
        A = rng.standard_normal((100, 2000))
        b = A[:, :5] @ rng.standard_normal((5, 8)) + rng.standard_normal((100, 8))
        objective, peer = rg.Objective(intercept=True), MultiTaskLasso
    lam = 0.3 * objective.translate(A, b, 0).step.lam_max
    return objective.translate(A, b, lam), peer(lam, **TIGHT).fit(A, b)


@pytest.mark.parametrize("form", ["sparse", "ridge", "tasks"])
def test_a_large_problem_is_solved_and_proved_in_little_memory(rng, form, solver):
    problem, peer = large(rng, form)
    found = rg.solve(problem.step, solver)
    assert peer.coef_.any()
    assert_allclose(problem.from_step(found.beta), peer.coef_.T, atol=1e-6)
    assert_allclose(problem.intercept(peer.coef_.T), peer.intercept_)
    tracemalloc.start()
    assert rg.solve(problem.step, "prox").certificate.relative_gap < 1e-10
    assert_optimal(problem, peer.coef_.T)
    with pytest.raises(AssertionError, match="not optimal"):
        assert_optimal(problem, 0.9 * peer.coef_.T)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_completion_is_the_fixed_point_of_soft_impute(rng):
    M = rng.standard_normal((150, 3)) @ rng.standard_normal((3, 120))
    M[rng.random(M.shape) < 0.8] = np.nan
    found = rg.solve(rg.MStep.completion(M, 8), "prox")
    U, s, Vt = np.linalg.svd(np.where(np.isnan(M), found.beta, M), full_matrices=False)
    assert_allclose(U * np.maximum(s - 8, 0) @ Vt, found.beta, atol=1e-7)
    assert found.structure >= 3
    assert found.certificate.relative_gap < 1e-9
    with pytest.raises(rg.ProblemTooLargeError, match="use solver='prox'"):
        rg.solve(found.step, "oracle")


@pytest.mark.parametrize("form", FORMS)
def test_no_bound_is_below_the_truth_and_no_wrong_answer_is_accepted(form):
    assert all(trial.sound for trial in soundness.trials(range(4), form))
    for seed in range(2):
        assert set(+raw.examine(seed, form)[1]) <= {"problems", "wrong offered"}


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_em_on_a_sparse_design_is_em_on_the_same_one_written_out(rng, layout, solver):
    X = layout(scattered(rng, 80, 30, 600))
    y = rng.choice([-1, 1], 80) * (X @ np.eye(30)[0]) + 0.1 * rng.standard_normal(80)
    before, start = X.toarray(), np.eye(30)[0] + 0.1
    fits = [
        rg.regularized_em(model, start, rg.Schedule.constant(0.01), 3, solver)
        for model in (rg.MixedRegressionModel(A, y, 0.1) for A in (X, before))
    ]
    assert fits[0].beta.any()
    assert_allclose(fits[0].betas, fits[1].betas, atol=1e-10)
    assert np.array_equal(X.toarray(), before)


def test_a_sparse_column_with_a_large_mean_loses_no_digits(rng):
    A = np.c_[1.7e9 + rng.standard_normal(50), scattered(rng, 50, 5, 60).toarray()]
    b, objective = A[:, 0] + A[:, 1], rg.Objective(intercept=True, standardize=True)
    problems = [objective.translate(X, b, 0.01) for X in (A, sparse.csr_array(A))]
    dense, kept = (p.from_step(rg.solve(p.step, "prox").beta) for p in problems)
    assert_allclose(kept, dense, atol=1e-9)


def test_the_gap_of_zero_is_estimated_without_writing_the_problem_out(rng):
    M = np.where(rng.random((100, 80)) < 0.3, rng.standard_normal((100, 80)), np.nan)
    tracemalloc.start()
    gap = estimated_gap(rg.MStep.completion(M, 1), np.zeros(M.shape))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert gap.relative > 0.5
    assert peak < 5e6


def test_what_would_not_fit_is_refused_before_it_is_allocated(rng):
    step = rg.MStep.least_squares(scattered(rng, 30_000, 30_000, 90_000), rng.random(30_000), 0)
    with pytest.raises(rg.ProblemTooLargeError, match="writing out a sparse design"):
        step.as_least_squares()
    with pytest.raises(rg.ProblemTooLargeError, match="use solver='prox'"):
        rg.solve(replace(step, lam=1e-3 * step.lam_max), "oracle")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rg.MStep.completion(sparse.eye_array(3), 1), "cannot tell an unseen entry"),
        (lambda: rg.MStep.completion(np.full((2, 2), np.nan), 1), "not NaN"),
        (lambda: rg.MStep.least_squares(sparse.csr_array([[1, np.nan]]), [1], 1), r"A\[0, 1\]"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(("rank", "scale"), [(3, 1e-30), (40, 1), (130, 1e30)])
def test_the_nuclear_norm_of_a_large_matrix_with_known_singular_values(rng, rank, scale):
    U, V = (np.linalg.qr(rng.standard_normal((side, rank)))[0] for side in (260, 300))
    s, norm = scale * np.geomspace(1, 1e-9, rank), rg.NuclearNorm()
    M = U * s @ V.T
    assert_allclose([norm.value(M), norm.dual(M)], [s.sum(), s[0]], rtol=1e-13)
    assert norm.structure(M) == rank
    # The minimiser of ½‖β‖² + λ‖β‖_* is 0, so the gap of M is its objective.
    gap = rg.certify(rg.MStep.completion(np.zeros(M.shape), scale), M).gap
    assert 1 - 1e-14 < gap / (s @ s / 2 + scale * s.sum()) < 1 + 1e-9


@pytest.mark.parametrize("shape", [(40, 25), (25, 40)])
def test_a_path_of_completions_with_a_large_mean_and_uneven_rows(rng, shape):
    M = 100 + rng.standard_normal((shape[0], 2)) @ rng.standard_normal((2, shape[1]))
    M[rng.random(shape) > rng.random((shape[0], 1))] = np.nan
    solve = rg.Prox().start()
    for lam in (300, 1, 3, 1e5):
        beta = solve(rg.MStep.completion(M, lam)).beta
        U, s, Vt = np.linalg.svd(np.where(np.isnan(M), beta, M), full_matrices=False)
        # A step of soft-impute gains at least half its squared length, and at most the gap.
        gain = np.linalg.norm(U * np.maximum(s - lam, 0) @ Vt - beta) ** 2 / 2
        assert gain <= 1e-10 * np.nansum(M**2) / 2


@pytest.mark.parametrize("seed", [25, 80])
def test_raw_tasks_on_which_the_fast_method_leaves_newton_a_bad_start(seed):
    assert set(+raw.examine(seed, "tasks")[1]) <= {"problems", "wrong offered"}
