import operator
import tracemalloc
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import regem_cvx as rg
from regem_cvx import solution
from regem_cvx.certificate import ball
from regem_cvx.certificate.ball import Ball
from regem_cvx.certificate.fine import Point, fine_product
from validation.accuracy import soundness
from validation.accuracy.problems import make_step

rational = np.vectorize(Fraction, otypes=[object])
VECTORS = arrays(float, 5, elements=st.floats(-1e100, 1e100))


@pytest.mark.parametrize("op", [operator.add, operator.sub, operator.mul, operator.matmul])
@given(a=VECTORS, b=VECTORS, c=VECTORS)
def test_a_ball_holds_the_exact_rational_result(op, a, b, c):
    found = op(Ball(a) * b - c, (Ball(c) + a) / 3)
    a, b, c = map(rational, (a, b, c))
    error = abs(op(a * b - c, (c + a) / 3) - rational(found.mid))
    assert np.all(error <= rational(found.rad))


@given(
    seed=st.integers(0, 2**32), k=st.sampled_from([1, 7, 200]), span=st.sampled_from([0, 9, 170])
)
def test_a_fine_product_holds_the_exact_result_to_thirty_digits(seed, k, span):
    rng = np.random.default_rng(seed)
    A, hi = (rng.standard_normal(s) * 10 ** rng.uniform(-span, span / 2, s) for s in ((3, k), k))
    x = Point.sum(hi, 1e-17 * hi * rng.standard_normal(k))
    start = -(A @ hi)  # so that nearly everything cancels
    found, error = fine_product([A[:1], A[1:]], x, start)
    exact = rational(A) @ sum(map(rational, x)) + rational(start)
    assert np.all(abs(exact - sum(map(rational, found))) <= rational(error))
    assert np.all(error <= 1e-30 * k * (abs(A) @ abs(hi)) + 1e-280)


def test_a_matrix_is_not_called_unique_if_the_design_is_blind_along_its_flat():
    """Only the trace and the off-diagonal entries are seen, so diag(a, 2 − a) are all optimal."""
    A = np.array([np.eye(2), [[0, 1], [0, 0]], [[0, 0], [1, 0]]])
    proof = rg.certify(rg.MStep.least_squares(A, [2.3, 0, 0], 0.1), np.eye(2))
    assert proof.gap < 1e-14
    assert proof.distance == np.inf


def test_a_proof_makes_no_copy_of_the_data():
    sim = rg.simulate("mlr-sparse", n=400, p=10_000)
    found = rg.solve(sim.model.m_step(sim.beta0, 0.1), "prox")
    tracemalloc.start()
    assert found.certificate.distance < 1e-12
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sim.model.X.nbytes / 10


def test_no_bound_is_below_the_high_precision_truth():
    trials = list(soundness.trials(range(72)))
    assert [trial for trial in trials if not trial.sound] == []
    drawn = [trial for trial in trials if trial.norm != "planted"]
    assert np.mean([np.isfinite(trial.distance) for trial in drawn]) > 0.95
    assert np.mean([np.isfinite(trial.certificate.distance) for trial in drawn]) > 0.7


def test_the_soundness_check_notices_ignored_rounding(monkeypatch):
    monkeypatch.setattr(ball, "UNIT", 0.0)
    assert not all(trial.sound for trial in soundness.trials(range(20)))


@pytest.mark.parametrize(("name", "distance"), [("mlr-sparse", 1e-10), ("mlr-lowrank", 1e-7)])
def test_bounds_are_tight_at_the_papers_size(name, distance):
    sim = rg.simulate(name)
    fit = rg.regularized_em(sim.model, sim.beta0, sim.schedule, 1, rg.Prox(tol=1e-13))
    assert fit.solutions[0].certificate.relative_gap < 1e-12
    assert fit.solutions[0].certificate.distance <= distance


def test_bounds_by_hand():
    """The minimiser is (2, 0), with objective 2.625; (1, 0) has 3.125."""
    for step in (
        rg.MStep.nearest([3, 0.5], 1),
        rg.MStep.least_squares(np.sqrt(2) * np.eye(2), np.sqrt(2) * np.array([3, 0.5]), 1),
    ):
        proof = rg.certify(step, [1, 0])
        assert 0.5 <= proof.gap < 1.3
        assert 1 <= proof.distance < 1 + 1e-12
        assert proof.relative_gap == pytest.approx(proof.gap / 4.625)


@pytest.mark.parametrize(
    ("model", "n", "shape", "ratio", "reason"),
    [
        ("lasso", 8, (20,), 0.3, "support, signs and strict dual feasibility"),
        ("lasso", 8, (20,), 2, "above lam_max"),
        ("nuclear", 20, (2, 3), 0, "full rank"),
        ("nuclear", 20, (2, 3), 0.3, "rank and curvature"),
        ("nuclear", 5, (2, 3), 0.3, "rank and curvature"),
        ("group", 20, (6,), 0.3, "the norm's curvature"),
        ("group", 5, (6,), 0.3, "the norm's curvature"),
    ],
)
def test_the_reason_names_the_argument(rng, model, n, shape, ratio, reason):
    proof = rg.solve(make_step(rng, model, n, shape, ratio)).certificate
    assert reason in proof.reason
    assert proof.distance < 1e-11


@pytest.mark.parametrize("model", ["lasso", "gmm", "mcr", "nuclear"])
def test_overflow_gives_no_finite_claim(rng, model):
    step = make_step(rng, model, 10, (2, 3) if model == "nuclear" else (6,), 0.1)
    proof = rg.certify(step, np.full(step.shape, 1e300))
    assert proof.gap == np.inf
    assert proof.distance >= 1e300


def test_a_subclass_of_a_known_norm_is_not_trusted(rng):
    class Mine(rg.L1Norm):
        pass

    step = replace(make_step(rng, "lasso", 10, (4,), 0.1), regularizer=Mine())
    assert not rg.certify(step, np.zeros(4)).proven


def test_the_fast_path_does_not_pay_for_a_proof(rng, monkeypatch):
    calls = []
    monkeypatch.setattr(solution, "certify", lambda *args: calls.append(args) or "proof")
    found = rg.solve(make_step(rng, "lasso", 10, (4,), 0.1), "prox")
    assert not calls
    assert (found.certificate, found.certificate, len(calls)) == ("proof", "proof", 1)
