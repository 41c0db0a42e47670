import sys
import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scs
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LassoLars

import regem_cvx as rg
from regem_cvx.certificate import Proof
from regem_cvx.oracle import columns, formulation, parameters, scaling
from regem_cvx.oracle.backends import BACKENDS
from validation.accuracy import precision
from validation.accuracy.problems import make_step

INSTALLED = [name for name, backend in BACKENDS.items() if backend.installed]
MODELS = ["gmm", "mlr-sparse", "mlr-lowrank", "mcr"]


@pytest.fixture
def step(rng):
    return make_step(rng, "lasso", 30, (12,), 0.2)


def test_every_back_end_is_exact_to_rounding_against_mpmath():
    table, passed = precision.report(n_seeds=1)
    assert passed, str(table)
    assert {row[1] for row in table.rows} == set(INSTALLED)


@pytest.mark.parametrize("resample", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_a_run_compiles_once_and_matches_fresh_problems(name, resample, monkeypatch):
    compiled, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *a, **k: compiled.append(1) or apply(*a, **k))
    sim = rg.simulate(name, n=200, p=6)
    fit = rg.regularized_em(sim.model, sim.beta0, sim.schedule, 3, "oracle", resample)
    assert len(compiled) == 1
    assert fit.beta.any()
    assert_allclose(
        fit.solutions[-1].raw_beta, rg.solve(fit.solutions[-1].step).raw_beta, atol=1e-7
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_learner_can_print_and_solve_the_problem(name):
    sim = rg.simulate(name, n=40, p=5)
    step = sim.model.m_step(sim.beta0, 0.05)
    problem = rg.Oracle().problem(step)
    assert isinstance(problem, cp.Problem)
    assert problem.is_dpp()
    assert "lam" in str(problem)
    assert problem.solve("CLARABEL") == pytest.approx(step.objective(rg.solve(step).beta))


def test_the_result_records_what_refinement_did(step):
    refined, raw = rg.solve(step), rg.solve(step, rg.Oracle(refine=False))
    assert (refined.backend, refined.status, refined.refined) == ("SCS", "optimal", True)
    assert 0 < refined.structure < np.count_nonzero(refined.raw_beta)
    assert 0 < refined.distance_moved < 1e-6
    assert (raw.refined, raw.distance_moved) == (False, 0)
    assert_array_equal(raw.beta, refined.raw_beta)


@pytest.mark.parametrize("backend", INSTALLED)
def test_a_back_end_at_its_cap_is_never_solved(step, backend):
    with pytest.raises(rg.ConvergenceError, match="stopped at its cap of 2"):
        rg.solve(step, rg.Oracle(backend, max_iter=2))


def test_the_default_moves_on_to_another_back_end(step, monkeypatch):
    monkeypatch.setitem(BACKENDS, "SCS", replace(BACKENDS["SCS"], max_iter=2))
    assert rg.solve(step).backend == "CLARABEL"


@pytest.mark.parametrize("failure", [ValueError("Error parsing inputs"), MemoryError()])
def test_any_failure_of_a_back_end_falls_through(step, failure, monkeypatch):
    def broken(*_, **__):
        raise failure

    monkeypatch.setattr(scs, "solve", broken)
    assert rg.solve(step).backend == "CLARABEL"
    with pytest.raises(rg.ConvergenceError, match=type(failure).__name__):
        rg.solve(step, rg.Oracle("SCS"))


@pytest.mark.parametrize("name", MODELS)
def test_refinement_cannot_repair_a_formulation_that_is_wrong_by_one_percent(name, monkeypatch):
    """Every back end says "optimal", and the support is right."""
    for formula, right in formulation.NEGATIVE_Q.items():
        monkeypatch.setitem(
            formulation.NEGATIVE_Q, formula, lambda *a, f=right, **k: 1.01 * f(*a, **k)
        )
    sim = rg.simulate(name, n=60, p=4 if name == "mlr-lowrank" else 200)
    with pytest.raises(rg.ConvergenceError, match=r"optimal\w*, but not accurate enough"):
        rg.solve(sim.model.m_step(sim.beta0, 0.1))


def test_a_refinement_that_makes_things_worse_is_dropped(step, monkeypatch):
    monkeypatch.setattr(Proof, "minimisers", lambda self: [1.01 * self.centre.x.hi])
    solution = rg.solve(step)
    assert not solution.refined
    assert_array_equal(solution.beta, solution.raw_beta)


def test_a_solution_shows_what_was_proved(step):
    found = rg.solve(step)
    assert f"proven distance         {found.certificate.distance:.2g}" in str(found)


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="ECOS has no wheel")
def test_ecos_refuses_the_nuclear_norm(rng):
    with pytest.raises(ValueError, match="nuclear norm; use SCS or CLARABEL"):
        rg.solve(make_step(rng, "nuclear", 10, (2, 3), 0.1), rg.Oracle("ECOS"))


