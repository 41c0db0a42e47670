"""What a `ConvexModel` refuses, and the cause that it gives."""

import cvxpy as cp
import numpy as np
import pytest

import regem_cvx as rg
from regem_cvx.stated import UnboundedError

x = np.array([0.0, 1, 3, 9])
w, rate = cp.Variable(2, "w"), cp.Variable(2, "rate")
POISSON = cp.log(w) + cp.outer(x, cp.log(rate)) - rate
START = {"w": [0.5, 0.5], "rate": [1, 5]}


@pytest.mark.parametrize(
    ("log_joint", "options", "message"),
    [
        (POISSON - cp.log(rate + 1), {}, r"log\(rate.* is concave, where a convex.*Natural param"),
        (POISSON + cp.multiply(w, rate), {}, r"not concave: w \* rate is neither.*Natural param"),
        (cp.log(w), {}, r"shape \(n, K\)"),
        (POISSON + np.array([0, np.nan]), {}, "hold NaN or infinity"),
        (POISSON + cp.Variable(name="w"), {}, "two variables are named 'w'"),
        (POISSON, {"penalty": cp.sum(cp.sqrt(rate))}, "penalty is not convex"),
        (POISSON, {"constraints": [cp.norm(w) == 1]}, r"constraints\[0\] is not convex"),
        (POISSON, {"possible": np.outer(x != 3, [1, 1])}, "row 2 has no possible class"),
        (cp.outer(np.ones(50_001), rate), {}, "100,002 entries, and the limit is 100,000"),
        (cp.Variable((1, 3001)), {}, "3,001 unknowns, and the limit is 3,000"),
        (np.ones((2001, 1000)) @ cp.Variable((1000, 2)), {}, "2,001,000 numbers in its data"),
    ],
)
def test_a_model_that_is_stated_wrongly(log_joint, options, message):
    with pytest.raises(ValueError, match=message):
        rg.ConvexModel(log_joint, **options)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"w": [0.5, 0.5]}, "no value for 'rate'"),
        (START | {"rates": [1, 5]}, "no variable is named 'rates'"),
        (START | {"rate": [1, 2, 3]}, r"rate must have shape \(2,\)"),
        (START | {"w": [0.5, 0.7]}, r"must meet Sum\(w.*== 1"),
        (START | {"rate": [-1, 5]}, "must meet 0.0 <= rate"),
        (START | {"rate": [0, 0]}, "row 1 probability 0 in every class.*no finite likelihood"),
    ],
)
def test_a_bad_start(start, message):
    with pytest.raises(ValueError, match=message):
        rg.ConvexModel(POISSON, [cp.sum(w) == 1]).step(start)


def test_a_start_that_breaks_a_bound_in_tiny_units():
    model = rg.ConvexModel(cp.log(rate) - cp.outer(1e12 * x, rate), [rate <= 1e-12])
    with pytest.raises(ValueError, match="must meet rate <="):
        model.step({"rate": [1e-12, 2e-12]})


def test_a_lam_with_no_penalty():
    with pytest.raises(ValueError, match="this model has no penalty"):
        rg.ConvexModel(POISSON, [cp.sum(w) == 1]).step(START, lam=0.1)


def test_a_component_that_collapses():
    a, b = cp.Variable(2, "a"), cp.Variable(2, "b")
    model = rg.ConvexModel(cp.log(a) - (cp.outer([-1, 0, 2, 50, 50], a) - b) ** 2 / 2)
    with pytest.raises(UnboundedError, match=r"as 'a' grows without end.*component collapses"):
        model.step({"a": [1, 1], "b": [0, 50]})
