"""Each slip that the solver check can name is set off by a solver that makes it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytest

import regem_cvx as rg
from regem_cvx.checks.calls import Answer
from regem_cvx.checks.solver.families import FAMILIES
from regem_cvx.testing import battery
from validation.broken.solvers import SOLVERS, fista, lasso, ridged, scaled, soft, standardized
from validation.mutants.solvers import group_descent, soft_impute

FEW = ["tall", "tall-new-lam", "small-lam", "few-rows", "large-columns"]
SPREADS = {
    "standard deviation": partial(np.std, axis=0),
    "sample standard deviation": partial(np.std, axis=0, ddof=1),
    "root mean square": lambda A: np.sqrt(np.mean(A**2, axis=0)),
    "norm": partial(np.linalg.norm, axis=0),
}


class Case(NamedTuple):
    code: str
    words: str
    solver: Any
    penalty: str = "l1"
    problems: Any = FEW
    objective: Any = rg.Objective()


def known(name, words):
    (code,) = SOLVERS[name].codes
    return Case(code, words, SOLVERS[name].function, SOLVERS[name].kind)


def limit(code, words, problem, solver, penalty="l1"):
    return Case(code, words, solver, penalty, ["tall", problem])


def sweeps(update):
    def solver(A, b, lam):
        beta = np.zeros(A.shape[1])
        h = np.mean(A**2, axis=0)
        for j in np.tile(np.arange(len(h)), 60):
            beta[j] = update(A[:, j] @ (b - A @ beta) / len(b), beta[j], h[j], lam)
        return beta

    return solver


def on_scaled_columns(spread, scales_back):
    def solver(A, b, lam):
        beta = lasso(A / spread(A), b, lam)
        return beta / spread(A) if scales_back else beta

    return solver


def with_prox(prox):
    return lambda A, b, lam, *groups: fista(A, b, lam, prox)


def onto_the_ball(A, b, lam):
    def project(v, _):
        tops = np.cumsum(np.sort(np.abs(v))[::-1]) - lam
        return soft(v, max((tops / np.arange(1, len(v) + 1)).max(), 0))

    return fista(A, b, lam, project)


def shrunk_whole(v, t):
    return v * max(1 - t / np.linalg.norm(v), 0)


def sparing(j):
    return with_prox(lambda v, t: soft(v, t * (np.arange(len(v)) != j % len(v))))


def without(j):
    return lambda A, b, lam: lasso(A * (np.arange(len(A.T)) != j % len(A.T)), b, lam)


def on_rows(rows):
    return lambda A, b, lam: lasso(A[rows], b[rows], lam)


def ridge_regression(A, b, lam):
    return np.linalg.solve(A.T @ A + lam * np.eye(A.shape[1]), A.T @ b)


def screened(A, b, lam):
    return lasso(A * (np.abs(b @ A) / len(b) > lam / 2), b, lam)


def of_rank_20(A, b, lam):
    U, singular, Vt = np.linalg.svd(fista(A, b, lam))
    return U[:, :20] * singular[:20] @ Vt[:20]


def by_root_size(A, b, lam, groups):
    roots = np.sqrt(np.bincount(groups))[groups]
    return group_descent(A / roots, b, lam, groups) / roots


def keeping_seen(M, lam):
    return np.where(np.isnan(M), soft_impute(M, lam), M)


def lam_max(A, b):
    return np.abs(b @ A).max() / len(b)


CASES = [
    known("intercept", "It fits an intercept"),
    Case("intercept", "fits no intercept", lasso, objective=rg.Objective(intercept=True)),
    Case("intercept", "the mean of b, but", lambda A, b, lam: lasso(A, b - b.mean(), lam)),
    known("non-negative", "keeps beta non-negative"),
    Case("nonnegative", "lets beta be", lasso, objective=rg.Objective(nonnegative=True)),
    known("negatives clipped", "Negative entries"),
    Case("standardized", "does not standardise", lasso, objective=rg.Objective(standardize=True)),
    *(
        Case("standardized", f"by its {name}{words}", on_scaled_columns(spread, scales_back))
        for name, spread in SPREADS.items()
        for words, scales_back in ((" before", True), (", and returns", False))
    ),
    known("lam over 2", "uses lam / 2 in place"),
    known("lam over n", "uses lam / n in place"),
    known("lam over 2n", "uses lam / (2 * n) in place"),
    known("lam times 2", "uses lam * 2 in place"),
    Case("lambda-scale", "* n in place", scaled(lasso, lambda A: 0.01 * len(A))),
    Case("lambda-scale", " / n in place", scaled(lasso, lambda A: 7 / len(A))),
    known("threshold not scaled by the step", "times the step size"),
    known("loss over n - 1", "(1 - 1/n)"),
    Case("lambda-scale", "* lam_max", lambda A, b, lam: lasso(A, b, lam * lam_max(A, b))),
    known("lam ignored", "lam has no effect"),
    Case("lambda-ignored", " for it. Look", lambda A, b, lam: lasso(A, b, 0.1)),
    Case("lambda-ignored", " / n for it", lambda A, b, lam: lasso(A, b, 2 / len(b))),
    Case("ridge", "* lam * ||beta||^2/2.", lambda A, b, lam: ridged(A, b, lam, 0.25 * lam)),
    known("ridge of 0.01", "whatever lam is"),
    known("elastic net", "an elastic net"),
    Case("ridge", " / n * lam", ridge_regression),
    Case("ridge", "is ridge regression", scaled(ridge_regression, len)),
    known("refitted", "not shrunk at all"),
    Case("constrained-form", "a bound on the norm", onto_the_ball, problems="small"),
    known("sign flipped", "the right ones times"),
    Case("rounded", "rounded to a few digits", lambda *p: lasso(*p).round(2)),
    Case("wrong-norm", "Euclidean norm", with_prox(shrunk_whole)),
    Case("threshold-order", "after dividing", sweeps(lambda g, x, h, lam: soft(g / h + x, lam))),
    Case("unit-columns", "never divides", sweeps(lambda g, x, h, lam: soft(g + h * x, lam))),
    Case("own-term", "leaves out the term", sweeps(lambda g, x, h, lam: soft(g, lam) / h)),
    Case("unpenalized", "first coefficient", sparing(0)),
    Case("unpenalized", "last coefficient", sparing(-1)),
    Case("skipped-coordinate", "first coefficient", without(0)),
    Case("skipped-coordinate", "last coefficient", without(-1)),
    Case("skipped-row", "first row", on_rows(slice(1, None))),
    Case("skipped-row", "last row", on_rows(slice(-1))),
    known("A read by columns", "read in the wrong order"),
    limit("skipped-row", "that for the first", "big-tall", on_rows(slice(10_000))),
    limit(
        "skipped-row",
        "whole blocks",
        "big-tall",
        lambda A, b, lam: on_rows(slice(len(b) // 512 * 512 or None))(A, b, lam),
    ),
    limit("stuck-at-zero", "optimal over its non-zeros", "suppressor", screened),
    limit("clipped", "are clipped", "huge-answer", lambda *p: np.clip(lasso(*p), -1e6, 1e6)),
    limit(
        "hard-threshold",
        "smallest entries",
        "tiny-answer",
        lambda *p: lasso(*p) * (np.abs(lasso(*p)) > 1e-8),
    ),
    limit(
        "constant-column",
        "drops constant columns",
        "ones-column",
        lambda A, b, lam: lasso(A * (A.std(axis=0) > 0), b, lam),
    ),
    limit(
        "weights-ignored",
        "no sample weights",
        "sample-weights",
        lambda A, b, lam, sample_weight=None: lasso(A, b, lam),
    ),
    known("nuclear: entrywise", "absolute values of the entries"),
    Case("entrywise", "Frobenius", with_prox(shrunk_whole), "nuclear"),
    known("nuclear: transposed", "is transposed"),
    limit("rank-cap", "too low a rank", "big-rank", of_rank_20, "nuclear"),
    Case("entrywise", "each group as a whole", with_prox(soft), "group"),
    Case("group-weights", "It multiplies", by_root_size, "group"),
    Case(
        "group-weights",
        "does not multiply",
        group_descent,
        "group",
        objective=rg.Objective(group_weights=True),
    ),
    Case("keeps-seen", "unchanged", keeping_seen, "completion", FEW[:3], rg.Objective("half-sum")),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.code}: {case.words}")
def test_a_slip_is_named(case):
    options = {"objective": case.objective, "problems": case.problems}
    report = rg.check_solver(case.solver, case.penalty, **options)
    (finding,) = [f for f in report.diagnoses if f.code != "not-finite"]
    assert (report.passed, finding.code) == (False, case.code)
    assert case.words in finding.message


@pytest.mark.parametrize("penalty", FAMILIES)
def test_every_slip_has_a_case(penalty):
    problem = battery(penalty, "tall")["tall"]
    miss = problem.miss(Answer(np.abs(problem.reference) + 1))
    for slip in miss.slips():
        message = slip.finding(2.0).message
        if "as its loss is" not in message:  # which depends on the loss that was declared
            assert any(c.code == slip.code and c.words in message for c in CASES), message


def test_conventions_and_a_slip_are_named_together():
    def solver(A, b, lam):
        return standardized(A, b, 1.3 * lam, fit_intercept=True)

    report = rg.check_solver(solver, objective=rg.Objective(), problems=FEW)
    assert {f.code for f in report.diagnoses} == {"intercept", "standardized", "lambda-scale"}
