"""The translation, against the objective written out in CVXPY and against scikit-learn."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.linear_model import ElasticNet, MultiTaskLasso

import regem_cvx as rg
from regem_cvx.testing import assert_optimal
from validation.accuracy import conventions


@pytest.fixture
def data(rng):
    A = (rng.standard_normal((30, 6)) + rng.uniform(-2, 2, 6)) * rng.uniform(0.3, 5, 6)
    return A, A @ [1, -1, 0, 0.5, 0, 0] + 3 + rng.standard_normal(30)


def solved(problem):
    return problem.from_step(rg.solve(problem.step, rg.Prox(tol=1e-13)).beta)


@pytest.mark.parametrize(
    ("objective", "weighted"),
    [
        (rg.Objective(loss="sum", intercept=True), False),
        (rg.Objective(loss="mean", standardize=True), True),
        (rg.Objective(loss="half-sum", intercept=True, standardize="norm", ridge=0.7), True),
        (rg.Objective(standardize="sample", nonnegative=True), False),
        (rg.Objective(intercept=True, standardize="rms", ridge=2), True),
    ],
    ids=str,
)
def test_the_translation_has_the_same_minimiser(data, rng, objective, weighted):
    (A, b), lam, w, v = data, 0.3, np.ones(30), np.ones(6)
    if weighted:
        w, v = rng.integers(0, 4, 30) * 1.0, np.array([0, 2, 1, 0.5, 0, 3])
    n, centred = w.sum(), A - np.average(A, 0, w)
    squares = w @ (centred if objective.intercept or objective.standardize != "rms" else A) ** 2
    spread = np.sqrt(squares / {"norm": 1, "sample": n - 1}.get(objective.standardize, n))
    beta, beta0 = cp.Variable(6, nonneg=objective.nonnegative), cp.Variable()
    scaled = cp.multiply(spread if objective.standardize else 1, beta)
    loss = w @ cp.square(b - A @ beta - beta0 * objective.intercept)
    loss /= {"half-mean": 2 * n, "mean": n, "half-sum": 2, "sum": 1}[objective.loss]
    penalty = v @ cp.abs(scaled) + objective.ridge * cp.sum_squares(scaled) / 2
    cp.Problem(cp.Minimize(loss + lam * penalty)).solve("CLARABEL")

    weights = {"sample_weight": w, "penalty_weight": v} if weighted else {}
    problem = objective.translate(A, b, lam, **weights)
    assert solved(problem) == pytest.approx(beta.value, abs=1e-4)
    if objective.intercept:
        assert problem.intercept(solved(problem)) == pytest.approx(beta0.value, abs=1e-3)
    assert_optimal(problem, beta.value)
    for j in (0, 3):  # the first is not penalised, if there are weights
        with pytest.raises(AssertionError, match="not optimal"):
            assert_optimal(problem, beta.value + 0.05 * np.eye(6)[j])


@pytest.mark.parametrize(("rows", "lam"), [(30, 0.1), (30, 0), (5, 0)])
def test_an_infinite_weight_is_as_if_the_column_were_not_there(data, solver, rows, lam):
    A, b = (array[:rows] for array in data)
    v, objective = np.array([np.inf, 0, 1, 2, np.inf, np.inf]), rg.Objective(intercept=True)
    problem = objective.translate(A, b, lam, penalty_weight=v)
    beta = problem.from_step(rg.solve(problem.step, solver).beta)
    without = objective.translate(A[:, 1:4], b, lam, penalty_weight=v[1:4])
    assert beta[1:4] == pytest.approx(solved(without), abs=1e-8)
    assert not beta[np.isinf(v)].any()
    assert_optimal(problem, beta + 1e-14)
    with pytest.raises(AssertionError, match="not optimal"):
        assert_optimal(problem, beta + 0.05 * np.eye(6)[0])


@pytest.mark.parametrize(("weight", "lam"), [(1e-200, 0.1), (1e300, 0)])
def test_a_weight_that_would_lose_its_column_is_refused(data, weight, lam):
    with pytest.raises(ValueError, match="to scale a column by"):
        rg.Objective().translate(*data, lam, penalty_weight=[weight, 1, 1, 1, 1, 1])


def test_options_combine_as_they_do_in_cvxpy():
    table, passed = conventions.report(stride=79)
    assert passed, str(table)


def test_a_weight_of_zero_that_the_nuclear_norm_cannot_leave_out_is_refused(rng):
    A, b = rng.standard_normal((20, 3, 2)), rng.standard_normal(20)
    with pytest.raises(ValueError, match="cannot be freed"):
        rg.Objective().translate(A, b, 0.1, penalty_weight=[[0, 1], [1, 1], [1, 1]])


def test_the_elastic_net_and_several_tasks_are_scikit_learns(data):
    A, b = data
    net = ElasticNet(alpha=0.5, l1_ratio=0.4, tol=1e-13, max_iter=10**5).fit(A, b)
    problem = rg.Objective(intercept=True, ridge=1.5).translate(A, b, 0.2)
    assert solved(problem) == pytest.approx(net.coef_, abs=1e-6)
    B = np.c_[b, A[:, 1] - b, A[:, 2]]
    tasks = MultiTaskLasso(alpha=0.5, tol=1e-13, max_iter=10**5).fit(A, B)
    problem = rg.Objective(intercept=True).translate(A, B, 0.5)
    assert solved(problem) == pytest.approx(tasks.coef_.T, abs=1e-5)
    assert problem.intercept(tasks.coef_.T) == pytest.approx(tasks.intercept_)


def test_group_weights_and_a_fixed_ridge(data):
    (A, b), groups, beta = data, [0, 0, 0, 1, 2, 2], cp.Variable(6)
    lengths = 3**0.5 * cp.norm(beta[:3]) + cp.abs(beta[3]) + 2**0.5 * cp.norm(beta[4:])
    smooth = cp.sum_squares(b - A @ beta) + 7 * cp.sum_squares(beta) / 2
    cp.Problem(cp.Minimize(smooth + 20 * lengths)).solve("CLARABEL")
    objective = rg.Objective("sum", group_weights=True, fixed_ridge=7)
    problem = objective.translate(A, b, 20, rg.GroupNorm(groups))
    assert solved(problem) == pytest.approx(beta.value, abs=1e-4)


@pytest.mark.parametrize("ridge", [0, 0.3])
def test_an_answer_that_keeps_the_seen_entries(rng, ridge):
    M, seen, X = rng.standard_normal((5, 4)), rng.random((5, 4)) < 0.7, cp.Variable((5, 4))
    smooth = cp.sum_squares(cp.multiply(seen, M - X)) + ridge * cp.sum_squares(X)
    cp.Problem(cp.Minimize(smooth / 2 + 0.8 * cp.normNuc(X))).solve("SCS", eps=1e-9)
    A, kept = np.eye(20)[seen.ravel()].reshape(-1, 5, 4), np.where(seen, M, X.value)
    objective = rg.Objective("half-sum", fixed_ridge=ridge, keeps_seen=True)
    problem = objective.translate(A, M[seen], 0.8)
    assert solved(problem) == pytest.approx(kept, abs=1e-5)
    assert_optimal(problem, kept)
    for wrong in (X.value, kept + 0.02 * seen, kept + 0.02 * ~seen):
        with pytest.raises(AssertionError, match="not optimal"):
            assert_optimal(problem, wrong)


def test_a_negative_entry_fails_unless_it_is_of_rounding_size():
    problem = rg.Objective("half-sum", nonnegative=True).translate(np.eye(2), [3, -3], 1)
    assert_optimal(problem, [2, -1e-12])
    with pytest.raises(AssertionError, match="not optimal"):
        assert_optimal(problem, [2, -2])


@pytest.mark.parametrize(
    ("fields", "weights", "message"),
    [
        ({"loss": "huber"}, {}, "loss must"),
        ({"intercept": "no"}, {}, "intercept must"),
        ({"standardize": "max"}, {}, "standardize must"),
        ({"ridge": -1}, {}, "ridge must"),
        ({"fixed_ridge": -1}, {}, "fixed_ridge must"),
        ({"group_weights": True}, {}, "goes with the group norm"),
        ({"keeps_seen": True}, {}, "is for completion"),
        ({}, {"sample_weight": np.zeros(30)}, "every row"),
        ({}, {"sample_weight": -np.ones(30)}, "negative"),
        ({}, {"penalty_weight": np.ones(5)}, "penalty_weight must have shape"),
        ({}, {"penalty_weight": np.full(6, np.nan)}, r"penalty_weight\[0\] is nan"),
        ({}, {"sample_weight": np.full(30, np.inf)}, r"sample_weight\[0\] is inf"),
        ({"nonnegative": True}, {"penalty_weight": np.arange(6)}, "above 0"),
    ],
)
def test_bad_arguments(data, fields, weights, message):
    with pytest.raises(ValueError, match=message):
        rg.Objective(**fields).translate(*data, 0.1, **weights)
