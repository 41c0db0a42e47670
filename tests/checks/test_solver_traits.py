"""Faults that need two ordinary things at once, and misses that the evidence cannot explain."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Lasso

import regem_cvx as rg
from regem_cvx.testing import battery
from validation.broken.solvers import fista, lasso, soft
from validation.mutants.solvers import soft_impute

FEW = ["tall", "square", "wide"]


def test_every_pair_of_traits_occurs():
    problems = battery(problems="mixed", weights=["sample", "penalty"], designs=["C", "F", "csr"])
    sets = [{trait.words for trait in problem.traits} for problem in problems.values()]
    traits = {trait.words: trait for problem in problems.values() for trait in problem.traits}
    assert len(traits) == 11
    for a, b in combinations(traits.values(), 2):
        assert any({a.words, b.words} <= each for each in sets) or not a.goes_with(b)


def test_a_failure_is_stripped_to_the_traits_that_it_needs():
    def solver(A, b, lam, sample_weight=None):
        weights = None if sparse.issparse(A) else sample_weight
        return Lasso(lam, fit_intercept=False, tol=1e-12).fit(A.copy(), b, weights)

    report = rg.check_solver(solver, designs=["C", "csr"], problems=["tall", "mixed"])
    (finding,) = report.diagnoses
    assert set(finding.traits) == {"sample weights", "a sparse design"}
    assert "fails only with" in " ".join(str(report).split())


def test_a_miss_on_integers_is_a_note_except_at_the_tight_tier():
    def solver(A, b, lam):
        half = np.empty_like(b)
        half[:] = b / 2
        return 2 * lasso(A, half, lam / 2)

    report = rg.check_solver(solver, problems="mixed")
    assert report.passed
    assert "integer arrays" in report.notes[0].message
    assert not rg.check_solver(solver, problems="mixed", tier="tight")


def test_a_path_is_as_long_as_users_own():
    def solver(A, b, lams):
        return np.array([lasso(A, b, lam) for lam in np.maximum(lams, lams[:10][-1])])

    report = rg.check_solver(solver, problems=["tall", "mixed"])
    assert not report.passed
    assert report.diagnoses[0].traits == ("a path of 100 values",)


def admm(A, b, lam, max_iter):
    inverse = np.linalg.inv(A.T @ A / len(b) + 3 * np.eye(A.shape[1]))
    z = u = np.zeros(A.shape[1])
    for _ in range(max_iter):
        x = inverse @ (b @ A / len(b) + 3 * (z - u))
        z = soft(x + u, lam / 3)
        u = u + x - z
    return z


def test_an_unexplained_miss_is_undecided_until_max_iter_is_exposed():
    hidden = rg.check_solver(lambda A, b, lam: admm(A, b, lam, 12), problems=FEW)
    assert (hidden.passed, hidden.verdict) == (False, "undecided")
    assert "max_iter" in hidden.diagnoses[0].message
    assert {"objective", "optimum", "at beta = 0"} <= hidden.results[0].facts.keys()
    shown = rg.check_solver(lambda A, b, lam, max_iter=12: admm(A, b, lam, max_iter), problems=FEW)
    assert shown.verdict == "imprecise"


def test_a_solver_that_diverges_has_not_stopped_early():
    def solver(A, b, lam):
        return fista(A, b, lam, lambda v, t: 1.5 * soft(v, t), steps=80, fast=False)

    report = rg.check_solver(solver, problems=FEW)
    assert (report.verdict, report.diagnoses[0].code) == ("wrong", "diverges")


@pytest.mark.parametrize("mean", [False, True])
def test_declaring_that_seen_entries_are_kept_leaves_the_loss_open(mean):
    def solver(M, lam):
        seen = ~np.isnan(M)
        return np.where(seen, M, soft_impute(M, lam * seen.sum() if mean else lam))

    objective = rg.Objective(keeps_seen=True)
    assert rg.check_solver(solver, "completion", objective=objective, problems=FEW)
