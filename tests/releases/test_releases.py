"""The two promises: a release's programs keep working, and its files keep opening.

Each folder here was written by `python -m validation.release` under the release that it names.
"""

import dataclasses
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from typer.testing import CliRunner

import regem_cvx as rg
from regem_cvx.cli import app
from regem_cvx.testing import assert_optimal
from validation.release import signatures


def stored(pattern):
    """One test for each such file of each release."""
    paths = sorted(Path(__file__).parent.glob(f"*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=[f"{p.parent.name}-{p.stem}" for p in paths])


@pytest.fixture(params=[p.parent for p in Path(__file__).parent.glob("*/signatures.json")])
def release(request):
    return request.param


def document(path):
    return json.loads(path.read_text())


def assert_holds(new, old, where="document"):
    """Every key of `old` is still in `new`, with a value of the same kind."""
    if isinstance(old, dict):
        for key in old:
            assert key in new, f"{where} lost {key}"
            assert_holds(new[key], old[key], f"{where}.{key}")
    elif isinstance(old, list) and old and new:
        assert_holds(new[0], old[0], f"{where}[0]")
    elif old is not None and new is not None:
        assert type(new) is type(old), where


def test_every_signature_still_takes_the_same_calls(release):
    today = signatures()
    for name, old in document(release / "signatures.json").items():
        assert name in today
        if name.startswith("regem "):
            assert set(old) <= set(today[name]), name
            continue
        new = {p.split("=")[0]: p for p in today[name]}
        for parameter in old:  # a required one may gain a default, and no default may change
            assert new.get(parameter.split("=")[0], "").startswith(parameter), (name, parameter)
        before, after = (
            [p.split("=")[0] for p in ps if p.startswith("positional")] for ps in (old, today[name])
        )
        assert after[: len(before)] == before, name
        added = set(new) - {p.split("=")[0] for p in old}
        assert all("=" in new[p] or p.startswith("var_") for p in added), name


@stored("[gm]*.pickle")
def test_a_pickled_estimator_predicts_as_it_did_and_fits_again(path):
    estimator, facts = pickle.loads(path.read_bytes())
    table = np.loadtxt(path.with_name(f"{path.name[:3]}.csv"), delimiter=",", skiprows=1)
    X, y = table[:, :3], table[:, 3]
    assert estimator.predict(X) == pytest.approx(facts["predict"], rel=1e-12)
    assert estimator.score(X, y) == pytest.approx(facts["score"], rel=1e-12)
    assert type(estimator).__name__ in repr(estimator)
    assert all(s.certificate.relative_gap < 1e-9 for s in estimator.solutions_)
    assert clone(estimator).fit(X, y).score(X, y) == pytest.approx(facts["score"], abs=0.05)


@pytest.mark.parametrize("name", ["gmm", "mlr-sparse", "mlr-lowrank", "mcr"])
def test_pickled_runs_are_whole_and_are_reproduced(release, name):
    stored = pickle.loads((release / "results.pickle").read_bytes())
    sim, fit, report = (stored[f"{kind}-{name}"] for kind in ("simulation", "fit", "cross-check"))
    for solver in stored["solvers"]:
        again = rg.regularized_em(sim.model, sim.beta0, sim.schedule, fit.n_iter, solver)
        assert again.betas == pytest.approx(report.oracle_fit.betas, abs=1e-6)
    assert report.passed
    assert json.loads(report.to_json())["passed"]
    solution = report.oracle_fit.solutions[-1]
    for result in (fit, report, solution, solution.certificate):
        assert str(result)
        assert all(hasattr(result, field.name) for field in dataclasses.fields(result))
    assert solution.certificate.gap < 1e-10
    assert rg.solve(solution.step, "prox").beta == pytest.approx(solution.beta, abs=1e-4)


@stored("translations.pickle")
def test_pickled_translations_keep_their_meaning(path):
    for problem, solutions, beta, objective in pickle.loads(path.read_bytes()):
        assert_optimal(problem, beta, "tight")
        for solution, solver in zip(solutions, ("oracle", "prox"), strict=True):
            assert solution.step.objective(solution.beta) == pytest.approx(objective, rel=1e-8)
            assert rg.certify(solution.step, solution.beta).gap < 1e-6
            again = problem.from_step(rg.solve(problem.step, solver).beta)
            assert again == pytest.approx(beta, abs=1e-4)


@stored("predictions-*.csv")
def test_a_saved_fit_predicts_as_it_did(path):
    name = path.stem.removeprefix("predictions-")
    data = path.with_name("labels.csv" if name.endswith("labels") else f"{name[:3]}.csv")
    run = CliRunner().invoke(app, ["predict", str(path.with_name(f"fit-{name}.json")), str(data)])
    assert_frame_equal(pd.read_csv(io.StringIO(run.stdout)), pd.read_csv(path), rtol=1e-9)


def test_a_pickled_check_keeps_its_verdict(release):
    report = pickle.loads((release / "results.pickle").read_bytes())["check"]
    old = document(release / "check.json")
    assert (report.verdict, report.passed) == (old["verdict"], False)
    assert report.diagnoses[0].code in str(report)
    assert_holds(json.loads(report.to_json()), old)


def test_a_cross_check_document_keeps_its_keys(release):
    sim = rg.simulate("mcr", n=30, p=6, s=2)
    new = json.loads(rg.cross_check(sim.model, sim.beta0, sim.schedule, 2).to_json())
    assert_holds(new, document(release / "cross-check.json"))


@pytest.mark.parametrize("kind", ["gmm", "mlr", "mcr"])
def test_a_fit_document_keeps_its_keys(release, kind, tmp_path):
    response = "--ignore" if kind == "gmm" else "--target"
    arguments = [str(release / f"{kind}.csv"), response, "y", "--json", str(tmp_path / "fit.json")]
    assert CliRunner().invoke(app, ["fit", kind, *arguments]).exit_code == 0
    assert_holds(document(tmp_path / "fit.json"), document(release / f"fit-{kind}.json"))


@stored("grade-*.json")
def test_an_exported_folder_grades_as_it_did(path, tmp_path):
    folder = path.with_name(path.stem.replace("grade", "problems"))
    arguments = [str(folder), "--json", str(tmp_path / "grade.json")]
    assert CliRunner().invoke(app, ["grade", *arguments]).exit_code == 1
    new, old = document(tmp_path / "grade.json"), document(path)
    assert_holds(new, old)
    assert new["counts"] == old["counts"]
    assert [r["status"] for r in new["results"]] == [r["status"] for r in old["results"]]
