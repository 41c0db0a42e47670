"""A `ConvexModel` against closed forms, other routes to the same step, and published iterates."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from sklearn.linear_model import LogisticRegression

import regem_cvx as rg
from validation.accuracy import stated as closed_forms


@pytest.mark.parametrize("family", closed_forms.FAMILIES)
def test_a_step_is_the_closed_form_in_raw_units_and_on_a_boundary(family, rng):
    assert family(rng).error() < 1e-8


def test_an_e_step_that_rounding_spoils_is_refused():
    rate = cp.Variable(2, "rate")
    model = rg.ConvexModel(cp.outer(1e12 + np.array([0, 1e6, 2e6]), cp.log(rate)) - rate)
    with pytest.raises(rg.ConvergenceError, match=r"reach 3e\+13 in class 0, so rounding spoils"):
        model.step({"rate": [1e12, 1e12 + 2e6]})


@pytest.mark.parametrize(
    ("constraint", "wanted"),
    [
        (lambda rate: rate >= 0.3e-12, [1, 0.3]),
        (lambda rate: rate[0] <= 3 * rate[1], [6 / 13, 2 / 13]),
        (lambda rate: cp.norm(rate) <= 10**0.5 * rate[1], [6 / 13, 2 / 13]),
        (lambda rate: cp.max(rate) - 0.5e-12 <= 0, [0.5, 0.1]),
    ],
)
def test_a_constraint_holds_in_tiny_units(constraint, wanted):
    rate = cp.Variable(2, "rate")
    model = rg.ConvexModel(cp.log(rate) - cp.outer([1e12, 1e13], rate), [constraint(rate)])
    found = model.m_step(np.eye(2), start={"rate": [0.4e-12, 0.4e-12]})
    assert_allclose(found["rate"] * 1e12, wanted, rtol=1e-8)


def test_a_group_penalty_in_raw_units_shrinks_each_mean(rng):
    X = 1e9 * rng.normal(size=(2, 4))
    means = cp.Variable((2, 4), "means")
    log_joint = (X @ means.T - cp.sum(means**2, axis=1) / 2) / 1e18
    model = rg.ConvexModel(log_joint, penalty=cp.sum(cp.norm(means, axis=1)))
    wanted = X * (1 - 2e8 / np.linalg.norm(X, axis=1, keepdims=True))
    assert_allclose(model.m_step(np.eye(2), 1e-10, start={"means": X})["means"], wanted, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "n", "p", "norm"),
    [
        ("gmm", 40, 20, cp.norm1),
        ("mlr-sparse", 60, 80, cp.norm1),
        ("mlr-lowrank", 80, 5, cp.normNuc),
    ],
)
def test_the_papers_mixtures_run_as_in_regularized_em(name, n, p, norm):
    sim = rg.simulate(name, n=n, p=p)
    beta = cp.Variable(sim.beta0.shape, "beta")
    if name == "gmm":
        squares = [cp.sum((sim.model.Y - sign * beta) ** 2, axis=1) for sign in (1, -1)]
    else:
        fitted = sim.model.X.reshape(n, -1) @ cp.vec(beta, "C")
        squares = [(sim.model.y - sign * fitted) ** 2 for sign in (1, -1)]
    variance = sim.model.sigma**2  # which the paper leaves out of Q
    model = rg.ConvexModel(-cp.vstack(squares).T / (2 * variance), penalty=norm(beta) / variance)
    betas = [now.state["beta"] for now in model.run({"beta": sim.beta0}, 7, sim.schedule)]
    fit = rg.regularized_em(sim.model, sim.beta0, sim.schedule, 7)
    assert fit.beta.any()
    assert_allclose(betas, fit.betas[1:], rtol=0, atol=1e-8 * abs(fit.beta).max())


def test_each_step_of_a_mixture_of_logistic_lassos_is_scikit_learns(rng):
    X = rng.normal(size=(150, 5))
    y = np.sign(X[range(150), rng.integers(2, size=150)] + rng.normal(size=150) / 3)
    w, B = cp.Variable(2, "w"), cp.Variable((5, 2), "B")
    log_joint = cp.log(w) - cp.logistic(-(y[:, None] * X) @ B)
    model = rg.ConvexModel(log_joint, [cp.sum(w) == 1], penalty=cp.norm1(B))
    peer = LogisticRegression(
        solver="saga", l1_ratio=1, fit_intercept=False, tol=1e-11, max_iter=10**4
    )
    peer.set_params(**({"alpha": 150 * 0.01} if hasattr(peer, "alpha") else {"C": 1 / 1.5}))
    if getattr(peer, "penalty", None) == "l2":  # older versions ignore l1_ratio without this
        peer.set_params(penalty="elasticnet")
    state = {"w": [0.4, 0.6], "B": 3 * np.eye(5, 2)}
    for now in model.run(state, 3, 0.01):
        joint = state["w"] * special.expit(y[:, None] * (X @ state["B"]))
        r = joint / joint.sum(axis=1, keepdims=True)
        state = now.state
        wanted = np.transpose([peer.fit(X, y, sample_weight=column).coef_[0] for column in r.T])
        assert 0 < np.count_nonzero(wanted) < wanted.size
        assert_allclose(state["B"], wanted, atol=1e-7)
        assert_allclose(state["w"], r.mean(axis=0))


def test_a_fused_penalty_gives_the_levels_worked_out_by_hand():
    """Each run of equal entries is its mean, moved by λ/(share × length) towards each neighbour."""
    X = np.array([[0.1, -0.1, 0, 4.1, 3.9], [3.1, 2.9, 8, 1.1, 0.9]])
    means = cp.Variable((2, 5), "means")
    log_joint = X @ means.T - cp.sum(means**2, axis=1) / 2
    model = rg.ConvexModel(log_joint, penalty=cp.norm1(cp.diff(means, axis=1)))
    wanted = [[0.2, 0.2, 0.2, 3.7, 3.7], [3.3, 3.3, 6.8, 1.3, 1.3]]
    assert_allclose(model.m_step(np.eye(2), 0.3)["means"], wanted, rtol=1e-10)


def linkage():
    """The first example of Dempster, Laird and Rubin (1977): one of four cells hides two."""
    theta = cp.Variable(name="theta")
    likely, rare = cp.log(theta / 4), cp.log((1 - theta) / 4)
    log_joint = cp.bmat([[likely, np.log(1 / 2)], [rare, 0], [rare, 0], [likely, 0]])
    possible = [[1, 1], [1, 0], [1, 0], [1, 0]]
    return rg.ConvexModel(log_joint, sample_weight=[125, 18, 20, 34], possible=possible)


def test_the_published_iterates():
    model = linkage()
    thetas = [now.state["theta"] for now in model.run({"theta": 0.5}, 8)]
    published = [0.608247423, 0.624321051, 0.626821484]
    assert_allclose([*thetas[:2], thetas[-1]], published, rtol=0, atol=1e-8)
    assert model.log_likelihood({"theta": 0.5}) == pytest.approx(
        125 * np.log(5 / 8) + 72 * np.log(1 / 8)
    )


@pytest.mark.parametrize(("odds", "right"), [(2, True), (4, False)])
def test_a_model_judges_a_step_that_was_derived_by_hand(odds, right):
    def step(parameters):
        count = 125 * parameters["theta"] / (odds + parameters["theta"]) + 34
        return {"theta": count / (count + 38)}

    assert rg.check_steps(linkage(), step=step, start={"theta": 0.5}).passed == right


@pytest.mark.filterwarnings("ignore:.*CPP backend")  # CVXPY's own, when it broadcasts
def test_a_run_is_compiled_once_and_leaves_the_variables_alone(monkeypatch):
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    compiled = []
    apply = SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *a, **k: compiled.append(1) or apply(*a, **k))
    w, rate = cp.Variable(2, "w"), cp.Variable(2, "rate", value=[7, 8])
    log_joint = cp.log(w) + cp.outer([0, 1, 3, 9], cp.log(rate)) - rate
    model = rg.ConvexModel(log_joint, [cp.sum(w) == 1], penalty=cp.sum(rate))
    start = {"w": [0.5, 0.5], "rate": [1, 5]}
    first, *_ = model.run(start, 4, rg.Schedule(0.1, 0.01))
    assert len(compiled) == 1
    assert (w.value, rate.value.tolist()) == (None, [7, 8])
    assert "not proved" in str(first.solutions[0])

    problem = model.problem(start, first.lam)
    problem.solve()
    assert_allclose(model.read(problem)["rate"], first.state["rate"], rtol=1e-3)
