"""The bound along a run, and each hypothesis failing when it should."""

from dataclasses import replace

import numpy as np
import pytest

import regem_cvx as rg
from regem_cvx import theory


@pytest.fixture(scope="module")
def covered():
    sim = rg.simulate("gmm", n=35_000, p=10, s=1, snr=20, omega=0.25)
    return sim, theory.follow_theorem(sim)


def failures(report):
    return [h.statement for h in report.hypotheses if not h.met]


def test_the_bound_holds_where_the_hypotheses_do(covered):
    _, report = covered
    assert report.hypotheses_met
    assert (report.errors[1:] < report.estimated_bounds[1:]).all()
    assert all(report.in_cone[1:])
    # The proof gives the bound in another form, 5Ψλᵗ/γₘ, and here Ψ = γₘ = 1.
    np.testing.assert_allclose(report.estimated_bounds, 5 * report.fit.lams)
    assert "not a proof" in report._repr_html_()


@pytest.mark.parametrize(
    ("change", "failure"),
    [
        ({"kappa": 0.8}, "kappa* <= kappa <= 3/4"),
        ({"delta": 1e-5}, "3 delta_n <= delta <= 3 delta_bar"),
        ({"delta": 0.1}, "3 delta_n <= delta <= 3 delta_bar"),
        ({"lam0": 0.01}, "lam0 fits the initial error"),
    ],
)
def test_a_schedule_outside_the_theorem_is_named(covered, change, failure):
    sim, good = covered
    report = theory.follow_theorem(sim, replace(good.estimates.schedule(), **change))
    assert failures(report) == [failure]
    assert "does not cover" in str(report)


def test_algorithm_1_and_a_start_outside_the_ball_are_named(covered):
    sim, _ = covered
    assert failures(theory.follow_theorem(sim, resample=False)) == ["fresh samples at each step"]
    assert "initial error <= radius" in failures(theory.follow_theorem(sim, omega=0.2))


def test_no_curvature_gives_no_bound():
    sim = rg.simulate("mlr-lowrank", n=40, p=8)
    report = theory.follow_theorem(sim, sim.schedule, 2, resample=False)
    assert {"0 < gamma_n", "delta_n <= delta_bar"} <= set(failures(report))
    assert np.isinf(report.estimated_bounds).all()
