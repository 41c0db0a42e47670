import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import regem_cvx as rg

NORMS = pytest.mark.parametrize("norm", [rg.L1Norm(), rg.NuclearNorm()], ids=["l1", "nuclear"])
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
    M = rng.standard_normal((2, 3))
    assert norm.expression(cp.Constant(M)).value == pytest.approx(norm.value(M))
