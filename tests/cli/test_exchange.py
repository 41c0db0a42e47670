"""`regem export` and `regem grade`."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import regem_cvx as rg
from regem_cvx import classic
from regem_cvx.cli import app
from regem_cvx.testing import battery
from validation.broken.solvers import fista, lasso
from validation.estimators.r import installed

NAMES = ["tall", "square", "correlated", "few-rows"]
FEW = [word for name in NAMES for word in ("--problem", name)]

# A folder of format version 1, which every release must grade. AᵀA/n = I and Aᵀb/n = (3, −1/4),
# so at lam = 1 the answer is (2, 0).
VERSION_1 = {
    "manifest.json": """{
        "format": "regem-problems", "version": 1, "objective": "", "penalty": "l1", "seed": 0,
        "problems": [{"name": "by-hand", "about": "orthogonal columns", "extreme": false,
                      "n": 2, "shape": [2], "lam": 1.0, "relative_gap": 0.0}]}""",
    "problems/by-hand/A.csv": "1.0,1.0\n1.0,-1.0\n",
    "problems/by-hand/b.csv": "2.75\n3.25\n",
    "problems/by-hand/lam.csv": "1.0\n",
    "problems/by-hand/shape.csv": "2\n",
    "problems/by-hand/beta.csv": "2.0\n0.0\n",
    "answers/by-hand.csv": "2\n0\n",
}


def regem(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def answer(folder, solver, digits="%.17g"):
    for problem in (folder / "problems").iterdir():
        A, b, lam, shape = (
            np.loadtxt(problem / f"{key}.csv", delimiter=",", ndmin=1)
            for key in ("A", "b", "lam", "shape")
        )
        beta = solver(A.reshape(len(b), *shape.astype(int)), b, lam[0])
        np.savetxt(folder / "answers" / f"{problem.name}.csv", beta, digits, ",")


def graded(folder, *options):
    result = regem("grade", folder, "--json", folder / "report.json", *options)
    return result.exit_code, json.loads((folder / "report.json").read_text())


def written(folder, changes):
    for name, text in (VERSION_1 | changes).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if text is not None:
            (folder / name).write_text(text)
    return folder


def test_the_files_hold_every_bit(tmp_path):
    assert regem("export", tmp_path, "--problem", "scaled-down").exit_code == 0
    problem = battery()["scaled-down"]
    arrays = (*problem.step.as_least_squares(), problem.step.lam, problem.reference)
    for key, array in zip(("A", "b", "lam", "beta"), arrays, strict=True):
        read = np.loadtxt(tmp_path / "problems/scaled-down" / f"{key}.csv", delimiter=",")
        np.testing.assert_array_equal(read, array)


@pytest.mark.parametrize(
    ("solver", "penalty", "codes"),
    [
        (lasso, "l1", []),
        (lambda *problem: lasso(*problem, fit_intercept=True), "l1", ["intercept"]),
        (fista, "nuclear", []),
        (lambda *problem: fista(*problem).T, "nuclear", ["layout"]),
    ],
)
def test_grading_gives_the_diagnosis_of_check_solver(tmp_path, solver, penalty, codes):
    regem("export", tmp_path, "--penalty", penalty, *FEW)
    answer(tmp_path, solver)
    status, report = graded(tmp_path)
    assert (status, [finding["code"] for finding in report["diagnoses"]]) == (bool(codes), codes)
    direct = json.loads(rg.check_solver(solver, penalty, problems=NAMES).to_json())
    assert (report["diagnoses"], report["counts"]) == (direct["diagnoses"], direct["counts"])


def test_answers_saved_with_few_digits_are_recognised(tmp_path):
    regem("export", tmp_path, *FEW)
    answer(tmp_path, lasso, "%.2g")
    assert [finding["code"] for finding in graded(tmp_path)[1]["diagnoses"]] == ["rounded"]


def test_missing_and_unreadable_answers(tmp_path):
    regem("export", tmp_path, *FEW)
    answer(tmp_path, lasso)
    (tmp_path / "answers/tall.csv").unlink()
    status, report = graded(tmp_path)
    assert (status, report["counts"]["skipped"]) == (0, 1)
    assert graded(tmp_path, "--require-all")[0] == 1
    (tmp_path / "answers/tall.xlsx").write_bytes(b"PK\x03\x04\0\0")
    status, report = graded(tmp_path)
    assert (status, report["counts"]["passed"]) == (1, 3)
    assert "save it as CSV" in report["diagnoses"][0]["message"]


def test_export_overwrites_nothing(tmp_path):
    regem("export", tmp_path, *FEW)
    answer(tmp_path, lasso)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert regem("export", tmp_path, *FEW).exit_code == 0
    other = regem("export", tmp_path, *FEW, "--penalty", "nuclear")
    assert (other.exit_code, "a new folder" in other.output) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize(("text", "status"), [("2\n0\n", 0), ("2.5\n0\n", 1)])
def test_a_folder_of_version_1_grades(tmp_path, text, status):
    assert graded(written(tmp_path, {"answers/by-hand.csv": text}))[0] == status


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"manifest.json": None}, "no manifest.json"),
        ({"manifest.json": "[1"}, "cannot use"),
        ({"manifest.json": "{}"}, "lacks 'format'"),
        ({"manifest.json": '{"format": "regem-problems", "version": 4}'}, "upgrade"),
        ({"manifest.json": VERSION_1["manifest.json"].replace("by-hand", "../x")}, "not the name"),
        ({"problems/by-hand/b.csv": "2.7\n3.2\n"}, "has changed"),
        ({"problems/by-hand/A.csv": "1,x\n"}, "has changed"),
        ({"problems/by-hand/A.csv": None}, "A.csv"),
        ({"answers/by-hand.csv": None}, "no answers"),
        ({"answers/byhand.csv": "2\n0\n"}, "named after no problem"),
    ],
)
def test_a_damaged_folder_is_bad_usage(tmp_path, changes, message):
    result = regem("grade", written(tmp_path, changes))
    assert (result.exit_code, message in result.output) == (2, True), result.output


def test_an_objective_is_declared_on_export_or_on_grading(tmp_path):
    def solver(*problem):
        return lasso(*problem, fit_intercept=True)

    for folder, flags in ((tmp_path / "plain", []), (tmp_path / "declared", ["--intercept"])):
        regem("export", folder, *FEW, *flags)
        answer(folder, solver)
        status, report = graded(folder)
        assert (status, report["objective"]["intercept"]) == (0 if flags else 1, True)
        assert graded(folder, "--intercept")[0] == 0
        assert json.loads((folder / "manifest.json").read_text())["version"] == 1 + len(flags)


@pytest.mark.parametrize(
    "options",
    [
        ["--penalty", "completion", "--problem", "tall"],
        ["--penalty", "multi-task", "--problem", "tall", "--intercept"],
        ["--penalty", "group", "--weights", "penalty", "--problem", "zero-penalty-weights"],
    ],
)
def test_the_new_kinds_of_problem_survive_their_files(tmp_path, options):
    regem("export", tmp_path, *options)
    (problem,) = (tmp_path / "problems").iterdir()
    beta = np.loadtxt(problem / "beta.csv", delimiter=",")
    for factor, status in ((1, 0), (1.01, 1)):
        np.savetxt(tmp_path / "answers" / f"{problem.name}.csv", factor * beta, delimiter=",")
        assert graded(tmp_path)[0] == status
    assert regem("grade", tmp_path, "--json", problem / "lam.csv").exit_code == 2


def test_a_problem_that_is_declined_is_skipped_though_all_are_required(tmp_path):
    regem("export", tmp_path, *FEW)
    answer(tmp_path, lasso)
    (tmp_path / "answers/tall.csv").write_text('"skip"\n')
    status, report = graded(tmp_path, "--require-all")
    assert (status, report["counts"]["skipped"]) == (0, 1)


EM = {
    "gaussian-mixture": classic.GaussianMixture,
    "regression-mixture": classic.RegressionMixture,
    "incomplete-normal": classic.IncompleteNormal,
    "incomplete-mixture": classic.IncompleteMixture,
    "binomial-mixture": classic.BinomialMixture,
    "multinomial-mixture": classic.MultinomialMixture,
    "poisson-mixture": classic.PoissonMixture,
}


def iterate(folder, change=lambda parameters: parameters):
    """Answer a folder for EM, reading it as the manual describes."""
    manifest = json.loads((folder / "manifest.json").read_text())
    for entry in manifest["problems"]:
        arrays = {}
        for path in (folder / "problems" / entry["name"]).iterdir():
            array = np.loadtxt(path, delimiter=",", ndmin=2)
            if path.stem in ("y", "weights", "variances", "mean", "sample_weight"):
                array = array.ravel()
            if path.stem == "covariances":
                array = array.reshape(entry["components"], -1, array.shape[1])
            arrays[path.stem] = int(array.item()) if path.stem == "trials" else array
        model = EM[manifest["model"]](**{key: arrays[key] for key in entry["data"]})
        after = change(model.step([arrays[key] for key in manifest["parameters"]]))
        for key, part in after._asdict().items():
            table = part.reshape(-1, part.shape[-1])
            np.savetxt(folder / "answers" / entry["name"] / f"{key}.csv", table, delimiter=",")


@pytest.mark.parametrize("model", EM)
def test_one_iteration_of_each_model_is_graded(tmp_path, model):
    options = "--model", model, "--weights", "sample", "--problem", "ordinary"
    assert regem("export", tmp_path, *options).exit_code == 0
    iterate(tmp_path)
    status, report = graded(tmp_path, "--require-all")
    assert (status, report["verdict"], report["counts"]["skipped"]) == (0, "correct", 0)


@pytest.fixture
def mixtures(tmp_path):
    names = "--problem", "k3-d2", "--problem", "k2-d3", "--problem", "k2-d2"
    regem("export", tmp_path, "--model", "gaussian-mixture", *names, "--problem", "large-mean")
    iterate(tmp_path)
    return tmp_path


def test_a_saved_iteration_is_diagnosed_and_a_ridge_can_be_declared(mixtures):
    iterate(mixtures, lambda new: new._replace(weights=new.weights**2))
    status, report = graded(mixtures)
    assert (status, report["verdict"], report["diagnoses"][0]["quantity"]) == (
        1,
        "wrong",
        "weights",
    )

    iterate(mixtures, lambda new: new._replace(covariances=new[2] + 0.01 * np.eye(len(new[1].T))))
    assert graded(mixtures)[1]["declaration"] == {"ridge": 0.01}
    assert graded(mixtures, "--ridge", 0.01)[0] == 0


def test_a_script_for_em_may_decline_but_not_stop_halfway(mixtures):
    (mixtures / "answers/large-mean/means.csv").unlink()
    assert "means.csv" in graded(mixtures)[1]["diagnoses"][0]["message"]
    shutil.rmtree(mixtures / "answers/large-mean")
    assert (graded(mixtures)[0], graded(mixtures, "--require-all")[0]) == (0, 1)
    (mixtures / "answers/large-mean.csv").write_text("skip")
    assert graded(mixtures, "--require-all")[0] == 0
    for name in ("k3-d2", "k2-d3"):
        (mixtures / f"answers/{name}.csv").write_text("skip")
    assert graded(mixtures)[1]["verdict"] == "untested"


def test_misuse_of_a_folder_for_em_is_refused(mixtures):
    (mixtures / "problems/k2-d2/weights.csv").write_text("-1\n2\n")
    for arguments, message in [
        (["export", mixtures, "--covariance", "tied"], "give its --model"),
        (["export", mixtures, "--model", "gmm"], "gaussian-mixture"),
        (["export", mixtures, "--model", "poisson-mixture", "--intercept"], "for a solver"),
        (["grade", mixtures, "--intercept"], "for a solver"),
        (["grade", mixtures], "has changed"),
    ]:
        result = regem(*arguments)
        assert (result.exit_code, message in result.output) == (2, True), result.output


def test_mclust_passes(tmp_path):
    if not installed("mclust"):
        pytest.skip("R with mclust is not installed")
    regem("export", tmp_path, "--model", "gaussian-mixture", "--problem", "ordinary")
    script = Path(__file__).parents[2] / "validation/mclust.R"
    subprocess.run(["Rscript", script, tmp_path], check=True, capture_output=True)
    assert graded(tmp_path, "--require-all")[1]["verdict"] == "correct"
