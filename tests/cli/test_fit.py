import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import regem_cvx as rg
from regem_cvx.cli import app
from regem_cvx.cli.fit import _verify

OUTPUTS = "--json fit.json --posteriors rows.csv --plot fit.png --verify"


@pytest.fixture
def regem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, ["fit", *line.split()], catch_exceptions=False)


def written(tmp_path):
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    return json.loads((tmp_path / "fit.json").read_text()), pd.read_csv(tmp_path / "rows.csv")


def test_two_lines(regem, rng, tmp_path):
    x, steep = rng.uniform(1, 5, 100), np.arange(100) < 70
    y = np.where(steep, 3 * x, 1 - x) + 0.05 * rng.standard_normal(100)
    pd.DataFrame({"dose": x, "y": y}).to_csv("data.csv")
    result = regem(f"mlr data.csv --target y {OUTPUTS}")
    assert result.exit_code == 0, result.output
    assert "dose" in result.stdout
    fit, rows = written(tmp_path)
    assert (fit["format"], fit["version"], fit["verified"]) == ("regem-fit", 1, True)
    found = [[c["weight"], c["intercept"], *c["coefficients"]] for c in fit["components"]]
    assert_allclose(found, [[0.7, 0, 3], [0.3, 1, -1]], atol=0.06)
    assert_allclose(rows["component 1"], steep, atol=1e-6)


def test_clusters(regem, rng, tmp_path):
    X = rng.standard_normal((60, 4))
    X[:20, 2] += 12
    pd.DataFrame(X, columns=list("abcd")).to_excel("data.xlsx", index=False)
    assert regem(f"gmm data.xlsx --ignore a {OUTPUTS}").exit_code == 0
    fit, rows = written(tmp_path)
    assert fit["features"] == list("bcd")
    assert fit["components"][1]["mean"][1] == pytest.approx(X[:20, 2].mean())
    assert_allclose(rows["component 2"], np.arange(60) < 20, atol=1e-6)


def test_matrix_covariates(regem, tmp_path):
    sim = rg.simulate("mlr-lowrank", n=300, p=(3, 4), rank=1, snr=20)
    np.savez("data.npz", X=sim.model.X, y=sim.model.y)
    assert "(rank)" in regem(f"mlr-lowrank data.npz --symmetric {OUTPUTS}").stdout
    found = np.array([c["coefficients"] for c in written(tmp_path)[0]["components"]])
    assert np.abs(found - sim.beta_true).max(axis=(1, 2)).min() < 0.02
    assert regem("mcr data.npz").exit_code == 2


def test_missing_covariates_with_names_that_must_stay_text(regem, rng, tmp_path):
    names = ["=1+1", "[bold]\x1b[2J", r"$\bad$;@x"]
    table = pd.DataFrame(rng.standard_normal((80, 3)), columns=names)
    table["y"] = table.sum(axis=1) + 0.01 * rng.standard_normal(80)
    hidden, table.iloc[0, 0] = table.iloc[0, 0], np.nan
    table.to_csv("data.csv", index=False)
    result = regem(f"mcr data.csv --target y {OUTPUTS}")
    assert r"[bold]\x1b[2J" in result.stdout
    fit, rows = written(tmp_path)
    assert fit["features"] == names
    assert list(rows) == ["(row)", "'=1+1", r"[bold]\x1b[2J", r"$\bad$;'@x"]
    assert rows.iloc[0, 1] == pytest.approx(hidden, abs=0.05)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("hmm data.csv", "MODEL must be"),
        ("mlr none.csv --target y", "no such file"),
        ("mlr data.csv", "--target; the columns are 'a', 'y'"),
        ("gmm data.csv --target y", "--target does not apply"),
        ("mcr data.csv --target y --components 3", "--components does not apply"),
        ("mcr data.csv --target y --lam -1", "lam must be"),
        ("gmm data.csv --posteriors data.csv", "would overwrite the data"),
        ("gmm data.csv --json none/fit.json", "folder that exists"),
        ("gmm data.csv --plot fit.doc", "--plot must end in"),
    ],
)
def test_bad_usage_gets_one_line_and_changes_nothing(regem, tmp_path, line, message):
    (tmp_path / "data.csv").write_text("a,y\n1,2\n3,5\n4,4\n")
    result = regem(line)
    assert result.exit_code == 2
    assert message in result.stderr.splitlines()[-1]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a,y\n1,2\n3,5\n4,4\n"]


@pytest.mark.parametrize("size", [5, 30_000], ids=["by the oracle", "by the certificate"])
def test_verify_fails_a_wrong_answer(rng, size):
    right = rg.solve(rg.MStep.nearest(rng.standard_normal(size), 0.1), "prox")
    assert _verify([right])
    assert not _verify([right, replace(right, beta=1.001 * right.beta)])
