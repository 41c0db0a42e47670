import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from typer.testing import CliRunner

from regem_cvx.cli import app

RELEASE = Path(__file__).parents[1] / "releases" / "fe14bc0"


@pytest.fixture
def regem(tmp_path, monkeypatch):
    for path in [*RELEASE.glob("*.csv"), *RELEASE.glob("fit-*.json")]:
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


def table(result):
    assert result.exit_code == 0, result.output
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.mark.parametrize("kind", ["gmm", "mlr", "mcr"])
def test_a_released_document_gives_the_posteriors_that_the_release_wrote(regem, kind):
    shuffled = pd.read_csv(f"{kind}.csv").iloc[:, ::-1].assign(remark="text")
    shuffled.to_csv("new.csv", index=False, sep=";", decimal=",")
    expected = pd.read_csv(f"posteriors-{kind}.csv")
    found = table(regem(f"predict fit-{kind}.json new.csv"))
    assert_allclose(found[expected.columns], expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    "line",
    [
        "gmm gmm.csv --ignore y --covariance full --outliers",
        "mlr mlr.csv --target y --outliers",
        "mcr mcr.csv --target y --covariance full",
    ],
)
def test_a_saved_fit_gives_its_own_posteriors_again(regem, line):
    assert regem(f"fit {line} --json f.json --posteriors p.csv").exit_code == 0
    assert regem(f"predict f.json {line.split()[1]} --output o.csv").stdout == ""
    expected = pd.read_csv("p.csv")
    assert_allclose(pd.read_csv("o.csv")[expected.columns], expected, rtol=1e-9, atol=1e-12)


def test_a_fit_keeps_its_codes_for_gaps(regem):
    pd.read_csv("mcr.csv").fillna(-200).to_csv("coded.csv", index=False)
    regem("fit mcr mcr.csv --target y --json clean.json")
    regem("fit mcr coded.csv --target y --missing -200 --json coded.json")
    assert json.loads(Path("coded.json").read_text())["version"] == 3  # older releases refuse it
    expected = table(regem("predict clean.json mcr.csv"))
    assert table(regem("predict coded.json coded.csv")).equals(expected)
    assert table(regem("predict clean.json coded.csv --missing -200")).equals(expected)
    assert "pass --missing=-200" in regem("predict clean.json coded.csv").output


def test_the_response_is_optional_and_never_enters_the_prediction(regem):
    lines = json.loads(Path("fit-mlr.json").read_text())["components"]
    each = [line["intercept"] + 2 * line["coefficients"][0] for line in lines]
    mean = np.dot(each, [line["weight"] for line in lines])
    Path("one.csv").write_text("a,b,c\n2,0,0\n")
    assert_allclose(table(regem("predict fit-mlr.json one.csv")), [[1, mean, *each]])
    Path("two.csv").write_text(f"a,b,c,y\n2,0,0,\n2,0,0,{each[1]}\n")
    found = table(regem("predict fit-mlr.json two.csv"))
    assert_allclose(found[["(prediction)", "(component)"]], [[mean, np.nan], [mean, 2]])


def test_levels_keep_the_meaning_that_they_had_in_the_fit(regem, rng):
    dose = np.tile([2, 10, 30], 10)
    y = np.select([dose == 10, dose == 30], [5, -5]) + 0.01 * rng.standard_normal(30)
    pd.DataFrame({"dose": dose, "y": y}).to_excel("d.xlsx", index=False, engine="openpyxl")
    regem("fit mcr d.xlsx --target y --categorical dose --json f.json")
    Path("new.csv").write_text("dose\n30.0\n10\n")
    assert_allclose(table(regem("predict f.json new.csv"))["(prediction)"], [-5, 5], atol=0.05)
    Path("new.csv").write_text("dose\n30\n20\n")
    assert (
        "row 3, column 'dose': the fit has no level '20'" in regem("predict f.json new.csv").stderr
    )


