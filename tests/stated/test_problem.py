"""The careful solver, on problems whose answers are known."""

import cvxpy as cp
import numpy as np
import pytest

from regem_cvx.stated import InfeasibleError, StatedProblem, UnboundedError


def test_soft_thresholding_for_each_lam_leaves_the_variable_alone():
    x, lam = cp.Variable(3, "x", value=[7, 8, 9]), cp.Parameter(nonneg=True)
    m = np.array([3, -0.5, -2])
    problem = StatedProblem(cp.sum_squares(x - m) / 2 + lam * cp.norm1(x))
    for lam.value in (0.1, 1, 5):
        wanted = np.sign(m) * np.maximum(abs(m) - lam.value, 0)
        found = problem.solve()
        assert found.point["x"] == pytest.approx(wanted, abs=1e-9)
        assert found.value == pytest.approx(problem.value({"x": wanted}), rel=1e-10)
    assert "not proved" in str(found)
    assert x.value.tolist() == [7, 8, 9]


def test_constraints_attributes_and_domains_all_count_as_violations():
    x, y = cp.Variable(name="x"), cp.Variable(name="y", nonneg=True)
    problem = StatedProblem(y - cp.log(x), [x <= 4])
    points = [(1, 1), (5, 1), (-0.25, 1), (1, -0.5)]
    assert [problem.violation({"x": a, "y": b}) for a, b in points] == [0, 0.2, 0.25, 0.5]
    assert problem.value({"x": -1, "y": 0}) == np.inf


def test_no_minimum_and_no_feasible_point_are_told_apart():
    x = cp.Variable(2, "x")
    with pytest.raises(UnboundedError):
        StatedProblem(x[0] + cp.abs(x[1])).solve()
    with pytest.raises(InfeasibleError):
        StatedProblem(cp.sum_squares(x), [x >= 1, cp.sum(x) <= 1]).solve()


def test_holding_a_variable_drops_its_own_constraints():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    problem = StatedProblem((x - y) ** 2 + x**2, [y <= 1])
    assert problem.holding({"y": 4.0}).solve().point == pytest.approx({"x": 2})
