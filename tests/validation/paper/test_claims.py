"""The trials are the paper's, the statistics are right, and the checks can fail."""

import copy
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import regem_cvx as rg
from validation.paper import __main__ as command
from validation.paper.measures import contraction, fit_rate
from validation.paper.plan import FULL, QUICK, Sizes
from validation.paper.sweep import sweep
from validation.paper.tables import claims
from validation.paper.trials import run

TINY = replace(
    QUICK,
    sparse=Sizes(40, 10, (8, 10), (5, 20)),
    low_rank=Sizes(60, 4, (3, 4), (7, 14)),
    curves=1,
    repeats=1,
    multiples=(1.0,),
    long_run=8,
)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return folder, sweep(TINY.trials(), folder / "trials")


@pytest.fixture
def results(swept, monkeypatch):
    monkeypatch.setattr(command, "save_figures", lambda *_: None)  # the quick run draws them
    return copy.deepcopy(swept[1])


def invoke(monkeypatch, folder, results):
    monkeypatch.setattr(command, "QUICK", TINY)
    monkeypatch.setattr(command, "sweep", lambda *_: results)
    return CliRunner().invoke(command.app, ["--quick", "--out", str(folder)])


@pytest.mark.parametrize("name", rg.simulation.EXPERIMENTS)
def test_the_convergence_trials_have_the_paper_s_settings(name):
    group = FULL.convergence(name)
    ours, paper = group[3].simulate(), rg.simulate(name, seed=3)
    assert (len(group), group[3].n_iter, ours.schedule) == (10, 7, paper.schedule)
    np.testing.assert_array_equal(ours.beta0, paper.beta0)
    assert ours.model.n_samples == paper.model.n_samples


def test_no_two_trials_of_a_rate_panel_share_a_seed():
    seeds = [t.seed for points in FULL.rate("mcr").values() for group in points for t in group]
    assert len(set(seeds)) == 3 * 6 * 20


def test_changed_schedules_start_and_end_where_they_say():
    paper = QUICK.group("gmm")[0]
    end = run(paper)["lams"][-1]
    np.testing.assert_allclose(run(replace(paper, last=2))["lams"], 2 * end)
    falling = run(replace(paper, last=0.5, fall=6))["lams"]
    np.testing.assert_allclose([falling[0], falling[-1]], [3 * end, end / 2])
    split = replace(paper, resample=True).simulate().schedule
    assert split.delta == pytest.approx(math.sqrt(7) * paper.simulate().schedule.delta)


def test_contraction_tells_geometric_decay_from_a_stall():
    assert contraction(3 * 0.6 ** np.arange(6)) == pytest.approx((0.6, 1))
    assert contraction(np.array([1, 0.1, 0.1, 0.1, 0.1, 0.1]))[1] < 0.5


def test_the_rate_fit_recovers_a_power_law():
    x, levels = np.array([10.0, 20, 50]), np.array([1, 1.2])
    errors = (levels[:, None] * x**-0.5)[:, :, None] * [0.9, 1.1]
    fit = fit_rate(errors, x, complexities=np.array([1, 4]))
    assert (fit.slope, fit.slope_error) == pytest.approx((-0.5, 0))
    assert (fit.spread, fit.raw_spread) == pytest.approx((0.2, 1.4))


@pytest.mark.parametrize(("final", "verdict"), [(0.24, "reproduced"), (0.26, "not reproduced")])
def test_the_verdict_follows_the_measurement(results, final, verdict):
    results[TINY.convergence("gmm")[0]]["estimation"][-1] = final
    assert claims(TINY, results)[1].rows[0][-1] == verdict


def test_the_command_writes_its_tables_and_raw_numbers(tmp_path, monkeypatch, results):
    assert invoke(monkeypatch, tmp_path, results).exit_code == 0
    assert "say nothing about the paper" in (tmp_path / "report.md").read_text("utf-8")
    assert len(json.loads((tmp_path / "results.json").read_text())["trials"]) == len(results)


@pytest.mark.parametrize(
    ("oracle", "change", "message"),
    [
        (True, {"agreed": False}, "DISAGREES"),
        (False, {"estimation": [0.5] * 8}, "DISAGREES"),
        (False, {"failure": "gave up"}, "gave up"),
    ],
)
def test_a_wrong_trial_fails_the_command(tmp_path, monkeypatch, results, oracle, change, message):
    results[replace(TINY.convergence("mcr")[0], oracle=oracle)].update(change)
    outcome = invoke(monkeypatch, tmp_path, results)
    assert outcome.exit_code == 1
    assert message in outcome.output
