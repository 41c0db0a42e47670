"""`check_steps`, for every built-in model and for a stated one; and the same steps in a loop."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm
from typer.testing import CliRunner

import regem_cvx as rg
from regem_cvx import classic
from regem_cvx.cli import app
from regem_cvx.testing import em_battery

GAUSSIANS = "gaussian-mixture"
# The textbook model, the arguments that hold its data, its parameters, and what its E-step gives.
MODELS = {
    GAUSSIANS: (classic.GaussianMixture, "X", "w, mu, S", "r"),
    "regression-mixture": (classic.RegressionMixture, "X, y", "w, B, v", "r"),
    "incomplete-normal": (classic.IncompleteNormal, "X", "mu, S", "filled, C"),
    "incomplete-mixture": (classic.IncompleteMixture, "X", "w, mu, S", "r, filled, C"),
    "binomial-mixture": (classic.BinomialMixture, "X, trials", "w, p", "r"),
    "multinomial-mixture": (classic.MultinomialMixture, "X", "w, p", "r"),
    "poisson-mixture": (classic.PoissonMixture, "X", "w, rates", "r"),
}


def steps(name, spoil_e=False, spoil_m=False):
    """Spoilt, the E-step leaves out the weights or C, and the M-step shrinks its last result."""
    model, data, parameters, expected = MODELS[name]

    def e_step(fit, first, *rest):
        if spoil_e and "r" in expected:
            first = np.full(len(first), 1 / len(first))
        if expected == "r":
            return fit.posterior((first, *rest))
        *others, C = fit.moments((first, *rest))
        return *others, 0 * C if spoil_e and "r" not in expected else C

    def m_step(fit, *given):
        *rest, last = fit.m_step(*given)
        return *rest, 0.9 * last if spoil_m else last

    names = {"model": model, "e": e_step, "m": m_step}
    return {
        "e_step": eval(f"lambda {data}, {parameters}: e(model({data}), {parameters})", names),
        "m_step": eval(f"lambda {data}, {expected}: m(model({data}), {expected})", names),
    }


def first_two(name):
    return ["k3-d2", "k2-d3"] if "trials" in MODELS[name][1] else list(em_battery(name))[:2]


def stages(report):
    return {finding.stage for finding in report.diagnoses}


@pytest.mark.parametrize("name", MODELS)
def test_right_steps_pass_and_each_wrong_one_is_blamed_alone(name):
    assert rg.check_steps(name, **steps(name), problems="ordinary").verdict == "correct"
    few = {"problems": first_two(name)[1]}
    assert stages(rg.check_steps(name, **steps(name, spoil_e=True), **few)) == {"E-step"}
    assert stages(rg.check_steps(name, **steps(name, spoil_m=True), **few)) == {"M-step"}


def test_a_fault_in_one_step_does_not_hide_one_in_the_other():
    report = rg.check_steps(GAUSSIANS, **steps(GAUSSIANS, True, True), problems=["k3-d2", "k2-d3"])
    assert (report.verdict, stages(report)) == ("wrong", {"E-step", "M-step"})


@pytest.mark.parametrize("name", list(MODELS)[3:])
@pytest.mark.parametrize("right", [True, False])
def test_a_whole_program_for_the_other_families(name, right):
    def program(X, n_components, n_iter, seed, trials=None):
        options = {} if trials is None else {"trials": trials}
        model = MODELS[name][0](X, **options)
        filled = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
        r = np.random.default_rng(seed).dirichlet(np.full(n_components, 0.3), len(X))
        fit = (classic.GaussianMixture(filled) if "incomplete" in name else model).m_step(r)
        for _ in range(n_iter):
            fit = model.step(fit if right else (np.full(n_components, 1 / n_components), *fit[1:]))
        return *fit, model.log_likelihood(fit)

    report = rg.check_em(program, name, problems=first_two(name)[1])
    assert [finding.code for finding in report.diagnoses] == ([] if right else ["no-weights"])
    assert report.passed == right


def test_arguments_in_another_order_with_a_vector_and_standard_deviations():
    def e_step(x, mu, sigma, pi):
        r = pi[:, None] * norm.pdf(x, mu[:, None], sigma[:, None])
        return r / r.sum(axis=0)

    def m_step(x, gamma):
        N = gamma.sum(axis=1)
        mu = gamma @ x / N
        return mu, np.sqrt((gamma * (x - mu[:, None]) ** 2).sum(axis=1) / N), N / len(x)

    report = rg.check_steps(GAUSSIANS, e_step=e_step, m_step=m_step, dimensions=1, problems="k3-d1")
    assert report.passed, report


@pytest.mark.parametrize(
    ("taken", "returned"), [("standard", "variances"), ("variances", "standard")]
)
def test_steps_that_disagree_on_the_spread_are_both_named(taken, returned):
    powers = {"standard": 0.5, "variances": 1}

    def e_step(x, pi, mu, sigma):
        r = pi * norm.pdf(x[:, None], mu, sigma ** (0.5 / powers[taken]))
        return r / r.sum(axis=1, keepdims=True)

    def m_step(x, r):
        N = r.sum(axis=0)
        mu = x @ r / N
        return N / len(x), mu, ((r * (x[:, None] - mu) ** 2).sum(axis=0) / N) ** powers[returned]

    few = {"dimensions": 1, "problems": "k2-d1"}
    (finding,) = rg.check_steps(GAUSSIANS, e_step=e_step, m_step=m_step, **few).diagnoses
    assert finding.stage is None
    assert f"E-step takes {taken}" in finding.message
    assert f"M-step returns {returned}" in finding.message


def test_tosses_that_are_built_in_are_told_of_trials():
    def m_step(heads, r):
        return r.mean(axis=0), heads @ r / (10 * r.sum(axis=0))

    report = rg.check_steps("binomial-mixture", m_step=m_step, dimensions=1, problems="k2-d1")
    assert "one-toss" in [note.code for note in report.notes]
    heads = np.arange(30) % 11
    for data in (heads, (heads, 10)):
        with pytest.raises(ValueError, match="an argument named trials"):
            rg.check_steps("binomial-mixture", m_step=m_step, data=data)


@pytest.mark.parametrize(("factor", "codes"), [(1, []), (0.5, ["unknown"])])
def test_identical_components_show_no_convention_and_no_slip(factor, codes):
    def program(X, n_components, n_iter):
        r = np.full((len(X), n_components), 1 / n_components)
        weights, means, covariances = classic.GaussianMixture(X).m_step(r)
        return weights, factor * means, covariances

    report = rg.check_em(program, GAUSSIANS, problems=["k3-d2", "k2-d3"])
    assert (report.passed, report.recheck) == (False, None)
    assert [finding.code for finding in report.diagnoses] == codes
    assert "components are identical" in " ".join(str(report).split())


def test_fixed_weights_need_not_be_returned_once_declared():
    def step(X, p, trials):
        r = softmax(X @ np.log(p).T + (trials - X) @ np.log(1 - p).T, axis=1)
        return r.T @ X / (trials * r.sum(axis=0)[:, None])

    assert rg.check_steps("binomial-mixture", step=step, allow="fixed-weights").passed
    with pytest.raises(ValueError, match="fixed-weights"):
        rg.check_steps("binomial-mixture", step=step)


def test_fixed_variances_are_found_and_can_be_declared():
    def step(X, weights, means, covariances):
        return *classic.GaussianMixture(X).step((weights, means, covariances))[:2], covariances

    report = rg.check_steps(GAUSSIANS, step=step, problems=["k3-d2", "k2-d3"])
    assert (report.verdict, report.declaration) == ("other-objective", {"allow": "fixed-variances"})


def test_the_printed_lines_reproduce_the_failure():
    def m_step(X, r):
        return r.mean(axis=0), r.T @ X / len(X)

    with pytest.raises(AssertionError, match="divisor"):
        exec(rg.check_steps("poisson-mixture", m_step=m_step).reproduce, {"m_step": m_step})


def test_steps_in_a_shell(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("def m(X, r):\n    return r.mean(0), r.T @ X / r.sum(0)[:, None]\n")
    arguments = ["check-em", str(path), "--m-step", "m", "--model"]
    assert CliRunner().invoke(app, [*arguments, "poisson-mixture"]).exit_code == 0
    assert CliRunner().invoke(app, [*arguments, "multinomial-mixture"]).exit_code == 1


WAITS = np.random.default_rng(0).exponential(np.repeat([1, 5], 30))
START = {"weights": [0.5, 0.5], "rates": [2.0, 0.5]}


@pytest.fixture(scope="module")
def exponentials():
    w = cp.Variable(2, "weights")
    rate = cp.Variable(2, "rates")
    return rg.ConvexModel(cp.log(w) + cp.log(rate) - cp.outer(WAITS, rate), [cp.sum(w) == 1])


def posterior(now):
    return softmax(np.log(now["weights"] * now["rates"]) - np.outer(WAITS, now["rates"]), axis=1)


def update(r):
    return {"weights": r.mean(axis=0), "rates": r.sum(axis=0) / (WAITS @ r)}


@pytest.mark.parametrize(
    ("functions", "found"),
    [
        ({"e_step": posterior, "m_step": update}, []),
        ({"step": lambda now: update(posterior(now))}, []),
        (
            {"e_step": posterior, "m_step": lambda r: update(r) | {"rates": 60 / (WAITS @ r)}},
            [("M-step", "rates")],
        ),
        ({"m_step": lambda r: update(r) | {"weights": r.sum(axis=0)}}, [("M-step", "weights")]),
        (
            {"e_step": lambda now: posterior(now | {"weights": 1}), "m_step": update},
            [("E-step", "posterior")],
        ),
    ],
)
def test_a_stated_model_names_the_variable_that_is_off(exponentials, functions, found):
    report = rg.check_steps(exponentials, **functions, start=START)
    assert [(finding.stage, finding.quantity) for finding in report.diagnoses] == found
    assert report.passed == (not found)


def test_a_penalty_is_not_silently_left_out():
    w = cp.Variable(2, "weights")
    rate = cp.Variable(2, "rates")
    log_joint = cp.log(w) + cp.log(rate) - cp.outer(WAITS, rate)
    model = rg.ConvexModel(log_joint, [cp.sum(w) == 1], penalty=cp.sum(rate))

    def shrunk(r, lam):
        return update(r) | {"rates": r.sum(axis=0) / (WAITS @ r + lam * len(WAITS))}

    with pytest.raises(ValueError, match="has a penalty"):
        rg.check_steps(model, m_step=update)
    assert not rg.check_steps(model, m_step=update, lam=0.05).passed
    report = rg.check_steps(model, m_step=shrunk, lam=0.05)
    assert report.passed
    assert "lam=0.05" in str(report)
    assert rg.check_steps(model, e_step=posterior).passed


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (GAUSSIANS, {}, "give e_step"),
        (GAUSSIANS, {"step": posterior, "m_step": update}, "step alone"),
        (GAUSSIANS, {"m_step": update}, r"f\(X, r\)"),
        (GAUSSIANS, {"m_step": update, "start": START}, "only to a ConvexModel"),
        ("poisson-mixture", {"m_step": update, "ridge": 1}, "no variances"),
        ("gmm", {"m_step": update}, "gaussian-mixture"),
    ],
)
def test_misuse_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        rg.check_steps(model, **options)
