import inspect
import json
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.mixture import GaussianMixture

import regem_cvx as rg
from regem_cvx.testing import parametrize_with_checks
from validation.em.programs import (
    PROGRAMS,
    densities,
    lassos,
    logarithms,
    one_dimension,
    precisions,
    regressions,
    row_by_row,
    spheres,
)

GAUSSIANS = "gaussian-mixture"
FEW = {GAUSSIANS: ["k3-d2", "k2-d3", "k2-d1"], "incomplete-normal": ["d2", "d3"]}
FEW["regression-mixture"] = FEW[GAUSSIANS]
ONE = {GAUSSIANS: "k2-d3", "regression-mixture": "k2-d3", "incomplete-normal": "d3"}
RESULTS = "return pi, mu, sigma"
UNSEEDED = "np.random.choice", "np.random.default_rng(next(draws)).choice"


def altered(program, *edits):
    """`program` with each old text, new text pair applied."""
    source, names = inspect.getsource(program), {"np": np, "draws": iter(range(10**6))}
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in source
        source = source.replace(old, new)
    exec(source, names)
    return names[program.__name__]


def check(program, *edits, **options):
    model, declared = PROGRAMS[program]
    options = {
        "problems": "k2-d1" if "dimensions" in declared else ONE[model],
        **declared,
        **options,
    }
    return rg.check_em(altered(program, *edits), model, **options)


def codes(findings):
    return [finding.code for finding in findings]


@pytest.mark.parametrize("program", PROGRAMS)
def test_right_programs_pass(program):
    model, declared = PROGRAMS[program]
    few = ["k3-d1", "k2-d1"] if "dimensions" in declared else FEW[model]
    assert check(program, problems=few).verdict == "correct"


@pytest.mark.parametrize(
    ("program", "old", "new", "finding"),
    [
        (densities, "pi[k] * np", "np", ("E-step", "posterior", "no-weights")),
        (densities, " / scale", " / scale**2", ("E-step", "posterior", "normaliser")),
        (densities, "-0.5 * squares", "-0.45 * squares", ("E-step", "posterior", "unknown")),
        (densities, "centred / count", "centred / n", ("M-step", "covariances", "divisor")),
        (densities, "X / count", "X / count + 0.01", ("M-step", "means", "unknown")),
        (densities, "centred / count", "centred / count * 1.1", ("M-step", "covariances", "scale")),
        (regressions, "W[:, k] @ (y", "np.ones(n) @ (y", ("M-step", "variances", "unweighted")),
        (row_by_row, " + extra)", ")", ("E-step", "posterior", "conditional-covariance")),
        (precisions, "rows.sum() * C", "rows.sum() * C * 2", ("E-step", "posterior", "unknown")),
        (row_by_row, " - mu[o])", ")", ("E-step", "posterior", "imputation")),
        (logarithms, "2 * np.pi * ", "", ("log-likelihood",) * 3),
        (
            lassos,
            "np.sign(free) * max(abs(free) - lam, 0) / G[j, j]",
            "free / (G[j, j] + lam)",
            ("M-step", "coefficients", "no-zeros"),
        ),
    ],
)
def test_a_slip_is_placed_and_named(program, old, new, finding):
    report = check(program, old, new)
    first = report.diagnoses[0]
    assert (report.verdict, (first.stage, first.quantity, first.code)) == ("wrong", finding)


@pytest.mark.parametrize("watched", ["np.log(r.sum(axis=1)).sum()", "(r * np.log(joint)).sum()"])
def test_a_stopping_rule_that_does_not_watch_the_likelihood(watched):
    rule = f"    old, new = _ and new, {watched}\n        if _ and new - old < 1e-6: break"
    report = check(
        densities, "r = r / r", "joint = r; r = r / r", "# end", rule, problems="ordinary"
    )
    assert (report.verdict, codes(report.diagnoses)) == ("wrong", ["stopping-rule"])


def test_a_loose_but_sound_stopping_rule_is_a_note():
    report = check(logarithms, "1e-8", "1e-3", problems="ordinary")
    assert (report.verdict, codes(report.notes)) == ("correct", ["stops"])


@pytest.mark.parametrize(
    "results",
    [
        "mu.T, np.linalg.inv(sigma), np.log(pi)",
        "pi, list(mu), np.linalg.cholesky(sigma).transpose(1, 2, 0)",
        "{'history': [0.0] * n_iter, 'pi': pi, 'mu': mu, 'S': sigma, 'n_iter': n_iter}",
        "(pi, mu, sigma), None",
        "[{'pi': w, 'mu': m, 'cov': S} for w, m, S in zip(pi, mu, sigma)]",
        "[dict(enumerate(part)) for part in (pi, mu, sigma)]",
    ],
)
def test_a_layout_is_read_for_the_full_test(results):
    report = check(densities, RESULTS, f"return {results}")
    assert report.verdict == "correct"
    assert "weaker-test" not in codes(report.notes)


