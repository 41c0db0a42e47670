"""Ψ, the cone, and the search for its flattest direction."""

import numpy as np
import pytest

import regem_cvx as rg
from regem_cvx.theory import Subspace
from regem_cvx.theory.restricted import flattest_direction


@pytest.mark.parametrize(
    ("truth", "extreme"),
    [
        ([3, 0, -1, 0], [1, 0, 1, 0]),
        (np.diag([1, 0, 0]), [[0, 1, 0], [1, 0, 0], [0, 0, 0]]),
        (np.diag([2, 1, 0]), np.eye(3)[::-1]),  # too small a matrix for rank 2θ
    ],
)
def test_psi_is_attained_and_never_passed(truth, extreme):
    space, rng = Subspace(truth), np.random.default_rng(0)

    def ratio(u):
        inside = space.split(u)[0]
        return space.regularizer.value(inside) / np.linalg.norm(inside)

    assert ratio(extreme) == pytest.approx(space.psi)
    assert max(ratio(rng.standard_normal(np.shape(truth))) for _ in range(200)) <= space.psi


@pytest.mark.parametrize(("name", "p"), [("mlr-sparse", 12), ("mlr-lowrank", (5, 8))])
def test_the_norm_is_decomposable(name, p):
    sim = rg.simulate(name, n=1, p=p)
    space = Subspace(sim.beta_true)
    inside, outside = space.split(sim.beta0)
    R = space.regularizer.value
    assert R(outside) > 0.1
    assert np.vdot(inside, outside) == pytest.approx(0, abs=1e-14)
    assert R(sim.beta_true + outside) == pytest.approx(R(sim.beta_true) + R(outside))


def test_the_edge_of_the_cone():
    """k equal entries off a support of size s are in the cone while k ≤ 2√(sk)."""
    space = Subspace(np.arange(30) < 2)
    spread = [np.r_[0, 0, np.ones(k), np.zeros(28 - k)] for k in (7, 9)]
    assert [space.in_cone(u) for u in spread] == [True, False]
    assert space.in_cone(spread[1] + np.eye(30)[0])


def test_a_norm_of_unknown_structure_is_refused():
    class Other(rg.L1Norm):
        pass

    with pytest.raises(ValueError, match="not Other"):
        Subspace([1, 0], Other())


def test_the_search_finds_a_known_restricted_minimum():
    """For H = I − vvᵀ with v flat off the support, the cone caps ⟨u, v⟩² at ‖u outside‖₁²/99.

    With weight a on the support that norm is at most 2|a| + 2, and at most √(99(1 − a²)).
    """
    v = np.r_[0, np.ones(99)] / np.sqrt(99)
    a = 95 / 103  # where the two limits meet
    space = Subspace(np.eye(100)[0])
    curvature, u = flattest_direction(np.eye(100) - np.outer(v, v), space)
    assert space.in_cone(u)
    assert np.linalg.norm(u) == pytest.approx(1)
    assert curvature == pytest.approx(1 - (2 * a + 2) ** 2 / 99, abs=1e-3)


def test_the_search_beats_random_sparse_directions():
    sim = rg.simulate("mlr-sparse", n=100, p=150, s=2)
    H, space = sim.model.X.T @ sim.model.X / 100, Subspace(sim.beta_true)
    curvature, u = flattest_direction(H, space)
    assert space.in_cone(u)
    assert curvature == pytest.approx(np.mean((sim.model.X @ u) ** 2))
    rng = np.random.default_rng(0)
    supports = (rng.choice(150, 8, replace=False) for _ in range(500))
    assert 0 < curvature < min(np.linalg.eigvalsh(H[np.ix_(S, S)])[0] for S in supports) / 2
