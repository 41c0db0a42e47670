"""What further questions settle: thresholds against tolerances, and faults against impatience."""

from functools import partial

import numpy as np
import pytest
from sklearn.linear_model import Lasso, LassoLars

import regem_cvx as rg
from validation.broken.solvers import fista, lasso, soft
from validation.mutants.constants import with_constants
from validation.mutants.solvers import SOLVERS
from validation.peers import cvxpy
from validation.right.__main__ import check, false_causes
from validation.right.family import draw

NO_EXCUSE = ("wrong", "undecided")


def mutant_report(name, change):
    solver = next(solver for solver in SOLVERS if solver.__name__ == name)
    mutant = next(m for m in with_constants(solver) if change in m.change)
    penalty, objective = SOLVERS[solver]
    return rg.check_solver(mutant.function, penalty, objective=objective, problems="units")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("fista", "max(lam, 1e-06)"),
        ("fista", "b * (np.mean(b**2) > 0.001)"),
        ("coordinate_descent", "np.maximum(h[j], 0.001)"),
        ("admm", "/ np.maximum(rho, 0.001)"),
        ("singular_value_thresholding", "axis=0) > 1e-06"),
        ("group_descent", "np.abs(x) > 1e-12"),
        ("soft_impute", "np.round(x / 1e-06)"),
    ],
)
def test_a_threshold_fails(name, change):
    report = mutant_report(name, change)
    (finding,) = report.diagnoses
    assert (report.verdict, finding.code) == ("wrong", "absolute-threshold")


def test_a_tolerance_passes_with_the_range_in_which_it_was_right():
    report = mutant_report("coordinate_descent", "change <= 1e-06")
    assert report.passed
    assert report.units["b"] == (0.01, 1e5)
    assert "b times 1e-02 to 1e+05" in " ".join(str(report).split())


@pytest.mark.parametrize("seed", [0, 2])
def test_a_path_method_that_stops_at_a_knot_holds_no_threshold(seed):
    assert rg.check_solver(LassoLars(fit_intercept=False), problems="units", seed=seed).passed


def test_the_tolerance_of_an_interior_point_method_is_no_threshold():
    assert rg.check_solver(partial(cvxpy, solver="CLARABEL"), problems="units").passed


def test_an_undeclared_intercept_is_judged():
    def solver(A, b, lam):
        beta = lasso(A, b, lam)
        return {"coef": beta, "intercept": np.mean(b - A @ beta)}

    report = rg.check_solver(solver, problems=["tall", "wide", "square"])
    assert [finding.code for finding in report.diagnoses] == ["wrong-intercept"]


def test_the_solvers_own_limit_is_raised_to_show_that_it_stopped_early():
    report = rg.check_solver(Lasso(tol=0.1), problems=["tall", "wide", "correlated"])
    assert report.verdict == "imprecise"
    assert "max_iter=" in report.diagnoses[0].message


def test_a_limit_is_found_after_star_args():
    def solver(*problem, max_iter=5):
        return fista(*problem, steps=max_iter)

    report = rg.check_solver(solver, problems=["tall", "wide", "correlated"])
    assert "with max_iter=" in report.diagnoses[0].message


def test_a_method_that_comes_no_nearer_has_not_stopped_early():
    def admm(A, b, lam, max_iter=100):  # leaves u out of the threshold
        inverse = np.linalg.inv(A.T @ A / len(b) + np.eye(A.shape[1]))
        z = u = np.zeros(A.shape[1])
        for _ in range(max_iter):
            x = inverse @ (b @ A / len(b) + z - u)
            z = soft(x, lam)
            u = u + x - z
        return z

    report = rg.check_solver(admm, problems=["tall", "correlated", "small-lam"])
    assert report.verdict == "wrong"
    assert "no nearer" in report.diagnoses[0].message


def test_the_small_coefficient_that_admm_reaches_last_is_no_threshold():
    def admm(A, b, lam):
        _, s, Vt = np.linalg.svd(A / np.sqrt(len(b)), full_matrices=False)
        z = u = np.zeros(A.shape[1])
        for _ in range(400):
            q = b @ A / len(b) + z - u
            x = q - Vt.T @ (s**2 / (s**2 + 1) * (Vt @ q))
            z = soft(x + u, lam)
            u = u + x - z
        return z

    assert rg.check_solver(admm, problems=["tall", "timestamp"]).verdict != "wrong"