@pytest.mark.parametrize(
    ("old", "new", "declaration"),
    [
        ("centred / count", "centred / count + 1e-3 * np.eye(d)", {"ridge": 1e-3}),
        (RESULTS, f"{RESULTS} + 1e-4 * np.eye(d)", {"ridge": 1e-4}),
        ("centred / count", "centred / count * np.eye(d)", {"covariance": "diagonal"}),
        ("centred / count", "centred / (count - 1)", {"allow": "unbiased"}),
        (
            "centred / count",
            "centred / (count + 2 * d) + np.cov(X.T) / (count + 2 * d)",
            {"allow": "prior"},
        ),
        ("pi[k] = count / n", "pass", {"allow": "fixed-weights"}),
        ("sigma[k] = (", "_ = (", {"allow": "fixed-variances"}),
        ("n, d = X.shape", "n, d = X.shape; assert d == 2", {"dimensions": 2}),
    ],
)
def test_a_choice_is_found_and_can_be_declared(old, new, declaration):
    problems = ["k2-d3", "k2-d2"] if "dimensions" in declaration else "k2-d2"
    report = check(densities, old, new, problems=problems)
    assert (report.verdict, report.declaration) == ("other-objective", declaration)
    assert check(densities, old, new, problems="k2-d2", **declaration).passed


def test_several_tiny_constants_pass_with_a_note_of_each():
    edits = "r.sum(axis=1, keepdims=True)", "(r.sum(axis=1, keepdims=True) + 1e-7)"
    edits += "centred / count", "centred / count + 1e-6 * np.eye(d)"
    report = check(densities, *edits)
    assert (report.verdict, codes(report.notes)) == ("correct", ["guard", "guard"])
    assert sorted(note.message.split()[2] for note in report.notes) == ["1e-06", "1e-07"]
    assert not check(densities, *edits, tier="tight").passed


def test_a_variant_is_named_and_passes():
    edits = "centred = X - mu[k]", "pass", "mu[k] = r", "centred = X - mu[k]; mu[k] = r"
    report = check(densities, *edits)
    assert (report.verdict, codes(report.notes)) == ("correct", ["old-mean"])


@pytest.mark.parametrize("counts", ["count", "count / 2"])
def test_damped_steps_pass_only_if_they_lead_to_a_fixed_point(counts):
    edits = "r[:, k] @ X / count", "(mu[k] + r[:, k] @ X / count) / 2"
    edits += "pi[k] = count / n", f"pi[k] = ({counts}) / n"
    report = check(densities, *edits)
    assert report.passed == (counts == "count")


def test_no_long_run_is_asked_of_a_program_that_is_plainly_wrong():
    asked = []

    def program(X, n_components, n_iter):
        asked.append(n_iter)
        weights, means, covariances = densities(X, n_components, n_iter)
        return weights, means + 1, covariances

    assert rg.check_em(program, GAUSSIANS, problems="k2-d3").verdict == "wrong"
    assert sum(asked) < 100


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ("gamma.mean", "gamma.sum", ("M-step", "divisor")),
        ("sd = np.sqrt", "_ = np.sqrt", ("M-step", "not-updated")),
        ("z / 2", "z / 3", ("E-step", "unknown")),
    ],
)
def test_standard_deviations_are_still_read_as_such_beside_a_fault(old, new, found):
    report = check(one_dimension, old, new)
    assert [(finding.stage, finding.code) for finding in report.diagnoses] == [found]


def test_an_amount_that_happens_to_fit_one_step_names_no_slip():
    """With one shared variance, each step is a single number, which any ridge can be fitted to."""
    shared = "s2[:] = (W * abs(A @ B) ** 1.7).sum() / n"
    edits = "s2[k] = W[:, k] @ (y - A @ B[:, k]) ** 2 / W[:, k].sum()", shared
    report = check(regressions, *edits, covariance="tied", problems="k2-d2")
    assert codes(report.diagnoses) == ["unknown"]


def test_a_fault_that_shows_only_late_is_caught():
    assert not check(densities, "X / count", "X / count + (_ > 10)", problems="k2-d3").passed


def test_the_report_says_how_lam_is_scaled():
    assert "lam_k = lam * weight_k." in check(lassos, problems=["k3-d2", "k2-d3"]).notes[0].message


@pytest.mark.parametrize(
    "edits",
    [
        UNSEEDED,
        (
            "    for _ in range(n_iter)",
            "    assert n_iter > 400, 'did not converge'\n    for _ in range(400)",
        ),
    ],
)
def test_the_weaker_test_is_announced(edits):
    report = check(densities, *edits, problems=["k2-d3", "k2-d2"])
    assert str(report).startswith("PASSED the weaker test")


def test_a_program_that_cannot_be_judged_does_not_pass():
    assert check(densities, RESULTS, "return r.argmax(axis=1)").verdict == "untested"
    report = check(densities, *UNSEEDED, "range(n_iter)", "range(3)")
    assert (report.verdict, "n_iter" in report.diagnoses[0].message) == ("undecided", True)


