import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import regem_cvx as rg
from regem_cvx.regularizers import Nonnegative, geometry_of

GROUPS = rg.GroupNorm([[0, 0, 1], [2, 0, 1]])
NORMS = pytest.mark.parametrize(
    "norm",
    [rg.L1Norm(), rg.NuclearNorm(), GROUPS, rg.GroupNorm(["x", "y"]), Nonnegative(GROUPS)],
    ids=["l1", "nuclear", "group", "rows", "nonnegative"],
)
MATRICES = arrays(float, (2, 3), elements=st.floats(-10, 10))


def test_values_by_hand():
    M = np.array([[0.0, -3.0, 0.0], [4.0, 0.0, 0.0]])
    shrunk = [[0, 0, 0], [0.5, 0, 0]]
    for norm in (rg.L1Norm(), rg.NuclearNorm()):
        assert (norm.value(M), norm.dual(M), norm.structure(M)) == pytest.approx((7, 4, 2))
        assert_allclose(norm.prox(M, 3.5), shrunk, atol=1e-15)
    assert rg.NuclearNorm().value(np.ones((2, 3))) == pytest.approx(np.sqrt(6))
    assert rg.NuclearNorm().structure(np.ones((2, 3))) == 1


@NORMS
@given(v=MATRICES, threshold=st.floats(0, 12))
def test_prox_leaves_a_subgradient(norm, v, threshold):
    """Moreau: v − prox(v) lies in the dual ball, and is aligned with prox(v)."""
    x = norm.prox(v, threshold)
    assert norm.dual(v - x) <= threshold + 1e-13
    assert np.vdot(v - x, x) == pytest.approx(threshold * norm.value(x), abs=1e-11)


@NORMS
def test_expression_is_the_same_norm(norm, rng):
    M = rng.random((2, 3))
    assert norm.expression(cp.Constant(M)).value == pytest.approx(norm.value(M))


@pytest.mark.parametrize(
    ("norm", "shape"),
    [
        *((norm, (2, 3)) for norm in (rg.L1Norm(), GROUPS, Nonnegative(GROUPS))),
        *((rg.NuclearNorm(), shape) for shape in ((2, 4), (4, 2), (3, 3))),
    ],
)
@pytest.mark.parametrize("tied", [False, True])
def test_the_jacobian_of_the_prox_matches_differences(norm, shape, tied, rng):
    z = 2 * np.eye(*shape) if tied else 3 * rng.standard_normal(shape)
    z = z + 0.1 * (tied and not isinstance(norm, rg.NuclearNorm))  # off the kink at beta = 0
    J, found = geometry_of(norm, shape).jacobian(z.ravel(), 0.9), np.zeros((z.size, z.size))
    found[np.ix_(J.support, J.support)] = J.out(J.into(np.eye(len(J.support)), np.sqrt), np.sqrt)
    pushes = 1e-6 * np.eye(z.size).reshape(-1, *shape)
    slopes = [(norm.prox(z + h, 0.9) - norm.prox(z - h, 0.9)) / 2e-6 for h in pushes]
    assert found.any()
    assert_allclose(found, np.reshape(slopes, (z.size, -1)), atol=1e-8)


def test_a_group_is_exactly_zero_and_the_gap_is_proven(rng, solver):
    """With orthonormal columns each group shrinks by λ: (3, 4) has length 5."""
    A = np.sqrt(9) * np.linalg.qr(rng.standard_normal((9, 4)))[0]
    step = rg.MStep.least_squares(A, A @ [3, 0.3, 4, 0.4], 1, rg.GroupNorm(list("abab")))
    found = rg.solve(step, solver)
    assert_allclose(found.beta, [2.4, 0, 3.2, 0], rtol=1e-8)
    assert found.certificate.proven
    assert found.certificate.gap < 1e-12


def test_a_negative_entry_is_infinitely_bad():
    step = rg.MStep.nearest([2, -3], 0, Nonnegative(rg.L1Norm()))
    assert step.lam_max == 2
    assert step.objective([2, -1e-9]) == rg.certify(step, [2, -1e-9]).gap == np.inf
    assert list(rg.solve(step).beta) == [2, 0]


@pytest.mark.parametrize("groups", [[0, 1], [], [0, np.nan, 1], [0, None, "a"], 3])
def test_bad_groups_are_named(groups):
    with pytest.raises(ValueError, match=r"groups .* label for each feature"):
        rg.MStep.nearest([1, 2, 3], 1, rg.GroupNorm(groups))
