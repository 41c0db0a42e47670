import sys
import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from numpy.testing import assert_allclose, assert_array_equal

import regem_cvx as rg
from regem_cvx.oracle import formulation
from regem_cvx.oracle import solver as oracle_module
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


def test_refinement_cannot_repair_a_wrong_formulation(step, monkeypatch):
    """Every back end says "optimal", and the support is right, but λ is 5% off."""
    right = formulation.mixed_regression
    monkeypatch.setitem(
        formulation.NEGATIVE_Q, type(step.loss), lambda *a, **k: 1.05 * right(*a, **k)
    )
    with pytest.raises(rg.ConvergenceError, match="optimal, but relative gap"):
        rg.solve(step)


def test_a_refinement_that_makes_things_worse_is_dropped(step, monkeypatch):
    monkeypatch.setattr(oracle_module, "refine_l1", lambda step, raw: 1.01 * raw)
    solution = rg.solve(step)
    assert not solution.refined
    assert_array_equal(solution.beta, solution.raw_beta)


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="ECOS has no wheel")
def test_ecos_refuses_the_nuclear_norm(rng):
    with pytest.raises(ValueError, match="nuclear norm; use SCS or CLARABEL"):
        rg.solve(make_step(rng, "nuclear", 10, (2, 3), 0.1), rg.Oracle("ECOS"))


@pytest.mark.parametrize("shape", [(1500, 1500), (2, 20_001), (2, 51, 50)])
def test_a_large_problem_is_refused_before_any_work(shape, monkeypatch):
    monkeypatch.delattr(oracle_module, "rescaled")
    with pytest.raises(rg.ProblemTooLargeError, match=r"at most .* use solver='prox'"):
        rg.solve(rg.MStep.least_squares(np.ones(shape), np.ones(shape[0]), 0.1))


def test_dependent_columns_without_a_penalty_are_explained(rng):
    with pytest.raises(rg.ConvergenceError, match="needs independent columns"):
        rg.solve(make_step(rng, "lasso", 10, (3,), 0, "duplicate"))


@pytest.mark.parametrize("backend", INSTALLED)
@pytest.mark.parametrize("name", ["mlr-sparse", "mcr"])
def test_compiling_takes_little_memory(name, backend, monkeypatch):
    """A dense row of Parameters for each variable would take 200 MB or more here."""
    monkeypatch.setattr(formulation, "MAX_PRODUCT", 10**6)
    sim = rg.simulate(name, n=50, p=1000)
    tracemalloc.start()
    fit = rg.regularized_em(sim.model, sim.beta0, sim.schedule, 2, rg.Oracle(backend), True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8
    fast = rg.regularized_em(sim.model, sim.beta0, sim.schedule, 2, "prox", True)
    assert_allclose(fit.beta, fast.beta)
