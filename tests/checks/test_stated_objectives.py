"""Solvers judged by an objective that is stated in CVXPY."""

import json
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import lsq_linear, nnls
from scipy.stats import norm
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression, QuantileRegressor
from typer.testing import CliRunner

import regem_cvx as rg
from regem_cvx import objectives
from regem_cvx.cli import app
from regem_cvx.testing import parametrize_with_checks
from validation.broken.solvers import lasso

TWO = ["tall", "tall-new-lam"]


def codes(report):
    return [finding.code for finding in report.diagnoses]


def squares(beta, A, b, lam):
    return cp.sum_squares(b - A @ beta) / (2 * len(b)) + lam * cp.norm1(beta)


def boxed(beta, A, b):
    return cp.sum_squares(b - A @ beta), [beta >= -0.2, beta <= 0.3]


def median(A, b, lam):
    return QuantileRegressor(alpha=lam, fit_intercept=False).fit(A, b)


def test_the_ready_made_objectives_have_their_formulas():
    # A·β = (3, −1, 1), ‖β‖₁ = 3, and with b below the residuals are (−2, 0, 0).
    A = np.array([[1.0, -1.0], [0.0, 1.0], [1.0, 1.0]])
    b = np.array([1.0, -1.0, 1.0])
    beta = cp.Constant([2.0, -1.0])
    expected = {
        objectives.logistic: np.log1p(np.exp([-3, -1, -1])).mean() + 3,
        objectives.poisson: (np.exp([3, -1, 1]).sum() - 5) / 3 + 3,
        objectives.huber: 1.5 / 3 + 3,
        partial(objectives.quantile, level=0.25): 1.5 / 3 + 3,
        partial(objectives.fused, l1=0.5): 4 / 6 + 3 + 1.5,
        objectives.slope: 4 / 6 + norm.ppf([0.975, 0.95]) @ [2, 1],
        partial(objectives.sparse_group, groups=np.zeros(2)): 4 / 6 + 1.5 + np.sqrt(5) / 2,
    }
    for objective, value in expected.items():
        assert objective(beta, A, b, 1.0).value == pytest.approx(value)


def test_a_pass_says_what_it_rests_on():
    report = rg.check_solver(lasso, objective=squares, problems=[*TWO, "wide", "large-lam"])
    assert (report.verdict, report.counts["passed"]) == ("correct", 4)
    assert "no proof" in " ".join(str(report).split())


def test_a_miss_is_shown_by_a_better_point_and_its_factor_is_found():
    def solver(A, b, lam):
        return lasso(A, b, 1.07 * lam)

    report = rg.check_solver(solver, objective=squares, problems=TWO)
    assert (report.verdict, codes(report)) == ("wrong", ["lambda-scale"])
    assert "lam * 1.07 in" in report.diagnoses[0].message
    facts = json.loads(report.to_json())["results"][0]["facts"]
    assert facts["at a feasible point of ours"] < facts["objective"] < facts["at beta = 0"]
    with pytest.raises(AssertionError):
        exec(report.reproduce, {"solver": solver, "squares": squares})


def test_a_piecewise_linear_loss():
    check = partial(rg.check_solver, objective=objectives.quantile, problems=[*TWO, "small-lam"])
    assert check(median)
    assert codes(check(lambda A, b, lam: median(A, b, 2 * lam))) == ["lambda-scale"]


def test_constraints_are_held_to():
    check = partial(rg.check_solver, objective=boxed, problems=["tall", "correlated"])
    assert check(lambda A, b: lsq_linear(A, b, (-0.2, 0.3), "bvls").x)
    report = check(lambda A, b: np.linalg.lstsq(A, b)[0])
    assert (report.verdict, codes(report)) == ("wrong", ["infeasible"])
    assert not check(lambda A, b: np.linalg.lstsq(A, b)[0].clip(-0.2, 0.3))


def test_an_intercept_is_judged():
    def shifted(A, b, lam):
        beta = lasso(A, b, lam, fit_intercept=True)
        return {"coef": beta, "intercept": np.mean(b - A @ beta) + 0.1}

    def plain(beta, A, b, lam, intercept):
        return cp.sum_squares(b - A @ beta - intercept) / (2 * len(b)) + lam * cp.norm1(beta)

    check = partial(rg.check_solver, objective=plain, problems="tall")
    assert check(partial(lasso, fit_intercept=True))
    assert not check(lasso)
    assert codes(check(shifted)) == ["wrong-intercept"]


@parametrize_with_checks(QuantileRegressor(quantile=0.3), problems="tall")
def test_an_estimator_states_its_own_objective(solver, check):
    check(solver)


def test_logistic_regression_on_raw_data():
    X, y = load_breast_cancer(return_X_y=True)
    data = X[::6, :4], 2.0 * y[::6] - 1
    assert rg.check_solver(LogisticRegression(solver="newton-cholesky", tol=1e-12), data=data)
    with pytest.raises(ValueError, match="b holds 0, but response is 'signs'"):
        rg.check_solver(lasso, objective=objectives.logistic, data=(X, y))


def test_no_penalty():
    def solver(A, b):
        return nnls(A, b)[0]

    assert rg.check_solver(solver, "none", objective=rg.Objective(nonnegative=True))
    assert rg.check_solver(solver, "none", problems="small").objective.nonnegative


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        (lambda beta, A, b, lam: cp.sqrt(cp.norm1(beta)), {}, "convex"),
        (lambda beta, A, b, lam: 1 / 0, {}, "raised ZeroDivisionError"),
        (lambda beta: beta, {}, "objective must be a function"),
        (squares, {"response": "labels"}, "response must be one of"),
        (squares, {"penalty": "group"}, "leave out penalty"),
        (None, {"response": "signs"}, "response goes with"),
    ],
)
def test_bad_objectives(objective, options, message):
    with pytest.raises(ValueError, match=message):
        rg.check_solver(lasso, objective=objective, **options)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "medians.py").write_text(
        "from sklearn.linear_model import QuantileRegressor\n"
        "def quantile(A, b, lam): return QuantileRegressor(alpha=lam).fit(A, b)\n"
    )
    words = ["check", "medians.py:quantile", "--problem", "tall", "--objective", "quantile"]
    assert CliRunner().invoke(app, [*words, "--intercept"]).exit_code == 0
    failed = CliRunner().invoke(app, words)
    assert (failed.exit_code, "[intercept]" in failed.stdout) == (1, True)
    with pytest.raises(AssertionError):
        exec(failed.stdout.partition("smallest failure:\n")[2], {})
    assert CliRunner().invoke(app, [*words, "--nonnegative"]).exit_code == 2


def test_an_answer_that_blows_up_is_not_said_to_have_no_penalty():
    def ridge(beta, A, b, lam):
        return rg.objectives.logistic(beta, A, b, 0) + lam * cp.sum_squares(beta)

    def solver(A, b, lam):
        return 1e10 * b @ A

    few = ["tall", "tall-new-data", "many-rows"]
    report = rg.check_solver(solver, objective=ridge, response="signs", problems=few)
    assert [finding.code for finding in report.diagnoses] == ["diverges"]