def test_thresholding_the_least_squares_fit_is_not_said_to_have_stopped_early():
    def solver(A, b, lam):  # right only if the columns are orthogonal
        return soft(np.linalg.lstsq(A, b)[0], lam / np.mean(A**2, axis=0))

    report = rg.check_solver(solver, problems=["tall", "tall-new-lam", "square", "correlated"])
    assert report.verdict in NO_EXCUSE


def test_descent_that_never_updates_its_residual_is_not_said_to_have_stopped_early():
    def solver(A, b, lam):  # on an orthogonal design it ends at a multiple of the answer
        beta, h = np.zeros(A.shape[1]), np.mean(A**2, axis=0)
        for _ in range(50):
            beta = soft(b @ A / len(b) + h * beta, lam) / h
        return beta

    assert rg.check_solver(solver, problems=["tall", "wide", "square"]).verdict in NO_EXCUSE


def test_the_sparse_group_lasso_is_not_said_to_have_stopped_early():
    def solver(A, b, lam, groups):
        def prox(v, t):
            v = soft(v, t / 2)
            return (
                v * np.maximum(1 - t / 2 / np.sqrt(np.bincount(groups, v**2) + 1e-300), 0)[groups]
            )

        return fista(A, b, lam, prox)

    report = rg.check_solver(solver, "group", problems=["tall", "wide", "square"])
    assert report.verdict == "wrong"


def test_a_loss_that_lets_noise_leak_in_is_not_said_to_have_stopped_early():
    def solver(A, b, lam):  # Huber's, by moving what is gross out of b until nothing changes
        beta, limit = np.zeros(A.shape[1]), 0.5 * np.sqrt(np.mean(b**2))
        for _ in range(30):
            beta = fista(A, A @ beta + np.clip(b - A @ beta, -limit, limit), lam, steps=60)
        return beta

    assert rg.check_solver(solver, problems=["tall", "wide", "square"]).verdict in NO_EXCUSE


FIVE = ["tall", "wide", "square", "small-lam", "units"]


@pytest.mark.parametrize(
    ("seed", "problems"),
    [
        *((seed, FIVE) for seed in (2, 66, 454)),
        pytest.param(419, ["tall", "tall-new-data", "wide"], id="stops as the objective flattens"),
        pytest.param(399, "small", id="the same, for completion"),
        pytest.param(335, FIVE, id="its ridge term outweighs the loss"),
        pytest.param(303, FIVE, id="too rough to tell one standard deviation from the other"),
        pytest.param(869, FIVE, id="returns 0 on gentle problems"),
        pytest.param(813, ["tall", "wider", "few-rows"], id="stops where a smaller lam would end"),
        pytest.param(976, FIVE, id="keeps the seen entries, under another loss"),
        pytest.param(1150, FIVE, id="has a fixed ridge term, which is no threshold"),
        pytest.param(1660, FIVE, id="takes ten short steps from least squares"),
        pytest.param(571, [*FIVE, "gmm"], id="rests at zero on one problem"),
        pytest.param(23, FIVE, id="hardly leaves least squares"),
        pytest.param(68, ["tall", "gmm"], id="passes through the answer for another lam"),
        pytest.param(1701, ["tall", "near-lam-max"], id="takes one step, with one block in use"),
        pytest.param(902, ["tall", "gmm"], id="and misses no other"),
    ],
)
def test_a_right_method_that_stops_early_is_not_called_wrong(seed, problems):
    report = check(draw(seed), problems)
    assert report.verdict in ("imprecise", "undecided")
    assert not false_causes(draw(seed), report)


@pytest.mark.parametrize("weight", [2.35, 0.0123])
def test_a_converged_solvers_ridge_weight_is_found_to_every_digit(weight):
    def solver(A, b, lam):
        return fista(A, b, lam, lambda v, t: soft(v, t) / (1 + weight * t / lam))

    report = rg.check_solver(solver, problems=["tall", "wide", "square", "small-lam", "units"])
    assert report.objective == rg.Objective(fixed_ridge=weight)
