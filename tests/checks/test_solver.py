import json
import sys
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest

import regem_cvx as rg
from regem_cvx.checks.calls import Answer
from regem_cvx.checks.solver import certified as problem_module
from regem_cvx.checks.solver.certified import Problem
from regem_cvx.checks.solver.judge import judge
from regem_cvx.testing import battery
from validation.broken.solvers import fista, lasso, scaled, single

FEW = ["tall", "wide", "few-rows"]


def statuses(report):
    return {result.name: result.status for result in report.results}


def doubled(A, b, lam):
    return lasso(A, b, 2 * lam)


@pytest.mark.parametrize("penalty", ["l1", "nuclear"])
@pytest.mark.parametrize("solver", ["oracle", rg.Prox(tol=1e-13)], ids=["oracle", "prox"])
def test_our_solvers_pass_every_problem_at_the_tightest_tier(solver, penalty):
    names = "edge" if solver == "oracle" else ["small", "extreme"]
    report = rg.check_solver(solver, penalty, tier="tight", problems=names)
    assert set(statuses(report).values()) == {"passed"}, str(report)
    assert (report.verdict, report.diagnoses, report.reproduce) == ("correct", [], "")


def test_imprecision_on_extreme_problems_fails_only_the_tight_tier():
    report = rg.check_solver(lasso)
    assert (report.passed, report.verdict, report.diagnoses) == (True, "imprecise", [])
    assert all(result.extreme for result in report.results if result.status != "passed")
    tight = rg.check_solver(lasso, tier="tight", problems=["tall", "cancellation"])
    assert (tight.passed, tight.verdict) == (False, "imprecise")


def test_single_precision_passes_the_loose_tier():
    assert rg.check_solver(single, tier="loose", problems="small").verdict == "correct"


def test_the_excess_matches_a_closed_form():
    # ½(β − 3)² + |β| is least at 2, where it is 2.5. At 2.5 it is 2.625, and the loss at 0 is 4.5.
    result = judge(Problem("", "", rg.MStep.nearest([3.0], 1.0)), Answer(np.array([2.5])), "loose")
    measures = result.result.excess, result.result.suboptimality
    assert measures == pytest.approx((0.125 / 4.5, 0.125 / 2.5))


def test_any_minimiser_passes():
    problem = battery()["duplicate-columns"]
    total = problem.reference[0] + problem.reference[3]
    assert total != 0
    for share, status in ((0, "passed"), (0.3, "passed"), (1, "passed"), (1.1, "failed")):
        beta = problem.reference.copy()
        beta[[0, 3]] = share * total, (1 - share) * total
        assert judge(problem, Answer(beta), "tight").result.status == status


def test_with_no_reference_a_miss_cannot_be_shown_and_is_no_pass(monkeypatch):
    def give_up(*_):
        raise rg.ConvergenceError

    monkeypatch.setattr(problem_module, "solve", give_up)
    unsolved = Problem("", "", rg.MStep.nearest([3.0], 1.0))
    for beta, status in ((2.0, "passed"), (2.5, "inconclusive")):
        assert judge(unsolved, Answer(np.array([beta])), "standard").result.status == status


def test_one_problem_is_enough_to_fail_but_not_to_name_a_cause():
    report = rg.check_solver(lambda A, b, lam: np.zeros(A.shape[1]), problems="tall-new-lam")
    assert not report
    assert [finding.code for finding in report.diagnoses] == ["undecided"]


@pytest.mark.parametrize(
    ("misbehave", "code"),
    [
        (lambda A: 1 / 0, "exception"),
        (lambda A: sys.exit(0), "exception"),
        (lambda A: None, "no-answer"),
        (lambda A: "beta", "wrong-shape"),
        (lambda A: (A[0, 1:], {"iterations": 3}), "wrong-shape"),
        (lambda A: A[0] * 1j, "complex"),
        (lambda A: A[0] * np.nan, "not-finite"),
        (lambda A: A[0] * 1e300, "not-finite"),
        (lambda A: np.multiply(A, 0, out=A)[0], "modified-input"),
    ],
)
def test_trouble_on_one_problem_is_one_finding_and_the_run_goes_on(misbehave, code):
    def solver(A, b, lam):
        return misbehave(A) if A.shape[1] > len(A) else lasso(A, b, lam)

    report = rg.check_solver(solver, problems=FEW)
    assert statuses(report) == {"tall": "passed", "wide": "failed", "few-rows": "passed"}
    assert (code, ("wide",)) in [(f.code, f.problems) for f in report.diagnoses]


def test_a_solver_may_keep_its_inputs_and_reuse_its_output():
    kept, out = [], np.zeros(1000)

    def solver(A, b, lam):
        for old in kept:
            old[:] = 0
        kept.append(A)
        out[: A.shape[1]] = doubled(A, b, lam)
        return out[: A.shape[1]]

    assert [f.code for f in rg.check_solver(solver, problems=FEW).diagnoses] == ["lambda-scale"]
    assert rg.check_solver(lasso, problems=FEW).passed


def test_skipping_everything_is_not_a_pass():
    def solver(A, b, lam):
        raise NotImplementedError("not yet")

    report = rg.check_solver(solver, problems=FEW)
    assert (report.passed, report.verdict, report.counts["skipped"]) == (False, "untested", 3)
    assert ElementTree.fromstring(report.to_junit())[0].get("failures") == "1"


def test_the_printed_lines_reproduce_the_smallest_failure():
    report = rg.check_solver(doubled, problems=FEW, seed=0)
    assert "'few-rows'" in report.reproduce
    assert report.reproduce in str(report)
    with pytest.raises(AssertionError, match="not optimal"):
        exec(report.reproduce, {"doubled": doubled})
    exec(report.reproduce, {"doubled": lasso})


def test_reports_keep_a_solvers_text_as_text():
    def solver(A, b, lam):
        raise RuntimeError("<b>\x1b[2J\x00")

    report = rg.check_solver(solver, problems=FEW)
    assert "\x1b" not in str(report)
    assert "<b>" not in report._repr_html_()
    assert len(ElementTree.fromstring(report.to_junit()).findall("*/testcase/failure")) == 3
    document = json.loads(report.to_json())
    assert (document["passed"], document["diagnoses"][0]["code"]) == (False, "exception")


@pytest.mark.parametrize(
    ("factor", "used"),
    [
        (lambda A: 1.01, "lam * 1.01"),
        (lambda A: 0.37, "lam * 0.37"),
        (lambda A: 0.5, "lam / 2"),
        (lambda A: 0.5 / len(A), "lam / (2 * n)"),
    ],
)
def test_the_factor_on_lam_is_estimated(factor, used):
    solver = scaled(partial(fista, steps=2000), factor)
    (finding,) = rg.check_solver(solver, problems=["tall", "square", "correlated"]).diagnoses
    assert f"uses {used} in place" in finding.message


def test_the_seed_changes_the_data():
    assert battery(seed=1)["tall"].step.lam != battery(seed=0)["tall"].step.lam


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"penalty": "l2"}, "penalty must"),
        ({"tier": "best"}, "tier must"),
        ({"problems": ["tal"]}, "not 'tal'"),
        ({"problems": []}, "not none"),
        ({"seed": -1}, "seed must"),
        ({"solver": 3}, "solver must"),
        ({"solver": lambda A, b: b}, r"f\(A, b, lam\)"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        rg.check_solver(**{"solver": lasso} | arguments)
