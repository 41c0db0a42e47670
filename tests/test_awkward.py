"""Every norm and sign, on small versions of the benchmark's awkward designs."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression, nnls

import regem_cvx as rg
from validation.benchmark import awkward

DESIGNS = list(dict.fromkeys(case.design for case in awkward.CASES))
NONNEGATIVE = rg.Objective(nonnegative=True)


@pytest.mark.parametrize("norm", ["l1", "l1+", "group", "group+"])
@pytest.mark.parametrize("design", DESIGNS)
def test_both_solvers_prove_their_answers_and_agree(design, norm):
    turn = DESIGNS.index(design) + len(norm)
    for k, (n, ratio) in enumerate(product((15, 60), (0.1, 1e-4, 0))):
        if ratio == 0 and "+" not in norm and (n < 30 or design is awkward.deconvolution):
            continue  # plain least squares, with no one answer that float64 can hold
        step = awkward.Case(design, n, 30, norm, ratio).step()
        solvers = ("prox", "oracle") if (k + turn) % 3 == 0 else ("prox",)
        found = [rg.solve(step, solver) for solver in solvers]
        assert found[0].beta.any()
        assert np.ptp([step.objective(f.beta) for f in found]) <= 1e-10 * step.loss.at_zero
        assert ratio == 0 or all(f.certificate.relative_gap <= 1e-10 for f in found)


@pytest.mark.parametrize("b", [[1, 3, 2, 2, 5], [2, 2, 2, 2, 2], [4, 1, 1, 3, 3], [0, 2, 0, 2, 1]])
def test_isotonic_regression_with_ties(b, solver):
    A = np.tril(np.ones((5, 5)))
    found = rg.solve(NONNEGATIVE.translate(A, b, 0).step, solver)
    assert_allclose(A @ found.beta, isotonic_regression(b).x, atol=1e-12)
    assert found.certificate.relative_gap < 1e-14


@pytest.mark.parametrize("kind", ["wide", "duplicated", "dummies"])
def test_non_negative_least_squares_with_dependent_columns_has_a_proven_gap(rng, kind, solver):
    A = rng.random((12, 40 if kind == "wide" else 4))
    extra = {"wide": A[:, :0], "duplicated": A, "dummies": np.c_[np.eye(3).repeat(4, 0), [1] * 12]}
    A, b = np.c_[A, extra[kind]], 2 + rng.standard_normal(12)
    found = rg.solve(NONNEGATIVE.translate(A, b, 0).step, solver)
    assert_allclose(A @ found.beta, A @ nnls(A, b)[0], atol=1e-9)
    assert found.certificate.relative_gap < 1e-12


@pytest.mark.parametrize("norm", ["group", "group+"])
@pytest.mark.parametrize(("design", "n"), [(awkward.one_hot, 300), (awkward.raw_table, 40)])
def test_the_distance_is_proved_for_groups_of_dummies(design, n, norm):
    step = awkward.Case(design, n, 100, norm, 0.01).step()
    exact, fast = rg.solve(step, "oracle"), rg.solve(step, rg.Prox(tol=1e-6))
    assert exact.certificate.distance < 1e-10
    assert np.linalg.norm(fast.beta - exact.beta) - 1e-10 <= fast.certificate.distance < 0.1


def test_twin_groups_are_not_called_unique(rng):
    A = rng.standard_normal((20, 3))
    step = rg.MStep.least_squares(np.c_[A, A], A @ [1, 2, 3], 0.1, rg.GroupNorm(list("aaabbb")))
    proof = rg.solve(step).certificate
    assert proof.relative_gap < 1e-12
    assert proof.distance == np.inf
