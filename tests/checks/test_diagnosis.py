from functools import partial

import numpy as np
import pytest

import regem_cvx as rg
from validation.broken.__main__ import outcome, run
from validation.broken.loops import LOOPS
from validation.broken.solvers import SOLVERS, fista, lasso, spectral

SOME = ["tall", "square", "wide", "wider", "correlated", "small-lam", "few-rows", "many-rows"]
SOME += ["large-columns", "suppressor-wide", "zero-column"]


@pytest.mark.parametrize("name", LOOPS)
def test_each_fault_of_a_loop_is_caught_and_given_its_own_cause(name):
    broken = LOOPS[name]
    assert outcome(broken, run(broken)) == ("right cause" if broken.codes else "cause not found")


@pytest.mark.parametrize(
    "name",
    [
        "lam squared",
        "lam times 2 if wide",
        "3 sweeps",
        "20 gradient steps",
        "single precision",
        "always zero",
        "intercept prepended",
        "intercept and lam over 2",
        "nuclear: 15 gradient steps",
    ],
)
def test_a_fault_that_is_no_single_slip_is_located(name):
    report = run(SOLVERS[name], problems=SOME)
    assert {finding.code for finding in report.diagnoses} == SOLVERS[name].codes


def one_sided(v, t):
    return np.where(v > 0, np.maximum(v - t, 0), v)


def on_squares(singular, t):
    return np.sqrt(np.maximum(singular**2 - t, 0))


@pytest.mark.parametrize(
    ("solver", "penalty"),
    [
        pytest.param(lambda A, b, lam: np.ones(A.shape[1]), "l1", id="not rounded"),
        pytest.param(lambda A, b, lam: lasso(A, b / len(b), lam), "l1", id="not stopped early"),
        pytest.param(partial(fista, prox=one_sided), "l1", id="not hard thresholding"),
        pytest.param(
            lambda A, b, lam: lasso(A, b, lam) * (len(A) >= A.shape[1]), "l1", id="not a large lam"
        ),
        pytest.param(
            partial(fista, prox=partial(spectral, shrink=on_squares), steps=100),
            "nuclear",
            id="not another lam",
        ),
    ],
)
def test_a_fault_that_resembles_a_known_one_stays_unknown(solver, penalty):
    report = rg.check_solver(solver, penalty, problems=SOME)
    assert [finding.code for finding in report.diagnoses] in (["unknown"], ["undecided"])


def test_a_confirmed_fault_fails_extreme_problems_too_and_brings_no_second_finding():
    report = rg.check_solver(lambda *problem: 0.99 * lasso(*problem))
    (finding,) = report.diagnoses
    assert finding.code == "output-scale"
    assert {r.name: r.status for r in report.results}["scaled-up"] == "failed"


@pytest.mark.parametrize("name", ["lam off by 1%", "loss over n - 1"])
def test_a_slip_that_shows_only_at_some_lam_is_not_blamed_on_the_units(name):
    report = run(SOLVERS[name], problems=[*SOME, "units"])
    assert [finding.code for finding in report.diagnoses] == ["lambda-scale"]


def test_a_pass_with_an_excused_miss_and_a_range_of_units_says_that_it_passed():
    report = rg.check_solver(lasso, problems=["tall", "units", "tiny-lam-wide"])
    assert (report.passed, report.verdict, bool(report.units)) == (True, "imprecise", True)
    assert str(report).startswith("PASSED")
