from functools import partial

import numpy as np
import pytest

import regem_cvx as rg
from validation.broken.loops import em


def ours(model, X, y, sigma, beta0, schedule, n_iter):
    kind = rg.MissingCovariateModel if model == "mcr" else rg.MixedRegressionModel
    data = rg.GaussianMixtureModel(X, sigma) if model == "gmm" else kind(X, y, sigma)
    return rg.regularized_em(data, beta0, schedule, n_iter, rg.Prox(tol=1e-13))


def stale(*given):
    return em(*given, stale=True)


def test_our_loop_passes_the_tight_tier():
    report = rg.check_em(ours, tier="tight")
    assert (report.verdict, report.counts["passed"]) == ("correct", 16), str(report)


def test_a_loop_written_from_the_paper_passes():
    assert rg.check_em(em).verdict == "correct"


@pytest.mark.parametrize("part", [slice(1, None), -1], ids=["without beta0", "the last alone"])
def test_the_other_ways_to_return_iterates(part):
    assert rg.check_em(lambda *given: em(*given)[part], "gmm").verdict == "correct"


def test_finds_the_first_iterate_that_departs():
    def drifting(*given):
        betas = em(*given)
        betas[3] = betas[3] + 0.01
        return betas

    assert {result.iteration for result in rg.check_em(drifting, "gmm").results} == {3}


@pytest.mark.parametrize(
    ("changes", "stage"),
    [
        ({"power": 1}, "E-step"),
        ({"late": True}, "schedule"),
        ({"solver": lambda A, b, lam: np.linalg.lstsq(A, b)[0]}, "M-step"),
    ],
)
def test_tells_the_stages_apart(changes, stage):
    report = rg.check_em(partial(em, **changes), problems=["mlr-sparse", "mlr-sparse-small-lam"])
    assert [finding.stage for finding in report.diagnoses] == [stage]


def test_one_iteration_too_many_is_not_blamed_on_the_schedule():
    report = rg.check_em(lambda *given: em(*given[:-1], given[-1] + 1)[-1], "gmm")
    assert [(f.code, f.stage) for f in report.diagnoses] == [("iteration-count", None)]


@pytest.mark.parametrize(("model", "code"), [("gmm", "unknown"), ("mlr-sparse", "undecided")])
def test_a_loop_that_settles_at_the_wrong_place_has_not_stopped_early(model, code):
    """Where the M-step has no closed form, answers alone cannot clear its solver."""
    report = rg.check_em(partial(em, signs=lambda s: (1 + np.clip(s, -1, 1)) / 2), problems=model)
    assert [finding.code for finding in report.diagnoses] == [code]


def test_overflow_at_a_tiny_sigma_fails_only_the_tight_tier():
    def ratio(s):
        return 2 * np.exp(s) / (np.exp(s) + np.exp(-s)) - 1

    assert rg.check_em(partial(em, signs=ratio), "gmm").counts["inconclusive"] == 1
    report = rg.check_em(partial(em, signs=ratio), "gmm", tier="tight")
    assert [finding.code for finding in report.diagnoses] == ["overflow"]


def test_iterates_that_share_one_array_are_refused():
    report = rg.check_em(lambda *given: [em(*given)[-1]] * 5, "gmm")
    assert [finding.code for finding in report.diagnoses] == ["wrong-iterates"]


def test_a_model_that_is_not_implemented_is_skipped():
    def only_gmm(model, *rest):
        if model != "gmm":
            raise NotImplementedError
        return em(model, *rest)

    report = rg.check_em(only_gmm)
    assert (report.passed, report.counts["skipped"]) == (True, 12)


def test_the_printed_lines_reproduce_the_failure():
    lines = rg.check_em(stale, "gmm").reproduce
    with pytest.raises(AssertionError, match="not optimal"):
        exec(lines, {"stale": stale})
    exec(lines, {"stale": em})


def test_bad_arguments():
    with pytest.raises(ValueError, match="models must"):
        rg.check_em(em, "mlr")
    with pytest.raises(ValueError, match=r"f\(model, X, y, sigma, beta0, schedule, n_iter\)"):
        rg.check_em(lambda X, y: X)


def resampled(model, X, y, sigma, beta0, schedule, n_iter):
    data = rg.GaussianMixtureModel(X, sigma) if y is None else rg.MixedRegressionModel(X, y, sigma)
    return rg.regularized_em(data, beta0, schedule, n_iter, resample=True).beta


def test_algorithm_2_is_told_from_algorithm_1():
    assert (
        rg.check_em(resampled, problems=["gmm", "mlr-sparse"], resample=True).verdict == "correct"
    )
    report = rg.check_em(em, "gmm", resample=True)
    assert [(f.code, f.stage) for f in report.diagnoses] == [("resampling", "E-step")]


def test_plain_em_needs_no_schedule():
    def plain(model, X, y, sigma, beta, n_iter, power=2):
        for _ in range(n_iter):
            beta = np.linalg.lstsq(X, np.tanh(y * (X @ beta) / sigma**power) * y)[0]
        return beta

    check = partial(rg.check_em, models="mlr-sparse", regularized=False)
    assert check(plain).verdict == "correct"
    assert [finding.code for finding in check(partial(plain, power=1)).diagnoses] == ["sigma"]
