"""No wrong solver passes, and no right one is called wrong."""

import numpy as np

import regem_cvx as rg
from validation.broken.solvers import fista, lasso, soft
from validation.mutants.mutate import mutants
from validation.mutants.solvers import coordinate_descent


def codes(report):
    return [finding.code for finding in report.diagnoses]


def test_a_gross_miss_on_an_extreme_problem_is_not_excused():
    report = rg.check_solver(lambda A, b, lam: lasso(A, b, lam or 1), problems=["tall", "zero-lam"])
    assert (report.passed, report.verdict) == (False, "edge-cases")


def test_a_pass_needs_enough_problems_whose_answer_is_not_zero():
    def stub(A, b, lam):
        if lam < 0.3 * np.abs(b @ A).max() / len(b):
            raise NotImplementedError
        return lasso(A, b, lam)

    report = rg.check_solver(stub, problems="small")
    assert (report.passed, report.verdict, report.counts["failed"]) == (False, "untested", 0)


def test_a_refusal_of_one_row_is_an_edge_case_and_leads_the_report():
    def solver(A, b, lam):
        if len(b) == 1:
            raise ValueError("too few rows")
        return lasso(A, b, lam)

    report = rg.check_solver(solver, problems=["tall", "wide", "one-row"])
    assert str(report).startswith("FAILED on edge cases: right, except on one-row.")
    assert "wide" not in str(report)
    assert "wide" in report.details()


def stochastic(A, b, lam):
    rng, beta = np.random.default_rng(0), np.zeros(A.shape[1])
    for t in range(300):
        rows, step = rng.integers(len(b), size=16), 0.2 / (1 + t / 30)
        beta = soft(beta - step * (A[rows] @ beta - b[rows]) @ A[rows] / 16, step * lam)
    return beta


def test_a_stochastic_method_is_imprecise():
    report = rg.check_solver(stochastic, problems=["tall", "tall-new-data", "many-rows"])
    assert (report.verdict, codes(report)) == ("imprecise", ["stochastic"])


def test_a_solver_that_fails_nearly_everything_has_no_mere_edge_cases():
    def solver(A, b, lam):
        return lasso(A, b, lam) + (0 if A.shape == (60, 16) else np.nan)

    assert rg.check_solver(solver, problems="small").verdict == "wrong"


def test_a_summed_loss_that_has_not_converged_is_undecided_until_it_can_run_on():
    def solver(A, b, lam, max_iter=20):
        return fista(A, b, lam / len(b), steps=max_iter, fast=False)

    names = ["tall", "square", "correlated", "few-rows"]
    hidden = rg.check_solver(lambda A, b, lam: solver(A, b, lam), problems=names)
    assert (hidden.verdict, codes(hidden)) == ("undecided", ["undecided"])
    report = rg.check_solver(solver, problems=names)
    assert (report.verdict, codes(report)) == ("imprecise", ["lambda-scale", "not-converged"])
    assert "uses lam / n in place" in report.diagnoses[0].message


def test_mutants_differ_from_their_source_in_one_place():
    changes = [mutant.change for mutant in mutants(coordinate_descent)]
    assert "line 8: for j in range(p): -> for j in range(p)[:-1]:" in changes
    assert "line 15: beta[j] = new -> pass" in changes