def test_a_loop_that_stops_at_once_is_not_said_to_fill_in_the_mean():
    report = check(precisions, "range(n_iter)", "range(1)", "nanmedian", "nanmean")
    assert report.verdict == "undecided"


def test_rounding_is_imprecise_and_no_slip():
    assert check(densities, RESULTS, f"{RESULTS}.round(5)").verdict == "imprecise"


def test_extreme_problems_fail_only_at_the_tight_tier():
    problems = ["k2-d3", "far-outlier", "fifty-dimensions"]
    usual, tight = (check(densities, problems=problems, tier=t) for t in ("standard", "tight"))
    assert (usual.passed, codes(usual.notes)) == (True, ["underflow"])
    assert "logsumexp" in usual.notes[0].message
    assert (tight.verdict, tight.counts["failed"]) == ("edge-cases", 2)


def test_scikit_learn_cancels_at_a_large_mean():
    report = rg.check_em(GaussianMixture(covariance_type="diag"), problems=["k2-d3", "large-mean"])
    assert (report.passed, codes(report.notes)) == (True, ["cancellation"])


def test_a_users_own_data():
    X = load_iris().data
    assert rg.check_em(GaussianMixture(), data=X).passed
    assert check(densities, "pi[k] * np", "np", data=X, problems=None).verdict == "wrong"
    assert check(row_by_row, data=X, problems=None).verdict == "untested"  # it has no gap


def test_torch_is_seeded_though_the_program_imports_it_late(tmp_path, monkeypatch):
    (tmp_path / "torch.py").write_text(
        "import random\n"
        "_own = random.Random()\n"
        "manual_seed, get_rng_state, set_rng_state = _own.seed, _own.getstate, _own.setstate\n"
        "sample = _own.sample\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "torch", None)  # so that the stand-in is forgotten afterwards
    del sys.modules["torch"]
    draw = "np.random.choice(n, n_components, False)"
    report = check(densities, draw, "__import__('torch').sample(range(n), n_components)")
    assert (report.verdict, codes(report.notes)) == ("correct", [])


@pytest.mark.parametrize(
    ("edits", "note"),
    [
        (("n, d = X.shape", "X = (X - X.mean(0)) / X.std(0); n, d = X.shape"), "rescaled"),
        ((RESULTS, "return [np.float32(part) for part in (pi, mu, sigma)]"), "single-precision"),
    ],
)
def test_other_units_or_precision_pass_with_a_note(edits, note):
    report = check(densities, *edits)
    assert (report.verdict, codes(report.notes)) == ("correct", [note])


def test_a_fault_that_needs_a_trait_names_it():
    distinct = "X = X[np.sort(np.unique(X, axis=0, return_index=True)[1])]; n, d = X.shape"
    report = check(densities, "n, d = X.shape", distinct, problems=["k2-d3", "ties-repeats"])
    assert (report.verdict, report.results[0].status) == ("wrong", "passed")
    assert report.diagnoses[0].traits in [("repeated rows",), ("tied values",)]


def test_a_hang_costs_one_problem():
    def slow(X, n_components, n_iter):
        time.sleep(60 * (n_components == 3))
        return densities(X, n_components, n_iter)

    report = rg.check_em(slow, GAUSSIANS, problems=["k3-d2", "k2-d3"], timeout=1)
    assert [result.status for result in report.results] == ["failed", "passed"]
    assert report.verdict == "unfinished"


def test_a_failure_is_written_out_and_reproduces():
    program = altered(densities, "pi[k] * np", "np")
    report = rg.check_em(program, GAUSSIANS, problems=["k2-d3", "k2-d2"])
    assert json.loads(report.to_json())["diagnoses"][0]["stage"] == "E-step"
    assert len(ElementTree.fromstring(report.to_junit()).findall(".//failure")) == 2
    with pytest.raises(AssertionError, match="no-weights"):
        exec(report.reproduce, {"densities": program})


@parametrize_with_checks(spheres, GAUSSIANS, covariance="spherical", problems="ordinary")
def test_one_test_a_problem(solver, check):
    check(solver)


@pytest.mark.parametrize("edits", [("pi[k] * np", "np"), (RESULTS, "return pi")])
def test_a_wrong_or_unreadable_program_fails_its_test(edits):
    program = altered(densities, *edits)
    (case,) = parametrize_with_checks(program, GAUSSIANS, problems="k2-d3").args[1]
    with pytest.raises(AssertionError, match="k2-d3"):
        case.values[1](program)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": "round"}, "covariance must"),
        ({"dimensions": 0}, "dimensions"),
        ({"data": np.ones((50, 2))}, "constant"),
        ({"resample": True}, "paper's models"),
        ({"models": "gmm"}, "gaussian-mixture"),
        ({"models": "regression-mixture", "em": lambda: 0}, "must be a function"),
    ],
)
def test_misuse_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rg.check_em(**{"em": densities, "models": GAUSSIANS, **options})
