"""Solvers as people write them: their objectives, their shapes of answer, and their data."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_wine
from sklearn.linear_model import ElasticNet, Lasso, LassoCV, MultiTaskLasso, lasso_path

import regem_cvx as rg
from validation.broken.solvers import fista, lasso, standardized
from validation.mutants.solvers import group_descent, soft_impute

FEW = ["tall", "square", "wide", "correlated"]
TIGHT = {"tol": 1e-12, "max_iter": 10_000}


def codes(report):
    return {finding.code for finding in report.diagnoses}


def failed(report):
    return [result.name for result in report.results if result.status == "failed"]


def summed_with_intercept_first(A, b, lam):
    fit = Lasso(lam / len(b), **TIGHT).fit(A, b)
    return np.r_[fit.intercept_, fit.coef_]


@pytest.mark.parametrize(
    ("solver", "objective"),
    [
        (summed_with_intercept_first, rg.Objective("half-sum", intercept=True)),
        (lambda *p: standardized(*p, fit_intercept=True), rg.Objective("half-mean", True, True)),
        (lambda A, b, lam: lasso(A, b, 1.25 * lam, l1_ratio=0.8), rg.Objective(ridge=0.25)),
    ],
)
def test_an_undeclared_objective_is_found_and_passes_once_declared(solver, objective):
    report = rg.check_solver(solver, problems=FEW)
    assert (report.passed, report.verdict) == (False, "other-objective")
    assert report.objective == objective
    assert "correct for this objective" in str(report).splitlines()[0]
    assert f"objective=rg.{objective}" in str(report)
    assert rg.check_solver(solver, objective=objective, problems=FEW).objective == objective


def test_a_declared_objective_is_held_to():
    report = rg.check_solver(lasso, objective=rg.Objective(intercept=True), problems=FEW)
    assert (report.verdict, report.objective, codes(report)) == ("wrong", None, {"intercept"})


def test_another_objective_does_not_excuse_a_bug():
    def solver(A, b, lam):
        return np.clip(lasso(A, b, lam, fit_intercept=True), -10, 10)

    report = rg.check_solver(solver, problems=[*FEW, "huge-answer"])
    assert (report.verdict, report.objective) == ("wrong", None)
    assert codes(report) == {"intercept", "clipped"}


def test_an_intercept_that_is_returned_is_checked():
    def solver(A, b, lam):
        return lasso(A, b, lam, fit_intercept=True), b.mean()

    report = rg.check_solver(solver, objective=rg.Objective(intercept=True), problems=FEW)
    assert codes(report) == {"wrong-intercept"}


def test_estimators_declare_their_own_objective():
    net = ElasticNet(l1_ratio=0.8, positive=True, **TIGHT)
    report = rg.check_solver(net, problems=["tall", "zero-sample-weights", "zeros-csc", "wide-f"])
    assert report.counts["passed"] == 4
    assert (report.objective.ridge, report.objective.nonnegative) == (pytest.approx(0.25), True)
    assert not hasattr(net, "coef_")
    assert rg.check_solver(MultiTaskLasso(**TIGHT), problems="wide").verdict == "correct"
    with pytest.raises(ValueError, match=r"no parameter named .*alpha"):
        rg.check_solver(LassoCV())


@pytest.mark.parametrize(
    "wrap",
    [
        lambda beta: (beta, [3.0, 2.0, 1.0]),
        lambda beta: (12, beta, {"converged": True}),
        lambda beta: beta[None],
        lambda beta: sparse.csc_matrix(beta[:, None]),
        lambda beta: {"beta": list(beta)},
        lambda beta: SimpleNamespace(x=beta),
        lambda beta: np.c_[0 * beta, beta / 2, beta],
    ],
)
def test_the_usual_shapes_of_answer(wrap):
    assert rg.check_solver(lambda *p: wrap(lasso(*p)), problems=["tall", "one-unknown"])
    assert not rg.check_solver(lambda *p: wrap(2 * lasso(*p)), problems="tall")


def test_every_point_of_a_path_is_judged():
    def path(A, b, lams, spoil=1.0):
        _, betas, _ = lasso_path(A, b, alphas=lams, **TIGHT)
        betas[:, 1] *= spoil
        return betas

    assert rg.check_solver(path, problems=["tall", "wide"])
    assert not rg.check_solver(lambda A, b, x: path(A, b, x, 1.1), path=True, problems="tall")


def test_weights_are_offered_to_a_solver_that_takes_them():
    def solver(A, b, lam, sample_weight=None, penalty_weight=None):
        root = np.sqrt(1 if sample_weight is None else sample_weight / sample_weight.mean())
        weights = 1 if penalty_weight is None else np.where(penalty_weight > 0, penalty_weight, 1)
        return lasso((A.T * root).T / weights, b * root, lam) / weights

    names = ["tall", "zero-sample-weights", "penalty-weights", "zero-penalty-weights"]
    assert failed(rg.check_solver(solver, problems=names)) == ["zero-penalty-weights"]


def test_each_design_arrives_as_it_was_asked_for():
    seen = []

    def solver(A, b, lam):
        seen.append(A.format if sparse.issparse(A) else "C" if A.flags.c_contiguous else "F")
        return lasso(A, b, lam)

    names = ["tall", "tall-c", "tall-csr"]
    assert rg.check_solver(solver, designs=["F", "C", "csr"], problems=names)
    assert seen == ["F", "C", "csr"]


def test_the_group_and_completion_batteries():
    assert rg.check_solver(group_descent, "group", problems=["tall", "scattered-groups"])
    report = rg.check_solver(lambda A, b, lam, groups: lasso(A, b, lam), "group", problems=FEW)
    assert codes(report) == {"entrywise"}
    names = ["tall", "seen-zeros", "empty-row"]
    assert rg.check_solver(soft_impute, "completion", problems=names)

    def zeros_unseen(M, lam):
        return soft_impute(np.where(M == 0, np.nan, M), lam)

    assert failed(rg.check_solver(zeros_unseen, "completion", problems=names[:2])) == names[1:2]


class Weighted(rg.Regularizer):
    """A norm that is defined for seven entries only."""

    weights = np.linspace(0.5, 2, 7)

    def value(self, beta):
        return self.weights @ np.abs(beta)

    def dual(self, g):
        return np.abs(g / self.weights).max()

    def prox(self, v, threshold):
        return v - np.clip(v, -threshold * self.weights, threshold * self.weights)


def test_a_norm_of_ones_own():
    norm = Weighted()
    assert rg.check_solver(lambda A, b, lam: lasso(A / norm.weights, b, lam) / norm.weights, norm)
    assert not rg.check_solver(fista, norm, problems="tall")


def test_ones_own_raw_data_is_checked_and_diagnosed():
    X = load_wine().data
    data = X[:, 1:], X[:, 0]

    def glmnet(A, b, lam):
        return standardized(A, b, lam, fit_intercept=True)

    report = rg.check_solver(glmnet, data=(*data, 0.0123))
    assert report.objective == rg.Objective(intercept=True, standardize=True)
    assert "lam=0.0123" in [result.name for result in report.results]
    with pytest.raises(ValueError, match="does not suit"):
        rg.check_solver(lasso, "multi-task", data=data)
