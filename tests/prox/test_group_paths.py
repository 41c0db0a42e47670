"""A run remembers answers and columns from step to step. None of that may reach an answer."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import regem_cvx as rg
from regem_cvx.losses import LeastSquares
from regem_cvx.prox import part, working_set
from regem_cvx.prox.single import Columns, Point, Single
from validation.benchmark import awkward, group_designs

RATIOS = np.geomspace(1, 1e-3, 12)


def path_of(step, ratios=RATIOS):
    return [replace(step, lam=ratio * step.lam_max) for ratio in ratios]


def plain(A, b, groups):
    return rg.MStep.least_squares(A, b, 0, rg.GroupNorm(groups))


def assert_certified(steps):
    solve = rg.Prox().start()
    for step in steps:
        assert solve(step).certificate.relative_gap < 1.1e-10


@pytest.mark.parametrize("shape", [(150, 40), (30, 100)], ids=["tall", "wide"])
@pytest.mark.parametrize("design", [awkward.raw_table, awkward.polynomials, awkward.duplicates])
def test_a_path_on_raw_data_is_certified(rng, design, shape):
    assert_certified(path_of(plain(*design(*shape, rng))))


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("options", [{}, {"nonnegative": True}, {"ridge": 0.5}], ids=str)
def test_a_path_that_is_translated_anew_at_each_step_is_certified(rng, store, options):
    A, b, groups = awkward.counts(60, 80, rng)
    objective = rg.Objective(intercept=True, standardize=True, **options)
    norm = rg.GroupNorm(rng.permutation(groups**2 // 20))  # scattered, and of unequal sizes
    weights = rng.exponential(size=60)
    assert_certified(
        objective.translate(store(A), b, lam, norm, sample_weight=weights).step
        for lam in 3 * RATIOS[:8]
    )


@pytest.mark.parametrize("scale", [1e-40, 1e40])
def test_units_beyond_single_precision_change_nothing(scale):
    A, b, groups = group_designs.uneven(40, 120)
    solve = rg.Prox().start()
    solve_scaled = rg.Prox().start()
    paths = path_of(plain(A, b, groups)), path_of(plain(A / scale, b * scale, groups))
    for step, scaled in zip(*paths, strict=True):
        assert_allclose(solve_scaled(scaled).beta / scale**2, solve(step).beta, atol=1e-6)


def test_lambda_may_jump_repeat_or_barely_move():
    ratios = [0.5, 0.1, 0.1, 0.1 + 1e-15, 0.1 - 1e-15, 1e-4, 2, 0.3, 1e-3, 0.9]
    assert_certified(path_of(plain(*group_designs.even(40, 60, 6, 0.9)), ratios))


@pytest.mark.parametrize("n", [12, 100])
def test_other_data_with_the_same_norms_do_not_mislead(rng, n):
    def look_alike():
        A = rng.choice([-1.0, 1.0], (n, 30))
        return plain(A, rng.choice([-1.0, 1.0], n), rng.permutation(30) // 3)

    assert_certified(path_of(look_alike())[k] for k in range(12))


def test_a_design_that_is_overwritten_between_steps_does_not_mislead(rng, monkeypatch):
    monkeypatch.setattr(working_set, "SCREEN_FROM", 0)
    A = np.asfortranarray(rng.choice([-1.0, 1.0], (40, 400)))
    b = A[:, :2].sum(axis=1)
    solve = rg.Prox().start()
    for _ in range(6):
        solve(replace(plain(A, b, np.arange(400) // 2), lam=0.5))
    A[:, :2], A[:, -2:] = A[:, -2:].copy(), A[:, :2].copy()
    beta = solve(replace(plain(A, b, np.arange(400) // 2), lam=0.5)).beta
    assert beta.nonzero()[0].tolist() == [398, 399]


def test_a_screened_path_matches_the_oracle(monkeypatch):
    monkeypatch.setattr(working_set, "SCREEN_FROM", 0)
    A, b, groups = group_designs.even(60, 600, 4, 0.6)
    steps = path_of(plain(np.asfortranarray(A), b, groups), np.geomspace(1, 0.2, 20))
    solve = rg.Prox().start()
    betas = [solve(step).beta for step in steps]
    for step, beta in zip(steps[4::5], betas[4::5], strict=True):
        expected = rg.solve(step, "oracle").beta
        assert_allclose(beta, expected, atol=1e-7)
        assert np.array_equal(beta != 0, expected != 0)


def test_a_fine_path_takes_about_one_round_a_step_and_no_newton(monkeypatch):
    rounds = []
    iterate = part.proximal_gradient

    def recorded(step, *rest):
        rounds.append(type(step.loss))
        return iterate(step, *rest)

    monkeypatch.setattr(part, "proximal_gradient", recorded)
    monkeypatch.delattr(part, "newton")
    solve = rg.Prox(tol=1e-6).start()
    for step in path_of(plain(*group_designs.even(100, 200, 10, 0.6)), np.geomspace(1, 0.03, 40)):
        solve(step)
    assert set(rounds) == {Single}
    assert len(rounds) < 50


def test_single_precision_follows_the_loss_as_its_columns_come_and_go(rng):
    A = rng.standard_normal((20, 60)) * rng.lognormal(0, 5, 60)
    loss = LeastSquares(A, rng.standard_normal(20), divisor=3.0)
    zero = Point(np.zeros(60), *loss.evaluate(np.zeros(60)))
    columns = Columns(loss)
    for count in (2, 9, 15, 40, 55, 5, 12):
        W = np.sort(rng.choice(60, count, replace=False))
        x = rng.standard_normal(count) / loss.column_sizes[W]
        value, g = Single(loss, W, zero, columns).evaluate(x)
        expected_value, expected_g = loss.restricted(W).evaluate(x)
        assert value == pytest.approx(expected_value, rel=1e-5)
        assert_allclose(g / loss.column_sizes[W], expected_g / loss.column_sizes[W], atol=1e-4)