@pytest.mark.parametrize(
    ("change", "line", "message"),
    [
        ({}, "f.json posteriors-gmm.csv", "there is no column 'a'"),
        ({}, "f.json mcr.csv", "is missing"),
        ({}, "mlr.csv f.json", "not JSON (Expecting value: line 1"),
        ({}, "f.json mlr.csv --output f.json", "would overwrite the input"),
        ({"version": 99}, "f.json mlr.csv", "upgrade"),
        ({"components": []}, "f.json mlr.csv", "damaged"),
        ({"features": ["a", "b"]}, "f.json mlr.csv", "damaged"),
    ],
)
def test_bad_input_is_named(regem, change, line, message):
    Path("f.json").write_text(json.dumps(json.loads(Path("fit-mlr.json").read_text()) | change))
    result = regem(f"predict {line}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def edited(name, field, value=...):
    """Write f.json: a fit of the second release, with one field set or deleted."""
    saved = node = json.loads((RELEASE.with_name("59f0aa7") / f"fit-{name}.json").read_text())
    *path, last = [int(key) if key.isdigit() else key for key in field.split(".")]
    for key in path:
        node = node[key]
    if value is ...:
        del node[last]
    else:
        node[last] = value
    Path("f.json").write_text(json.dumps(saved))
    return saved


def test_edited_coefficients_are_used(regem):
    line = edited("mcr", "components.0.coefficients", [2, 0, -1])["components"][0]
    expected = line["intercept"] + pd.read_csv("mlr.csv").eval("2 * a - c")
    assert_allclose(table(regem("predict f.json mlr.csv"))["(prediction)"], expected)


def test_edited_variances_are_used(regem):
    saved = edited("mcr", "covariates.covariance", [9, 1, 1])
    line, mean = saved["components"][0], saved["covariates"]["mean"][0]
    slope = line["coefficients"][0]
    Path("new.csv").write_text(f"a,b,c,y\nNA,0,0,{line['intercept'] + slope * mean + 1}\n")
    expected = mean + 9 * slope / (9 * slope**2 + line["sigma"] ** 2)  # a Gaussian's, given y
    assert_allclose(table(regem("predict f.json new.csv"))["a"], expected)


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [("gmm", "components.1.sigma", 4), ("gmm-diagonal", "components.0.mean", [0, 1, 2])],
)
def test_edited_clusters_are_used(regem, name, field, value):
    parts, X = edited(name, field, value)["components"], pd.read_csv("gmm.csv")[["a", "b", "c"]]
    joint = [c["weight"] * norm.pdf(X, c["mean"], c["sigma"]).prod(axis=1) for c in parts]
    assert_allclose(table(regem("predict f.json gmm.csv"))["component 1"], joint[0] / sum(joint))


@pytest.mark.parametrize(
    ("name", "field", "value", "message"),
    [
        ("mlr-outliers", "outliers", ..., "lacks the field outliers"),
        ("mlr", "components.1.intercept", ..., "lacks the field components.1.intercept"),
        ("mlr", "version", ..., "lacks the field version"),
        ("gmm-full", "covariance", ..., "lacks the field covariance"),
        ("mcr-labels", "categories", ..., "lacks the field categories"),
        ("mlr", "components.0.weight", 0.9, "weights must sum to 1"),
        ("mlr", "components.0.coefficients", [1, 2], "coefficients must hold finite numbers"),
        ("mlr", "outliers", {"weight": 0.1}, "not fitted with --outliers"),
        ("mlr", "model", "gmm", "its model"),
        ("gmm-full", "components.0.sigma.0", 3, "root of its variance"),
        ("gmm-full", "covariance.type", "diagonal", "covariance.type"),
        ("gmm-full", "covariance.type", "tied", "covariance.type"),
        ("mcr", "covariates.covariance.0.1", 0, "must be symmetric"),
    ],
)
def test_an_edit_that_cannot_be_used_is_named(regem, name, field, value, message):
    edited(name, field, value)
    result = regem("predict f.json mlr.csv")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "f.json is damaged" in result.stderr
    assert message in result.stderr