@pytest.mark.parametrize(
    ("shape", "lam", "norm"),
    [
        ((2, 51, 50), 0.1, None),
        ((2001, 2001), 0, None),
        ((2, 20_001), 0.1, rg.GroupNorm(np.zeros(20_001))),
    ],
)
def test_a_large_problem_is_refused_before_any_work(shape, lam, norm, monkeypatch):
    monkeypatch.delattr(formulation, "formulate")
    with pytest.raises(rg.ProblemTooLargeError, match=r"at most .* use solver='prox'"):
        rg.solve(rg.MStep.least_squares(np.ones(shape), np.ones(shape[0]), lam, norm))


@pytest.mark.parametrize("name", ["gmm", "mlr-sparse", "mcr"])
def test_the_limit_is_on_the_support_and_not_on_the_data(name, monkeypatch):
    monkeypatch.setattr(columns, "MAX_UNKNOWNS", 40)
    sim = rg.simulate(name, n=100, p=3000)
    step = sim.model.m_step(sim.beta0, 0)
    sparse, dense = (replace(step, lam=ratio * step.lam_max) for ratio in (0.8, 0.01))
    found = rg.solve(sparse)
    assert found.beta.any()
    assert_allclose(found.beta, rg.solve(sparse, "prox").beta, atol=1e-13)
    with pytest.raises(rg.ProblemTooLargeError, match="support"):
        rg.solve(dense)


def test_a_column_that_matters_only_beside_another_is_found(rng):
    """The last column is uncorrelated with b, so it is not in the first working set."""
    A = rng.standard_normal((100, 600))
    b = A[:, 0].copy()
    A[:, -1] -= b * (A[:, -1] @ b) / (b @ b)
    A[:, 0] += A[:, -1]
    expected = LassoLars(0.02, fit_intercept=False).fit(A, b).coef_
    assert expected[-1] < -0.5
    assert_allclose(rg.solve(rg.MStep.least_squares(A, b, 0.02)).raw_beta, expected, atol=1e-6)


def test_a_large_design_is_multiplied_out_and_compiled_once(rng, monkeypatch):
    compiled, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *a, **k: compiled.append(1) or apply(*a, **k))
    monkeypatch.setattr(scaling, "EXPAND_FROM", 10)
    sim = rg.simulate("mlr-lowrank", n=30, p=6)
    assert rg.cross_check(sim.model, sim.beta0, sim.schedule, 3).passed
    assert len(compiled) == 1


@pytest.mark.parametrize("backend", INSTALLED)
@pytest.mark.parametrize("name", ["mlr-sparse", "mcr"])
def test_compiling_takes_little_memory(name, backend, monkeypatch):
    """A dense row of Parameters for each variable would take 200 MB or more here."""
    monkeypatch.setattr(parameters, "MAX_PRODUCT", 10**6)
    sim = rg.simulate(name, n=25, p=1000)
    step = sim.model.m_step(sim.beta0, 0.1)
    tracemalloc.start()
    least = rg.Oracle(backend).problem(step).solve(backend)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8
    assert least == pytest.approx(step.objective(rg.solve(step, "prox").beta), rel=0.01)
